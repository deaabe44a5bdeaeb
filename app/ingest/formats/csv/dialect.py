"""Detects the delimiter and header row of CSV text, by trying each delimiter on the first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from nearfar.app.ingest.coordinates.parse_numbers import BLANKS, looks_like_number
from nearfar.app.ingest.coordinates.point_cells import CellFormat, cell_format
from nearfar.app.ingest.formats.csv.header import Header, find_header, holds_values
from nearfar.app.ingest.formats.csv.layouts import Layout
from nearfar.app.ingest.formats.csv.split_rows import Delimiter, Row, split_rows
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.frame import normalize_name
from nearfar.app.ingest.limits import MAX_COLUMNS
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import counted, quoted

# On a tie the earlier wins: 1,5;2,5 has decimal commas, and is not three cells.
_DELIMITERS: tuple[Delimiter, ...] = ("\t", ";", "|", ",", None, " ")
_GEOMETRIES = (CellFormat.GEOMETRY, CellFormat.R_VECTOR)
_SAMPLE_ROWS = 300
_SAMPLE_BYTES = 1 << 16
_SRID = re.compile(rb"(?i)SRID=\d+;")  # PostGIS puts this before a geometry. Its semicolon is not a delimiter.
_SEP_LINE = re.compile(rb'(?i)"?sep=([\t -!#-~])"?[,;\t ]*(?:\r\n?|\n)')


class Dialect(NamedTuple):
    delimiter: Delimiter
    header: list[str] | None
    # Whether the header names coordinate columns, or those of the `columns` option.
    names_coordinates: bool
    titles: list[Row]
    sample: list[Row]  # The first rows of data.
    units: Sequence[str]
    warnings: list[str]

    @property
    def width(self) -> int:
        if self.header is not None:
            return len(self.header)
        widths = [len(row.cells) for row in self.sample]
        return max(widths[0], Counter(widths).most_common(1)[0][0]) if widths else 0


def detect_dialect(text: Text, options: FileOptions, delimiter: str | None = None) -> Dialect:
    if delimiter is None and (declared := _SEP_LINE.match(text.head(200))):
        delimiter, text = declared[1].decode(), text._replace(start=text.start + declared.end())
    if delimiter:
        return _try_delimiter(text, delimiter, options)
    head = _SRID.sub(b"", text.head(_SAMPLE_BYTES))
    present = [one for one in _DELIMITERS if one == "," or (one or " ").encode() in head]
    dialects = [_try_delimiter(text, one, options) for one in present]
    best = max((dialect for dialect in dialects if _is_plausible(dialect, options)), key=_score)
    if best.header is None and [list(map(normalize_name, row.cells)) for row in best.titles] == [["x"]]:
        return _try_delimiter(text, ";", options)  # One column, with decimal commas.
    return best


def _is_plausible(dialect: Dialect, options: FileOptions) -> bool:
    """Any text has spaces, so they delimit only given known names, requested columns, numbers or geometries."""
    if dialect.delimiter not in (None, " ") or dialect.names_coordinates or len(options.columns or ()) > 1:
        return True
    first = dialect.sample[0].cells if dialect.sample else []
    has_geometry = any(cell_format(cell) in _GEOMETRIES for cell in first if cell.endswith(")"))
    return _share_of_numbers(dialect) > 0.9 or (has_geometry and len(first) == dialect.width > 1)


def _score(dialect: Dialect) -> tuple[bool, bool, bool, float, float]:
    width = dialect.width
    rows = [row.cells for row in dialect.sample]
    fitting = sum(len(cells) > 1 and not any(map(str.strip, cells[width:])) for cells in rows)
    even = sum(len(cells) == width for cells in rows) / max(1, len(rows) + len(dialect.titles))
    is_table = width > 1 and 2 * fitting >= len(rows)
    numbers = _share_of_numbers(dialect) if dialect.header is None else 0
    return is_table, dialect.names_coordinates, is_table or dialect.delimiter == ",", round(even, 1), numbers


def _share_of_numbers(dialect: Dialect) -> float:
    cells = [cell for row in dialect.sample[:20] for cell in row.cells[:MAX_COLUMNS]]
    return sum(looks_like_number(cell) or cell.lower() in BLANKS for cell in cells) / max(1, len(cells))


def _try_delimiter(text: Text, delimiter: Delimiter, options: FileOptions) -> Dialect:
    rows = _first_rows(text, delimiter)
    header = find_header([row.cells for row in rows], options.columns or (), spaced=delimiter in (None, " "))
    names, sample, warnings = header.names, rows[header.end :], []
    if titles := rows[: header.start]:
        warnings.append(f"Left out {counted(len(titles), 'row')} above the table, from {_quoted_row(titles[0])}.")
    if header.left_out:
        count, first = counted(len(header.left_out), "row"), _quoted_row(rows[header.left_out[0]])
        warnings.append(f"Left out {count} of units or labels under the header, from {first}.")
    if names and _has_row_names(text, delimiter, header, sample):
        names = ["", *names]
        warnings.append("Each row has one cell more than the header, so its first was read as a row name, as in R.")
    if names is None and len(sample) > 1 and len(sample[0].cells) > 1:
        counts = sample[0].cells == [str(i) for i in range(len(sample[0].cells))]
        if counts and all("." in cell for cell in sample[1].cells):
            warnings.append(
                "The first row counts 0, 1 and so on, and was read as a point. If it is a header, delete it."
            )
    return Dialect(delimiter, names, bool(header.axes), titles, sample, header.units, warnings)


def dialect_of_layout(layout: Layout) -> Dialect:
    warnings = [layout.warning] if layout.warning else []
    dialect = Dialect(layout.delimiter, None, True, [], _first_rows(layout.body, layout.delimiter), (), warnings)
    return dialect._replace(header=[*layout.names, *[""] * dialect.width][: dialect.width])


def _first_rows(text: Text, delimiter: Delimiter) -> list[Row]:
    rows: list[Row] = []
    for row in islice(split_rows(text, delimiter), _SAMPLE_ROWS):
        if len(rows) > 10 and row.start > rows[0].start + _SAMPLE_BYTES:
            break
        rows.append(row._replace(cells=row.cells[: MAX_COLUMNS + 1]))
        if len(row.cells) > MAX_COLUMNS:
            break
    return rows


def _quoted_row(row: Row) -> str:
    return quoted(" ".join(row.cells).strip())


def _has_row_names(text: Text, delimiter: Delimiter, header: Header, sample: list[Row]) -> bool:
    """R's write.table gives its row names no heading. An unquoted delimiter in every row looks much the same."""
    rows, width = [row.cells for row in sample], len(header.names or ())
    if width < 2 or not rows or any(len(cells) != width + 1 for cells in rows):
        return False
    firsts, shifted = [cells[0] for cells in rows], [cells[1:] for cells in rows]
    if len(set(firsts)) < len(rows) or not any(cells[-1].strip() for cells in rows):
        return False
    if not holds_values(shifted, header.axes):
        return False
    if delimiter in (None, " ", "\t") and all(text.content[row.start] == ord('"') for row in sample):
        return True
    is_contradicted = holds_values(rows, header.axes) is False
    if not all(map(str.isdecimal, firsts)):
        is_split_name = delimiter in (None, " ") or any(cells[0].startswith(" ") for cells in shifted)
        return is_contradicted and not is_split_name

    def has_decimals(table: list[list[str]]) -> bool:
        return all(any("." in cells[i] for cells in table) for i in header.axes)

    # Under `id,lat,lon`, the extra cell of `1,59.9,10.7,4.5` is as likely to be the last one.
    counts_rows = len(rows) > 1 and firsts == [str(row + 1) for row in range(len(rows))]
    is_better_shifted = is_contradicted or (has_decimals(shifted) and not has_decimals(rows))
    return is_better_shifted or (counts_rows and min(header.axes, default=0) == 0)
