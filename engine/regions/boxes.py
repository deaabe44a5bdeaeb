"""Turn a caller's box into a union of plain boxes, [box, low or high, axis], which on the sphere no longer wrap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nearfar.engine.arrays import Floats, Mask
from nearfar.engine.errors import QueryError
from nearfar.engine.query.checks import LARGEST_NUMBER, numbers, refuse_large
from nearfar.engine.results import Box

_ALL_LONGITUDES = -180.0, 180.0
_are_floats = frozenset([float]).issuperset


def boxes_of(box: Box, dimensions: int, metric: str, name: str = "within") -> list[float]:
    """The boxes' numbers, end to end."""
    low, high = _corners(box, dimensions, name)
    for axis in range(dimensions):
        if not -LARGEST_NUMBER <= low[axis] <= high[axis] <= LARGEST_NUMBER:
            refuse_large(np.array(low), f"{name}.min")
            refuse_large(np.array(high), f"{name}.max")
            if axis or metric != "haversine":
                raise QueryError(
                    f"`{name}` is inverted: on axis {axis}, its min {low[axis]} is above its max {high[axis]}."
                )
    if metric != "haversine":
        return low + high
    if low[1] < -90 or high[1] > 90:
        raise QueryError(
            f"`{name}` has a latitude beyond ±90. A corner is [longitude, latitude]: are the axes swapped?"
        )
    ranges = _longitude_ranges(low[0], high[0], name)
    pieces = [(west, low[1], east, high[1]) for west, east in ranges]
    if ranges != [_ALL_LONGITUDES]:
        # A pole is one place, and a point there may be stored under any longitude.
        pieces += [(-180.0, pole, 180.0, pole) for pole in (-90.0, 90.0) if low[1] <= pole <= high[1]]
    return [number for piece in pieces for number in piece]


def _corners(box: Any, dimensions: int, name: str) -> Sequence[list[float]]:
    if type(box) is Box:  # Two lists of floats need no conversion, which would take as long as a short search.
        low, high = box
        if (
            type(low) is type(high) is list
            and len(low) == len(high) == dimensions
            and _are_floats(map(type, low + high))
        ):
            return low, high
    corners = numbers(box, name)
    if corners.shape != (2, dimensions):
        raise QueryError(f"`{name}` needs a `min` and a `max` of {dimensions} numbers each, like the dataset's points.")
    return list(corners.tolist())


def _longitude_ranges(west: float, east: float, name: str) -> list[tuple[float, float]]:
    if east - west >= 360:
        return [_ALL_LONGITUDES]
    if max(abs(west), abs(east)) > 360:
        raise QueryError(f"`{name}` has a longitude beyond ±360. Its corners are [longitude, latitude] in degrees.")
    west, east = (edge - 360 if edge > 180 else edge + 360 if edge < -180 else edge for edge in (west, east))
    if west > east:
        return [(west, 180.0), (-180.0, east)]
    # ±180 are one meridian, and a point may be stored under either name.
    return [(west, east), *((-edge, -edge) for edge in {west, east} if abs(edge) == 180)]


def inside(points: Floats, boxes: list[float]) -> Mask:
    anywhere = np.zeros(len(points), bool)
    for low, high in np.reshape(boxes, (-1, 2, points.shape[1])):
        here = np.ones(len(points), bool)
        for axis, column in enumerate(points.T):
            here &= (low[axis] <= column) & (column <= high[axis])
        anywhere |= here
    return anywhere
