"""Which points are within range, row by row, so that a caller can name or skip the others."""

import numpy as np

from nearfar.app.ingest.arrow.arrays import Floats, Mask
from nearfar.engine import checked_points

_DEGREES = (360.0, 90.0)


def rows_in_range(points: Floats, metric: str, max_number: float) -> Mask:
    """False for NaN too."""
    good = np.ones(len(points), np.bool_)
    bounds = _DEGREES if metric == "haversine" else (max_number,) * points.shape[1]
    # Two passes over the flat array clear most data, and are quicker than any pass along a column.
    if not len(points) or -min(bounds) <= points.min() <= points.max() <= min(bounds):
        return good
    for values, bound in zip(points.T, bounds, strict=True):
        good &= values >= -bound
        good &= values <= bound
    return good


def fit_degrees(points: Floats) -> bool:
    """Whether the points could be longitudes and latitudes, leaving aside missing and unreadable ones."""
    return points.shape[1] == 2 and not (np.isfinite(points) & (abs(points) > _DEGREES)).any()


def range_fault(point: Floats, metric: str, max_number: float) -> str:
    """Why `rows_in_range` refused a point."""
    if not np.isfinite(point).all():
        return "a coordinate is not a finite number"
    if metric != "haversine":
        return f"a coordinate is past the size limit of {max_number:g}"
    if abs(point[0]) > _DEGREES[0]:
        return "the longitude is beyond ±360 (for coordinates that are not degrees, set metric=l2)"
    return "the latitude is beyond ±90 (are the axes swapped? A point is longitude, then latitude)"


def finished(points: Floats, metric: str) -> Floats:
    """Points that are in range, as the engine keeps them: read-only, with longitudes wrapped."""
    points = np.ascontiguousarray(points)
    points.flags.writeable = False  # Or the engine would make its own copy.
    return checked_points(points, metric)
