"""The first rows of a file as text, for an error that asks the user to choose columns."""

import math

from nearfar.app.errors import InvalidInputError, TablePreview
from nearfar.app.ingest.arrow.arrays import Column, is_text
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.table.properties import as_text, cell_value

_ROWS = 5
_MAX_CHARS = 200


def preview(frame: Frame) -> TablePreview | None:
    if not frame.columns:
        return None
    columns = [_first_cells(column) for column in frame.columns]
    return {
        "columns": [_shortened(label) for label in frame.labels()],
        "rows": [list(map(_shortened, row)) for row in zip(*columns, strict=True)],
    }


def _first_cells(column: Column) -> list[str]:
    head = column[:_ROWS]
    try:
        values = head.to_pylist() if is_text(head) else [cell_value(head, row) for row in range(len(head))]
    except InvalidInputError:  # A column that cannot be shown must not hide the error at hand.
        values = ["…"] * len(head)
    return [_cell_text(value) for value in values]


def _cell_text(value: object) -> str:
    if isinstance(value, float):  # The CSV reader may have parsed a cell such as 7 as a float.
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else as_text(value)


def _shortened(text: str) -> str:
    text = text if len(text) <= _MAX_CHARS else f"{text[: _MAX_CHARS - 1]}…"
    return text.encode(errors="backslashreplace").decode()  # A name in JSON may hold a lone surrogate.
