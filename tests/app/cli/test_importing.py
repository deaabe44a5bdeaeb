import signal
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from nearfar import MemoryBudget
from nearfar.app.store import Catalog
from tests.app.cli.support import Terminal, answer, failed
from tests.app.importer.support import places, write_parts
from tests.app.store.support import make_table
from tests.servers import ROOT, environment

# The command, which sends itself a signal once it has written a shard.
SIGNALLED = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
import os, sys
from nearfar.app.cli import main
from nearfar.app.store.hosts import LocalHost
number, evict = int(sys.argv.pop(1)), LocalHost.evict
def signalling(*arguments):
    LocalHost.evict = evict
    os.kill(os.getpid(), number)
LocalHost.evict = signalling
main()
"""


@pytest.fixture
def source(tmp_path):
    return write_parts(tmp_path / "in", places(x=[None, *range(299)]))


def test_a_running_server_serves_an_import_as_it_does_an_upload(nearfar, server, source, tmp_path):
    data_dir = server.process.args[server.process.args.index("--data-dir") + 1]
    pq.write_table(pq.read_table(source), tmp_path / "one.parquet")
    limits = {"NEARFAR_SHARD_POINTS": "37", "NEARFAR_MAX_POINTS": "10", "NEARFAR_HOST": "0.0.0.0"}
    result = nearfar("import imported --metric l1 --data-dir", data_dir, source, **limits)
    nearfar("upload uploaded --metric l1", tmp_path / "one.parquet")
    try:
        pages = [server.http.get(f"/v1/datasets/{name}/points").json() for name in ("imported", "uploaded")]
        found = [answer(nearfar(f"ann {name} 150,500 -k 4 --json"))["results"] for name in ("imported", "uploaded")]
    finally:
        nearfar("delete imported"), nearfar("delete uploaded")

    assert result.stdout.split()[7:] == ["imported", "1", "299", "1", "x,y", "l1", "9"]
    assert "Warning: Skipped 1 row with no point" in result.stderr and "Imported 3 files in" in result.stderr
    assert pages[0]["points"] == pages[1]["points"] and found[0] == found[1]


def test_a_repeated_id_is_refused_with_a_way_to_number_the_rows(nearfar, tmp_path):
    source, line = (
        write_parts(tmp_path / "in", places(id=["a"] * 300)),
        f"import shops --json --data-dir {tmp_path}/data",
    )

    failed(nearfar(line, source), 1, "or set --id-column '' to number the rows")
    assert answer(nearfar(line, source, "--id-column", ""))["count"] == 300


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--columns a,b", 1, "--columns names 'a', which is not a column"),
        ("--id-column rank", 1, "repeats the id '1' of row 1 of"),
        ("--metric haversine", 1, "--skip-invalid to skip it."),
        ("--metric l7", 2, "Give one of l1, l2"),
        ("--crs nowhere", 1, "--crs is 'nowhere'"),
        ("--layer a", 1, "--layer is 'a', but Parquet has no layers"),
        ("--indexes magic", 1, "--indexes lists 'magic'"),
        ("--store there", 1, "must look like s3://"),
        ("--data-dir /dev/null/data", 1, "The data folder cannot be used"),
        ("--ray local", 2, "NEARFAR_RAY_ADDRESS"),
    ],
)
def test_a_bad_option_is_named(nearfar, source, tmp_path, options, status, words):
    failed(nearfar(f"import shops {source} --data-dir {tmp_path}/data {options}"), status, words)


def test_a_terminal_shows_the_progress(source, tmp_path):
    with Terminal("import", "shops", source, "--data-dir", tmp_path / "data") as terminal:
        shown = terminal.read_all()

    assert all(stage in shown for stage in ("Sampling", "Sorting", "Checking ids", "Indexing", "100%", "Imported"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_old_version_and_no_leftovers(source, tmp_path, number):
    def paths():
        return sorted(path for top in ("versions", "scratch") for path in (data / top).rglob("*"))

    data = tmp_path / "data"
    catalog = Catalog(data, memory=MemoryBudget())
    catalog.put("shops", make_table())
    catalog.close()
    before = paths()
    command = [sys.executable, "-c", SIGNALLED, str(int(number)), "import", "shops", source, "--data-dir", data]
    env = environment(NEARFAR_SHARD_POINTS=8)
    ended = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=False)

    if number == signal.SIGKILL:
        assert ended.returncode == -number and paths() != before
        Catalog(data, memory=MemoryBudget()).close()
    else:
        assert (ended.returncode, ended.stderr) == (130, "Error: The import was interrupted.\n")
    assert paths() == before
