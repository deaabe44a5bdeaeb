"""Drop the candidates that come only from ties in rank: those with a third point on an edge of their rectangle.

A box that holds such a pair holds that point too, and so a pair that is no longer on either axis. On points in
rows or columns, most candidates are of this kind.
"""

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.heap import unpack
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import integer

BEHIND, AHEAD = range(2)


def thinned(points: Floats, by_x: Rows, by_y: Rows, pairs: Ints) -> Ints:
    """The pairs that are worth keeping. They overwrite the start of `pairs`."""
    # For each point, where the next one on its own line lies: [row, axis of the line, BEHIND or AHEAD].
    adjacent = np.full((len(points), 2, 2), (-np.inf, np.inf))
    for axis, order in enumerate((by_y, by_x)):
        in_line = np.diff(points[order, 1 - axis]) == 0
        behind, ahead = order[:-1][in_line], order[1:][in_line]
        adjacent[ahead, axis, BEHIND], adjacent[behind, axis, AHEAD] = points[behind, axis], points[ahead, axis]
    return pairs[: _keep_unblocked(points, adjacent, pairs)]


@kernel
def _keep_unblocked(points: Floats, adjacent: Floats, pairs: Ints) -> int:
    kept = 0
    for place in range(len(pairs)):
        row, other = unpack(pairs[place])
        blocked = False
        for axis in range(2):
            blocked |= _is_blocked(points, adjacent, row, other, axis) | _is_blocked(points, adjacent, other, row, axis)
        pairs[kept] = pairs[place]
        kept += integer(not blocked)
    return kept


@inline
def _is_blocked(points: Floats, adjacent: Floats, row: int, other: int, axis: int) -> bool:
    """Whether a third point lies on the edge that leaves points[row] along an axis."""
    behind, ahead, end = adjacent[row, axis, BEHIND], adjacent[row, axis, AHEAD], points[other, axis]
    if points[row, 1 - axis] == points[other, 1 - axis]:
        # The edge ends at the other point, which may itself be the next point on the line.
        return bool((end < behind) | (ahead < end))
    return bool((end <= behind) | (ahead <= end))
