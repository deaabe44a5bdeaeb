"""The client commands against a real server that has keys."""

import csv
import io
import json
import re
import socket
import subprocess
import sys

import pyarrow as pa
import pytest
from typer.main import get_command

from nearfar.app.cli import commands
from nearfar.app.queries.query_table import QUERY_TYPES
from tests.app.cli.support import CITIES, Terminal, answer, failed, ids
from tests.app.ingest.writers import zipped
from tests.servers import ROOT, environment

NORWAY = {"field": "country", "any_of": ["NO"]}


def test_a_dataset_is_uploaded_listed_and_deleted(nearfar, tmp_path):
    (tmp_path / "towns.csv").write_text(CITIES)
    uploaded = nearfar("upload towns", tmp_path / "towns.csv")
    assert uploaded.stdout.split()[6:] == ["towns", "1", "5", "1", "lon,lat", "haversine"]
    assert uploaded.stderr.startswith("Warning: ")
    assert "towns 1 5 2 haversine name,country,people" in " ".join(nearfar("datasets", COLUMNS="120").stdout.split())
    assert nearfar("delete towns").exit_code == 0
    assert "towns" not in [dataset["name"] for dataset in answer(nearfar("datasets --json"))["datasets"]]
    failed(nearfar("delete towns"), 1, "towns")


def test_a_point_is_moved_with_its_properties_and_a_mistyped_id_adds_none(nearfar, server):
    nearfar("upload moved -", stdin="id,x,y,net\n-5,0,0,GND\nb,9,9,VCC\n")
    assert nearfar("move moved -5 -1.5,2").stderr == "Moved -5.\n"
    failed(nearfar("move moved b 1,2,3"), 1, "The point has 3 dimensions")
    for mistyped in "c", "\udcff":
        failed(nearfar("move moved", mistyped, "3,3"), 1, "has no point with the id")
    assert server.http.get("/v1/datasets/moved/points").json()["points"] == [
        {"id": "-5", "point": [-1.5, 2], "properties": {"net": "GND"}},
        {"id": "b", "point": [9, 9], "properties": {"net": "VCC"}},
    ]


def test_the_list_of_datasets_gives_up_other_columns_before_it_cuts_a_name(nearfar):
    nearfar(f"upload {(name := 'brazil_stations_semicolon_2024')} -", stdin=CITIES)
    assert name in nearfar("datasets").stdout.split()
    nearfar(f"delete {name}")


def test_the_address_may_have_the_root_path_or_not(nearfar, server):
    for prefix in "/maps/geo", "/maps/geo/", "":
        assert ids(nearfar("ann cities 10,60 --json", NEARFAR_URL=server.url + prefix)) == ["osl"]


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
    with Terminal("upload", "shown", tmp_path / "shown.csv", "--url", server.url, NEARFAR_API_KEY="writer-key") as run:
        shown = run.read_all()
    assert run.process.returncode == 0
    assert "Uploading" in shown and "Indexing" in shown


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
        (
            "ann -9,38 -k 9 --min-distance 1e5 --max-distance 3e6 --properties people,name",
            {"group": [[-9, 38]], "k": 9, "min_distance": 1e5, "max_distance": 3e6, "properties": ["people", "name"]},
        ),
        (
            "afn 0,0 -k 9 --circle -9,38,9e5 --circle -3,40,5.2e5 --properties=",
            {
                "group": [[0, 0]],
                "k": 9,
                "circles": [{"center": [-9, 38], "radius": 9e5}, {"center": [-3, 40], "radius": 5.2e5}],
                "properties": [],
            },
        ),
        (
            "ann --group-from rivals --group-where country!=ES --weight people -k 2",
            {
                "group_from": {
                    "dataset": "rivals",
                    "where": [{"field": "country", "none_of": ["ES"]}],
                    "weight": "people",
                },
                "k": 2,
            },
        ),
        (
            "reverse-nn -8,40 --rivals rivals --rivals-where country=NO --weight people",
            {"point": [-8, 40], "rivals": "rivals", "rivals_where": [NORWAY], "weight": "people"},
        ),
        ("closest-pair --different country", {"different": ["country"]}),
        ("join -k 1 --same country --different name,id", {"k": 1, "same": ["country"], "different": ["name", "id"]}),
        (
            "join --to rivals --to-where country=NO -k 1 --limit 2",
            {"to": "rivals", "to_where": [NORWAY], "k": 1, "limit": 2},
        ),
        (
            "best-sites --customers rivals --customers-where people<=1e6 --rivals cities --rivals-where country=NO "
            "--weight people -k 3",
            {
                "customers": "rivals",
                "customers_where": [{"field": "people", "max": 1e6}],
                "rivals": "cities",
                "rivals_where": [NORWAY],
                "weight": "people",
                "k": 3,
            },
        ),
        (
            "reverse-voronoi --extent -12,36,0,44 --weight people --limit 2",
            {"extent": {"min": [-12, 36], "max": [0, 44]}, "weight": "people", "limit": 2},
        ),
    ],
)
def test_each_query_answers_as_the_api_does_from_datasets_and_from_files(nearfar, server, files, line, body):
    query, _, rest = line.partition(" ")
    expected = server.http.post(f"/v1/datasets/cities/{query}", json=body).json()
    from_files = re.sub(r"(?<= )(cities|rivals)\b", r"\1.csv", f"{query} cities {rest} --json")
    assert expected["results"]
    for got in answer(nearfar(f"{query} cities {rest} --json")), answer(nearfar(from_files, NEARFAR_URL="ftp://")):
        assert got | {"took_ms": 0, "work": 0} == expected | {"took_ms": 0, "work": 0}


def test_every_query_and_field_of_the_api_has_a_command_and_an_option():
    renamed = {"circles": "--circle", "group": "--file", "k": "-k", "point": "point"}
    for query in QUERY_TYPES:
        flags = {flag for param in get_command(commands).commands[query.name].params for flag in param.opts}
        fields = query.models.query.model_fields
        assert {renamed.get(field, f"--{field.replace('_', '-')}") for field in fields} <= flags


TRIANGLE = [[-10, 38], [-4, 38], [-10, 45], [-10, 38]]
NORTH = {"type": "Polygon", "coordinates": [[[0, 50], [20, 50], [10, 70], [0, 50]]]}


def test_a_polygon_is_corners_or_geojson_or_a_file_of_features(nearfar, files):
    south = {"type": "MultiPolygon", "coordinates": [[TRIANGLE]]}
    features = [{"type": "Feature", "geometry": geometry} for geometry in (south, None, NORTH)]
    (files / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    line = "ann cities -9,38 -k 9 --json --polygon"
    assert ids(nearfar(line, "-10,38 -4,38 -10,45")) == ["lis", "opo"]
    assert ids(nearfar(line, json.dumps(NORTH))) == ["osl"]
    assert ids(nearfar(line, "areas.geojson")) == ["lis", "opo", "osl"]


def test_answers_come_as_csv_arrow_and_geojson(nearfar, server):
    line, body = "join cities --max-distance 1e6", {"max_distance": 1e6}
    expected = server.http.post("/v1/datasets/cities/join", json=body, headers={"Accept": "text/csv"}).content
    distances = [float(row["distance"]) for row in csv.DictReader(io.StringIO(expected.decode()))]

    assert len(distances) == 3
    assert nearfar(f"{line} --csv").stdout_bytes == expected
    assert pa.ipc.open_stream(nearfar(f"{line} --arrow").stdout_bytes).read_all()["distance"].to_pylist() == distances
    assert [one["properties"]["distance"] for one in answer(nearfar(f"{line} --geojson"))["features"]] == distances


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        (["country=ES,NO"], ["mad", "osl"]),
        (["country != PT", "people<=3.2e6"], ["osl", "bue"]),
        (["people>=3300000"], ["mad"]),
        (["people>3100000"], ["mad"]),
        (["people < 545000"], ["opo"]),
        (["people>231999.5", "people<232000.5"], ["opo"]),
        (["name~ÓS"], ["osl", "bue"]),
        (['name="Buenos Aires, CABA", Porto'], ["opo", "bue"]),
    ],
)
def test_conditions_narrow_the_results(nearfar, conditions, expected):
    assert ids(nearfar("ann cities -9,38 -k 9 --json", *(f"--where={one}" for one in conditions))) == expected


def test_strict_bounds_are_exact_on_huge_integers_and_on_adjacent_floats(nearfar, server):
    values = [{"n": 2**60, "x": 0.1, "a>b": 1}, {"n": 2**60 + 1, "x": 0.10000000000000002, "a>b": 2}]
    server.http.put("/v1/datasets/near", json={"points": [[0], [1]], "properties": values}).raise_for_status()
    for condition, kept in {f"n>{2**60}": "1", f"n<{2**60 + 1}": "0", "x>0.1": "1", "a>b=2": "1"}.items():
        assert ids(nearfar("ann near 0 -k 2 --json --where", condition)) == [kept]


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


def test_csv_is_escaped_on_a_terminal_and_binary_formats_are_refused_there(server):
    odd = {"points": [[0]], "properties": [{"note": "\x1b[2J\x9b1m"}]}
    server.http.put("/v1/datasets/escapes", json=odd).raise_for_status()
    lines = {"ann escapes 0 --csv": r"\x1b[2J\x9b1m", "ann escapes 0 --arrow": "not text", "export escapes": "not text"}
    for line, words in lines.items():
        with Terminal(*line.split(), NEARFAR_URL=server.url, NEARFAR_API_KEY="writer-key") as run:
            assert words in (shown := run.read_all())
        assert "\x1b[2J" not in shown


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
        ("ann cities 0,0 --where people", 2, "the shell takes > and <"),
        ("ann cities 0,0 --max-distance nan", 2, "not a finite number"),
        ("ann cities 0,0 --circle 5", 2, "then the radius"),
        ("ann cities 0,0 --polygon 1,2", 2, "three corners"),
        ("ann cities 0,0 --polygon {}", 2, "holds a Polygon"),
        ("ann cities 0,0 --polygon absent.json", 2, "absent.json"),
        ("ann cities 0,0 --csv --json", 2, "only one"),
        ("ann cities 0,0 --group-from rivals", 2, "in one way"),
        ("ann cities 0,0 --weight people", 2, "use --weights"),
        ("ann cities 0,0 --group-where a=b", 2, "needs --group-from"),
        ("ann cities --group-from rivals -w 1", 2, "with --weight"),
        ("ann cities 0,0 --crs EPSG:27700", 2, "names none"),
        ("ann Cities.csv 0,0", 2, "no file 'Cities.csv'"),
        ("ann ./ 0,0", 2, "Is a directory"),
        ("reverse-nn cities 0,0 --id lis", 2, "either a point"),
        ("delete cities/points", 2, "A name is"),
        ("upload cities absent.csv", 2, "absent.csv"),
    ],
)
def test_a_mistake_is_explained_on_stderr(nearfar, line, status, words):
    failed(nearfar(line), status, words)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ann absent 0,0", "`nearfar datasets` lists"),
        ("join cities --to absent -k 1", "--to: There is no dataset 'absent'"),
        ("join cities", "needs --max-distance or -k"),
        ("join cities -k 1 --to-where a=b", "Error: --to-where needs --to."),
        ("ann cities 0,0 1,95", "Member 2 has latitude 95"),
        ("ann cities 0,0,0", "The group must be"),
        ("ann cities 0,0 -k 0", "-k: it should be greater"),
        ("ann cities 0,0 -k 99999", "-k is 99,999"),
        ("ann cities 0,0 --where people>1 --where name>3", "--where 'name>3': <, <=, > and >= need numbers"),
        ("ann cities 0,0 --where people~3", "~ needs text, and 'people' has the type integer. Use = or !="),
        ("ann cities 0,0 --where `k`=1", "no property '`k`'"),
        ("ann cities 0,0 --min-distance 2 --max-distance 1", "--min-distance 2.0 is above --max-distance 1.0"),
        ("ann cities 0,0 --circle 0,0,-1", "--circle '0,0,-1': it should be"),
        ("ann cities 0,0 --properties colour", "--properties: there is no property"),
        ("ann cities 0,0 --method skyline", "--method 'skyline' cannot"),
        ("ann cities.csv 0,0 --travel car", "--travel: this server has no router"),
        ("ann cities --group-from rivals --weight name", "--weight: 'name' is not numeric"),
        ("ann cities --group-from rivals --group-where country=XX", "passes --group-where"),
        ("group-knn cities 0,0 --quorum 2", "--quorum must be at most 1, the number of members in the group"),
        ("reverse-nn cities 0,95", "The point has latitude"),
        ("reverse-nn cities --id none", "--id: the dataset"),
        ("closest-pair cities --same colour", "--same"),
        ("best-sites cities --customers rivals", "need --rivals or --max-distance"),
        ("reverse-voronoi cities --extent 1,1,1,2", "--extent has no area. Its high corner must"),
        ("move cities lis 0,95", "The point is [0.0, 95.0]"),
        ("move cities lis 0,0,0", "The point has 3 numbers"),
        ("upload more cities.csv --columns a,b", "--columns"),
        ("upload more cities.csv --columns people,lat --metric haversine", "set --skip-invalid to"),
        ("upload more cities.csv --id-column country", "--id-column 'country' cannot"),
        ("upload more cities.csv --layer a", "--layer is 'a'"),
        ("upload more cities.csv --encoding runes", "--encoding is 'runes'"),
        ("upload more cities.csv --crs here", "--crs is 'here'"),
        ("upload more cities.csv --indexes best", "--indexes lists"),
    ],
)
def test_a_refusal_names_options_and_commands_and_no_field_or_route(nearfar, files, line, words):
    failed(result := nearfar(line), 1, words)
    assert not re.search(r"/v1|GET|POST|body|[a-z]_(?!jis)[a-z]|[a-z]\[\d| `[a-z]+`", result.stderr)


def test_a_server_that_is_down_or_is_something_else_is_named(nearfar, server):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        failed(nearfar(f"datasets --url 127.0.0.1:{unheard.getsockname()[1]}"), 1, "nearfar serve")
    failed(nearfar(f"datasets --url {server.url}/elsewhere"), 1, "Check --url")


def test_a_query_imports_neither_the_engine_nor_the_server(server):
    command = [sys.executable, "-X", "importtime", "-m", "nearfar", "ann", "cities", "0,0", "--url", server.url]
    env = environment(NEARFAR_API_KEY="writer-key")
    run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "httpx" in imported
    assert not imported & {"nearfar.engine", "numba", "numpy", "pyarrow", "fastapi"}
