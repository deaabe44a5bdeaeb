"""Bound a quorum's scores in eight boxes, and find which members each box settles.

In a box, the threshold is at least that of the members' least terms, and at most that of their greatest. A sample
gives a guess beyond each of those, and one pass both checks the guesses and compares every member with them.
"""

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes.tree.quorum_tangent import tangent_bounds
from nearfar.engine.indexes.tree.quorum_terms import (
    FARTHEST,
    MIN_SAMPLE,
    NEAREST,
    RUN,
    Lists,
    Scratch,
    Source,
    fill_run,
    key_range,
    sampled_threshold,
    term_range,
    threshold_beats,
)
from nearfar.engine.indexes.tree.tangent_bounds import MIN_TOTAL_WEIGHT, rounding
from nearfar.engine.kernels.distances import slack_of
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.scores import SUM, Group, tie_margin
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, below, is_set, least, load, magnitude, most, splat, where

# For each undecided member of a node, a bit for each child in which it is still undecided, and above those, a bit for
# each child in which it counts.
Fates = NDArray[np.uint16]

Interval = tuple[float, float]

# A wider guess leaves more members undecided. A narrower one is more often wrong, which costs a second pass.
_DEVIATIONS = 1.75

# Above any term. It keeps an estimate finite where keys overflow.
_LARGEST = 1e250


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
    # Tangents help once a node is so small that some members count all over it, and suffice once many do.
    has_tangent = aggregate == SUM and sign > 0 and lightest >= MIN_TOTAL_WEIGHT and len(lists.counted) > 0
    window = -np.inf, np.inf
    if has_tangent:
        bounds, estimates = tangent_bounds(boxes, node, group, lists, scratch)
        bits &= below(bounds, to_beat)
    elif aggregate != SUM:
        for side, limit in (sign, to_beat), (-sign, opposite_limit):
            if bits and limit < np.inf:
                bits &= threshold_beats(Source(boxes, node, side, True), side, group, lists, limit, scratch.terms)
        # A `max` is its own threshold, so beyond the limits it need only stay beyond them.
        window = (-opposite_limit, to_beat) if sign > 0 else (-to_beat, opposite_limit)
    if not bits:
        return bits, bounds, estimates
    slack = 3 * slack_of(metric) * heaviest
    thresholds, at_centres = _classify(boxes, node, bits, group, lists, window, slack, scratch, fates)
    if not has_tangent or 8 * len(lists.counted) < lists.rank:
        best = _memberwise_bounds(Source(boxes, node, sign, False), group, lists, thresholds, scratch.terms)
        bounds = most(bounds, best)
    if opposite_limit < np.inf:
        worst = _memberwise_bounds(Source(boxes, node, -sign, False), group, lists, thresholds, scratch.terms)
        bits &= below(worst, opposite_limit)
    if aggregate == SUM:
        return bits, bounds, 0.5 * (bounds + estimates) if has_tangent else bounds
    return bits, bounds, sign * at_centres if len(lists.undecided) > MIN_SAMPLE else bounds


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
) -> tuple[tuple[Lanes, Lanes], Lanes]:
    """Write the fates. Return bounds on the threshold in each box, and an estimate of it at the centre."""
    members, rank, lows, highs = lists.undecided, lists.rank, scratch.terms, scratch.more_terms
    nearest, farthest = Source(boxes, node, NEAREST, True), Source(boxes, node, FARTHEST, True)
    lower = sampled_threshold(nearest, group, lists, scratch, -_DEVIATIONS)
    upper = sampled_threshold(farthest, group, lists, scratch, _DEVIATIONS)
    while True:
        counts_under = key_range(most(term_range(lower, group)[0], window[0]) - slack, group)[0]
        dropped_over = key_range(least(term_range(upper, group)[1], window[1]) + slack, group)[1]
        lowest, highest = splat(np.inf), splat(0.0)
        lows_under = highs_within = middles_under = middles_within = splat(0.0)
        for start in range(0, len(members), RUN):
            fill_run(nearest, group, members, start, lows)
            for row in range(fill_run(farthest, group, members, start, highs)):
                low, high = load(lows, row), load(highs, row)
                counts = below(high, counts_under)
                fates[np.uint64(start + row)] = counts << WIDTH | at_most(low, dropped_over) & ~counts
                lowest, highest = least(lowest, low), most(highest, high)
                lows_under = lows_under + where(below(low, lower), 1.0, 0.0)
                highs_within = highs_within + where(at_most(high, upper), 1.0, 0.0)
                middles_under = middles_under + where(below(low + high, 2.0 * lower), 1.0, 0.0)
                middles_within = middles_within + where(at_most(low + high, 2.0 * upper), 1.0, 0.0)
        too_high, too_low = bits & at_most(rank, lows_under), bits & below(highs_within, rank)
        if not too_high | too_low or is_set(group.stop):
            break
        lower, upper = where(too_high, 0.0, lower), where(too_low, np.inf, upper)
    lower, upper = term_range(most(lower, lowest), group)[0], term_range(least(upper, highest), group)[1]
    fraction = (rank - middles_under) / most(middles_within - middles_under, 1.0)
    return (lower, upper), lower + (least(upper, _LARGEST) - lower) * fraction


@helper
def _memberwise_bounds(
    source: Source, group: Group, lists: Lists, thresholds: tuple[Lanes, Lanes], terms: Floats
) -> Lanes:
    """A lower bound on the distances from the least terms, or on their negatives from the greatest."""
    (lower, upper), side, size = thresholds, source.side, len(group.sites)
    threshold = lower if side == NEAREST else upper
    if group.rule.aggregate != SUM:
        return threshold * (side + tie_margin(size))
    total, places = splat(0.0), splat(group.rule.quorum)
    for members, limit in (lists.counted, splat(np.inf)), (lists.undecided, threshold):
        for start in range(0, len(members), RUN):
            part = splat(0.0)
            for row in range(fill_run(source, group, members, start, terms)):
                counts = below(load(terms, row), limit)
                part, places = part + where(counts, load(terms, row), 0.0), places - where(counts, 1.0, 0.0)
            total = total + part
    # Terms that are lacking are made up at the threshold. Those in excess are taken off at the least it can be.
    rest = places * where(below(0.0, places), threshold, lower)
    error = rounding(RUN + size // RUN) * (total + magnitude(rest))
    return (total + rest - side * error) * (side + tie_margin(size))
