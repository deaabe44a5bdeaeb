"""Converts points to WGS 84 longitude and latitude, and measures what a coordinate system does to them."""

import numpy as np

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Floats, sample_rows
from nearfar.app.ingest.coordinates.crs import Crs, stay_offline
from nearfar.app.ingest.frame import MISSING, UNREADABLE
from nearfar.app.messages import quoted

_SAMPLE_SIZE = 200
# Data often reaches a little past the area that a system is meant for, and UTM zones are stretched over countries.
_AREA_MARGIN_DEGREES = 20


def to_degrees(points: Floats, crs: Crs) -> Floats:
    """Missing points stay missing, and those that the system cannot place become unreadable."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if crs.definition is None:
        raise _not_convertible(crs)
    stay_offline()
    try:
        converted = Transformer.from_crs(crs.definition, "EPSG:4326", always_xy=True).transform(*points.T)
    except ProjError:
        raise _not_convertible(crs) from None
    degrees = np.column_stack(converted[:2])
    degrees[~np.isfinite(degrees).all(axis=1)] = UNREADABLE
    degrees[np.isnan(points).any(axis=1) & ~np.isinf(points).any(axis=1)] = MISSING
    return degrees


def _not_convertible(crs: Crs) -> InvalidInputError:
    return InvalidInputError(
        f"Points in {quoted(crs.name)} cannot be converted to longitude and latitude on Earth. Set metric=l2."
    )


def worst_scale(points: Floats, crs: Crs) -> float:
    """The ratio of a projected distance to the true one that is farthest from 1, over a sample and all directions."""
    assert crs.definition
    points, step = _sample(points), 100 / crs.definition.axis_info[0].unit_conversion_factor
    turns = np.linspace(0, np.pi, 8, endpoint=False)
    starts = np.tile(points, (len(turns), 1))
    ends = starts + np.repeat(step * np.column_stack([np.cos(turns), np.sin(turns)]), len(points), axis=0)
    degrees = _try_degrees(np.concatenate([starts, ends]), crs)
    lengths = _metres_between(degrees[: len(starts)], degrees[len(starts) :])
    scales = 100 / lengths[lengths > 0]
    return float(scales[abs(np.log(scales)).argmax()]) if len(scales) else 1.0


def datum_shift(points: Floats, crs: Crs) -> float:
    """The most metres that conversion to WGS 84 would move a sample of points, which are in degrees already."""
    points = _sample(points)
    return float(np.nan_to_num(_metres_between(points, _try_degrees(points, crs))).max())


def lies_outside_area(degrees: Floats, crs: Crs) -> bool:
    """Whether most of the converted points are far from where the system is meant to be used."""
    area = crs.definition and crs.definition.area_of_use
    if not area:
        return False
    longitudes, latitudes = _sample(degrees).T
    width = area.east - area.west + (360 if area.east < area.west else 0)
    inside = (longitudes - area.west + _AREA_MARGIN_DEGREES) % 360 <= width + 2 * _AREA_MARGIN_DEGREES
    inside &= abs(latitudes - latitudes.clip(area.south, area.north)) <= _AREA_MARGIN_DEGREES / 4
    return bool(inside.mean() < 0.5)


def _sample(points: Floats) -> Floats:
    """Evenly spaced rows, and those that are extreme on an axis, where distortion is greatest."""
    extremes = [find(axis) for axis in points.T[:2] for find in (np.argmin, np.argmax)]
    return np.concatenate([sample_rows(points[:, :2], _SAMPLE_SIZE), points[extremes, :2]])


def _try_degrees(points: Floats, crs: Crs) -> Floats:
    try:
        return to_degrees(points, crs)
    except InvalidInputError:
        return np.full_like(points, MISSING)


def _metres_between(starts: Floats, ends: Floats) -> Floats:
    from pyproj import Geod

    return np.asarray(Geod(ellps="WGS84").inv(*starts.T, *ends.T)[2])
