"""Limits and damage, across all formats."""

import gzip
import io
import json
import random
import struct
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest

from nearfar.app.errors import InvalidInputError, StorageFullError, TooLargeError
from nearfar.app.ingest import FileOptions, UploadLimits, read_file
from nearfar.app.table import PROPERTY_TYPES
from tests.app.ingest.uploads import ids, parquet, read, refusal, workbook
from tests.app.ingest.writers import arrow_file, gis_file, xls, zipped

SMALL = UploadLimits(max_bytes=1 << 20)


def samples():
    rows = [{"id": f"p{row}", "lon": row + 0.5, "lat": -row, "name": 'é, "b"'} for row in range(4)]
    shapes = [{"type": "MultiPoint", "coordinates": [[1, 2]]}] * 4
    features = [{"type": "Feature", "id": row, "geometry": shapes[row], "properties": rows[row]} for row in range(4)]
    geo = {"geo": json.dumps({"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}})}
    matrix = io.BytesIO()
    np.save(matrix, np.ones((4, 2)))
    return {
        "csv": b"id,lon,lat,name\n" + b"".join(b'p%d,1.5,2,"a, ""b"""\n' % row for row in range(4)),
        "angles": ("Title\nlat;lon;n\n" + "48°51'N;2,35;1,5\n" * 4).encode("cp1252"),
        "cells": ("at\tn\n" + "(1.5, 2.5)\t1\n" * 4).encode("utf-16"),
        "wkt": b"wkt|n\n" + b"MULTIPOINT (1 2)|1\n" * 4,
        "gzip": gzip.compress(b"1 2\n" * 4, mtime=0),
        "json": json.dumps({"data": rows}).encode(),
        "lines": b"[1, 2]\n" * 4,
        "geojson": json.dumps({"type": "FeatureCollection", "features": features}).encode(),
        "parquet": parquet(pa.Table.from_pylist(rows), compression=None, store_schema=False),
        "geoparquet": parquet({"g": [struct.pack("<BIdd", 1, 1, 1, 2)] * 4}, geo, compression=None),
        "npy": matrix.getvalue(),
        "zip": zipped({"a.csv": "1,2\n" * 4}),
        "esri": json.dumps({"features": [{"attributes": {"n": 1}, "geometry": {"points": [[1, 2]]}}] * 4}).encode(),
        "layers": json.dumps({"layers": [{"crs": {"name": "EPSG:3857"}, "features": features}]}).encode(),
        "xlsx": workbook(a=[["x", "y"], *[[1, 2]] * 4]),
        "xls": xls([[1, 2]] * 4),
        "arrow": arrow_file(pa.Table.from_pylist(rows)),
        "fgb": gis_file("fgb", a={"geometry": ["POINT (1 2)"] * 4}),
    }


SAMPLES = samples()
READ_IN_A_CHILD = {"xlsx", "xls", "arrow", "fgb"}


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 1, 1, 4, 30, len(content)])
        token = rng.choice([*b'" , ; \n \r [ ] { } - . e999 null true \\ud800 \0'.split(b" "), b""])
        content[start:end] = rng.choice([token, rng.randbytes(1), rng.randbytes(1), content[start:end] * 2])
    return bytes(content)


def check_invariants(table):
    assert len(table)
    assert table.points.flags.c_contiguous
    assert (abs(table.points) <= ([180, 90] if table.metric == "haversine" else 1e100)).all()
    assert len(set(ids(table)) - {None}) == len(table)
    for column in table.properties.values():
        assert (isinstance(column, pa.Array), len(column)) == (True, len(table))
        assert column.type in PROPERTY_TYPES
        json.dumps(column.to_pylist(), allow_nan=False)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_sound_table_or_a_clear_error(name):
    rng = random.Random(name)
    for _ in range(3 if name in READ_IN_A_CHILD else 60):
        try:
            table = read(mutated(SAMPLES[name], rng), limits=SMALL, skip_invalid=rng.random() < 0.5).table
        except (InvalidInputError, TooLargeError) as error:
            assert len(str(error).encode()) < 5000
        else:
            check_invariants(table)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_limit_on_points_is_exact(name):
    assert len(read(SAMPLES[name], limits=UploadLimits(max_points=4)).table) == 4
    assert "limit of 3 points" in refusal(SAMPLES[name], TooLargeError, limits=UploadLimits(max_points=3))


def repeated(value, count):
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [value])


def long_strings(count, **settings):
    column = repeated("a" * 100_000, count)
    columns = {"x": np.zeros(count), "text": column.cast(pa.string()) if settings else column}
    return parquet(columns, compression="zstd", store_schema=False, **settings)


def one_string_in_every_cell():
    output = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(SAMPLES["xlsx"])) as source, zipfile.ZipFile(output, "w") as target:
        parts = {name: source.read(name) for name in source.namelist()}
        rows = '<row><c t="s"><v>0</v></c></row>' * 20_000
        parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
        parts["xl/sharedStrings.xml"] = f"<sst><si><t>{'a' * 100_000}</t></si></sst>"
        for name, content in parts.items():
            target.writestr(name, content)
    return output.getvalue()


BOMBS = {
    "gzip": lambda: gzip.compress(b"0,0\n" * (1 << 18)) * 200,
    "parquet runs": lambda: parquet({"x": repeated(1.0, 1_000_000)}),
    "parquet lists": lambda: parquet({"point": pa.ListArray.from_arrays([0, 10**6], np.zeros(10**6))}),
    "parquet dictionary": lambda: long_strings(10_000),
    "parquet prefixes": lambda: long_strings(100, use_dictionary=False, column_encoding={"text": "DELTA_BYTE_ARRAY"}),
    "xlsx xml": lambda: workbook(a=[["a" * 30_000 + str(row)] for row in range(50)]),
    "xlsx shared strings": one_string_in_every_cell,
    "csv columns": lambda: "x,y" + "," * 5000 + "\n1,2\n",
    "csv short rows": lambda: "x,y" + ",a" * 4000 + "\n" + "1,2\n" * 100_000,
    "json keys": lambda: json.dumps([{"x": 0, "y": 0, str(row % 4000): 0} for row in range(20_000)]),
    "multipoint copies": lambda: f'wkt,text\n"MULTIPOINT ({",".join(["1 2"] * 10_000)})",{"a" * 100_000}\n',
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_that_inflates_hugely_is_refused(name):
    content = BOMBS[name]()
    assert len(content) < SMALL.max_bytes
    assert "limit" in refusal(content, TooLargeError, limits=SMALL)


@pytest.mark.parametrize("cell", ["XFD1048576", "BZ1048576"])
def test_a_far_off_cell_does_not_lay_out_a_huge_sheet(cell):
    book, output = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active[cell] = 1
    book.save(output)
    assert "far outside" in refusal(output.getvalue(), TooLargeError)


@pytest.mark.parametrize(
    "content",
    [
        "[" * 100_000,
        '{"a":' * 100_000,
        '[{"x":1,"y":2,"a":' + "[" * 100_000 + "]" * 100_000 + "}]",
    ],
    ids=["arrays", "objects", "property"],
)
def test_deep_nesting_is_refused(content):
    assert "too deeply" in refusal(content)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"1,2\n" * 1000),
        ("1,2\n" * 1000).encode("utf-16"),
        workbook(a=[[1, 2]] * 1000),
        zipped({"a": "1,2\n" * 1000}),
        SAMPLES["arrow"],
        SAMPLES["fgb"],
    ],
    ids=["gzip", "utf-16", "xlsx", "zip", "arrow", "fgb"],
)
def test_no_space_for_a_temporary_file_is_reported_as_a_full_disk(content, tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    path = tmp_path / "body"
    path.write_bytes(content)
    # The limit would truncate any bytecode that is cached meanwhile.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        with pytest.raises(StorageFullError):
            read_file(path, FileOptions(), SMALL)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
