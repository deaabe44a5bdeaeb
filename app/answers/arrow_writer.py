"""Write a table as an Arrow IPC stream, with a record batch for each piece."""

from collections.abc import Iterator

import pyarrow as pa

from nearfar.app.answers.json_text import json_texts
from nearfar.app.answers.table_layout import TableLayout

ARROW = "application/vnd.apache.arrow.stream"

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def write_arrow(layout: TableLayout) -> Iterator[bytes]:
    """A stream with no dictionaries is its schema's message, then each batch's, then the end marker."""
    schema = layout.schema
    yield schema.serialize().to_pybytes()
    for groups in layout.pieces():
        if groups is None:
            yield b""
            continue
        columns = zip((column for take, rows in groups for column in take(rows)), schema.types, strict=True)
        typed = [json_texts(column) if _is_row_number(column, wanted) else column for column, wanted in columns]
        yield pa.record_batch(typed, schema=schema).serialize().to_pybytes()
    yield _END_OF_STREAM


def _is_row_number(column: pa.Array, wanted: pa.DataType) -> bool:
    return bool(pa.types.is_integer(column.type) and pa.types.is_large_string(wanted))
