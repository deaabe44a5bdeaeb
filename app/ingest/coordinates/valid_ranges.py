"""Checks coordinate ranges row by row, so that a caller can report or skip the invalid rows."""

import numpy as np

from nearfar.app.ingest.arrow.arrays import Floats, Mask
from nearfar.engine import checked_points

_MAX_DEGREES = (360.0, 90.0)


def rows_in_range(points: Floats, metric: str, max_number: float) -> Mask:
    """False for NaN too."""
    good = np.ones(len(points), np.bool_)
    bounds = _MAX_DEGREES if metric == "haversine" else (max_number,) * points.shape[1]
    # Fast path: min and max of the flat array accept most data, and are faster than a strided pass per column.
    if not len(points) or -min(bounds) <= points.min() <= points.max() <= min(bounds):
        return good
    for values, bound in zip(points.T, bounds, strict=True):
        good &= values >= -bound
        good &= values <= bound
    return good


def could_be_degrees(points: Floats) -> bool:
    """Whether the points could be longitudes and latitudes, leaving aside missing and unreadable ones."""
    return points.shape[1] == 2 and not (np.isfinite(points) & (abs(points) > _MAX_DEGREES)).any()


def range_error(point: Floats, metric: str, max_number: float) -> str:
    """Why `rows_in_range` refused a point."""
    if not np.isfinite(point).all():
        return "a coordinate is not a finite number"
    if metric != "haversine":
        return f"a coordinate is past the size limit of {max_number:g}"
    if abs(point[0]) > _MAX_DEGREES[0]:
        return "the longitude is beyond ±360 (for coordinates that are not degrees, set metric=l2)"
    return "the latitude is beyond ±90 (are the axes swapped? A point is longitude, then latitude)"


def to_engine_points(points: Floats, metric: str) -> Floats:
    """Converts valid points to the engine's form: contiguous, read-only, with longitudes wrapped."""
    points = np.ascontiguousarray(points)
    points.flags.writeable = False  # Or the engine would make its own copy.
    return checked_points(points, metric)
