"""Each shape of `Answer`, in each format."""

import csv
import io
import json
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.answers import pieces
from nearfar.app.answers.answer import JSON_TEXT, Answer, Results, Source
from nearfar.app.answers.formats import write_answer
from nearfar.app.table import PointTable
from tests.api import ARROW, CSV, GEOJSON

JSON = "application/json"
TEXT = pa.large_string()
HOMES = Source(PointTable(np.array([[0.0, 1], [2, 3]]), "haversine", None, {"size": pa.array([4, None])}))
SHOPS = Source(
    PointTable(
        np.array([[5.0, 6], [7, 8]]), "haversine", pa.array(["s", "t"], TEXT), {"name": pa.array(["a,b", ""], TEXT)}
    )
)
NO_PAIRS = Results(np.empty((0, 2), int), {"distance": np.empty(0)})


@pytest.fixture(params=[1, 1 << 20])
def any_piece_size(request, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", request.param)


def written(media_type, answer):
    body = b"".join(write_answer(media_type, answer).pieces)
    if media_type == ARROW:
        return pa.ipc.open_stream(body).read_all()
    return body.decode() if media_type == CSV else json.loads(body)


def lazy_pairs(*row_lists):
    summary = {}

    def more():
        for rows in row_lists:
            yield Results(np.array(rows, np.int32).reshape(-1, 2), {"distance": np.full(len(rows), 0.5)})
        summary["total"] = sum(map(len, row_lists))

    return Answer((HOMES, SHOPS), *NO_PAIRS, summary, more())


@pytest.mark.usefixtures("any_piece_size")
def test_lazy_pairs_of_two_datasets_end_with_their_summary():
    rows = [], [[0, 1], [0, 0], [0, 1]], [], [[1, 0]]

    answer = written(JSON, lazy_pairs(*rows))
    assert (answer["total"], len(answer["results"])) == (4, 4)
    assert answer["results"][3] == {
        "a": {"id": "1", "point": [2, 3], "properties": {}},
        "b": {"id": "s", "point": [5, 6], "properties": {"name": "a,b"}},
        "distance": 0.5,
    }
    header, *lines = written(CSV, lazy_pairs(*rows)).splitlines()
    assert header == "a_id,a_lon,a_lat,b_id,b_lon,b_lat,distance,a_size,b_name"
    assert lines[2:] == ['0,0.0,1.0,t,7.0,8.0,0.5,4,""', '1,2.0,3.0,s,5.0,6.0,0.5,,"a,b"']
    assert written(ARROW, lazy_pairs(*rows))["a_id"].to_pylist() == ["0", "0", "0", "1"]
    assert len(written(GEOJSON, lazy_pairs(*rows))["features"]) == 4
    assert written(JSON, lazy_pairs()) == {"results": [], "total": 0}
    assert written(CSV, lazy_pairs([])) == header + "\n"
    assert written(ARROW, lazy_pairs()).column_names == header.split(",")


@pytest.mark.parametrize("media_type", [CSV, ARROW])
def test_a_lazy_table_is_computed_as_it_is_read_in_memory_that_does_not_grow(media_type):
    count, made = 250_000, []

    def more():
        for _ in range(6):
            made.append(count)
            yield Results(np.arange(2 * count).reshape(-1, 2) % 2, {"distance": np.linspace(0, 1, count)})

    body = write_answer(media_type, Answer((HOMES, SHOPS), *NO_PAIRS, {}, more())).pieces
    assert next(body) and next(body) and len(made) == 1
    tracemalloc.start()
    try:
        sizes = [(len(piece), pa.total_allocated_bytes()) for piece in body]
        assert tracemalloc.get_traced_memory()[1] < 24 << 20
    finally:
        tracemalloc.stop()
    lengths, arrow_bytes = zip(*sizes, strict=True)
    assert sum(lengths) > 60 << 20 and max(lengths) < 2 << 20 and np.ptp(arrow_bytes) < 8 << 20


@pytest.mark.usefixtures("any_piece_size")
def test_a_nested_column_is_json_text_in_csv_and_keeps_its_type_in_arrow():
    rivals = [{"id": '="é\\\n\0', "count": 2, "weight": 1e-7}, {"id": "x", "count": 2**60, "weight": None}]
    taken_from = [rivals, [], None, rivals[1:]]
    nested = pa.array([rivals, *taken_from])[1:]
    answer = Answer(
        (SHOPS,),
        np.array([1, 0, 0, 1]),
        {"count": np.arange(4), "weight": np.ones(4), "taken_from": nested},
        {"work": 1},
    )

    results = written(JSON, answer)["results"]
    assert [result.get("taken_from") for result in results] == taken_from
    assert type(results[1]["count"]) is int
    lines = list(csv.DictReader(io.StringIO(written(CSV, answer))))
    assert list(lines[0]) == ["id", "lon", "lat", "count", "weight", "taken_from", "name"]
    assert [json.loads(line["taken_from"] or "null") for line in lines] == taken_from
    assert written(ARROW, answer)["taken_from"].combine_chunks() == nested
    assert written(GEOJSON, answer)["features"][0]["properties"]["taken_from"] == rivals


@pytest.mark.usefixtures("any_piece_size")
@pytest.mark.parametrize("count", [0, 2])
def test_results_need_not_be_stored_points(count):
    ring = [[0, 0], [1, 0], [0, 1], [0, 0]]
    cells = [
        {"polygon": {"type": "Polygon", "coordinates": [ring]}, "point": [0.25, 0.5], "ids": ["0", "1"], "weight": 2},
        {"polygon": {"type": "MultiPolygon", "coordinates": [[ring]]}, "point": [0.5, 0.25], "ids": ["1"], "weight": 1},
    ][:count]
    columns = {
        "polygon": pa.array([json.dumps(cell["polygon"]) for cell in cells], JSON_TEXT),
        "point": np.array([cell["point"] for cell in cells]).reshape(-1, 2),
        "ids": pa.array([cell["ids"] for cell in cells], pa.list_(TEXT)),
        "weight": np.array([cell["weight"] for cell in cells], float),
    }
    answer = Answer((HOMES,), None, columns, {"total": count})

    assert written(JSON, answer) == {"results": cells, "total": count}
    header, *lines = csv.reader(io.StringIO(written(CSV, answer)))
    assert header == written(ARROW, answer).column_names == ["polygon", "lon", "lat", "ids", "weight"]
    assert [list(map(json.loads, line)) for line in lines] == [
        [cell["polygon"], *cell["point"], cell["ids"], cell["weight"]] for cell in cells
    ]
    assert written(ARROW, answer)["polygon"].combine_chunks() == columns["polygon"]
    features = written(GEOJSON, answer)["features"]
    assert [{"polygon": feature["geometry"], **feature["properties"]} for feature in features] == cells


def test_long_nested_values_are_cut_into_pieces_by_their_size():
    answer = Answer((HOMES,), None, {"ids": pa.array([["x" * 1000] * 500] * 20)}, {"total": 20})

    lengths = list(map(len, write_answer(JSON, answer).pieces))
    assert sum(lengths) > 9 << 20 and max(lengths) < 3 << 20
