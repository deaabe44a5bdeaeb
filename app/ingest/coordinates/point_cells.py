"""Detects and parses columns with a whole point in each cell: a geometry, an array or a pair of numbers."""

import re
from collections import Counter
from collections.abc import Callable
from enum import Enum, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow import arrays
from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, as_mask, is_list, is_text, sample
from nearfar.app.ingest.coordinates import geometries
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE, Angle, parse_angle
from nearfar.app.ingest.coordinates.geometries import INVALID, NO_POINT, Geometry, GeometryList
from nearfar.app.ingest.coordinates.parse_numbers import (
    BLANKS,
    is_blank,
    looks_like_number,
    parse_numbers,
    to_floats,
    trimmed,
)
from nearfar.app.ingest.decisions import Decisions
from nearfar.app.ingest.frame import MISSING, UNREADABLE, Positions
from nearfar.app.ingest.limits import CELL_BYTES, MAX_DIMENSIONS, UploadLimits


class CellFormat(Enum):
    GEOMETRY = auto()  # WKT, WKB or a GeoJSON geometry
    ARRAY = auto()  # [1, 2, 3]
    PAIR = auto()  # "48.85, 2.35", in degrees or not
    ADDRESS = auto()  # Any text, and then "(48.85, 2.35)"
    R_VECTOR = auto()  # c(2.35, 48.85), as R writes a point of the sf package
    SPACED = auto()  # "48.85 2.35 35.0 4.5": three or four numbers, as in a geopoint of ODK


_NUMBER = r"[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
_PLAIN_WKT = rf"^POINT ?\((?P<first>{_NUMBER}) (?P<second>{_NUMBER})\)$"
_PLAIN_PAIR = rf"^\(?(?P<first>{_NUMBER}), ?(?P<second>{_NUMBER})\)?$"
_ARRAY = re.compile(rf"\[\s*{_NUMBER}\s*[,\]\s]")
_R_VECTOR = re.compile(rf"c\((?:[XYxy] = )?(?:{_NUMBER}|NaN|NA),[^()]*\)")
_SPACED = re.compile(rf"(?=\S*\.|\S+ \S*\.){_NUMBER}(?: {_NUMBER}){{2,3}}")
_BRACKETED_END = re.compile(r"\(([^()]*)\)$")
# Brackets, an empty geometry, hex WKB, or a number with a letter before or after it.
_POINT_MARKS = re.compile(
    r"(?s)[^(){]*+[(){]|.*(?i:empty)|\s*+(?:0[01][0-9A-Fa-f]{40}|[NSEW]\s*+\d|[+−-]?\s*+\d.*[^\W\d])"
)
_PAIR_SEPARATORS = [
    re.compile(separator)
    for separator in (r"[;/|]", r",\s", r"(?<=[NSEW])\s(?=\s*\d)", r"\s(?=[NSEW]\s*\d)", r"\s+", ",")
]


def cell_format(cell: str) -> CellFormat | None:
    cell = cell.strip()
    if geometries.is_geometry(cell):
        return CellFormat.GEOMETRY
    if _ARRAY.match(cell):
        return CellFormat.ARRAY
    if _R_VECTOR.fullmatch(cell):
        return CellFormat.R_VECTOR
    if _SPACED.fullmatch(cell):
        return CellFormat.SPACED
    if (looks_like_number(cell) and cell.count(".") < 2) or not _split_pair(cell):
        return None
    return CellFormat.ADDRESS if cell.endswith(")") and not cell.startswith("(") else CellFormat.PAIR


def may_hold_points(column: Column) -> bool:
    """A cheap pre-check: False if no sampled cell looks like a geometry, or a pair with brackets or hemispheres."""
    return not is_text(column) or any(map(_POINT_MARKS.match, sample(column).to_pylist()))


def column_format(column: Column) -> CellFormat | None:
    if is_list(column):
        return CellFormat.ARRAY
    if column.type in (pa.binary(), pa.large_binary()):
        parsed = [geometries.parse_wkb(content) for content in sample(column).to_pylist()]
        return CellFormat.GEOMETRY if 2 * parsed.count(INVALID) < len(parsed) else None
    if not is_text(column):
        return None
    cells = [cell for cell in sample(column).to_pylist() if not is_blank(cell)]
    forms = Counter(map(cell_format, cells))
    if forms[CellFormat.ADDRESS]:  # Addresses that were not geocoded have no pair, so one match is enough.
        return CellFormat.ADDRESS
    return next((form for form, count in forms.items() if form and 2 * count >= len(cells)), None)


def read_geometries(column: Column, limits: UploadLimits) -> Positions:
    if not is_text(column):
        return geometries.wkb_positions(column, limits)
    return _read_cells(column, _PLAIN_WKT, (0, 1), geometries.parse_geometry, limits)


def read_pairs(column: Column, form: CellFormat, order: tuple[int, int], limits: UploadLimits) -> Positions:
    """`order` gives the axis of the first and second number, where no hemisphere letter does."""

    def parse_cell(cell: str) -> Geometry:
        pair = _split_pair(cell)
        if pair is None:
            only_an_address = form is CellFormat.ADDRESS and not re.search(r"\([\s+-]*\d+\.[^()]*\)?$", cell)
            return NO_POINT if only_an_address or all(map(is_blank, cell.strip("(), ").split(","))) else INVALID
        first, second = pair
        axis = first.axis if first.letter else order[0] if second.axis is None else 1 - second.axis
        if axis == second.axis or "o" in (first.letter, second.letter):
            return INVALID
        longitude, latitude = pair if axis == LONGITUDE else pair[::-1]
        return ((longitude.degrees, latitude.degrees, MISSING),)

    return Positions(_read_cells(column, _PLAIN_PAIR, order, parse_cell, limits).points[:, :2])


def has_hemispheres(column: Column) -> bool:
    pairs = filter(None, map(_split_pair, sample(column).to_pylist()))
    return all({first.axis, second.axis} == {LONGITUDE, LATITUDE} for first, second in pairs)


def read_arrays(column: Column, limits: UploadLimits, decisions: Decisions) -> Floats:
    """Every array must be as long as the first."""
    if not is_list(column):
        text = pc.utf8_trim(trimmed(column), "[] ")
        blank = pc.is_in(pc.utf8_lower(text), pa.array(BLANKS, text.type))
        column = pc.split_pattern_regex(arrays.null_unless(pc.invert(blank), text), r"\s*,\s*|\s+")
    lengths = arrays.list_lengths(column)
    dimensions = 2
    if not decisions.always("no arrays", not lengths.any()):
        first = decisions.once("array length", lambda: lengths[(lengths > 0).argmax()])
        dimensions = min(int(first), MAX_DIMENSIONS + 1)
    fits = lengths == dimensions
    absent = dimensions * int((~fits).sum())
    limits.check_memory(CELL_BYTES * absent, "rows without a point take as much room as those with one")
    numbers = pc.list_flatten(column if fits.all() else column.filter(fits))
    points = np.full((len(column), dimensions), MISSING)
    points[lengths > 0] = UNREADABLE
    points[fits] = to_floats(parse_numbers([numbers], degrees=True).columns[0]).reshape(-1, dimensions)
    return points


def _read_cells(
    column: Column, plain: str, order: tuple[int, int], parse_cell: Callable[[str], Geometry], limits: UploadLimits
) -> Positions:
    """Cells that match the `plain` pattern are read in bulk, and the others one by one."""
    found = pc.extract_regex(column, plain)
    points = np.full((len(column), 3), MISSING)
    for axis, group in zip(order, ("first", "second"), strict=True):
        points[:, axis] = to_floats(pc.struct_field(found, group).cast(pa.float64()))
    remaining = as_mask(column.is_valid()) & as_mask(found.is_null())
    others = GeometryList(limits)
    cells = arrays.iter_strings(trimmed(column.filter(remaining).cast(TEXT)))
    others.extend(NO_POINT if cell.lower() in BLANKS else parse_cell(cell) for cell in cells)
    return others.merge_into(points, np.flatnonzero(remaining))


def _split_pair(cell: str) -> tuple[Angle, Angle] | None:
    bracketed = _BRACKETED_END.search(cell[-120:])
    pair = (bracketed[1] if bracketed else cell).strip()
    if bracketed and not cell.startswith("(") and re.fullmatch(r"\d+ ?/ ?\d+", pair):
        return None  # House numbers or a season, as in "Unit (12/14)".
    if len(pair) > 100 or not re.match(r"[NSEW+−-]?\s*\d", pair):
        return None
    for separator in _PAIR_SEPARATORS:
        halves = separator.split(pair)
        if len(halves) == 2 and (first := _parse_coordinate(halves[0])) and (second := _parse_coordinate(halves[1])):
            return first, second
    return None


def _parse_coordinate(text: str) -> Angle | None:
    text = text.strip()
    return Angle(float(text), None) if re.fullmatch(_NUMBER, text) else parse_angle(text)
