"""Reads a column with a pair of coordinates in each cell, and decides their order and metric."""

import numpy as np

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Floats
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.coordinates.column_names import axis_order, is_xy_name
from nearfar.app.ingest.coordinates.point_cells import (
    CellFormat,
    has_hemispheres,
    read_pairs,
)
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
    declared = "l2" if is_xy_name(name) else "haversine"
    if order is None and (requested or declared) == "haversine":
        positions = _read_latitude_first(frame, column, form, limits)
    else:
        positions = read_pairs(cells, form, order or (LONGITUDE, LATITUDE), limits)
    return positions, declared


def _often_beyond_90(latitudes: Floats) -> bool:
    """A few such values are probably typos, which get an error for their row later."""
    return bool(((abs(latitudes) > 90) & np.isfinite(latitudes)).mean() > 0.1)


def _read_latitude_first(frame: Frame, column: int, form: CellFormat, limits: UploadLimits) -> Positions:
    """Assumes latitude first, the convention for a pair whose order no column name or hemisphere letter gives."""
    cells, name = frame.columns[column], quoted(frame.label(column))
    positions = read_pairs(cells, form, (LATITUDE, LONGITUDE), limits)
    if has_hemispheres(cells):
        return positions
    advice = "If the longitude comes first, name the column lon_lat; if they are not degrees, set metric=l2."
    if _often_beyond_90(positions.points[:, LATITUDE]) and could_be_degrees(positions.points[:, ::-1]):
        raise InvalidInputError(
            f"Some cells of {name} start with a number beyond ±90, so it is no latitude: are the axes swapped? {advice}"
        )
    frame.warnings.append(f"The cells of {name} were read as latitude, then longitude. {advice}")
    return positions
