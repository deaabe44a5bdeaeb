"""Tell whether a site wins or loses all of a node's points, by the bisector between it and a rival.

Far from the rivals, a point's radius and its distance to the site both change across a node by about the node's width,
so their ranges overlap even where their difference hardly changes. Each node therefore keeps a *reference rival*, which
is the k-th nearest to one of its points, and the range of its points' radii less their distances to that rival. Where
all have the same k-th rival, that range is just 0, and the node is decided unless the bisector cuts its box.

Building takes one pass over the radii, and at most one search among the rivals for each leaf. Memory: about 5 bytes a
point in the plane.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, aligned_zeros, frozen
from nearfar.engine.errors import SearchCancelledError
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, first_leaf
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES
from nearfar.engine.kernels.distances import (
    EARTH_RADIUS,
    HAVERSINE,
    L1,
    LINF,
    TINY_SQUARE,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
    winning_radius,
)
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import (
    ALL_LANES,
    WIDTH,
    Lanes,
    at_most,
    below,
    first_lane,
    integer,
    is_set,
    lane,
    largest,
    least,
    load,
    magnitude,
    most,
    smallest,
    splat,
    sqrt,
    store,
    where,
)
from nearfar.engine.query.budget import Budget

# Above the relative rounding error of any distance or bound here, in 16 dimensions too.
_ROUNDING = 1e-14
# Stands for an infinite radius, so that subtracting an infinite bound gives no NaN.
_HUGE = 1e300


class References(NamedTuple):
    rivals: Floats  # [parent, axis, lane]: each child's reference rival, embedded
    low: Floats  # [parent, lane]: no point under the child has a smaller radius less distance to that rival
    high: Floats  # nor a greater


NO_REFERENCES = References(frozen(np.empty((0, 0, WIDTH))), NO_VALUES, NO_VALUES)


def references_of(tree: Tree, radii: Floats, rivals: Tree, metric: int, budget: Budget) -> References:
    """They hold for any view of the tree too."""
    parents, axes = len(tree.boxes), tree.blocks.shape[1]
    made = References(aligned_zeros(parents, axes, WIDTH), aligned_zeros(parents, WIDTH), aligned_zeros(parents, WIDTH))
    _fill(tree, radii, rivals, metric, made, budget.stop)
    if budget.cancelled:
        raise SearchCancelledError
    return References(*map(frozen, made))


@inline
def spread_site(sites: Floats, spot: Floats) -> None:
    """Write sites[0] into every lane of spot[0]."""
    for axis in range(sites.shape[1]):
        store(splat(sites[0, axis]), spot, 0, axis)


@inline
def lost_and_won(references: References, boxes: Floats, node: int, spot: Floats, metric: int) -> tuple[int, int]:
    """The children of a parent in which the site at `spot` surely wins no point, and those in which it wins all."""
    rivals, low, high = references
    if not len(rivals):
        return 0, 0
    least_lead = 0.0 - _most_farther(boxes, node, rivals, node, spot, 0, metric)
    most_lead = _most_farther(boxes, node, spot, 0, rivals, node, metric)
    return (
        below(load(high, node) + slack_of(metric), winning_radius(least_lead, metric)),
        at_most(winning_radius(most_lead, metric) + slack_of(metric), load(low, node)),
    )


@kernel
def _fill(tree: Tree, radii: Floats, rivals: Tree, metric: int, references: References, stop: Bits) -> None:
    """From the leaves up. A parent takes the rival of its first child."""
    axes = tree.blocks.shape[1]
    rival, point, spot = np.zeros((1, axes)), np.empty((1, axes)), np.empty((1, axes, WIDTH))
    stack = np.empty(WIDTH * MAX_DEPTH, np.int64)
    for node in range(len(tree.live) - 1, 0, -1):
        bits, leaf = integer(tree.live[node]), node - first_leaf(tree)
        if not bits or is_set(stop):
            continue
        if leaf >= 0:
            # Most leaves can keep the rival of the leaf before.
            radius = least(load(radii, leaf), _HUGE)
            lows = radius - to_block(tree.blocks, leaf, rival, 0, axes, metric)
            if not bits & (at_most(magnitude(lows), 0.0) | at_most(_HUGE, radius)):
                _copy_lane(tree.blocks, leaf, first_lane(bits), point)
                _find_rival(rivals, point, lane(radius, first_lane(bits)), metric, stack, rival)
                lows = radius - to_block(tree.blocks, leaf, rival, 0, axes, metric)
            highs = lows
        else:
            _copy_lane(references.rivals, node, first_lane(bits), rival)
            spread_site(rival, spot)
            lows = load(references.low, node) - _most_farther(
                tree.boxes, node, spot, 0, references.rivals, node, metric
            )
            highs = _most_farther(tree.boxes, node, references.rivals, node, spot, 0, metric)
            highs = highs + load(references.high, node)
        parent, place = (node - 1) // WIDTH, (node - 1) % WIDTH
        references.low[parent, place] = smallest(where(bits, lows, np.inf))
        references.high[parent, place] = largest(where(bits, highs, -np.inf))
        for axis in range(axes):
            references.rivals[parent, axis, place] = rival[0, axis]


@inline
def _copy_lane(blocks: Floats, block: int, place: int, site: Floats) -> None:
    for axis in range(site.shape[1]):
        site[0, axis] = blocks[block, axis, place]


@helper
def _find_rival(rivals: Tree, point: Floats, radius: float, metric: int, stack: Ints, rival: Floats) -> None:
    """Write a rival that is exactly `radius` from the point."""
    axes, slack, stack[0], depth = point.shape[1], slack_of(metric), 0, 1
    while depth:
        depth -= 1
        node = stack[depth]
        bits, leaf = integer(rivals.live[node]), node - first_leaf(rivals)
        if leaf >= 0:
            bits &= at_most(magnitude(to_block(rivals.blocks, leaf, point, 0, axes, metric) - radius), 0.0)
            if bits:
                _copy_lane(rivals.blocks, leaf, first_lane(bits), rival)
                return
            continue
        bits &= at_most(to_nearest(rivals.boxes, node, point, 0, axes, metric), radius + slack)
        bits &= at_most(radius - slack, to_farthest(rivals.boxes, node, point, 0, axes, metric))
        while bits:
            stack[depth], depth, bits = child(node, first_lane(bits)), depth + 1, bits & bits - 1


@helper
def _most_farther(boxes: Floats, node: int, ones: Floats, one: int, others: Floats, other: int, metric: int) -> Lanes:
    """In each lane, at least how much farther a point of the box is from ones[one] than from others[other].

    It bounds the distances as they are computed, and is exactly 0 where the two are the same spot.
    """
    axes, same, scale, to_other = ones.shape[1], ALL_LANES, splat(0.0), splat(0.0)
    for axis in range(axes):
        low, high, a, b = _on_axis(boxes, node, ones, one, others, other, axis)
        same &= at_most(magnitude(a - b), 0.0)
        scale, to_other = scale + _span(low, high, a) + _span(low, high, b), most(to_other, _gap(low, high, b))
    margin = _ROUNDING * scale
    if metric != L1 and metric != LINF:
        return where(same, 0.0, _by_squares(boxes, node, ones, one, others, other, margin * scale, metric) + margin)
    total = margin if metric == L1 else splat(-np.inf)
    for axis in range(axes):
        # The difference on one axis is monotonic, and so greatest at one end.
        low, high, a, b = _on_axis(boxes, node, ones, one, others, other, axis)
        term = most(magnitude(low - a) - magnitude(low - b), magnitude(high - a) - magnitude(high - b))
        if metric == L1:
            total = total + term
        else:
            term = where(below(0.0, magnitude(a - b)), term + margin, 0.0)
            total = most(total, least(term, _span(low, high, a) - to_other + margin))
    return where(same, 0.0, total)


@inline
def _by_squares(
    boxes: Floats, node: int, ones: Floats, one: int, others: Floats, other: int, margin: Lanes, metric: int
) -> Lanes:
    """A difference of two distances is that of their squares, which is linear in the point, over their sum."""
    squares = margin + TINY_SQUARE
    near_a = near_b = far_a = far_b = splat(0.0)
    for axis in range(ones.shape[1]):
        low, high, a, b = _on_axis(boxes, node, ones, one, others, other, axis)
        squares = squares + most((b - a) * ((low - a) + (low - b)), (b - a) * ((high - a) + (high - b)))
        near_a, near_b = near_a + _square(_gap(low, high, a)), near_b + _square(_gap(low, high, b))
        far_a, far_b = far_a + _square(_span(low, high, a)), far_b + _square(_span(low, high, b))
    positive = below(0.0, squares)
    bound = squares / (sqrt(where(positive, near_a, far_a)) + sqrt(where(positive, near_b, far_b)))
    if metric != HAVERSINE:
        return bound
    # Those were chords. An arc grows 1 / √(1 - c²/4) times as fast as its chord c.
    quarter = where(positive, most(far_a, far_b) / 4 + _ROUNDING, least(near_a, near_b) / 4 - _ROUNDING)
    return EARTH_RADIUS * bound / sqrt(most(1.0 - quarter, 0.0)) + 2 * slack_of(metric)


@inline
def _on_axis(
    boxes: Floats, node: int, ones: Floats, one: int, others: Floats, other: int, axis: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return (
        load(boxes, node, 2 * axis),
        load(boxes, node, 2 * axis + 1),
        load(ones, one, axis),
        load(others, other, axis),
    )


@inline
def _gap(low: Lanes, high: Lanes, at: Lanes) -> Lanes:
    return most(most(low - at, at - high), 0.0)


@inline
def _span(low: Lanes, high: Lanes, at: Lanes) -> Lanes:
    return most(high - at, at - low)


@inline
def _square(values: Lanes) -> Lanes:
    return values * values
