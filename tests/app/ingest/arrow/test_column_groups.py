"""Wide tables: the work for each column is small, and no column affects another."""

import json
import random
from unittest.mock import Mock

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from nearfar.app.datasets.export import write_parquet
from nearfar.app.errors import TooLargeError
from nearfar.app.ingest import UploadLimits
from nearfar.app.ingest.coordinates import point_cells
from nearfar.app.ingest.formats.json import records
from tests.app.ingest.uploads import contents, parquet, properties, read, refusal, workbook

SPELLINGS = [
    ["1", "-20", "", "NA"],
    ["1.5", "2", " 3.25", "1e+5"],
    ["1,5", "1.234,5", "2"],
    ["1.234", "5"],
    ["true", "FALSE", "null"],
    ["007", "1", "word", "a b"],
    ["1.0e999", "1.5"],
    ["9" * 19, "1"],
    ["", " ", "NA"],
    [" a", " b"],
]


def delimited(columns, delimiter="\t"):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "\n".join(delimiter.join(row) for row in rows)


def wide(width, rows):
    rng = random.Random(1)
    columns = {f"c{i}": rng.choices(SPELLINGS[i % len(SPELLINGS)], k=rows) for i in range(width)}
    return {"x": ["1"] * rows, "y": ["2"] * rows, **columns}


def counting(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, calls := Mock(wraps=getattr(owner, name)))
    return calls


@pytest.mark.parametrize("delimiter", ["\t", ";"])
@pytest.mark.parametrize("rows", [2, 40])
def test_a_column_reads_the_same_among_others_as_alone(delimiter, rows):
    columns = wide(40, rows)
    *_, values, types = contents(read(delimited(columns, delimiter)).table)
    assert len(types) == 40
    for name, kind in types:
        alone = read(delimited({key: columns[key] for key in ("x", "y", name)}, delimiter)).table
        assert (properties(alone)[name], alone.properties[name].type) == (values[name], kind)


def test_integers_stay_integers_beside_decimals_in_a_file_with_uneven_rows():
    assert str(read("x,y,n,more\n1.5,2.5,3,a\n1.5,2.5,4\n").table.properties["n"].type) == "int64"


FORMATS = {
    "text": delimited,
    "quoted": lambda columns: delimited({name: [f'"{cell}"' for cell in one] for name, one in columns.items()}),
    "xlsx": lambda columns: workbook(a=[list(columns), *zip(*columns.values(), strict=True)]),
    "json": json.dumps,
    "parquet": parquet,
}


@pytest.mark.parametrize("name", FORMATS)
def test_patterns_are_not_compiled_for_each_column(name, monkeypatch):
    content = FORMATS[name](wide(500, 10))
    patterns = counting(monkeypatch, pc, "match_substring_regex")
    assert len(read(content).table.properties) == 500
    assert patterns.call_count < 20


def test_cells_of_plain_words_and_numbers_are_not_parsed_as_points(monkeypatch):
    forms = counting(monkeypatch, point_cells, "cell_format")
    assert len(read(parquet({"x": [1, 2], "y": [1, 2], "a": ["a b", "c"], "b": ["1.5", "2"]})).table) == 2
    assert not forms.called


def test_wide_json_records_become_one_array_for_each_column(monkeypatch):
    arrays = counting(monkeypatch, records, "json_column")
    record = {"x": 1, "y": 2} | {f"c{i}": "a" * 100 for i in range(198)}
    assert len(read(json.dumps([record] * 100)).table) == 100
    assert arrays.call_count == 200


def test_a_parquet_file_is_not_opened_again_to_measure_each_column(monkeypatch):
    content = parquet(
        {"x": np.zeros(200), "y": np.zeros(200)} | {f"c{i}": list(map(str, range(200))) for i in range(50)}
    )
    openings = counting(monkeypatch, pq, "ParquetFile")
    assert len(read(content, limits=UploadLimits(max_bytes=1 << 20)).table.properties) == 50
    assert openings.call_count == 3


def test_the_export_of_a_table_at_the_limit_on_columns_can_be_uploaded_again(tmp_path, monkeypatch):
    monkeypatch.setattr("nearfar.app.ingest.limits.MAX_COLUMNS", 22)
    table = read(delimited(wide(20, 3))).table
    write_parquet(table, [table], tmp_path / "export")
    assert contents(read((tmp_path / "export").read_bytes()).table) == contents(table)
    assert "22 columns" in refusal(parquet(wide(21, 3)), TooLargeError)
