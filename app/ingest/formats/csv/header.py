"""Finds the header among the first rows of a table, by what the rows under it hold.

A header names coordinate columns that have values beneath. Without such a row, it is the widest row of labels above
the data. Titles may come before it, and rows of units or tags after it.
"""

import re
from collections.abc import Sequence
from itertools import compress
from statistics import median_low
from typing import NamedTuple

from nearfar.app.ingest.coordinates.angles import parse_angle
from nearfar.app.ingest.coordinates.column_names import Rank, bare_part, find_named_axes, is_degrees_rank, is_unit
from nearfar.app.ingest.coordinates.parse_numbers import is_blank, looks_like_length, looks_like_number
from nearfar.app.ingest.coordinates.point_cells import CellFormat, cell_format
from nearfar.app.ingest.frame import normalize_name

Cells = list[str]

_EVIDENCE_ROWS = 20
_MAX_SUBHEADERS = 3
# Rows with numbers that may lie above a header no wider than they are, such as a logger's model and serial number.
_MAX_WIDE_TITLES = 5
# `n0`, `S1` and `10m` read as an angle or a length, but are as likely to be headings.
_LABEL_OR_VALUE = re.compile(r"\s*+(?:(?:[^\W\d]++\d++[\s,;|/]*+)++|\d++[^\W\d]++\s*+)")
# A row whose cells all match one of these is left out: HXL tags, a rule, USGS field formats, or Qualtrics import ids.
_TAGS = [re.compile(tag) for tag in (r"#[a-z]\w*(\s*\+\w+)*", r":?[-=]{3}[-=+ ]*:?", r"\d+[sdn]", r'\{"ImportId".*')]


class Header(NamedTuple):
    """Rows before `start` are titles, and the data begins at `end`. Without a header, the two are equal."""

    start: int
    end: int
    names: Cells | None = None
    # The columns whose names are those of coordinates, or of the `columns` option.
    axes: Sequence[int] = ()
    units: Sequence[str] = ()
    # The index of each row of units or tags, which gives no names.
    left_out: Sequence[int] = ()


class _Axes(NamedTuple):
    columns: Sequence[int]
    rank: Rank
    requested: bool = False


def find_header(rows: list[Cells], requested: Sequence[str], spaced: bool) -> Header:
    """`requested` is the `columns` option. `spaced` says that spaces are the delimiter."""
    positions = [int(name) for name in requested if _is_position(name, rows)]
    wanted = {normalize_name(name) for name in requested if not _is_position(name, rows)}
    row, axes = _header_by_names(rows, wanted, spaced)
    if row is None:
        row, first = _header_by_shape(rows, positions)
        if row is None:
            return Header(first, first)
    header = Header(row, row + 1, _names(rows, row, spaced), axes)
    return _with_rows_below(_with_row_above(header, rows), rows)


def holds_values(rows: Sequence[Cells], columns: Sequence[int]) -> bool | None:
    """Whether each of the columns holds mostly values in the first rows. None if one has only blanks."""
    verdict: bool | None = True
    for column in columns:
        cells = [row[column] for row in rows[:_EVIDENCE_ROWS] if column < len(row) and not is_blank(row[column])]
        if not cells:
            verdict = None
        elif 2 * sum(map(is_value, cells)) < len(cells):
            return False
    return verdict


def _names(rows: list[Cells], row: int, spaced: bool) -> Cells:
    """NumPy and others write the header as a comment. A lone # may also head a column of row numbers."""
    names, below = rows[row], rows[row + 1 : row + 1 + _EVIDENCE_ROWS]
    if spaced and re.fullmatch("#+|//|%", names[0]) and 2 * sum(len(one) < len(names) for one in below) > len(below):
        return names[1:] or names
    return [re.sub(r"^(#|//) ?(?=[^\W\d])", "", names[0]), *names[1:]]


def _header_by_names(rows: list[Cells], wanted: set[str], spaced: bool) -> tuple[int | None, Sequence[int]]:
    """The last row before the data that names the coordinates, and their columns. A title may name them too."""
    header, axes = None, _Axes((), Rank.CONTENT_ONLY)
    widest = widest_data = 0
    data: list[Cells] = []  # The rows so far that hold a value. Titles may, too.
    for number, cells in enumerate(rows):
        filled, named = _count_filled(cells), None
        if filled > widest_data:
            named = _axes_of_header(rows, number, wanted, spaced, filled > widest)
        elif header is None and len(data) <= _MAX_WIDE_TITLES and not _has_value(rows, number):
            named = _axes_of_header(rows, number, wanted, spaced, widest=False)
            named = None if named and _hold_points(data, named) else named
        if named and (header is None or _replaces(rows, number, named, header, axes)):
            header, axes = number, named
        elif _has_value(rows, number):
            widest_data = max(widest_data, filled)
            data.append(cells)
            if header is not None and (2 * filled > _count_filled(rows[header]) or len(data) > _EVIDENCE_ROWS):
                break
        widest = max(widest, filled)
    return header, axes.columns


def _axes_of_header(rows: list[Cells], row: int, wanted: set[str], spaced: bool, widest: bool) -> _Axes | None:
    """The coordinate columns that a row names, unless the rows under it show that it is no header.

    `widest` says that it has more filled cells than any row above it.
    """
    names, below = _names(rows, row, spaced), rows[row + 1 : row + 1 + _EVIDENCE_ROWS]
    sets = [_Axes(columns[:2], rank) for columns, rank in find_named_axes(names)]
    if wanted and wanted <= set(map(normalize_name, names)):
        columns = [i for i, name in enumerate(names) if normalize_name(name) in wanted]
        sets.insert(0, _Axes(columns, Rank.DEGREES, requested=True))
    sets = [axes for axes in sets if not _is_list_of_settings(names, axes.columns)]
    if not sets or CellFormat.GEOMETRY in map(cell_format, names):
        return None
    data = [cells for cells in below if any(map(is_value, cells))]
    if supported := next((axes for axes in sets if holds_values(data, axes.columns)), None):
        return supported
    # With no values under the names, only the first full row of labels can be a header. An error will name a bad row.
    is_data = _has_value(rows, row) and (not below or holds_values(below, sets[0].columns) is False)
    lacks_row_name_heading = bool(data) and all(len(cells) == len(names) + 1 for cells in data)
    return sets[0] if (widest and not is_data) or lacks_row_name_heading else None


def _hold_points(rows: list[Cells], axes: _Axes) -> bool:
    """Whether rows above a header are its data. Whole numbers above degrees are more likely years or counts."""
    are_whole = all(cells[i].strip().isdecimal() for cells in rows for i in axes.columns if i < len(cells))
    return bool(holds_values(rows, axes.columns)) and not (are_whole and is_degrees_rank(axes.rank))


def _is_list_of_settings(cells: Cells, axes: Sequence[int]) -> bool:
    """As in `Latitude,59.9,Longitude,10.7`, which a logger writes above its table."""
    return all(i + 1 < len(cells) and "." in cells[i + 1] and looks_like_number(cells[i + 1]) for i in axes)


def _replaces(rows: list[Cells], row: int, named: _Axes, header: int, axes: _Axes) -> bool:
    """Whether a row that names coordinates is the header, and the earlier one that does is a title."""
    cells = rows[row]
    if holds_values([cells], axes.columns):
        return False
    if len(cells) != len(rows[header]) or row - header > _MAX_SUBHEADERS:
        return True
    if named.requested != axes.requested:
        return named.requested
    if _is_tags(cells) or _is_units(cells, axes.columns):
        return False
    if is_degrees_rank(named.rank) != is_degrees_rank(axes.rank):
        return is_degrees_rank(named.rank)
    return set(named.columns) != set(axes.columns) or not _describes(cells, rows[header], axes.columns)


def _describes(lower: Cells, upper: Cells, axes: Sequence[int]) -> bool:
    """Whether the lower of two rows that name the same coordinates only explains the names in the upper."""
    if _count_filled(lower) < _count_filled(upper):
        return True
    if sum(len(lower[i].strip()) - len(upper[i].strip()) for i in axes) <= 0:
        return False
    loses_ids = "id" in set(map(normalize_name, upper)).difference(map(normalize_name, lower))
    return loses_ids or len(" ".join(lower).split()) > len(" ".join(upper).split())


def _header_by_shape(rows: list[Cells], positions: list[int]) -> tuple[int | None, int]:
    """The index of the widest row of labels above the data, or else None and the index of the first data row."""
    if rows and len(rows[0]) > 2 and rows[0] == ["", *map(str, range(len(rows[0]) - 1))]:
        return 0, 0  # As pandas writes a matrix, with an index.

    def relevant(cells: Cells) -> Cells:
        return [cells[i] for i in positions if i < len(cells)] if positions else cells

    is_data = [_has_value(rows, row, positions) for row in range(len(rows))]
    widths = [_count_filled(cells) for cells in rows]
    if not any(is_data):
        return (widths.index(max(widths)) if rows else None), 0
    usual = median_low(compress(widths, is_data))
    end = next(i for i, width in enumerate(widths) if is_data[i] and width >= usual)
    labels = [i for i in range(end) if not is_data[i] and _count_filled(relevant(rows[i])) and widths[i] * 2 > usual]
    if labels:
        return max(labels, key=lambda i: widths[i]), 0

    def is_title(cells: Cells) -> bool:
        return _count_filled(cells) == 1 and not (positions and len(cells) > max(positions))

    first = 0
    while not is_data[first] and (is_title(rows[first]) or (first and not any(rows[first]))):
        first += 1
    return None, first


def _with_row_above(header: Header, rows: list[Cells]) -> Header:
    """Fills gaps in `,Lat,Lon` from `Name,Position,` above it, as a sheet with merged cells is saved."""
    names = header.names or []
    above = rows[header.start - 1] if header.start else []
    if len(above) != len(names) or not header.axes or _has_value(rows, header.start - 1):
        return header
    merged = [name if name.strip() else upper for name, upper in zip(names, above, strict=True)]
    group, second = above[min(header.axes)].strip(), above[max(header.axes)].strip()
    is_over_axes = group and (second in ("", group) or find_named_axes([group, second]))
    if merged == names or not is_over_axes:
        return header
    return header._replace(start=header.start - 1, names=merged)


def _with_rows_below(header: Header, rows: list[Cells]) -> Header:
    """Takes in the second row of a header, and rows of units or tags."""
    for row in range(header.end, min(len(rows), header.end + _MAX_SUBHEADERS)):
        names, cells = header.names or [], rows[row]
        if _is_tags(cells):
            header = header._replace(left_out=[*header.left_out, row])
        elif _has_value(rows, row) and not _is_units(cells, header.axes):  # Other columns may have the unit 1.
            break
        elif (joined := _joined_with_parts(names, cells)) is not None:
            header = header._replace(names=joined)
        elif _is_subheader(cells, header.axes, rows[row + 1 :]):
            header = header._replace(units=header.units or cells, left_out=[*header.left_out, row])
        else:
            break
        header = header._replace(end=row + 1)
    return header


def _joined_with_parts(upper: Cells, lower: Cells) -> Cells | None:
    """Names such as `Latitude Min`, from `Latitude,,` over `Deg,Min,Sec`. None if the lower row has no such parts."""
    width = max(len(upper), len(lower))
    upper, lower = ([cell.strip() for cell in cells] + [""] * (width - len(cells)) for cells in (upper, lower))
    # One letter for each column: d(egrees), m(inutes), s(econds), h(emisphere), or a space for anything else.
    parts = "".join((bare_part(cell) or " ")[0] for cell in lower)
    names, found = [above or below for above, below in zip(upper, lower, strict=True)], False
    # A merged cell is saved in its first column, but a label may also be centred or repeated by hand.
    for run in re.finditer("hdms?(?=hd| |$)|dms?h?", parts):
        if len(labels := set(filter(None, upper[run.start() : run.end()]))) == 1:
            label, found = labels.pop(), True
            names[run.start() : run.end()] = [f"{label} {part}" for part in lower[run.start() : run.end()]]
    return names if found else None


def _is_subheader(cells: Cells, axes: Sequence[int], below: list[Cells]) -> bool:
    """Whether a row describes the columns. Otherwise it is data, with a missing or invalid point."""
    if axes and any(set(axes) <= set(named.columns) for named in find_named_axes(cells)):
        return holds_values(below, axes) is not False
    numeric = [i for i in range(len(cells)) if holds_values(below, [i])]
    if all(is_blank(cells[i]) for i in axes or numeric if i < len(cells)):
        return False
    if _is_units(cells, axes or numeric):
        return True
    return len(numeric) > max(2, len(axes)) and not any(is_blank(cells[i]) for i in numeric)


def _is_units(cells: Cells, columns: Sequence[int]) -> bool:
    return bool(columns) and all(i < len(cells) and is_unit(cells[i]) and not is_value(cells[i]) for i in columns)


def _is_tags(cells: Cells) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return bool(filled) and any(all(map(tag.fullmatch, filled)) for tag in _TAGS)


def _has_value(rows: list[Cells], row: int, columns: Sequence[int] = ()) -> bool:
    """A cell that may be a label or a value is a value only if the next row has the like in its column."""
    cells = rows[row]
    neighbour = rows[row + 1] if row + 1 < len(rows) else cells
    for i in columns or range(len(cells)):
        if i < len(cells) and is_value(cells[i]):
            other = neighbour[i] if i < len(neighbour) else ""
            if not _LABEL_OR_VALUE.fullmatch(cells[i]) or (is_value(other) and not looks_like_number(other)):
                return True
    return False


def is_value(cell: str) -> bool:
    """Whether a cell could be a coordinate or a point, as opposed to a label."""
    return looks_like_number(cell) or looks_like_length(cell) or bool(parse_angle(cell) or cell_format(cell))


def _is_position(name: str, rows: list[Cells]) -> bool:
    return bool(re.fullmatch("[0-9]{1,4}", name.strip())) and any(int(name) < len(cells) for cells in rows)


def _count_filled(cells: Cells) -> int:
    return sum(not is_blank(cell) for cell in cells)
