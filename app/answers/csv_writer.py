"""Write a table as CSV: UTF-8, with a header, and a line feed after each row. Arrow formats whole columns."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.answers.json_text import as_text, joined, json_texts
from nearfar.app.answers.table_layout import ColumnGroup, TableLayout
from nearfar.app.ingest.arrow.arrays import TEXT, string_buffers

CSV = "text/csv"

# Some spreadsheets trim spaces first, and some read the full-width signs as the plain ones.
_FORMULA = r"^[\t\r\n]|^[\s\pZ]*[-=+@\x{FF0D}\x{FF1D}\x{FF0B}\x{FF20}]"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
# Empty text is quoted to tell it from a missing value. Tabs and semicolons are what other dialects split at.
_NEEDS_QUOTES = r'^$|[",;\t\r\n]'


def write_csv(layout: TableLayout) -> Iterator[bytes]:
    yield ",".join(_cells(pa.array(layout.schema.names, TEXT)).to_pylist()).encode() + b"\n"
    for groups in layout.pieces():
        yield b"" if groups is None else _lines(groups)


def _lines(groups: list[ColumnGroup]) -> bytes:
    *cells, last = (cells for group in groups for cells in _group_cells(group))
    offsets, content = string_buffers(joined(*cells, joined(last, "\n"), separator=","))
    return content[offsets[0] : offsets[-1]].tobytes()


def _group_cells(group: ColumnGroup) -> list[pa.Array]:
    """A point that repeats in consecutive results, as `a` does in a join, is formatted once and then copied."""
    starts = np.concatenate([[True], group.rows[1:] != group.rows[:-1]])
    if 2 * np.count_nonzero(starts) > len(starts):
        return list(map(_cells, group.take(group.rows)))
    cells = list(map(_cells, group.take(group.rows[starts])))
    return [joined(*cells, separator=",").take(np.cumsum(starts) - 1)] if cells else []


def _cells(values: pa.Array) -> pa.Array:
    """A list or a struct is JSON text. A null stays one."""
    if pa.types.is_primitive(values.type):
        return json_texts(values)
    texts = as_text(values) if values.type in (TEXT, pa.string()) else json_texts(values)
    if not pc.any(pc.match_substring_regex(texts, f"{_FORMULA}|{_NEEDS_QUOTES}")).as_py():
        return texts
    is_formula = pc.and_not(
        pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _NEGATIVE_NUMBER)
    )
    texts = pc.if_else(is_formula, joined("'", texts), texts)
    quoted = joined('"', pc.replace_substring(texts, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(texts, _NEEDS_QUOTES), quoted, texts)
