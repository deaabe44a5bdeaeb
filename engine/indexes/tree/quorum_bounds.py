"""Bound a quorum's scores in eight boxes, and find which members each box settles.

In a box, the threshold is at least that of the members' least terms, and at most that of their greatest. A sample
gives a guess beyond each of those, and one pass both checks the guesses and compares every member with them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes.tree.quorum_tangent import tangent_bounds
from nearfar.engine.indexes.tree.quorum_terms import (
    FARTHEST,
    NEAREST,
    Lists,
    Scratch,
    fill_chunk,
    sampled_threshold,
    threshold_beats,
)
from nearfar.engine.indexes.tree.tangent_bounds import MIN_TOTAL_WEIGHT, rounding
from nearfar.engine.kernels.chunks import CHUNK, additions
from nearfar.engine.kernels.distances import slack_of
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.scores import SUM, Group, tie_margin
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, below, is_set, least, load, most, splat, where

# For each undecided member of a node, a bit for each child in which it is still undecided, and above those, a bit for
# each child in which it counts.
Fates = NDArray[np.uint16]

Interval = tuple[float, float]

# A wider guess leaves more members undecided. A narrower one is more often wrong, which costs a second pass.
_DEVIATIONS = 2.0


class _Side(NamedTuple):
    """The least or the greatest terms of the undecided members, against a guess at their threshold."""

    threshold: Lanes  # the guess, or if that is beyond all of the terms, the last of them
    under: Lanes  # how many are under it
    total: Lanes  # their sum


@helper
def bound_and_classify(
    boxes: Floats,
    node: int,
    bits: int,
    group: Group,
    lists: Lists,
    limits: Interval,
    weight_range: Interval,
    scratch: Scratch,
    fates: Fates,
) -> tuple[int, Lanes, Lanes]:
    """Return the boxes among `bits` that may hold a result, their bounds, and estimates by which to order them.

    `limits` are as `bound_limits` gives them. The fates are written for the boxes that are returned.
    """
    (metric, aggregate, sign, _), (to_beat, opposite_limit), (lightest, heaviest) = group.rule, limits, weight_range
    bounds = estimates = splat(-np.inf)
    has_tangent, window = aggregate == SUM and sign > 0 and lightest >= MIN_TOTAL_WEIGHT, (-np.inf, np.inf)
    if has_tangent:
        bounds, estimates = tangent_bounds(boxes, node, group, lists, scratch)
        bits &= below(bounds, to_beat)
    elif aggregate != SUM:
        for side, limit in (sign, to_beat), (-sign, opposite_limit):
            if bits and limit < np.inf:
                bits &= threshold_beats(boxes, node, side, side, group, lists, scratch.terms, limit)
        # A `max` is its own threshold, so beyond the limits it need only stay beyond them.
        window = (-opposite_limit, to_beat) if sign > 0 else (-to_beat, opposite_limit)
    if not bits:
        return bits, bounds, estimates
    slack = 3 * slack_of(metric) * heaviest
    near, far, at_centres = _classify(boxes, node, bits, group, lists, window, slack, scratch, fates)
    own = _memberwise_bounds(boxes, node, sign, group, lists, near, far, scratch.terms)
    if opposite_limit < np.inf:
        bits &= below(_memberwise_bounds(boxes, node, -sign, group, lists, near, far, scratch.terms), opposite_limit)
    return bits, most(bounds, own), estimates if has_tangent else own if aggregate == SUM else sign * at_centres


@inline
def _classify(
    boxes: Floats,
    node: int,
    bits: int,
    group: Group,
    lists: Lists,
    window: Interval,
    slack: float,
    scratch: Scratch,
    fates: Fates,
) -> tuple[_Side, _Side, Lanes]:
    """Write the fates. Return both sides, and an estimate of the threshold at the boxes' centres."""
    members, rank, lows, highs = lists.undecided, lists.rank, scratch.terms, scratch.more_terms
    lower = sampled_threshold(boxes, node, NEAREST, group, lists, scratch, -_DEVIATIONS)
    upper = sampled_threshold(boxes, node, FARTHEST, group, lists, scratch, _DEVIATIONS)
    while True:
        counts_under, dropped_over = most(lower, window[0]) - slack, least(upper, window[1]) + slack
        lowest, highest = splat(np.inf), splat(0.0)
        low_count = high_count = up_to_upper = low_total = high_total = under_lower = under_upper = splat(0.0)
        for start in range(0, len(members), CHUNK):
            fill_chunk(boxes, node, NEAREST, group, members, start, lows)
            low_part = high_part = splat(0.0)
            for row in range(fill_chunk(boxes, node, FARTHEST, group, members, start, highs)):
                low, high = load(lows, row), load(highs, row)
                counts = below(high, counts_under)
                fates[np.uint64(start + row)] = counts << WIDTH | at_most(low, dropped_over) & ~counts
                is_low, is_high = below(low, lower), below(high, upper)
                low_count, low_part = low_count + where(is_low, 1.0, 0.0), low_part + where(is_low, low, 0.0)
                high_count, high_part = high_count + where(is_high, 1.0, 0.0), high_part + where(is_high, high, 0.0)
                up_to_upper = up_to_upper + where(at_most(high, upper), 1.0, 0.0)
                under_lower = under_lower + where(below(low + high, 2.0 * lower), 1.0, 0.0)
                under_upper = under_upper + where(below(low + high, 2.0 * upper), 1.0, 0.0)
                lowest, highest = least(lowest, low), most(highest, high)
            low_total, high_total = low_total + low_part, high_total + high_part
        too_high, too_low = bits & at_most(rank, low_count), bits & below(up_to_upper, rank)
        if not too_high | too_low or is_set(group.stop):
            break
        lower, upper = where(too_high, 0.0, lower), where(too_low, np.inf, upper)
    lower, upper = most(lower, lowest), least(upper, highest)
    at_centres = lower + (upper - lower) * ((rank - under_lower) / most(under_upper - under_lower, 1.0))
    return _Side(lower, low_count, low_total), _Side(upper, high_count, high_total), at_centres


@helper
def _memberwise_bounds(
    boxes: Floats, node: int, side: int, group: Group, lists: Lists, near: _Side, far: _Side, terms: Floats
) -> Lanes:
    """A lower bound on the distances from the least terms, or on their negatives from the greatest."""
    value, under, total = near if side == NEAREST else far
    if group.rule.aggregate == SUM:
        for start in range(0, len(lists.counted), CHUNK):
            part = splat(0.0)
            for row in range(fill_chunk(boxes, node, side, group, lists.counted, start, terms)):
                part = part + load(terms, row)
            total = total + part
        # Terms that are lacking are made up at the threshold. Those in excess are taken off at the least it can be.
        places = lists.rank - under
        value = total + places * where(below(places, 0.0), near.threshold, value)
        value = value - side * rounding(additions(len(group.sites))) * total
    return value * (side + tie_margin(len(group.sites)))
