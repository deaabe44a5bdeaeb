import json
import tracemalloc

import pytest

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest import UploadLimits
from nearfar.app.routes.json_writes import read_dataset, read_edit

MANY = 40_000  # Enough for several slices of each list.


@pytest.fixture
def read(tmp_path):
    def read(body, reader=read_dataset):
        (tmp_path / "body").write_bytes(body if isinstance(body, bytes) else json.dumps(body).encode())
        return reader(tmp_path / "body", UploadLimits())

    return read


def test_long_lists_come_whole_in_any_order_of_fields(read):
    properties = [{"n": row} for row in range(MANY)] + [None, {"n": 0.5, "late": "]},{"}]
    ids = [f'"],{row}' if row % 2 else 2**70 + row for row in range(len(properties))]
    points = [[row % 180, 0.25] for row in range(len(properties))]

    upload, methods = read(
        {"properties": properties, "ids": ids, "points": points, "metric": "haversine", "indexes": ["all"]}
    )

    table = upload.table
    assert (table.points.tolist(), table.metric, methods) == (points, "haversine", ["all"])
    assert table.ids.to_pylist() == list(map(str, ids))
    assert table.properties["n"].to_pylist() == [*range(MANY), None, 0.5]
    assert table.properties["late"].to_pylist() == [None] * (MANY + 1) + ["]},{"]


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [(1, "1", rf"\[{MANY + 1}\]\['n'\] is a string"), (2**60 + 1, 0.5, r"\[0\]\['n'\].*as strings")],
)
def test_values_that_clash_are_found_however_far_apart(read, first, last, message):
    properties = [{"n": first}, *[{"filler": "text"}] * MANY, {"n": last}]
    with pytest.raises(InvalidInputError, match=message):
        read({"points": [[0]] * len(properties), "properties": properties})


def test_a_large_body_is_never_in_memory_as_objects(read):
    body = b'{"points":[' + b"[0.123456789012345,0.123456789012345]," * 300_000 + b"[0,0]]}"
    tracemalloc.start()
    try:
        read(body)
        assert tracemalloc.get_traced_memory()[1] < 2 * len(body)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"", "JSON object"),
        (b"x,y\n1,2\n", "…/file"),
        (b"{}", "points: field required"),
        (b'{"points": []}', "at least one point"),
        (b'{"points": {}}', "points: input should be"),
        (b'{"points": [[1]], "ids": []}', "0 items for 1 point"),
        (b'{"points": [[1]], "points": [[2]]}', "twice"),
        (b'{"points": [[1]], "metrik": "l1"}', "meant `metric`"),
        (b'{"points": [[1]], "metric": "l3"}', "metric: "),
        (b'{"points": [[1],]}', "comma"),
        (b'{"points": [[1]],}', "comma"),
        (b'{"points": [[1]]', "not valid JSON"),
        (b'{"points": [[1]]}{}', "More follows"),
        (b'{"points": [[NaN]]}', "finite"),
        (b'{"points": [[1]], "ids": ["\xff"]}', "UTF-8"),
    ],
)
def test_a_faulty_body_is_refused_with_its_cause(read, body, message):
    with pytest.raises(InvalidInputError, match=message):
        read(body)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"upsert": {"points": [[1]]}}, "upsert.ids: field required"),
        ({"upsert": {"id": []}}, "upsert.id: .*meant `ids`"),
        ({"upsert": []}, "upsert: "),
        ({"delete": "a"}, "delete: "),
        ({"delete": ["a", None]}, r"delete\[1\]"),
    ],
)
def test_a_faulty_edit_is_refused_with_its_cause(read, body, message):
    with pytest.raises(InvalidInputError, match=message):
        read(body, read_edit)
