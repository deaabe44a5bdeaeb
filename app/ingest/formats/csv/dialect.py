"""Finds the delimiter and the header of delimited text, by trying each delimiter on the first rows."""

import re
from collections import Counter
from itertools import islice
from statistics import median_low
from typing import NamedTuple

from nearfar.app.ingest.coordinates.angles import read_angle
from nearfar.app.ingest.coordinates.column_names import named_axes
from nearfar.app.ingest.coordinates.parse_numbers import BLANKS, looks_like_number
from nearfar.app.ingest.coordinates.point_cells import form_of_cell
from nearfar.app.ingest.formats.csv.split_rows import Delimiter, Row, split_rows
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.frame import plain_name
from nearfar.app.ingest.options import MAX_COLUMNS, FileOptions

# On a tie the earlier wins: 1,5;2,5 has decimal commas, and is not three cells.
_DELIMITERS: tuple[Delimiter, ...] = ("\t", ";", "|", ",", None, " ")
_SAMPLE_ROWS = 300
_SAMPLE_BYTES = 1 << 16
_SRID = re.compile(rb"(?i)SRID=\d+;")  # PostGIS puts this before a geometry, and its semicolon delimits nothing.
_SEP_LINE = re.compile(rb'(?i)"?sep=([\t -!#-~])"?[,;\t ]*(?:\r\n?|\n)')


class Layout(NamedTuple):
    delimiter: Delimiter
    header: list[str] | None
    # The header names coordinate columns, or those that were asked for.
    recognised: bool
    titles: list[Row]
    sample: list[Row]  # The first rows of data.

    @property
    def width(self) -> int:
        if self.header is not None:
            return len(self.header)
        widths = [len(row.cells) for row in self.sample]
        return max(widths[0], Counter(widths).most_common(1)[0][0]) if widths else 0


def find_layout(text: Text, options: FileOptions, delimiter: str | None = None) -> Layout:
    if delimiter is None and (declared := _SEP_LINE.match(text.head(200))):
        delimiter, text = declared[1].decode(), text._replace(start=text.start + declared.end())
    if delimiter:
        return _layout(text, delimiter, options)
    head = _SRID.sub(b"", text.head(_SAMPLE_BYTES))
    present = [one for one in _DELIMITERS if one == "," or (one or " ").encode() in head]
    layouts = [_layout(text, one, options) for one in present]
    best = max((layout for layout in layouts if _is_plausible(layout, options)), key=_merit)
    if best.header is None and [list(map(plain_name, row.cells)) for row in best.titles] == [["x"]]:
        return _layout(text, ";", options)  # One column, with decimal commas.
    return best


def _is_plausible(layout: Layout, options: FileOptions) -> bool:
    """Any text has spaces, so it takes more than even rows to make them the delimiter."""
    if layout.delimiter not in (None, " ") or layout.recognised or len(options.columns or ()) > 1:
        return True
    return _share_of_numbers(layout) > 0.9


def _merit(layout: Layout) -> tuple[bool, bool, bool, float, float]:
    width = layout.width
    rows = [row.cells for row in layout.sample]
    fitting = sum(len(cells) > 1 and not any(map(str.strip, cells[width:])) for cells in rows)
    even = sum(len(cells) == width for cells in rows) / max(1, len(rows) + len(layout.titles))
    is_table = width > 1 and 2 * fitting >= len(rows)
    numbers = _share_of_numbers(layout) if layout.header is None else 0
    return is_table, layout.recognised, is_table or layout.delimiter == ",", round(even, 1), numbers


def _share_of_numbers(layout: Layout) -> float:
    cells = [cell for row in layout.sample[:20] for cell in row.cells[:MAX_COLUMNS]]
    return sum(looks_like_number(cell) or cell.lower() in BLANKS for cell in cells) / max(1, len(cells))


def _layout(text: Text, delimiter: Delimiter, options: FileOptions) -> Layout:
    rows: list[Row] = []
    for row in islice(split_rows(text, delimiter), _SAMPLE_ROWS):
        if len(rows) > 10 and row.start > rows[0].start + _SAMPLE_BYTES:
            break
        rows.append(row._replace(cells=row.cells[: MAX_COLUMNS + 1]))
        if len(row.cells) > MAX_COLUMNS:
            break
    cells = [row.cells for row in rows]
    header = _recognised_header(cells, options)
    recognised = header is not None
    if header is None:
        header, first = _header_by_shape(cells, options)
        if header is None:
            return Layout(delimiter, None, False, rows[:first], rows[first:])
    names = _uncommented(cells[header], cells[header + 1 :] if delimiter in (None, " ") else [])
    return Layout(delimiter, names, recognised, rows[:header], rows[header + 1 :])


def _uncommented(names: list[str], data: list[list[str]]) -> list[str]:
    """NumPy and others write the header as a comment. A lone # may also head a column of row numbers."""
    if names[0] == "#" and data and all(len(cells) < len(names) for cells in data):
        return names[1:] or names
    return [re.sub(r"^# ?(?=[^\W\d])", "", names[0]), *names[1:]]


def _recognised_header(rows: list[list[str]], options: FileOptions) -> int | None:
    """The last row that names the coordinates before the data begins. A title may name them too."""
    wanted = {plain_name(name) for name in options.columns or () if not _is_position(name, rows)}
    header, widest_data, data_rows = None, 0, 0
    for number, cells in enumerate(rows):
        filled = _filled(cells)
        if filled > widest_data and (named_axes(cells) or (wanted and wanted <= set(map(plain_name, cells)))):
            header = number
        elif any(map(_is_value, cells)):
            widest_data, data_rows = max(widest_data, filled), data_rows + 1
            if header is not None and (2 * filled > _filled(rows[header]) or data_rows > 20):
                break
    return header


def _header_by_shape(rows: list[list[str]], options: FileOptions) -> tuple[int | None, int]:
    """The widest row of labels above the data, if there is one, and the first row that is no title."""
    if rows and len(rows[0]) > 2 and rows[0] == ["", *map(str, range(len(rows[0]) - 1))]:
        return 0, 0  # As pandas writes a matrix, with an index.
    positions = [int(name) for name in options.columns or () if _is_position(name, rows)]

    def telling(cells: list[str]) -> list[str]:
        return [cells[i] for i in positions if i < len(cells)] if positions else cells

    is_data = [any(map(_is_value, telling(cells))) for cells in rows]
    if not any(is_data):
        widths = [_filled(cells) for cells in rows]
        return (widths.index(max(widths)) if rows else None), 0
    usual = median_low(_filled(cells) for cells, data in zip(rows, is_data, strict=True) if data)
    end = next(i for i, cells in enumerate(rows) if is_data[i] and _filled(cells) >= usual)
    labels = [i for i in range(end) if not is_data[i] and _filled(telling(rows[i])) and _filled(rows[i]) * 2 > usual]
    if labels:
        return max(labels, key=lambda i: _filled(rows[i])), 0

    def is_title(cells: list[str]) -> bool:
        return _filled(cells) == 1 and not (positions and len(cells) > max(positions))

    first = 0
    while not is_data[first] and (is_title(rows[first]) or (first and not any(rows[first]))):
        first += 1
    return None, first


def _is_position(name: str, rows: list[list[str]]) -> bool:
    return bool(re.fullmatch("[0-9]{1,4}", name.strip())) and any(int(name) < len(cells) for cells in rows)


def _filled(cells: list[str]) -> int:
    return sum(cell.strip().lower() not in BLANKS for cell in cells)


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or read_angle(cell) is not None or form_of_cell(cell) is not None
