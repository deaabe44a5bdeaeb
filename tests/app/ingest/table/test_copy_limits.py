"""A small input that would multiply in memory is refused before the memory is taken."""

import base64
import io
import json
import struct
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest import UploadLimits
from tests.app.ingest.uploads import ids, parquet, properties, read, refusal

LIMITS = UploadLimits(max_bytes=4 << 20)
LONG = "a" * 50_000
POOLS = []  # Arrow's buffers point to their pool, so it must outlive them.


@contextmanager
def memory_below(megabytes):
    """Bounds the peaks of Arrow and of Python with NumPy, added up."""
    usual = pa.default_memory_pool()
    POOLS.append(pool := pa.proxy_memory_pool(usual))
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1] + pool.max_memory()
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)
    assert peak < megabytes << 20


def multipoint(form, count, **cells):
    """A file of one row, with `count` positions."""
    geometry = {"type": "MultiPoint", "coordinates": [[1, 2]] * count}
    wkb = struct.pack("<BII", 1, 4, count) + struct.pack("<BIdd", 1, 1, 1, 2) * count
    if form == "geojson":
        return json.dumps({"type": "Feature", "id": cells.pop("id", None), "geometry": geometry, "properties": cells})
    if form in ("WKB", "multipoint"):
        shape = wkb if form == "WKB" else [{"x": 1.0, "y": 2.0}] * count
        columns = {name: [value] for name, value in {"g": shape, **cells}.items()}
        return parquet(columns, {"geo": json.dumps({"columns": {"g": {"encoding": form}}})})
    shape = {"wkt": f"MULTIPOINT ({','.join(['1 2'] * count)})", "hex": wkb.hex(), "cell": json.dumps(geometry)}[form]
    return "sep=\t\n" + "\n".join("\t".join(map(str, row)) for row in (["g", *cells], [shape, *cells.values()]))


FORMS = ["geojson", "wkt", "hex", "cell", "WKB", "multipoint"]
ROWS = {"id": {"id": LONG}, "text": {"text": LONG}, "numbers": {f"count{i}": 1 for i in range(300)}}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("row", ROWS)
def test_copies_for_a_multipoint_are_refused_before_they_are_made(form, row):
    content = multipoint(form, 2000, **ROWS[row])
    with memory_below(20):
        assert "MultiPoint" in refusal(content, TooLargeError, limits=LIMITS)


@pytest.mark.parametrize("form", FORMS)
def test_ids_and_properties_share_one_exact_limit(form):
    content = multipoint(form, 101, id="i" * 992, text="t" * 992)
    table = read(content, limits=UploadLimits(max_bytes=200_000)).table
    assert ids(table) == [f"{'i' * 992}.{number}" for number in range(101)]
    assert properties(table) == {"text": ["t" * 992] * 101}
    assert "MultiPoint" in refusal(content, TooLargeError, limits=UploadLimits(max_bytes=199_999))


def test_a_multipoint_is_not_parsed_past_the_limit_on_points():
    content = parquet({"g": [f"MULTIPOINT ({','.join(['1 2'] * 200_000)})"]})
    with memory_below(15):
        assert "100 points" in refusal(content, TooLargeError, limits=UploadLimits(max_points=100))


def records(*rows):
    return json.dumps(rows, separators=(",", ":"))


def lists_of_structs():
    members = pa.StructArray.from_arrays([np.zeros(4000)], [LONG])
    return parquet({"x": np.zeros(100), "list": pa.ListArray.from_arrays(np.arange(101) * 40, members)})


def fields_of_no_bytes():
    output = io.BytesIO()
    np.save(output, np.zeros(100_000, [("x", "u1"), *((str(i), "u1", (0,)) for i in range(200))]))
    return output.getvalue()


def many_sparse_tables():
    table = [{str(i): 0 for i in range(100)}] + [{}] * 900
    return json.dumps({str(i): table for i in range(20)}, separators=(",", ":"))


# Each with words from its refusal, and the megabytes that it may take until then.
BOMBS = {
    "json names": (lambda: records({"x": 1, LONG: {str(i): 0 for i in range(4000)}}), "names", 20),
    "parquet field names": (lists_of_structs, "JSON text", 20),
    "parquet long list": (lambda: parquet({"x": [1], "list": [[True] * 1_000_000]}), "JSON text", 20),
    "nested sparse json": (
        lambda: records({str(i): {str(j): 0 for j in range(60)} for i in range(60)}, *[{}] * 1000),
        "cells",
        5,
    ),
    "many sparse tables": (many_sparse_tables, "cells", 5),
    "empty npy fields": (fields_of_no_bytes, "cells", 20),
    "absent arrays": (lambda: parquet({"point": [[1.0] * 16] + [None] * 50_000}), "without a point", 20),
}


@pytest.mark.parametrize("name", BOMBS)
def test_repeated_names_and_empty_cells_are_refused_before_they_are_allocated(name, monkeypatch):
    monkeypatch.setattr("nearfar.app.ingest.limits._CELLS_ALWAYS_ALLOWED", 100_000)
    build, words, megabytes = BOMBS[name]
    content = build()
    limits = UploadLimits(max_bytes=1 << 30) if words == "cells" else LIMITS
    with memory_below(megabytes):
        assert words in refusal(content, TooLargeError, limits=limits)


def test_empty_cells_count_against_the_limit_on_bytes():
    limits = UploadLimits(max_bytes=80_000_000)
    limits.check_table(11_000, 1000, values=1_000_000)
    with pytest.raises(TooLargeError):
        limits.check_table(11_001, 1000, values=1_000_000)


def test_null_lists_of_a_fixed_size_take_no_room():
    table, output = pa.table({"x": np.zeros(1000), "list": pa.nulls(1000, pa.list_(pa.float64()))}), io.BytesIO()
    schema = table.schema.set(1, pa.field("list", pa.list_(pa.float64(), 20_000)))
    with pq.ParquetWriter(output, table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(schema.serialize())})
    with memory_below(20):
        assert properties(read(output.getvalue()).table) == {"list": [None] * 1000}


def test_lists_of_a_fixed_size_keep_their_values_and_their_neighbours_types():
    pair = pa.list_(pa.int64(), 2)
    columns = {
        "point": pa.array([[1, 2]], pair),
        "pairs": pa.array([[[3, 4]]], pa.list_(pair)),
        "map": pa.array([[("a", [5, 6])]], pa.map_(pa.string(), pair)),
        "struct": pa.array([{"a": [7, 8]}], pa.struct({"a": pair})),
        "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.array([[9, 0]])),
        "time": pa.array([0], pa.timestamp("ms", "+01:00")),
    }
    table = read(parquet(columns)).table
    assert table.points.tolist() == [[1, 2]]
    assert {name: values[0] for name, values in properties(table).items()} == {
        "pairs": "[[3,4]]",
        "map": '[["a",[5,6]]]',
        "struct.a": "[7,8]",
        "tensor": "[9,0]",
        "time": "1970-01-01 01:00:00+0100",
    }


def test_the_names_that_parquet_structs_repeat_are_limited(monkeypatch):
    monkeypatch.setattr("nearfar.app.ingest.limits._MAX_PREFIX_CHARS", 999)
    content = parquet({"x": [1], "a" * 100: [{str(i): 0 for i in range(10)}]})
    assert "names of nested columns" in refusal(content, TooLargeError)


def test_a_geojson_cell_has_the_limit_of_a_json_record(monkeypatch):
    monkeypatch.setattr("nearfar.app.ingest.coordinates.geometries.MAX_JSON_VALUE_CHARS", 500)
    assert "GeoJSON geometry" in refusal(multipoint("cell", 100), TooLargeError)
