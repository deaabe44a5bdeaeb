"""Checks coordinate ranges row by row, so that a caller can report or skip the invalid rows."""

import numpy as np

from nearfar.app.ingest.arrow.arrays import Floats, Mask
from nearfar.engine import checked_points

_MAX_DEGREES = (360.0, 90.0)
_MAX_PACKED = (18000.0, 9000.0)  # As dddmm.mm and ddmm.mm.
_MAX_PROJECTED = 2.1e7  # The edge of Web Mercator, in metres.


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
    if abs(point).max() > _MAX_DEGREES[0]:
        beyond = "longitude is beyond ±360" if abs(point[0]) > _MAX_DEGREES[0] else "latitude is beyond ±90"
        return f"the {beyond} ({_likely_cause(point)})"
    return "the latitude is beyond ±90 (are the axes swapped? A point is longitude, then latitude)"


def _likely_cause(point: Floats) -> str:
    """What a point far outside the range of degrees may be. Advice to call it flat would hide a misread."""
    size = abs(point)
    if (size <= _MAX_PACKED).all() and (size % 100 < 60).all() and (size % 1).any():
        return "it looks like degrees and minutes, as in NMEA: convert it, or in a file end both headings in _ddmm"
    flat = "if it is projected, set crs on a file, or metric=l2 for flat distances"
    powers = [power for power in (5, 6, 7) if (size <= np.array([180, 90]) * 10**power).all()]
    if (size % 1).any() or not powers or size.max() < 1e5:
        return flat
    scaled = "divide it by the scale, or in a file end both headings in _e"
    if size.max() > _MAX_PROJECTED:
        power = max(6, powers[0])
        garmin = ", or in _semicircles if it is from a Garmin device" if power == 7 else ""
        return f"it looks like degrees scaled by {10**power:,}: {scaled}{power}{garmin}"
    return f"if it is degrees scaled by a power of ten, {scaled}5, _e6 or _e7; {flat}"


def to_engine_points(points: Floats, metric: str) -> Floats:
    """Converts valid points to the engine's form: contiguous, read-only, with longitudes wrapped."""
    points = np.ascontiguousarray(points)
    points.flags.writeable = False  # Or the engine would make its own copy.
    return checked_points(points, metric)
