"""`line`: weighted sums in one dimension (Wang and Zhang, §2 and §4).

With weights ≥ 0 the sum falls as far as the group's weighted median and rises after it. So the nearest points
are a run round the median, and the farthest are a run from each end. Two pointers take the better of their
points k times, scoring each from the group's prefix sums.

The index is the points in rising order: 12 bytes a point, built in O(n log n). A query finds its k points in
O(m log m + log n + k), scores them by the definition in O(km), and sorts them in O(k log k).
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.indexes.prefix_sums import HEAD, new_profile, rescored, score_at
from nearfar.engine.kernels.jit import helper, hot_kernel
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexKind, IndexSet


class Line(NamedTuple):
    spots: Floats  # the coordinates, rising
    rows: Rows  # the row of each


def build(indexes: IndexSet, _metric: str) -> Line:
    spots = indexes.points[:, 0]
    rows = np.argsort(spots)
    return Line(spots[rows], rows.astype(np.int32))


INDEX = IndexKind(
    "line", Line, build, format=1, peak_bytes=lambda count, _dimensions: 28 * count, serves_all_metrics=True
)


def search(indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    line = indexes.get(INDEX, query.metric, budget)
    rows, work = _search(line.spots, line.rows, query.members, query.weights, query.rule.sign, query.k)
    return rescored(indexes, query, rows, work, budget, cap)


@hot_kernel
def _search(spots: Floats, rows: Rows, members: Floats, weights: Floats, sign: int, k: int) -> tuple[Ints, int]:
    edges, profile, median = new_profile(members, weights, sign, 0, False)
    left, right, work = 0, len(spots) - 1, 0
    if sign > 0:
        while left <= right:  # ends with the pointers crossed, one on each side of the median
            middle, work = (left + right) >> 1, work + 1
            left, right = (middle + 1, right) if spots[middle] < edges[median, HEAD] else (left, middle - 1)
        left, right = right, left

    best = np.empty(min(k, len(spots)), np.int64)
    left_slab = right_slab = median
    for place in range(len(best)):
        left_score, left_slab = _score(spots, left, edges, profile, left_slab)
        right_score, right_slab = _score(spots, right, edges, profile, right_slab)
        if left_score <= right_score:
            best[place], left = rows[left], left - sign
        else:
            best[place], right = rows[right], right + sign
    return best, work + 2 * len(best)


@helper
def _score(spots: Floats, position: int, edges: Floats, profile: Floats, slab: int) -> tuple[float, int]:
    """Score the point under a pointer, and move the pointer's slab along to it."""
    if not 0 <= position < len(spots):
        return np.inf, slab
    while slab < len(edges) and edges[slab, HEAD] < spots[position]:
        slab += 1
    while slab > 0 and edges[slab - 1, HEAD] > spots[position]:
        slab -= 1
    return score_at(profile, slab, spots[position], 0.0), slab
