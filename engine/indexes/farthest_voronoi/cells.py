"""The farthest Voronoi diagram of a hull's corners, in O(h log h), by Skyum's method.

Of all runs of three corners, the one with the widest circle holds the whole hull in that circle, whose centre
is so a vertex of the diagram. Its middle corner is cut off, and the rest goes the same way.

A cell is a list of half-planes, normal·(p - site) ≥ offset, each the far side of the bisector with a
neighbour. The bisector with any member at all is a true limit on a cell. So where rounding picks the wrong
neighbour, as it may among cocircular members, a cell comes out a little large and no point is lost.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.farthest_voronoi.hull import turn
from nearfar.engine.kernels.distances import L2, in_plane
from nearfar.engine.kernels.heap import Heap, new_heap, pop, push
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import ALL_LANES, Lanes, at_most, most

HalfPlane = tuple[float, float, float]

# A half-plane's columns. Its normal is no longer than 1.
NORMAL_X, NORMAL_Y, OFFSET = range(3)
NO_PLANE = -1

# Above the rounding of a test against a half-plane: relative to the distance from the site, and absolute.
_ROUNDING = 4e-15
UNDERFLOW = 1e-322


class Cells(NamedTuple):
    """Cell i's linked list starts at half-plane i: the tangent to the cell at its nearest point to the site.

    Without that one, boxes behind the tip of a thin cell would seem to overlap it, all the way back to the site.
    """

    sites: Floats  # [cell, axis]
    min_distances: Floats  # [cell]: at most the distance from the site to the cell
    planes: Floats  # [plane, column]
    next_plane: Ints  # [plane]


@allocating
def cells_of(members: Floats, grid: Floats, corners: Ints) -> Cells:
    count = len(corners)
    cells = Cells(np.empty((count, 2)), np.empty(count), np.empty((5 * count, 3)), np.empty(5 * count, np.int64))
    before, after = np.empty(count, np.int64), np.empty(count, np.int64)
    for cell in range(count):
        cells.sites[cell, 0], cells.sites[cell, 1] = members[corners[cell], 0], members[corners[cell], 1]
        cells.min_distances[cell], cells.next_plane[cell] = 0.0, NO_PLANE
        _put(cells, cell, (0.0, 0.0, 0.0))
        before[cell], after[cell] = (cell + count - 1) % count, (cell + 1) % count
    _cut_ears(cells, grid, corners, before, after, np.empty(count), new_heap(3 * count))
    return cells


@inline
def overlapping(cells: Cells, cell: int, west: Lanes, east: Lanes, south: Lanes, north: Lanes) -> int:
    """Which of eight boxes, relative to the cell's site, overlap each of its half-planes, and so may overlap it."""
    slack = _ROUNDING * (most(east, 0.0 - west) + most(north, 0.0 - south))
    bits, plane = ALL_LANES, cell
    while bits and plane != NO_PLANE:
        x, y = cells.planes[plane, NORMAL_X], cells.planes[plane, NORMAL_Y]
        bits &= at_most(cells.planes[plane, OFFSET], most(x * west, x * east) + most(y * south, y * north) + slack)
        plane = cells.next_plane[plane]
    return bits


@inline
def excludes(cells: Cells, plane: int, dx: float, dy: float, width: float) -> bool:
    """Whether a point, relative to the site, is outside a half-plane by more than the rounding of a set this wide."""
    slack = _ROUNDING * (abs(dx) + abs(dy) + 4 * width)
    x, y = cells.planes[plane, NORMAL_X], cells.planes[plane, NORMAL_Y]
    return bool(x * dx + y * dy + slack < cells.planes[plane, OFFSET])


@inline
def excluding_plane(cells: Cells, cell: int, dx: float, dy: float) -> int:
    """One of the cell's half-planes that a point, relative to the site, lies outside of, or else NO_PLANE."""
    plane = cell
    while plane != NO_PLANE and not excludes(cells, plane, dx, dy, 0.0):
        plane = cells.next_plane[plane]
    return plane


@helper
def _cut_ears(cells: Cells, grid: Floats, corners: Ints, before: Ints, after: Ints, keys: Floats, ears: Heap) -> None:
    """Find every cell's half-planes. An *ear* is three corners in a row. A queued one is stale if its key changed."""
    count = free = len(corners)
    for cell in range(count):
        keys[cell] = _ear_key(grid, corners[before[cell]], corners[cell], corners[after[cell]])
        push(ears, keys[cell], cell)
    a = 0
    while count > 2:
        key, b = pop(ears)
        if key != keys[b]:
            continue
        a, c = before[b], after[b]
        after[a], before[c], keys[b], count = c, a, np.nan, count - 1
        free = _add_bisector(cells, b, c, _add_bisector(cells, a, b, free))
        for cell, one, other in ((a, b, c), (b, c, a), (c, a, b)):
            _raise_min_distance(cells, cell, _tangent(_bisector(cells, cell, one), _bisector(cells, cell, other)))
        for cell in (a, c):
            keys[cell] = _ear_key(grid, corners[before[cell]], corners[cell], corners[after[cell]])
            push(ears, keys[cell], cell)
    if count == 2:
        _add_bisector(cells, a, after[a], free)


@helper
def _ear_key(grid: Floats, a: int, b: int, c: int) -> float:
    """A number that falls as the circle through three points widens."""
    sides = 1.0
    for start, end in ((a, b), (b, c), (c, a)):
        dx, dy = grid[end, 0] - grid[start, 0], grid[end, 1] - grid[start, 1]
        sides *= max(dx * dx + dy * dy, 1.0)
    area = turn(grid, a, b, c)
    return area * abs(area) / sides


@helper
def _add_bisector(cells: Cells, a: int, b: int, free: int) -> int:
    """Give two neighbours their sides of their bisector, as planes `free` and `free` + 1. Return the next free one."""
    for cell, other, plane in ((a, b, free), (b, a, free + 1)):
        bisector = _bisector(cells, cell, other)
        _put(cells, plane, bisector)
        _raise_min_distance(cells, cell, bisector)
        cells.next_plane[plane], cells.next_plane[cell] = cells.next_plane[cell], plane
    return free + 2


@helper
def _bisector(cells: Cells, cell: int, other: int) -> HalfPlane:
    dx, dy = cells.sites[other, 0] - cells.sites[cell, 0], cells.sites[other, 1] - cells.sites[cell, 1]
    longer = max(abs(dx), abs(dy))
    if not longer:
        return 0.0, 0.0, 0.0
    x, y = dx / longer, dy / longer
    length = float(np.sqrt(x * x + y * y))
    return x / length, y / length, longer * length / 2 - UNDERFLOW


@helper
def _tangent(one: HalfPlane, other: HalfPlane) -> HalfPlane:
    """The convex combination of two half-planes that lies farthest from the site. It contains their intersection."""
    cos = one[0] * other[0] + one[1] * other[1]
    first, second = max(one[2] - cos * other[2], 0.0), max(other[2] - cos * one[2], 0.0)
    if not first + second:
        return one
    first, second = first / (first + second), second / (first + second)
    return first * one[0] + second * other[0], first * one[1] + second * other[1], first * one[2] + second * other[2]


@helper
def _raise_min_distance(cells: Cells, cell: int, plane: HalfPlane) -> None:
    distance = plane[OFFSET] / (in_plane(plane[NORMAL_X], plane[NORMAL_Y], L2) + _ROUNDING)
    if distance > cells.min_distances[cell]:
        cells.min_distances[cell] = distance
        _put(cells, cell, plane)


@inline
def _put(cells: Cells, place: int, plane: HalfPlane) -> None:
    cells.planes[place, NORMAL_X], cells.planes[place, NORMAL_Y], cells.planes[place, OFFSET] = plane
