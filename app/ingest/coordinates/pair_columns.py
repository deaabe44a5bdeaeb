"""Reads a column with a pair of coordinates in each cell, and decides their order and metric."""

import numpy as np
import pyarrow.compute as pc

from nearfar.app.errors import ColumnsError
from nearfar.app.ingest.arrow.arrays import Column, Floats, matches, null_unless, sample
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.coordinates.column_names import axis_order, is_xy_name, split_words
from nearfar.app.ingest.coordinates.point_cells import CellFormat, has_hemispheres, read_arrays, read_pairs
from nearfar.app.ingest.coordinates.valid_ranges import could_be_degrees
from nearfar.app.ingest.frame import Frame, Positions
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.messages import quoted


def read_pair_column(
    frame: Frame, column: int, form: CellFormat, requested: str | None, limits: UploadLimits
) -> tuple[Positions, str | None]:
    """The positions, and the metric that the column implies. `requested` is the metric of the request."""
    cells, name = frame.columns[column], frame.label(column)
    order = axis_order(name)
    if form is CellFormat.R_VECTOR:
        return _read_r_vectors(frame, column, requested, limits)
    if form is CellFormat.SPACED:
        is_geopoint = frame.decisions.once("geopoint", lambda: _is_geopoint(name, frame.columns[column]))
        if requested != "haversine" and (requested or not is_geopoint):
            return Positions(read_arrays(cells, limits, frame.decisions)), None
        cells = pc.replace_substring_regex(cells, r"^\s*(\S+) (\S+)( \S+){1,2}\s*$", r"\1, \2")
        frame.warnings.append(f"The altitude and accuracy after the first two numbers in {quoted(name)} were left out.")
    declared = "l2" if is_xy_name(name) else "haversine"
    if order is None and (requested or declared) == "haversine":
        return _read_latitude_first(frame, cells, quoted(name), form, limits), declared
    return read_pairs(cells, form, order or (LONGITUDE, LATITUDE), limits), declared


def _is_geopoint(name: str, cells: Column) -> bool:
    """ODK writes latitude, longitude, altitude and accuracy. Three numbers may as well be x, y and z."""
    if axis_order(name) or {"gps", "geo", "geopoint", "geolocation"} & set(split_words(name)):
        return True
    return not is_xy_name(name) and any(len(cell.split()) == 4 for cell in sample(cells).to_pylist())


def _read_r_vectors(frame: Frame, column: int, requested: str | None, limits: UploadLimits) -> tuple[Positions, str]:
    """sf writes x before y, and leaves the coordinate system out. A longer vector is a line."""
    cells = frame.columns[column]
    is_shape = matches(cells, r"(?s)\s*(list\(.*|c\(([^,]*,){3}.*)")
    numbers = pc.replace_substring_regex(null_unless(pc.invert(is_shape), cells), r"^\s*c\(|\)\s*$|[XYZxyz] = ", "")
    points = read_arrays(numbers, limits, frame.decisions)
    metric = requested or ("haversine" if frame.decisions.always("in range", could_be_degrees(points[:, :2])) else "l2")
    if metric == "haversine" and not requested:
        frame.warnings.append(
            f"The cells of {quoted(frame.label(column))} were read as longitude, then latitude. "
            "If they are not degrees, set metric=l2."
        )
    return Positions(points[:, :2] if metric == "haversine" else points), metric


def _often_beyond_90(latitudes: Floats) -> bool:
    """A few such values are probably typos, which get an error for their row later."""
    return bool(((abs(latitudes) > 90) & np.isfinite(latitudes)).mean() > 0.1)


def _read_latitude_first(frame: Frame, cells: Column, name: str, form: CellFormat, limits: UploadLimits) -> Positions:
    """Assumes latitude first, the convention for a pair whose order no column name or hemisphere letter gives."""
    positions = read_pairs(cells, form, (LATITUDE, LONGITUDE), limits)
    if frame.decisions.once("lettered pairs", lambda: has_hemispheres(cells)):
        return positions
    advice = "If the longitude comes first, name the column lon_lat; if they are not degrees, set metric=l2."
    points = positions.points
    seem_swapped = _often_beyond_90(points[:, LATITUDE]) and could_be_degrees(points[:, ::-1])
    if frame.decisions.once("swapped", lambda: seem_swapped):
        raise ColumnsError(
            f"Some cells of {name} start with a number beyond ±90, so it is no latitude: are the axes swapped? {advice}"
        )
    frame.warnings.append(f"The cells of {name} were read as latitude, then longitude. {advice}")
    return positions
