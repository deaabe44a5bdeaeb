"""Reads a column that holds a whole point in each cell."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from enum import Enum, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, as_mask, is_list, is_text, kept_where, sample, whole
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE, Angle, read_angle
from nearfar.app.ingest.coordinates.crs import declared_metric
from nearfar.app.ingest.coordinates.geometries import (
    BROKEN,
    NO_POINT,
    WKT,
    Shape,
    ShapeList,
    geojson_shape,
    wkb_positions,
    wkb_shape,
    wkb_srid,
    wkt_shape,
)
from nearfar.app.ingest.coordinates.parse_numbers import BLANKS, as_array, looks_like_number, read_numbers, trimmed
from nearfar.app.ingest.frame import MISSING, UNREADABLE, Positions
from nearfar.app.ingest.options import CELL_BYTES, LARGEST_VALUE, MAX_DIMENSIONS, UploadLimits


class CellForm(Enum):
    SHAPE = auto()  # WKT, WKB or a GeoJSON geometry
    ARRAY = auto()  # [1, 2, 3]
    PAIR = auto()  # "48.85, 2.35", in degrees or not
    ADDRESS = auto()  # Any text, and then "(48.85, 2.35)"


_NUMBER = r"[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
_PLAIN_WKT = rf"^POINT ?\((?P<first>{_NUMBER}) (?P<second>{_NUMBER})\)$"
_PLAIN_PAIR = rf"^\(?(?P<first>{_NUMBER}), ?(?P<second>{_NUMBER})\)?$"
_HEX_WKB = re.compile(r"(?:0[01])(?:[0-9A-Fa-f]{2}){8,}+")
_ARRAY = re.compile(rf"\[\s*{_NUMBER}\s*[,\]\s]")
_BRACKETED_END = re.compile(r"\(([^()]*)\)$")
# Brackets, an empty geometry, hex WKB, or a number with a letter before or after it.
_POINT_MARKS = re.compile(
    r"(?s)[^(){]*+[(){]|.*(?i:empty)|\s*+(?:0[01][0-9A-Fa-f]{40}|[NSEW]\s*+\d|[+−-]?\s*+\d.*[^\W\d])"
)
_PAIR_SEPARATORS = [
    re.compile(separator)
    for separator in (r"[;/|]", r",\s", r"(?<=[NSEW])\s(?=\s*\d)", r"\s(?=[NSEW]\s*\d)", r"\s+", ",")
]


def form_of_cell(cell: str) -> CellForm | None:
    cell = cell.strip()
    if WKT.match(cell) or (cell.startswith("{") and '"coordinates"' in cell):
        return CellForm.SHAPE
    if _HEX_WKB.fullmatch(cell) and len(cell) >= 42 and wkb_shape(bytes.fromhex(cell)) is not BROKEN:
        return CellForm.SHAPE
    if _ARRAY.match(cell):
        return CellForm.ARRAY
    if looks_like_number(cell) and cell.count(".") < 2:
        return None
    if not _split_pair(cell):
        return None
    return CellForm.ADDRESS if cell.endswith(")") and not cell.startswith("(") else CellForm.PAIR


def may_be_marked_as_points(column: Column) -> bool:
    """False if no sampled cell is a geometry, or a pair with brackets or hemispheres. Far quicker than reading them."""
    return not is_text(column) or any(map(_POINT_MARKS.match, sample(column).to_pylist()))


def form_of_column(column: Column) -> CellForm | None:
    if is_list(column):
        return CellForm.ARRAY
    if column.type in (pa.binary(), pa.large_binary()):
        shapes = [wkb_shape(content) for content in sample(column).to_pylist()]
        return CellForm.SHAPE if 2 * shapes.count(BROKEN) < len(shapes) else None
    if not is_text(column):
        return None
    cells = [cell for cell in sample(column).to_pylist() if cell.strip().lower() not in BLANKS]
    forms = Counter(map(form_of_cell, cells))
    if forms[CellForm.ADDRESS]:  # Addresses that were never looked up have no pair.
        return CellForm.ADDRESS
    found = [(count, form) for form, count in forms.items() if form and 2 * count >= len(cells)]
    return found[0][1] if found else None


def shapes_metric(column: Column) -> str | None:
    """What the first geometry declares. GeoJSON is in degrees unless it says otherwise."""
    for cell in sample(column).to_pylist():
        if isinstance(cell, bytes) or _HEX_WKB.fullmatch(cell):
            srid = wkb_srid(cell if isinstance(cell, bytes) else bytes.fromhex(cell))
            return declared_metric(srid) if srid else None
        if found := WKT.match(cell):
            return declared_metric(found["srid"]) if int(found["srid"] or 0) else None
        if cell.lstrip().startswith("{"):
            return "haversine"
    return None


def read_shapes(column: Column, limits: UploadLimits) -> Positions:
    if not is_text(column):
        return wkb_positions(column, limits)
    return _read_cells(column, _PLAIN_WKT, (0, 1), _text_shape, limits)


def read_pairs(column: Column, form: CellForm, order: tuple[int, int], limits: UploadLimits) -> Positions:
    """`order` gives the axis of the first and second number, where no hemisphere letter does."""

    def shape(cell: str) -> Shape:
        pair = _split_pair(cell)
        if pair is None:
            only_an_address = form is CellForm.ADDRESS and not re.search(r"\([\s+-]*\d+\.[^()]*\)?$", cell)
            return NO_POINT if only_an_address or not cell.strip("(), ") else BROKEN
        first, second = pair
        axis = first.axis if first.letter else order[0] if second.axis is None else 1 - second.axis
        if axis == second.axis or "o" in (first.letter, second.letter):
            return BROKEN
        longitude, latitude = pair if axis == LONGITUDE else pair[::-1]
        return ((longitude.degrees, latitude.degrees, MISSING),)

    return Positions(_read_cells(column, _PLAIN_PAIR, order, shape, limits).points[:, :2])


def has_hemispheres(column: Column) -> bool:
    pairs = filter(None, map(_split_pair, sample(column).to_pylist()))
    return all({first.axis, second.axis} == {LONGITUDE, LATITUDE} for first, second in pairs)


def read_arrays(column: Column, limits: UploadLimits) -> Floats:
    """Every array must be as long as the first."""
    if not is_list(column):
        text = pc.utf8_trim(trimmed(column), "[] ")
        blank = pc.is_in(pc.utf8_lower(text), pa.array(BLANKS, text.type))
        column = pc.split_pattern_regex(kept_where(pc.invert(blank), text), r"\s*,\s*|\s+")
    lengths = whole(pc.list_value_length(column).fill_null(0)).to_numpy()
    dimensions = int(np.clip(lengths[(lengths > 0).argmax()], 1, MAX_DIMENSIONS + 1))
    fits = lengths == dimensions
    absent = dimensions * int((~fits).sum())
    limits.check_copies(CELL_BYTES * absent, "rows without a point take as much room as those with one")
    numbers = pc.list_flatten(column if fits.all() else column.filter(fits))
    points = np.full((len(column), dimensions), MISSING)
    points[lengths > 0] = UNREADABLE
    points[fits] = as_array(read_numbers([numbers], degrees=True).columns[0]).reshape(-1, dimensions)
    return points


def _read_cells(
    column: Column, plain: str, order: tuple[int, int], shape: Callable[[str], Shape], limits: UploadLimits
) -> Positions:
    """Cells that match the `plain` pattern are read in bulk, and the others one by one."""
    found = pc.extract_regex(column, plain)
    points = np.full((len(column), 3), MISSING)
    for axis, group in zip(order, ("first", "second"), strict=True):
        points[:, axis] = as_array(pc.struct_field(found, group).cast(pa.float64()))
    left = as_mask(column.is_valid()) & as_mask(found.is_null())
    others = ShapeList(limits)
    cells = strings(trimmed(column.filter(left).cast(TEXT)))
    others.extend(NO_POINT if cell.lower() in BLANKS else shape(cell) for cell in cells)
    return others.filled_into(points, np.flatnonzero(left))


def strings(text: Column) -> Iterator[str]:
    for start in range(0, len(text), 1 << 14):
        yield from text[start : start + (1 << 14)].to_pylist()


def _text_shape(cell: str) -> Shape:
    if found := WKT.match(cell):
        return wkt_shape(found)
    if cell.startswith("{") and len(cell) > LARGEST_VALUE:
        raise TooLargeError(
            f"A GeoJSON geometry is past the limit of {LARGEST_VALUE:,} characters. Give each point a row of its own."
        )
    try:
        return geojson_shape(json.loads(cell)) if cell.startswith("{") else wkb_shape(bytes.fromhex(cell))
    except (ValueError, RecursionError):
        return BROKEN


def _split_pair(cell: str) -> tuple[Angle, Angle] | None:
    bracketed = _BRACKETED_END.search(cell[-120:])
    pair = (bracketed[1] if bracketed else cell).strip()
    if len(pair) > 100 or not re.match(r"[NSEW+−-]?\s*\d", pair):
        return None
    for separator in _PAIR_SEPARATORS:
        halves = separator.split(pair)
        if len(halves) == 2 and (first := _half(halves[0])) and (second := _half(halves[1])):
            return first, second
    return None


def _half(text: str) -> Angle | None:
    text = text.strip()
    return Angle(float(text), None) if re.fullmatch(_NUMBER, text) else read_angle(text)
