"""Detects the delimiter and header row of CSV text, by trying each delimiter on the first rows."""

import re
from collections import Counter
from itertools import compress, islice
from statistics import median_low
from typing import NamedTuple

from nearfar.app.ingest.coordinates.angles import parse_angle
from nearfar.app.ingest.coordinates.column_names import find_named_axes
from nearfar.app.ingest.coordinates.parse_numbers import BLANKS, is_blank, looks_like_number
from nearfar.app.ingest.coordinates.point_cells import cell_format
from nearfar.app.ingest.formats.csv.split_rows import Delimiter, Row, split_rows
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.frame import normalize_name
from nearfar.app.ingest.limits import MAX_COLUMNS
from nearfar.app.ingest.options import FileOptions

# On a tie the earlier wins: 1,5;2,5 has decimal commas, and is not three cells.
_DELIMITERS: tuple[Delimiter, ...] = ("\t", ";", "|", ",", None, " ")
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
    """Any text has spaces, so they delimit only given known names, several requested columns or numeric cells."""
    if dialect.delimiter not in (None, " ") or dialect.names_coordinates or len(options.columns or ()) > 1:
        return True
    return _share_of_numbers(dialect) > 0.9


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
    rows: list[Row] = []
    for row in islice(split_rows(text, delimiter), _SAMPLE_ROWS):
        if len(rows) > 10 and row.start > rows[0].start + _SAMPLE_BYTES:
            break
        rows.append(row._replace(cells=row.cells[: MAX_COLUMNS + 1]))
        if len(row.cells) > MAX_COLUMNS:
            break
    cells = [row.cells for row in rows]
    header = _header_by_names(cells, options)
    names_coordinates = header is not None
    if header is None:
        header, first = _header_by_shape(cells, options)
        if header is None:
            return Dialect(delimiter, None, False, rows[:first], rows[first:])
    names = _strip_comment_mark(cells[header], cells[header + 1 :] if delimiter in (None, " ") else [])
    return Dialect(delimiter, names, names_coordinates, rows[:header], rows[header + 1 :])


def _strip_comment_mark(names: list[str], data: list[list[str]]) -> list[str]:
    """NumPy and others write the header as a comment. A lone # may also head a column of row numbers."""
    if names[0] == "#" and data and all(len(cells) < len(names) for cells in data):
        return names[1:] or names
    return [re.sub(r"^# ?(?=[^\W\d])", "", names[0]), *names[1:]]


def _header_by_names(rows: list[list[str]], options: FileOptions) -> int | None:
    """The last row that names the coordinates before the data begins. A title may name them too."""
    wanted = {normalize_name(name) for name in options.columns or () if not _is_position(name, rows)}
    header, widest_data, data_rows = None, 0, 0
    for number, cells in enumerate(rows):
        filled = _count_filled(cells)
        if filled > widest_data and (find_named_axes(cells) or (wanted and wanted <= set(map(normalize_name, cells)))):
            header = number
        elif any(map(_is_value, cells)):
            widest_data, data_rows = max(widest_data, filled), data_rows + 1
            if header is not None and (2 * filled > _count_filled(rows[header]) or data_rows > 20):
                break
    return header


def _header_by_shape(rows: list[list[str]], options: FileOptions) -> tuple[int | None, int]:
    """The index of the widest row of labels above the data, or else None and the index of the first data row."""
    if rows and len(rows[0]) > 2 and rows[0] == ["", *map(str, range(len(rows[0]) - 1))]:
        return 0, 0  # As pandas writes a matrix, with an index.
    positions = [int(name) for name in options.columns or () if _is_position(name, rows)]

    def relevant(cells: list[str]) -> list[str]:
        return [cells[i] for i in positions if i < len(cells)] if positions else cells

    is_data = [any(map(_is_value, relevant(cells))) for cells in rows]
    widths = [_count_filled(cells) for cells in rows]
    if not any(is_data):
        return (widths.index(max(widths)) if rows else None), 0
    usual = median_low(compress(widths, is_data))
    end = next(i for i, width in enumerate(widths) if is_data[i] and width >= usual)
    labels = [i for i in range(end) if not is_data[i] and _count_filled(relevant(rows[i])) and widths[i] * 2 > usual]
    if labels:
        return max(labels, key=lambda i: widths[i]), 0

    def is_title(cells: list[str]) -> bool:
        return _count_filled(cells) == 1 and not (positions and len(cells) > max(positions))

    first = 0
    while not is_data[first] and (is_title(rows[first]) or (first and not any(rows[first]))):
        first += 1
    return None, first


def _is_position(name: str, rows: list[list[str]]) -> bool:
    return bool(re.fullmatch("[0-9]{1,4}", name.strip())) and any(int(name) < len(cells) for cells in rows)


def _count_filled(cells: list[str]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or parse_angle(cell) is not None or cell_format(cell) is not None
