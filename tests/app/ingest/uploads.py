"""Helpers that read small files from memory."""

import io
import tempfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest import FileOptions, Lists, UploadLimits, read_file

LIMITS = UploadLimits()


def table_from_json(points, ids, properties, metric, limits):
    return Lists.of(points, ids, properties, limits).table(metric)


def read(content, limits=LIMITS, **options):
    if isinstance(options.get("columns"), str):
        options["columns"] = options["columns"].split(",")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "body"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, FileOptions(**options), limits)


def points(content, **options):
    return read(content, **options).table.points.tolist()


def refusal(content, error=InvalidInputError, **options):
    with pytest.raises(error) as raised:
        read(content, **options)
    return str(raised.value)


def ids(table):
    return [str(row) for row in range(len(table))] if table.ids is None else table.ids.to_pylist()


def properties(table):
    return {name: column.to_pylist() for name, column in table.properties.items()}


def contents(table):
    """All that a client can see of a table, in a form that compares."""
    types = [(name, column.type) for name, column in table.properties.items()]
    return table.metric, table.points.tolist(), ids(table), properties(table), types


def parquet(columns, metadata=None, **settings):
    output = io.BytesIO()
    pq.write_table(pa.table(columns).replace_schema_metadata(metadata), output, **settings)
    return output.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()
