"""Queries that name files."""

import json
import subprocess
import sys

from tests.app.cli.support import CITIES, answer, failed, ids
from tests.app.ingest.writers import zipped
from tests.servers import ROOT, environment


def test_a_file_is_answered_with_no_server_and_leaves_nothing_behind(tmp_path):
    for folder in "tmp", "data":
        (tmp_path / folder).mkdir()
    of_a_server = {
        "NEARFAR_DATA_DIR": tmp_path / "data",
        "NEARFAR_API_KEY": "k",
        "NEARFAR_STORE": "no store",
        "NEARFAR_DEMO": 1,
    }
    env = environment(TMPDIR=tmp_path / "tmp", NEARFAR_URL="ftp://", NEARFAR_ROOT_PATH="/maps", **of_a_server)
    command = [sys.executable, "-X", "importtime", "-m", "nearfar", "ann", "/dev/stdin", "11,48", "12,49", "--json"]
    run = subprocess.run(command, cwd=ROOT, env=env, input=CITIES, capture_output=True, text=True, check=True)

    assert json.loads(run.stdout)["results"][0]["id"] == "osl"
    assert "/dev/stdin: 5 points in lon,lat (geographic)" in run.stderr
    assert not {"pandas.core", "scipy._lib", "rich.text"} & set(run.stderr.split())
    assert [*(tmp_path / "tmp").iterdir(), *(tmp_path / "data").iterdir()] == []


def test_a_long_answer_is_streamed_and_stops_when_its_reader_does(tmp_path):
    (tmp_path / "tmp").mkdir()
    (tmp_path / "line.csv").write_text("x,y\n" + "".join(f"{x},0\n" for x in range(30_000)))
    command = [sys.executable, "-m", "nearfar", "join", tmp_path / "line.csv", "--max-distance", "1e6", "--csv"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, env=environment(TMPDIR=tmp_path / "tmp"), **pipes) as process:
        assert process.stdout.readline().startswith(b"a_id,")  # 450 million pairs would follow.
        process.stdout.close()
        assert process.stderr.read().decode().endswith("(flat, from 0,0 to 29999,0)\n")
    assert not [*(tmp_path / "tmp").iterdir()]


def test_a_bare_name_is_a_dataset_even_if_a_file_has_it(nearfar, files):
    for name in "cities", "towns":
        (files / name).write_text("id,lon,lat\nfiled,0,0\n")
    assert ids(nearfar("ann cities 10,60 --json")) == ["osl"]
    assert ids(nearfar("ann ./cities 10,60 --json")) == ["filed"]
    failed(nearfar("ann towns 10,60"), 1, "write ./towns")
    assert "./cities" not in nearfar("join cities --to absent -k 1").stderr
    failed(nearfar("ann - 10,60"), 1, "/dev/stdin")


def test_files_and_datasets_mix(nearfar, files):
    expected = answer(nearfar("join cities --to rivals -k 2 --json"))["results"]
    for line in "cities.csv --to rivals", "cities --to rivals.csv":
        assert answer(nearfar(f"join {line} -k 2 --json"))["results"] == expected
    failed(nearfar("join cities.csv --to absent -k 1"), 1, "no dataset 'absent'")


def test_one_file_under_two_spellings_is_read_once(nearfar, files):
    result = nearfar("reverse-nn cities.csv --id lis --rivals ./cities.csv --json")
    assert answer(result)["results"] == answer(nearfar("reverse-nn cities --id lis --rivals cities --json"))["results"]
    assert result.stderr.count("5 points") == 1


def test_an_option_holds_for_every_file_unless_it_names_one(nearfar, files):
    (files / "a.csv").write_text("e,n\n500000,0\n")
    (files / "b.zip").write_bytes(zipped({"one.csv": "x,y\n1,2\n", "two.csv": "p,q,r\n1000,500000,7\n"}))
    options = "--crs EPSG:32632 --columns b.zip=q,p --columns e,n --layer b.zip=two"
    (pair,) = answer(nearfar(f"join a.csv --to b.zip -k 1 {options} --json"))["results"]
    assert (round(pair["a"]["point"][0]), round(pair["distance"], -2)) == (9, 1000)


def test_a_file_that_cannot_be_read_is_named_with_its_columns(nearfar, files):
    (files / "odd.csv").write_text("p,q,r\n1,2,\x1b[2J\n")
    failed(result := nearfar("ann odd.csv 0,0"), 2, "odd.csv: The coordinates cannot be told")
    assert "Set --columns to" in result.stderr
    assert result.stderr.splitlines()[-1].split() == ["2", "r", r"\x1b[2J"]


def test_messages_name_the_file_and_its_options(nearfar, files):
    (files / "bare.csv").write_text("1.5,2.5\n3.5,4.5\n")
    assert "set --metric haversine" in nearfar("ann bare.csv 0,0").stderr
    failed(
        nearfar("ann cities.csv --group-from bare.csv"), 1, "--group-from: bare.csv has flat 2-D points, and cities.csv"
    )
    failed(nearfar("ann bare.csv 0,0 --geojson"), 1, "these points are flat")
    assert ids(nearfar("ann cities.csv --group-from bare.csv --metric haversine --json")) == ["lis"]


def test_the_limits_come_from_the_environment(nearfar, files):
    failed(nearfar("ann cities.csv 0,0 -k 20000"), 1, "NEARFAR_MAX_K")
    assert len(ids(nearfar("ann cities.csv 0,0 -k 20000 --json", NEARFAR_MAX_K="20000"))) == 5
