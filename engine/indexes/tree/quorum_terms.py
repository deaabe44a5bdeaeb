"""The terms of a list of members, for eight boxes or eight points. The *threshold* is the greatest term that counts.

Where only their order matters, terms are replaced by *keys*. Under `l2` in the plane a key is the term's square, since
the root would take most of a pass. Elsewhere it is the term itself.
"""

from typing import NamedTuple

import numpy as np
from numba.core.types import Array, boolean, float64, int32, int64

from nearfar.engine.arrays import Floats, Rows
from nearfar.engine.kernels.distances import (
    HAVERSINE,
    L2,
    TINY_SQUARE,
    least_distance,
    planar,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
)
from nearfar.engine.kernels.jit import allocating, external, helper, inline
from nearfar.engine.kernels.scores import GROUP_TYPE, SUM, Group, tie_margin
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    below,
    integer,
    is_set,
    least,
    load,
    most,
    splat,
    sqrt,
    store,
    where,
)
from nearfar.engine.kernels.simd_lowering import READ_ONLY_BLOCKS

# Each member's least term in a box, its greatest, or its term at a point. The first two are also the sign of the order
# whose scores they bound.
NEAREST, FARTHEST, AT_POINTS = 1, -1, 0

# Terms are computed for a *run* of this many members at a time, so that they stay in the nearest cache.
RUN = 128

# A sample has one member in _SAMPLE_STEP, and at least MIN_SAMPLE. A sum's bound suffers more from a poor threshold,
# so its sample also has about _MIN_COUNTING members that count.
_SAMPLE_STEP, MIN_SAMPLE, _MIN_COUNTING = 32, 512, 16

# Steps of this share of a list fall evenly over it, and in step with no pattern in the members' order.
_GOLDEN = (5**0.5 - 1) / 2

# A square may overflow past this term. Down to TINY_SQUARE, its relative error is under _KEY_ROUNDING.
_HUGE_TERM, _KEY_ROUNDING = 1e150, 4e-15


class Source(NamedTuple):
    """Which eight terms of each member to take."""

    array: Floats  # the tree's boxes, or blocks of points
    at: int
    side: int
    as_keys: bool


class Lists(NamedTuple):
    """The members that count everywhere in a node, and those that may. `rank` of the undecided ones do."""

    counted: Rows
    undecided: Rows
    rank: int


class Scratch(NamedTuple):
    terms: Floats  # [member of a run, lane]
    more_terms: Floats
    sample: Rows
    vectors: Floats  # for `quorum_tangent`


@allocating
def new_scratch(group: Group) -> Scratch:
    sample, vectors = np.empty(len(group.terms), np.int32), np.empty((4, group.sites.shape[1], WIDTH))
    return Scratch(np.empty((RUN, WIDTH)), np.empty((RUN, WIDTH)), sample, vectors)


@inline
def _keys_are_squares(group: Group) -> bool:
    return group.rule.metric == L2 and group.sites.shape[1] == 2


@inline
def key_range(term: Lanes, group: Group) -> tuple[Lanes, Lanes]:
    """Bounds on the key of a term."""
    if not _keys_are_squares(group):
        return term, term
    root = least(most(term, 0.0), _HUGE_TERM)
    high = where(below(root, _HUGE_TERM), root * root * (1 + _KEY_ROUNDING) + TINY_SQUARE, np.inf)
    return root * root * (1 - _KEY_ROUNDING) - TINY_SQUARE, high


@inline
def term_range(key: Lanes, group: Group) -> tuple[Lanes, Lanes]:
    """Bounds on the term that has a key."""
    if not _keys_are_squares(group):
        return key, key
    low = least(sqrt(most(key * (1 - _KEY_ROUNDING) - TINY_SQUARE, 0.0)), _HUGE_TERM)
    return low, sqrt(key * (1 + _KEY_ROUNDING) + TINY_SQUARE)


@inline
def _fill(source: Source, group: Group, members: Rows, terms: Floats, axes: int, metric: int) -> None:
    """As in every bound on the sphere, a box's distances are made worse by a slack, so that ties are pruned."""
    (array, at, side, _), sites, slack = source, group.sites, slack_of(metric)
    for row in range(len(members)):
        member = integer(np.uint32(members[row]))
        if side == NEAREST:
            distance = to_nearest(array, at, sites, member, axes, metric) + slack
        elif side == FARTHEST:
            distance = to_farthest(array, at, sites, member, axes, metric) - slack
        else:
            distance = to_block(array, at, sites, member, axes, metric)
        store(group.weights[member] * distance, terms, row)


@inline
def _fill_in_plane(source: Source, group: Group, members: Rows, terms: Floats, metric: int, squared: bool) -> None:
    """`_fill` for two axes. The coordinates stay in registers."""
    array, at, side, _ = source
    edges = 1 if side == AT_POINTS else 2
    west, east = load(array, at, 0), load(array, at, edges - 1)
    south, north = load(array, at, edges), load(array, at, 2 * edges - 1)
    for row in range(len(members)):
        member = np.uint32(members[row])
        x, y, weight = group.sites[member, 0], group.sites[member, 1], group.weights[member]
        if side == NEAREST:
            dx, dy = most(most(west - x, x - east), 0.0), most(most(south - y, y - north), 0.0)
        else:
            dx, dy = most(east - x, x - west), most(north - y, y - south)
        if squared:
            term = (weight * dx) * (weight * dx) + (weight * dy) * (weight * dy)
        elif side == NEAREST and metric == L2:
            term = weight * least_distance((dx * dx + dy * dy, most(dx, dy)), L2)
        else:
            term = weight * planar(dx, dy, metric)
        store(term, terms, row)


@external(int64, READ_ONLY_BLOCKS, int64, int64, boolean, GROUP_TYPE, Array(int32, 1, "C"), Array(float64, 2, "C"))
def _fill_any(array: Floats, at: int, side: int, as_keys: bool, group: Group, members: Rows, terms: Floats) -> int:
    source, axes, metric = Source(array, at, side, as_keys), group.sites.shape[1], group.rule.metric
    if metric == HAVERSINE:
        _fill(source, group, members, terms, 3, HAVERSINE)
    elif axes != 2:
        _fill(source, group, members, terms, axes, metric)
    elif as_keys and _keys_are_squares(group):
        _fill_in_plane(source, group, members, terms, L2, True)
    else:
        _fill_in_plane(source, group, members, terms, metric, False)
    return len(members)


@inline
def fill_run(source: Source, group: Group, members: Rows, start: int, terms: Floats) -> int:
    """Write the terms of the run of members at `start`, and return how many: none, once the query is cancelled."""
    array, at, side, as_keys = source
    return 0 if is_set(group.stop) else _fill_any(array, at, side, as_keys, group, members[start : start + RUN], terms)


@helper
def ranked_term(source: Source, group: Group, members: Rows, rank: int) -> Lanes:
    """The term of this rank among the members', which must fit in `group.terms` and are left there."""
    for start in range(0, len(members), RUN):
        fill_run(source, group, members, start, group.terms[start:])
    return splat(0.0) if is_set(group.stop) else kth_smallest(group.terms, len(members), rank)


@helper
def sampled_threshold(source: Source, group: Group, lists: Lists, scratch: Scratch, deviations: float) -> Lanes:
    """Estimate the threshold, erring upward by that many standard deviations. For few members it is exact."""
    sample, rank, count = lists.undecided, lists.rank, len(lists.undecided)
    size = max(count // _SAMPLE_STEP, MIN_SAMPLE, _MIN_COUNTING * count // rank if group.rule.aggregate == SUM else 0)
    if count > min(size, len(scratch.sample)):
        sample, share = scratch.sample[:size], (rank - 0.5) / count
        for place in range(len(sample)):
            sample[place] = lists.undecided[int((place * _GOLDEN - int(place * _GOLDEN)) * count)]
        expected = len(sample) * share
        rank = int(np.ceil(expected + deviations * ((expected * (1 - share)) ** 0.5 + 0.5)))
    if not 1 <= rank <= len(sample):
        return splat(0.0 if rank < 1 else np.inf)
    return ranked_term(source, group, sample, rank)


@helper
def threshold_beats(keys: Source, sign: int, group: Group, lists: Lists, limit: float, spare: Floats) -> int:
    """The lanes in which the threshold, times `sign`, may be under the limit by the margin for ties. It only counts."""
    term = limit / (sign + tie_margin(len(group.sites)))
    if sign > 0 and term <= 0:
        return 0
    low, high = key_range(splat(term), group)
    pivot, count = high if sign > 0 else low, splat(0.0)
    for start in range(0, len(lists.undecided), RUN):
        for row in range(fill_run(keys, group, lists.undecided, start, spare)):
            count = count + where(at_most(load(spare, row), pivot), 1.0, 0.0)
    return at_most(lists.rank, count) if sign > 0 else below(count, lists.rank)
