"""The farthest Voronoi diagram of a hull's corners, in O(h log h), by Skyum's method.

Of all runs of three corners, the one with the widest circle holds the whole hull in that circle, whose centre
is so a vertex of the diagram. Its middle corner is cut off, and the rest goes the same way.

A cell is a list of *walls*: half-planes normal·(p - site) ≥ offset, each the far side of the bisector with a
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

Wall = tuple[float, float, float]

# A wall's columns. Its normal is no longer than 1.
NORMAL_X, NORMAL_Y, OFFSET = range(3)
_NO_WALL = -1

# Above the rounding of a test against a wall: a share of the distance from the site, and a few of the least float.
_ROUNDING = 4e-15
UNDERFLOW = 1e-322


class Cells(NamedTuple):
    """A cell's list starts at the wall with its own number: the tangent to it at the spot nearest to its site.

    Without that wall, boxes behind the tip of a thin cell would seem to meet it, all the way back to the site.
    """

    sites: Floats  # [cell, axis]
    floors: Floats  # [cell]: at most the distance from the site to the cell
    walls: Floats  # [wall, column]
    next_wall: Ints  # [wall]


@allocating
def cells_of(members: Floats, spots: Floats, corners: Ints) -> Cells:
    count = len(corners)
    cells = Cells(np.empty((count, 2)), np.empty(count), np.empty((5 * count, 3)), np.empty(5 * count, np.int64))
    before, after = np.empty(count, np.int64), np.empty(count, np.int64)
    for cell in range(count):
        cells.sites[cell, 0], cells.sites[cell, 1] = members[corners[cell], 0], members[corners[cell], 1]
        cells.floors[cell], cells.next_wall[cell] = 0.0, _NO_WALL
        _put(cells, cell, (0.0, 0.0, 0.0))
        before[cell], after[cell] = (cell + count - 1) % count, (cell + 1) % count
    _cut_ears(cells, spots, corners, before, after, np.empty(count), new_heap(3 * count))
    return cells


@inline
def meeting(cells: Cells, cell: int, west: Lanes, east: Lanes, south: Lanes, north: Lanes) -> int:
    """Which of eight boxes, given from the cell's site, reach past all of its walls. None that meets it fails."""
    slack = _ROUNDING * (most(east, 0.0 - west) + most(north, 0.0 - south))
    bits, wall = ALL_LANES, cell
    while bits and wall != _NO_WALL:
        x, y = cells.walls[wall, NORMAL_X], cells.walls[wall, NORMAL_Y]
        bits &= at_most(cells.walls[wall, OFFSET], most(x * west, x * east) + most(y * south, y * north) + slack)
        wall = cells.next_wall[wall]
    return bits


@helper
def _cut_ears(cells: Cells, spots: Floats, corners: Ints, before: Ints, after: Ints, keys: Floats, ears: Heap) -> None:
    """Wall in every cell. A queued ear is out of date unless it still has its corner's key."""
    count = free = len(corners)
    for cell in range(count):
        keys[cell] = _ear_key(spots, corners[before[cell]], corners[cell], corners[after[cell]])
        push(ears, keys[cell], cell)
    a = 0
    while count > 2:
        key, b = pop(ears)
        if key != keys[b]:
            continue
        a, c = before[b], after[b]
        after[a], before[c], keys[b], count = c, a, np.nan, count - 1
        free = _part(cells, b, c, _part(cells, a, b, free))
        for cell, one, other in ((a, b, c), (b, c, a), (c, a, b)):
            _raise_floor(cells, cell, _tangent(_bisector(cells, cell, one), _bisector(cells, cell, other)))
        for cell in (a, c):
            keys[cell] = _ear_key(spots, corners[before[cell]], corners[cell], corners[after[cell]])
            push(ears, keys[cell], cell)
    if count == 2:
        _part(cells, a, after[a], free)


@helper
def _ear_key(spots: Floats, a: int, b: int, c: int) -> float:
    """A number that falls as the circle through three spots widens."""
    sides = 1.0
    for start, end in ((a, b), (b, c), (c, a)):
        dx, dy = spots[end, 0] - spots[start, 0], spots[end, 1] - spots[start, 1]
        sides *= max(dx * dx + dy * dy, 1.0)
    area = turn(spots, a, b, c)
    return area * abs(area) / sides


@helper
def _part(cells: Cells, a: int, b: int, free: int) -> int:
    """Give two neighbours their common wall, from the wall `free` on. Return the next free one."""
    for cell, other, wall in ((a, b, free), (b, a, free + 1)):
        bisector = _bisector(cells, cell, other)
        _put(cells, wall, bisector)
        _raise_floor(cells, cell, bisector)
        cells.next_wall[wall], cells.next_wall[cell] = cells.next_wall[cell], wall
    return free + 2


@helper
def _bisector(cells: Cells, cell: int, other: int) -> Wall:
    dx, dy = cells.sites[other, 0] - cells.sites[cell, 0], cells.sites[other, 1] - cells.sites[cell, 1]
    longer = max(abs(dx), abs(dy))
    if not longer:
        return 0.0, 0.0, 0.0
    x, y = dx / longer, dy / longer
    length = float(np.sqrt(x * x + y * y))
    return x / length, y / length, longer * length / 2 - UNDERFLOW


@helper
def _tangent(one: Wall, other: Wall) -> Wall:
    """The blend of two walls that lies farthest from the site. Every blend holds where both walls do."""
    cos = one[0] * other[0] + one[1] * other[1]
    first, second = max(one[2] - cos * other[2], 0.0), max(other[2] - cos * one[2], 0.0)
    if not first + second:
        return one
    first, second = first / (first + second), second / (first + second)
    return first * one[0] + second * other[0], first * one[1] + second * other[1], first * one[2] + second * other[2]


@helper
def _raise_floor(cells: Cells, cell: int, wall: Wall) -> None:
    distance = wall[OFFSET] / (in_plane(wall[NORMAL_X], wall[NORMAL_Y], L2) + _ROUNDING)
    if distance > cells.floors[cell]:
        cells.floors[cell] = distance
        _put(cells, cell, wall)


@inline
def _put(cells: Cells, place: int, wall: Wall) -> None:
    cells.walls[place, NORMAL_X], cells.walls[place, NORMAL_Y], cells.walls[place, OFFSET] = wall
