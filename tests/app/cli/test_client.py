"""The client commands against a real server that has keys."""

import json
import os
import pty
import socket
import subprocess
import sys
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from nearfar.app.cli import commands
from tests.app.ingest.writers import zipped
from tests.servers import ROOT, environment, running_server

CITIES = """id,name,country,people,lon,lat
lis,Lisbon,PT,545000,-9.14,38.72
opo,Porto,PT,232000,-8.61,41.15
mad,Madrid,ES,3300000,-3.7,40.42
osl,Oslo,NO,709000,10.75,59.91
bue,"Buenos Aires, CABA",AR,3100000,-58.38,-34.6
atl,Atlantis,,,,
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    keys = {"NEARFAR_API_KEY": "writer-key", "NEARFAR_READ_KEY": "reader-key"}
    with running_server(tmp_path_factory.mktemp("data"), env=keys) as running:
        for name in ("cities", "rivals"):
            running.http.put(f"/v1/datasets/{name}/file", content=CITIES).raise_for_status()
        yield running


@pytest.fixture
def nearfar(server):
    def run(line, *more, stdin=None, **variables):
        env = {"NEARFAR_URL": server.url, "NEARFAR_API_KEY": "writer-key", "NEARFAR_READ_KEY": None, **variables}
        return CliRunner().invoke(commands, [*line.split(), *map(str, more)], stdin, env, catch_exceptions=False)

    return run


def answer(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def ids(result):
    return [found["id"] for found in answer(result)["results"]]


def failed(result, status, words):
    assert (result.exit_code, result.stdout) == (status, "")
    assert words in " ".join(result.stderr.replace("│", "").split())


def test_a_dataset_is_uploaded_listed_and_deleted(nearfar, tmp_path):
    (tmp_path / "towns.csv").write_text(CITIES)
    uploaded = nearfar("upload towns", tmp_path / "towns.csv")
    assert uploaded.stdout.split()[6:] == ["towns", "1", "5", "1", "lon,lat", "haversine"]
    assert uploaded.stderr.startswith("Warning: ")
    assert "towns 1 5 2 haversine name,country,people" in " ".join(nearfar("datasets").stdout.split())
    assert nearfar("delete towns").exit_code == 0
    assert "towns" not in [dataset["name"] for dataset in answer(nearfar("datasets --json"))["datasets"]]
    failed(nearfar("delete towns"), 1, "towns")


def test_upload_reads_stdin_and_passes_on_its_options(nearfar):
    options = "--metric l1 --columns c,a --id-column code --encoding latin-1 --skip-invalid --json"
    dataset = answer(nearfar(f"upload piped - {options}", stdin="code,a,c\né,1,2\nb,x,4\n".encode("latin-1")))
    assert (dataset["metric"], dataset["columns"], dataset["skipped"]) == ("l1", ["c", "a"], 1)
    assert ids(nearfar("ann piped 0,0 --json")) == ["é"]


def test_upload_passes_on_the_system_the_layer_and_shapes(nearfar):
    content = zipped({"a.csv": "x,y\n1,2\n", "b.csv": 'wkt,n\n"LINESTRING (499000 0, 501000 0)",1\n'})
    dataset = answer(nearfar("upload roads - --crs EPSG:32632 --layer b --shapes center --json", stdin=content))
    assert (dataset["metric"], dataset["bounds"]["min"]) == ("haversine", pytest.approx([9, 0]))
    failed(nearfar("upload roads - --shapes middle", stdin=content), 1, "center")


def test_upload_shows_a_progress_bar_on_a_terminal(server, tmp_path):
    (tmp_path / "shown.csv").write_text(CITIES)
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "nearfar", "upload", "shown", tmp_path / "shown.csv", "--url", server.url]
    env = environment(NEARFAR_API_KEY="writer-key", TERM="xterm")
    shown = b""
    with subprocess.Popen(command, cwd=ROOT, env=env, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError):  # How Linux says that the other end has closed.
            while block := os.read(screen, 4096):
                shown += block
    os.close(screen)
    assert process.returncode == 0
    assert b"Uploading" in shown and b"Indexing" in shown


@pytest.mark.parametrize(
    ("line", "body"),
    [
        ("ann -9.14,38.72 -.5,-40 -k 3 -w 3,1", {"group": [[-9.14, 38.72], [-0.5, -40]], "k": 3, "weights": [3, 1]}),
        ("afn -k 2 [-9,38] --method scan", {"group": [[-9, 38]], "k": 2, "method": "scan"}),
        ("ann-max -9,38 1e1,60 --member-distances", {"group": [[-9, 38], [10, 60]], "member_distances": True}),
        ("group-knn -9,38 10,60 --weights -1,2", {"group": [[-9, 38], [10, 60]], "weights": [-1, 2]}),
        (
            "group-knn -9,38 10,60 -58,-34 --aggregate max --order farthest --quorum 2",
            {"group": [[-9, 38], [10, 60], [-58, -34]], "aggregate": "max", "order": "farthest", "quorum": 2},
        ),
        ("reverse-nn -8,40 -k 2 --limit 1", {"point": [-8, 40], "k": 2, "limit": 1}),
        ("reverse-nn --id lis --rivals rivals", {"id": "lis", "rivals": "rivals"}),
        ("closest-pair --within -9,40,20,60", {"within": {"min": [-9, 40], "max": [20, 60]}}),
    ],
)
def test_each_query_answers_as_the_api_does(nearfar, server, line, body):
    query, _, rest = line.partition(" ")
    expected = server.http.post(f"/v1/datasets/cities/{query}", json=body).json()
    got = answer(nearfar(f"{query} cities {rest} --json"))
    assert got["results"]
    assert (got["results"], got["method"]) == (expected["results"], expected["method"])


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        (["country=ES,NO"], ["mad", "osl"]),
        (["country != PT", "people<=3.2e6"], ["osl", "bue"]),
        (["people>=3300000"], ["mad"]),
        (['name="Buenos Aires, CABA", Porto'], ["opo", "bue"]),
    ],
)
def test_conditions_narrow_the_results(nearfar, conditions, expected):
    assert ids(nearfar("ann cities -9,38 -k 9 --json", *(f"--where={one}" for one in conditions))) == expected


def test_a_group_comes_from_a_file_whose_weights_the_option_overrides(nearfar):
    group = "lat,lon,weight\n38.72,-9.14,1\n59.91,10.75,5\n"
    assert ids(nearfar("ann cities --file - --json", stdin=group)) == ["osl"]
    assert ids(nearfar("ann cities --file - -w 5,1 --json", stdin=group)) == ["lis"]


def test_tables_go_to_stdout_and_the_summary_to_stderr(nearfar):
    result = nearfar("closest-pair cities")
    assert result.stdout.splitlines() == [
        "#  id   distance (m)  point        name    country  people",
        "1  lis   273954.8771  -9.14,38.72  Lisbon  PT       545000",
        "   opo                -8.61,41.15  Porto   PT       232000",
    ]
    assert result.stderr.startswith("1 result in ")
    assert nearfar("reverse-nn cities -8,40 -k 2 --limit 1").stderr.startswith("The nearest 1 of ")
    assert nearfar("closest-pair cities --within 0,0,1,1").stdout == ""


def test_text_from_a_dataset_cannot_steer_the_terminal(nearfar, server):
    odd = {"points": [[0]], "ids": ["-5"], "properties": [{"note": "\x1b[2J[bold]two\nlines"}]}
    server.http.put("/v1/datasets/odd", json=odd).raise_for_status()
    assert nearfar("ann odd -1").stdout.splitlines()[1].endswith(r"\x1b[2J[bold]two\nlines")
    assert answer(nearfar("reverse-nn odd --id -5 --json"))["total"] == 0


def test_the_read_key_queries_but_does_not_write(nearfar):
    reader = {"NEARFAR_API_KEY": None, "NEARFAR_READ_KEY": "reader-key"}
    assert ids(nearfar("ann cities 10,60 --json", **reader)) == ["osl"]
    failed(nearfar("upload large -", stdin=b"1,2\n" * 2_000_000, **reader), 1, "read key")
    failed(nearfar("datasets", NEARFAR_API_KEY=None), 1, "NEARFAR_API_KEY")
    failed(nearfar("datasets", NEARFAR_API_KEY="clé"), 1, "ASCII")


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("ann cities 0,0 -w -1", 1, "group-knn"),
        ("ann cities 38,-122", 1, "latitude"),
        ("ann cities 0,0 --where colour=red", 1, "colour"),
        ("datasets --url ftp://127.0.0.1", 1, "not a server's address"),
        ("ann cities", 2, "Give the group"),
        ("ann cities 0,0 --wieghts 1", 2, "--wieghts"),
        ("ann cities -9, 38", 2, "no spaces"),
        ("ann cities nan,0", 2, "not a finite number"),
        ("ann cities 0,0 --within 1,2,3", 2, "low corner"),
        ("ann cities 0,0 --where people>5", 2, "FIELD>=NUMBER"),
        ("reverse-nn cities 0,0 --id lis", 2, "either a point"),
        ("delete cities/points", 2, "A name is"),
        ("upload cities absent.csv", 2, "absent.csv"),
    ],
)
def test_a_mistake_is_explained_on_stderr(nearfar, line, status, words):
    failed(nearfar(line), status, words)


def test_a_server_that_is_down_or_is_something_else_is_named(nearfar, server):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        failed(nearfar(f"datasets --url 127.0.0.1:{unheard.getsockname()[1]}"), 1, "nearfar serve")
    failed(nearfar(f"datasets --url {server.url}/elsewhere"), 1, "no route")


def test_a_query_imports_neither_the_engine_nor_the_server(server):
    command = [sys.executable, "-X", "importtime", "-m", "nearfar", "ann", "cities", "0,0", "--url", server.url]
    env = environment(NEARFAR_API_KEY="writer-key")
    run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "httpx" in imported
    assert not imported & {"nearfar.engine", "numba", "numpy", "pyarrow", "fastapi"}
