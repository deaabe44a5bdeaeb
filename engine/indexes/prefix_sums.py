"""A group's weighted sum along one axis, from prefix sums.

The m members cut the axis into m + 1 *slabs*, and the sum is linear in each. A *profile* has a row for each
slab. It holds the sum at the slab's *anchor*, the edge that faces the greater share of the weight, and the slope
from there. Measured so, no score is the difference of two larger numbers, wherever the origin lies.

A coordinate is a pair, HEAD + TAIL, because the x + y and x - y that rotate `linf` into `l1` do not fit in one
float. Pairs are exact, and order as their heads and then their tails do. A plain coordinate has no tail.
"""

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.exact_sum import exact_sum
from nearfar.engine.kernels.jit import allocating, inline
from nearfar.engine.kernels.scores import best_rows
from nearfar.engine.kernels.selection import sort
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexSet

HEAD, TAIL = range(2)

# A row's fields. The first two are its anchor's HEAD and TAIL.
HEIGHT, SLOPE = range(2, 4)
FIELDS = 4


@inline
def coordinate(points: Floats, row: int, axis: int, rotated: bool) -> tuple[float, float]:
    if rotated:
        return exact_sum(points[row, 0], -points[row, 1] if axis else points[row, 1])
    return points[row, axis], 0.0


@inline
def difference(head: float, tail: float, other_head: float, other_tail: float) -> float:
    """One coordinate minus another, accurate to a few units in the last place."""
    tails, lost = exact_sum(tail, -other_tail)
    return ((head - other_head) + tails) + lost


@inline
def score_at(profile: Floats, slab: int, head: float, tail: float) -> float:
    offset = difference(head, tail, profile[slab, HEAD], profile[slab, TAIL])
    return float(profile[slab, HEIGHT] + profile[slab, SLOPE] * offset)


@allocating
def _in_order(members: Floats, weights: Floats, axis: int, rotated: bool) -> tuple[Floats, Floats]:
    """The members' coordinates in rising order, and their weights."""
    size = len(members)
    keys, by_tail, edges, edge_weights = np.empty(size), np.empty(size, np.int64), np.empty((size, 2)), np.empty(size)
    for member in range(size):
        keys[member], by_tail[member] = coordinate(members, member, axis, rotated)[TAIL], member
    if rotated:
        by_tail = sort(keys)[1]
    for place in range(size):
        keys[place] = coordinate(members, by_tail[place], axis, rotated)[HEAD]
    by_head = sort(keys)[1]
    for place in range(size):
        member = by_tail[by_head[place]]
        edges[place, HEAD], edges[place, TAIL] = coordinate(members, member, axis, rotated)
        edge_weights[place] = weights[member]
    return edges, edge_weights


@inline
def _width(edges: Floats, slab: int) -> float:
    return difference(edges[slab, HEAD], edges[slab, TAIL], edges[slab - 1, HEAD], edges[slab - 1, TAIL])


@allocating
def new_profile(members: Floats, weights: Floats, sign: int, axis: int, rotated: bool) -> tuple[Floats, Floats, int]:
    """Return the edges, the profile of `sign` times the sum, and which edge is the weighted median.

    Slab i lies between edges i - 1 and i. O(m log m).
    """
    edges, edge_weights = _in_order(members, weights, axis, rotated)
    size = len(edges)
    profile, heights = np.empty((size + 1, FIELDS)), np.empty(size)

    # The members below an edge add to the sum there in an upward pass, and those above it in a downward pass.
    weight = height = mass = profile[0, SLOPE] = 0.0
    for edge in range(size):
        height += weight * _width(edges, edge) if edge else 0.0
        weight, mass = weight + edge_weights[edge], mass + abs(edge_weights[edge])
        heights[edge], profile[edge + 1, SLOPE] = height, weight
    weight = height = mass_above = 0.0
    median = size - 1
    for edge in range(size - 1, -1, -1):
        heights[edge] += height
        if 2 * mass_above <= mass:
            median = edge
        weight, mass_above = weight + edge_weights[edge], mass_above + abs(edge_weights[edge])
        height += weight * _width(edges, edge) if edge else 0.0
        profile[edge, SLOPE] -= weight

    for slab in range(size + 1):
        anchor = slab - (slab > median)
        profile[slab, HEAD], profile[slab, TAIL] = edges[anchor, HEAD], edges[anchor, TAIL]
        profile[slab, HEIGHT], profile[slab, SLOPE] = sign * heights[anchor], sign * profile[slab, SLOPE]
    return edges, profile, median


def rescored(indexes: IndexSet, query: GroupQuery, rows: Ints, work: int, budget: Budget, cap: int) -> GroupFound:
    """Score the chosen rows again by the definition, so that all methods report the same distances."""
    work += len(rows)
    if work > cap or budget.cancelled:
        rows = rows[:0]
    return *best_rows(indexes.points, rows, query.members, query.weights, query.rule, query.k), work
