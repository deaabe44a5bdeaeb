"""The group's convex hull, by Andrew's monotone chain.

It is taken on a grid of 2⁴⁸ steps across the group, where differences are exact and products cannot underflow.
No score is under half of the group's extent, so a member that the grid hides changes none by 1e-13 of itself.
"""

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.jit import allocating, helper, inline

_GRID = 2.0**48


@allocating
def on_grid(members: Floats) -> Floats:
    grid, extent = np.empty((len(members), 2)), 0.0
    for member in range(len(members)):
        extent = max(extent, abs(members[member, 0] - members[0, 0]), abs(members[member, 1] - members[0, 1]))
    for member in range(len(members)):
        for axis in range(2):
            grid[member, axis] = np.rint((members[member, axis] - members[0, axis]) / extent * _GRID) if extent else 0
    return grid


@allocating
def hull_of(grid: Floats, by_x: Ints) -> Ints:
    """The members at the hull's corners, anticlockwise. A collinear group has two, and a single point one."""
    corners = np.empty(2 * len(grid), np.int64)
    lower = _chain(grid, by_x, 1, corners, 0)
    # The chains meet end to end, or else a vertical edge joins them.
    rightmost = corners[lower - 1]
    upper = _chain(grid, by_x, -1, corners, lower)
    count = lower
    for place in range(lower, upper):
        if not _coincide(grid, corners[place], rightmost) and not _coincide(grid, corners[place], corners[0]):
            corners[count], count = corners[place], count + 1
    return corners[:count]


@inline
def turn(grid: Floats, a: int, b: int, c: int) -> float:
    """Twice the triangle's area, and positive only if the path through the three turns left."""
    ahead = (grid[b, 0] - grid[a, 0]) * (grid[c, 1] - grid[b, 1])
    return float(ahead - (grid[b, 1] - grid[a, 1]) * (grid[c, 0] - grid[b, 0]))


@inline
def _coincide(grid: Floats, a: int, b: int) -> bool:
    return bool(grid[a, 0] == grid[b, 0] and grid[a, 1] == grid[b, 1])


@helper
def _chain(grid: Floats, by_x: Ints, step: int, corners: Ints, start: int) -> int:
    """Write the lower chain rightwards (step 1) or the upper leftwards (-1) from `start` on. Return its end."""
    end = start
    for place in range(len(by_x)):
        member = by_x[place if step > 0 else len(by_x) - 1 - place]
        if end > start and grid[member, 0] == grid[corners[end - 1], 0]:
            if step * grid[member, 1] >= step * grid[corners[end - 1], 1]:
                continue
            end -= 1
        while end > start + 1 and turn(grid, corners[end - 2], corners[end - 1], member) <= 0:
            end -= 1
        corners[end], end = member, end + 1
    return end
