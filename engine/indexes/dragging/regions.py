"""Cover the plane with drags, one farthest member to each, and merge their hits.

Two cuts across the plane leave three strips. Each outer strip is two corners, back to back. The middle strip
is a pair of tracks, dragged both ways from the line that lies halfway between two opposite extremes.

Regions are ranges of ranks, so each point is in exactly one. Their borders are worked out from a member, not
from the origin, so a point can be on the wrong side only by a rounding of its own score.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.dragging.drags import MISS, between_tracks, out_of_corner
from nearfar.engine.indexes.dragging.sweeps import ACROSS, ALONG, INDEX, Sweeps, direction
from nearfar.engine.kernels.distances import in_plane
from nearfar.engine.kernels.exact_sum import exact_sum
from nearfar.engine.kernels.heap import Heap, drain, new_heap, offer, pop, push, room, size
from nearfar.engine.kernels.jit import helper, hot_kernel, inline
from nearfar.engine.kernels.simd import integer
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexSet

# A drag's columns. TRACK is 0 or 1, with a low and a high cut on it, or CORNER, with a cut on each track.
# POSITION is where the drag starts, and then what it hit.
SWEEP, STEP, TRACK, CUT, OTHER_CUT, POSITION = range(6)
CORNER = 2

_FIRST_DRAGS = 6


class Span(NamedTuple):
    """The group's least and greatest keys along a sweep, measured from its first member."""

    low: float
    high: float


def search(indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    sweeps = indexes.get(INDEX, query.metric, budget)
    return _search(sweeps, query.members, query.weights, query.rule.metric, query.k, cap, budget.stop)


@hot_kernel
def _search(sweeps: Sweeps, members: Floats, weights: Floats, metric: int, k: int, cap: int, stop: Bits) -> GroupFound:
    extremes, drags = np.empty((4, 2)), np.empty((_FIRST_DRAGS + 2 * k, 6), np.int64)
    hits, top_k = new_heap(len(drags)), new_heap(k)
    spans = _span(members, metric, 0, extremes), _span(members, metric, 1, extremes)
    work = _cover(sweeps.sites, members, metric, spans, drags)
    begun, planned = 0, _FIRST_DRAGS
    while not should_stop(work, cap, stop):
        for drag in range(begun, planned):
            work += _run(sweeps, drags, drag, extremes, metric, hits)
        if not size(hits):
            break
        score, drag = pop(hits)
        offer(top_k, weights[0] * score, integer(sweeps.rows[drags[drag, SWEEP], drags[drag, POSITION]]))
        if not room(top_k):
            break
        begun, planned = planned, _split(sweeps, drags, drag, planned)
        work += _run(sweeps, drags, drag, extremes, metric, hits)
    scores, rows = drain(top_k)
    return rows, scores, work


@helper
def _span(members: Floats, metric: int, sweep: int, extremes: Floats) -> Span:
    """Measure the group along a sweep, and note its two extreme members."""
    of_x, of_y = direction(metric, sweep)
    low, high, lowest, highest = 0.0, 0.0, 0, 0
    for member in range(len(members)):
        key = of_x * (members[member, 0] - members[0, 0]) + of_y * (members[member, 1] - members[0, 1])
        if key < low:
            low, lowest = key, member
        if key > high:
            high, highest = key, member
    for axis in range(2):
        extremes[2 * sweep, axis], extremes[2 * sweep + 1, axis] = members[lowest, axis], members[highest, axis]
    return Span(low, high)


@helper
def _cover(sites: Floats, members: Floats, metric: int, spans: tuple[Span, Span], drags: Ints) -> int:
    """Plan the first drags, and return the work. Each border is where two extremes are equally far."""
    count, (first, second) = sites.shape[1], spans
    lows_tie = _cut(sites, members, metric, ACROSS, first.low - second.low)
    highs_tie = _cut(sites, members, metric, ACROSS, first.high - second.high)
    left, right = min(lows_tie, highs_tie), max(lows_tie, highs_tie)
    left_cut = _cut(sites, members, metric, ALONG, first.high + second.low)
    right_cut = _cut(sites, members, metric, ALONG, first.low + second.high)
    _plan(drags, 0, 0, 1, CORNER, right, right_cut, MISS)
    _plan(drags, 1, 0, -1, CORNER, left, left_cut, MISS)
    _plan(drags, 2, 1, 1, CORNER, count - left, left_cut, MISS)
    _plan(drags, 3, 1, -1, CORNER, count - right, right_cut, MISS)
    # The middle strip belongs to the sweep along which the group is longer.
    sweep, low, high = (0, left, right) if lows_tie <= highs_tie else (1, count - right, count - left)
    halfway = _cut(sites, members, metric, sweep, (spans[sweep].low + spans[sweep].high) / 2)
    _plan(drags, 4, sweep, 1, 0, low, high, halfway)
    _plan(drags, 5, sweep, -1, 0, low, high, halfway - 1)
    return 5 * int(np.log2(count + 1) + 1)


@helper
def _cut(sites: Floats, members: Floats, metric: int, order: int, key: float) -> int:
    """How many points come before a key in an order. Keys are measured from the first member."""
    of_x, of_y = direction(metric, order)
    low, high = 0, sites.shape[1]
    while low < high:
        middle = (low + high) >> 1
        # The two terms may nearly cancel for a far point, so the sum is taken without rounding error.
        x, x_rest = exact_sum(of_x * sites[order, middle, 0], -of_x * members[0, 0])
        y, y_rest = exact_sum(of_y * sites[order, middle, 1], -of_y * members[0, 1])
        rest, last_digits = exact_sum(x_rest, y_rest)
        if x + y + rest + last_digits < key:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _plan(drags: Ints, drag: int, sweep: int, step: int, track: int, cut: int, other_cut: int, origin: int) -> None:
    drags[drag, SWEEP], drags[drag, STEP], drags[drag, TRACK] = sweep, step, track
    drags[drag, CUT], drags[drag, OTHER_CUT], drags[drag, POSITION] = cut, other_cut, origin


@helper
def _run(sweeps: Sweeps, drags: Ints, drag: int, extremes: Floats, metric: int, hits: Heap) -> int:
    """Carry out a drag, queue its hit by score, and return the work."""
    sweep, step, track = drags[drag, SWEEP], drags[drag, STEP], drags[drag, TRACK]
    cut, other_cut, origin = drags[drag, CUT], drags[drag, OTHER_CUT], drags[drag, POSITION]
    if track == CORNER:
        hit, work = out_of_corner(sweeps.words, sweeps.ranks, sweep, step, cut, other_cut)
    else:
        hit, work = between_tracks(sweeps.words, sweeps.ranks, sweep, step, track, cut, other_cut, origin)
    if hit != MISS:
        score, x, y = 0.0, sweeps.sites[sweep, hit, 0], sweeps.sites[sweep, hit, 1]
        for member in range(len(extremes)):
            score = max(score, in_plane(x - extremes[member, 0], y - extremes[member, 1], metric))
        drags[drag, POSITION] = hit
        push(hits, score, drag)
    return work


@helper
def _split(sweeps: Sweeps, drags: Ints, drag: int, planned: int) -> int:
    """Plan for the rest of a drag's region, past its hit. Return how many drags there now are.

    Tracks just go on. A corner moves up to its hit, and leaves a pair of tracks on either side.
    """
    sweep, step, hit = drags[drag, SWEEP], drags[drag, STEP], drags[drag, POSITION]
    drags[drag, POSITION] = hit + step
    if drags[drag, TRACK] != CORNER:
        return planned
    for track in range(2):
        cut, rank = drags[drag, CUT + track], integer(sweeps.ranks[sweep, hit, track])
        low, high, drags[drag, CUT + track] = (cut, rank, rank + 1) if step > 0 else (rank + 1, cut, rank)
        _plan(drags, planned + track, sweep, step, track, low, high, hit + step)
    return planned + 2
