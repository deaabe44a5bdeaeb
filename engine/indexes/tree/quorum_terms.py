"""The terms of a list of members, for eight boxes or eight points. The *threshold* is the greatest term that counts."""

from typing import NamedTuple

import numpy as np
from numba.core.types import Array, float64, int32, int64

from nearfar.engine.arrays import Floats, Rows
from nearfar.engine.kernels.chunks import CHUNK, chunk_end
from nearfar.engine.kernels.distances import (
    HAVERSINE,
    L2,
    least_distance,
    planar,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
)
from nearfar.engine.kernels.jit import allocating, external, helper, inline
from nearfar.engine.kernels.scores import GROUP_TYPE, Group, tie_margin
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, below, integer, load, most, splat, store, where
from nearfar.engine.kernels.simd_lowering import READ_ONLY_BLOCKS

# Which terms: each member's least in a box, its greatest, or its term at a point. A search minimises, so a box's side
# is also the sign of the order that it bounds.
NEAREST, FARTHEST, AT_POINTS = 1, -1, 0

# A sample has one member in this many, but at least _MIN_SAMPLE and at most a chunk.
_SAMPLE_STEP, _MIN_SAMPLE = 32, 512

# Steps of this share of a list fall evenly over it, and in step with no pattern in the members' order.
_GOLDEN = (5**0.5 - 1) / 2


class Lists(NamedTuple):
    """The members that count everywhere in a node, and those that may. `rank` of the undecided ones do."""

    counted: Rows
    undecided: Rows
    rank: int


class Scratch(NamedTuple):
    terms: Floats  # [member of a chunk, lane]
    more_terms: Floats
    sample: Rows
    vectors: Floats  # for `quorum_tangent`


@allocating
def new_scratch(group: Group) -> Scratch:
    size, axes = group.sites.shape
    rows = min(size, CHUNK), WIDTH
    return Scratch(np.empty(rows), np.empty(rows), np.empty(min(size, CHUNK), np.int32), np.empty((4, axes, WIDTH)))


@inline
def _fill(
    array: Floats, at: int, side: int, group: Group, members: Rows, terms: Floats, axes: int, metric: int
) -> None:
    """As in every bound on the sphere, a box's distances are made worse by a slack, so that ties are pruned."""
    sites, weights, slack = group.sites, group.weights, slack_of(metric)
    for row in range(len(members)):
        member = integer(np.uint32(members[row]))
        if side == NEAREST:
            distance = to_nearest(array, at, sites, member, axes, metric) + slack
        elif side == FARTHEST:
            distance = to_farthest(array, at, sites, member, axes, metric) - slack
        else:
            distance = to_block(array, at, sites, member, axes, metric)
        store(weights[member] * distance, terms, row)


@inline
def _fill_in_plane(array: Floats, at: int, side: int, group: Group, members: Rows, terms: Floats, metric: int) -> None:
    """`_fill` for two axes. The coordinates stay in registers."""
    edges = 1 if side == AT_POINTS else 2
    west, east = load(array, at, 0), load(array, at, edges - 1)
    south, north = load(array, at, edges), load(array, at, 2 * edges - 1)
    for row in range(len(members)):
        member = np.uint32(members[row])
        x, y = group.sites[member, 0], group.sites[member, 1]
        if side == NEAREST:
            dx, dy = most(most(west - x, x - east), 0.0), most(most(south - y, y - north), 0.0)
            distance = least_distance((dx * dx + dy * dy, most(dx, dy)), L2) if metric == L2 else planar(dx, dy, metric)
        else:
            distance = planar(most(east - x, x - west), most(north - y, y - south), metric)
        store(group.weights[member] * distance, terms, row)


@external(int64, READ_ONLY_BLOCKS, int64, int64, GROUP_TYPE, Array(int32, 1, "C"), int64, Array(float64, 2, "C"))
def fill_chunk(array: Floats, at: int, side: int, group: Group, members: Rows, start: int, terms: Floats) -> int:
    """Write the terms of the chunk of members at `start`, and return how many they are."""
    axes, metric = group.sites.shape[1], group.rule.metric
    chunk = members[start : chunk_end(start, len(members), group.stop)]
    if metric == HAVERSINE:
        _fill(array, at, side, group, chunk, terms, 3, HAVERSINE)
    elif axes != 2:
        _fill(array, at, side, group, chunk, terms, axes, metric)
    elif metric == L2:
        _fill_in_plane(array, at, side, group, chunk, terms, L2)
    else:
        _fill_in_plane(array, at, side, group, chunk, terms, metric)
    return len(chunk)


@helper
def sampled_threshold(
    array: Floats, at: int, side: int, group: Group, lists: Lists, scratch: Scratch, deviations: float
) -> Lanes:
    """Estimate the threshold, erring upward by that many standard deviations. For few members it is exact."""
    sample, rank, count = lists.undecided, lists.rank, len(lists.undecided)
    if count > _MIN_SAMPLE:
        sample, share = scratch.sample[: max(count // _SAMPLE_STEP, _MIN_SAMPLE)], (rank - 0.5) / count
        for place in range(len(sample)):
            sample[place] = lists.undecided[int((place * _GOLDEN - int(place * _GOLDEN)) * count)]
        expected = len(sample) * share
        rank = int(np.ceil(expected + deviations * ((expected * (1 - share)) ** 0.5 + 0.5)))
    if not 1 <= rank <= fill_chunk(array, at, side, group, sample, 0, scratch.terms):
        return splat(0.0 if rank < 1 else np.inf)
    return kth_smallest(scratch.terms, len(sample), rank)


@helper
def threshold_beats(
    array: Floats, at: int, side: int, sign: int, group: Group, lists: Lists, terms: Floats, limit: float
) -> int:
    """The lanes in which the threshold, times `sign`, is under the limit by the margin for ties. It only counts."""
    count, factor, under = len(lists.undecided), sign + tie_margin(len(group.sites)), splat(0.0)
    for start in range(0, count, CHUNK):
        for row in range(fill_chunk(array, at, side, group, lists.undecided, start, terms)):
            under = under + where(below(load(terms, row) * factor, limit), 1.0, 0.0)
    return at_most(lists.rank if sign > 0 else count - lists.rank + 1, under)
