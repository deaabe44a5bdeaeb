import datetime
import json
import struct
import uuid
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.app.ingest.uploads import ids, parquet, points, properties, read, refusal


def geoparquet(shapes, encoding="WKB", others=(), **about):
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": encoding, **about}}}
    return parquet({"shape": shapes, **dict(others)}, {"geo": json.dumps(geo)}, row_group_size=2)


def wkb(*numbers, code=1, order="<"):
    return struct.pack(f"{order}BI{len(numbers)}d", order == "<", code, *numbers)


def test_every_type_becomes_a_property_type():
    columns = {
        "x": pa.array([1], pa.int8()),
        "y": pa.array([Decimal("0.3")]),
        "small": pa.array([0.1], pa.float32()),
        "nan": [float("nan")],
        "unsigned": pa.array([2**64 - 1], pa.uint64()),
        "price": [Decimal("1.10")],
        "kind": pa.array(["01"]).dictionary_encode(),
        "view": pa.array(["v"], pa.string_view()),
        "day": [datetime.date(2024, 1, 2)],
        "time": [datetime.datetime(2024, 1, 2, 3, 4, 5)],
        "tags": [["a", "b"]],
        "nested": [{"a": True}],
        "bytes": [b"\xff\x00"],
        "nothing": [None],
        "id": pa.array([uuid.UUID(int=1).bytes], pa.uuid()),
    }
    table = read(parquet(columns)).table
    assert (table.points.tolist(), ids(table)) == ([[1, 0.3]], [str(uuid.UUID(int=1))])
    assert {name: values[0] for name, values in properties(table).items()} == {
        "small": 0.1,
        "nan": None,
        "unsigned": str(2**64 - 1),
        "price": 1.1,
        "kind": "01",
        "view": "v",
        "day": "2024-01-02",
        "time": "2024-01-02 03:04:05",
        "tags": '["a","b"]',
        "nested.a": True,
        "bytes": "/wA=",
        "nothing": None,
    }


def test_null_and_nan_coordinates_skip_their_rows():
    upload = read(parquet({"id": [7.0, 8.0, 9.0], "x": [None, 1.0, 2.0], "y": [0.0, 1.0, float("nan")]}))
    assert (ids(upload.table), upload.skipped) == (["8"], 2)


def test_a_column_of_lists_holds_points():
    assert points(parquet({"vector": [[1.0, 2.0, 3.0], None, [4.0, 5.0, 6.0]]})) == [[1, 2, 3], [4, 5, 6]]


def test_wkb_is_read_in_all_its_dialects():
    shapes = [
        wkb(1, 2),
        wkb(3, 4, order=">"),
        None,
        wkb(5, 6, 99, code=1001),
        wkb(7, 8, 99, 99, code=3001),
        wkb(9, 10, 99, code=0x80000001),
        struct.pack("<BII", 1, 4, 2) + wkb(11, 12) + wkb(13, 14, order=">"),
        struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1),
        wkb(float("nan"), float("nan")),
    ]
    upload = read(geoparquet(shapes))
    assert upload.table.points.ravel().tolist() == list(range(1, 15))
    assert ids(upload.table) == ["0", "1", "3", "4", "5", "6.0", "6.1"]
    assert (upload.table.metric, upload.skipped, upload.columns) == ("haversine", 3, ["shape"])


@pytest.mark.parametrize("broken", [wkb(1, 2)[:-1], b"\x07" + wkb(1, 2)[1:], struct.pack("<BII", 1, 4, 2**32 - 1)])
def test_broken_wkb_names_its_row(broken):
    assert "Data row 1" in refusal(geoparquet([wkb(1, 2), broken]))


def test_native_points_and_multipoints_are_read():
    one, two = {"x": 1.0, "y": 2.0}, {"x": 3.0, "y": 4.0}
    assert points(geoparquet([one, None, two], "point")) == [[1, 2], [3, 4]]
    assert ids(read(geoparquet([[one, two], [], [one]], "multipoint")).table) == ["0.0", "0.1", "2"]
    assert "No row has a point" in refusal(geoparquet([[one, two]], "linestring"))


@pytest.mark.parametrize(
    ("system", "metric"),
    [
        (None, "haversine"),
        ({"type": "GeographicCRS"}, "haversine"),
        ({"type": "ProjectedCRS", "base_crs": {"type": "GeographicCRS"}}, "l2"),
        ({"type": "CompoundCRS", "components": [{"type": "ProjectedCRS"}]}, "l2"),
        ({"id": {"authority": "EPSG", "code": 27700}}, "l2"),
        ('PROJCRS["Lambert",BASEGEOGCRS["RGF93",ID["EPSG",4171]]]', "l2"),
    ],
)
def test_a_declared_crs_determines_the_metric(system, metric):
    assert read(geoparquet([wkb(1, 2)], crs=system)).table.metric == metric


def test_the_column_of_bounding_boxes_is_no_property():
    covering = {"bbox": {"xmin": ["box", "xmin"]}}
    content = geoparquet([wkb(1, 2)], others={"box": [{"xmin": 1.0}], "n": [1]}, covering=covering)
    assert properties(read(content).table) == {"n": [1]}


def test_a_cut_file_is_called_damaged():
    assert "damaged" in refusal(parquet({"x": [1], "y": [2]})[:-5])


def test_a_uuid_is_text_even_without_arrows_schema():
    column = pa.array([uuid.UUID(int=10).bytes], pa.uuid())
    columns = {"x": [1], "y": [2], "id": column, "owner": pa.StructArray.from_arrays([column], ["key"])}
    table = read(parquet(columns | {"all": pa.ListArray.from_arrays([0, 1], column)}, store_schema=False)).table
    text = str(uuid.UUID(int=10))
    assert (ids(table), properties(table)) == ([text], {"owner.key": [text], "all": [f'["{text}"]']})


def test_a_null_crs_gets_a_warning_and_a_missing_one_does_not():
    assert "set crs" in read(geoparquet([wkb(1, 2)], crs=None)).warnings[0]
    assert read(geoparquet([wkb(1, 2)])).warnings == []
