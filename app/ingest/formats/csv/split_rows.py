"""Splits delimited text into rows, keeping every row even where the quoting is wrong.

Arrow and the `csv` module both let one stray quote swallow the rows after it. Here a cell counts as quoted
only if it also ends as a quoted cell does. Any other quote is text.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest.arrow.arrays import buffer_as_array
from nearfar.app.ingest.formats.encodings import Text

# A delimiter of None stands for any run of spaces and tabs.
Delimiter = str | None
_MAX_ROW_BYTES = 16 << 20
_QUOTE, _BRACKET = b'"('  # As integers, which `in` finds several times faster than bytes.
_LINE = re.compile(rb"[^\r\n]*+")
_BLANK_LINES = re.compile(rb"(?:[ ]*+[\r\n])*+(?:[ ]++\Z)?")
# R and hand-written files leave geometries unquoted: c(1, 2) and MULTIPOINT ((1 2), (3 4)) are one cell each.
_GEOMETRY_NAME = r"(?:c|(?:MULTI)?(?:POINT|LINESTRING|POLYGON)(?: ?(?:ZM|Z|M))? ?)"
_GEOMETRY_START = re.compile(rb"(?:c|[TGNZM] ?)\([(\d-]")
_NUMBERS = r"[-+\d.eE, ]"
_GEOMETRY = rf"{_GEOMETRY_NAME}\((?:{_NUMBERS}++|\((?:{_NUMBERS}++|\({_NUMBERS}++\))++\))++\)"


class Row(NamedTuple):
    start: int
    end: int
    cells: list[str]


def split_rows(text: Text, delimiter: Delimiter) -> Iterator[Row]:
    """Blank lines are not rows."""
    content, start = text.content, text.start
    while start < text.end:
        stop = min(text.end, start + _MAX_ROW_BYTES)
        if (after_blanks := _end_of(_BLANK_LINES, text, start, stop)) > start:
            start = after_blanks
            continue
        end = _end_of(_LINE, text, start, stop)
        line = content[start:end]
        if _QUOTE in line or (_BRACKET in line and _GEOMETRY_START.search(line)):
            cells, end = _quoted_row(text, start, stop, delimiter)
        else:
            cells = line.decode(errors="ignore").split(delimiter)
        if end == stop < text.end:
            raise TooLargeError(
                f"Line {text.line_at(start)} is past the limit of {_MAX_ROW_BYTES:,} bytes for a row. "
                "Check that the file is a table."
            )
        if cells:
            yield Row(start, end, cells)
        start = end + 1


def is_regular(text: Text, delimiter: Delimiter) -> bool:
    """Whether Arrow would split the text as `split_rows` does."""
    if delimiter is None:
        cell = r'[^"\s]+'
        pattern = rf"(?:(?:{cell}(?: {cell})*)?(?:[\r\n]|\z))*"
    elif has_quotes(text):
        mark = regex_escape(delimiter)
        cell = rf'"(?:[^"]|"")*"| *(?:[^" {mark}\r\n][^{mark}\r\n]*)?'
        pattern = rf"(?:(?:{cell})(?:[{mark}\r\n]|\z))*"
    else:
        return True
    whole_text = buffer_as_array(text.buffer(), pa.large_binary())
    return bool(pc.match_substring_regex(whole_text, rf"\A{pattern}\z")[0].as_py())


def regex_escape(delimiter: str) -> str:
    """Valid in both Python's and Arrow's regular expressions, inside or outside a character class."""
    return rf"\x{ord(delimiter):02x}"


def has_quotes(text: Text) -> bool:
    return text.content.find(b'"', text.start, text.end) >= 0


def _end_of(pattern: re.Pattern[bytes], text: Text, start: int, stop: int) -> int:
    found = pattern.match(text.content, start, stop)
    return found.end() if found else start


def _quoted_row(text: Text, start: int, stop: int, delimiter: Delimiter) -> tuple[list[str], int]:
    cells = []
    for found in _cell_pattern(delimiter).finditer(text.content, start, stop):
        doubled, escaped, bare, more = found.groups()
        if doubled is not None:
            bare = doubled.replace(b'""', b'"')
        elif escaped is not None:
            bare = escaped.replace(b'\\"', b'"')
        cells.append(bare.decode(errors="ignore"))
        if more is None:
            return cells, found.end()
    return cells, stop


@cache
def _cell_pattern(delimiter: Delimiter) -> re.Pattern[bytes]:
    marks = r" \t" if delimiter is None else regex_escape(delimiter)
    padding = r"[ \t]*+" if delimiter is None else "" if delimiter == " " else " *+"
    after = padding if delimiter else ""
    closed = rf'"{after}(?=[{marks}\r\n]|\Z)'
    quoted = rf'{padding}"(?:((?:[^"]++|"")*+){closed}|((?:[^"\\\r\n]++|\\.)*+){closed})'
    geometry = rf"{_GEOMETRY}(?=[{marks}\r\n]|\Z)"
    if delimiter is None:
        return re.compile(rf"(?:{quoted}|{padding}({geometry}|[^\s]*+))(?:{padding}(?=[^\r\n])()|{padding})".encode())
    return re.compile(rf"(?:{quoted}|({geometry}|[^{marks}\r\n]*+))([{marks}])?".encode())
