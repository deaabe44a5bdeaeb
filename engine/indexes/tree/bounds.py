"""Choose, for one group, the tightest bound on the scores inside a box."""

import math
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.tree.dipoles import (
    Dipoles,
    flat_credit,
    has_narrow_dipoles,
    match_dipoles,
    new_dipoles,
    sphere_credit,
)
from nearfar.engine.indexes.tree.separable_bounds import LocalMinima, axis_bounds, find_minima, is_rotated, new_minima
from nearfar.engine.indexes.tree.tangent_bounds import (
    MIN_TOTAL_WEIGHT,
    TINY,
    euclidean_bounds,
    facet_bounds,
    sphere_bounds,
)
from nearfar.engine.kernels.distances import HAVERSINE, L1, L2
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.scores import SUM, Group, memberwise_bounds, tie_margin
from nearfar.engine.kernels.scratch import Space, scratch
from nearfar.engine.kernels.simd import WIDTH, Lanes, is_set, most, splat

MEMBERWISE, SEPARABLE, FACETS, EUCLIDEAN, SPHERICAL, EUCLIDEAN_DIPOLES, SPHERICAL_DIPOLES = range(7)

# Dipoles repay their cost only if the weights' sum is under this share of the sum of their sizes.
_CANCELLING = 0.125

# Two steps towards the geometric median save a fifth of a search. They converge faster if lengthened, by less than 2.
_MEDIAN_STEPS, _OVERSHOOT = 2, 1.8


class BoundState(NamedTuple):
    """What the bounds on a sum precompute from the group."""

    weights: Floats  # negated for a farthest query, and raised by the margin for ties
    centre: Floats  # a central point of the group
    scratch: Floats
    minima: LocalMinima
    dipoles: Dipoles


@inline
def _bound_kind(group: Group) -> int:
    rule, (size, axes) = group.rule, group.sites.shape
    if rule.aggregate != SUM or rule.quorum or size == 1:
        return MEMBERWISE
    if rule.metric == HAVERSINE:
        return SPHERICAL
    if rule.metric == L1 or axes == 1 or is_rotated(group):
        return SEPARABLE
    return EUCLIDEAN if rule.metric == L2 else FACETS


@allocating
def new_bound_state(space: Space, group: Group) -> BoundState:
    size, axes = group.sites.shape
    weights, centre = scratch(space, size, np.float64), scratch(space, axes, np.float64)
    minima = new_minima(space, size if _bound_kind(group) == SEPARABLE else 0, axes)
    return BoundState(weights, centre, scratch(space, (3, axes, WIDTH), np.float64), minima, new_dipoles(space, size))


@allocating
def second_bound_state(space: Space, state: BoundState) -> BoundState:
    """A state for the same members in the reversed order. It shares all that does not depend on the order."""
    coords, table, counts, queue = state.minima
    minima = LocalMinima(coords, np.empty(table.shape), np.empty(len(counts), np.int64), queue)
    size = len(state.weights)
    return BoundState(np.empty(size), state.centre, state.scratch, minima, new_dipoles(space, size))


@helper
def prepare_bounds(state: BoundState, group: Group, boxes: Floats) -> tuple[int, bool]:
    """Fill in the state. Return which bound applies, and whether the score is convex."""
    kind, (size, axes) = _bound_kind(group), group.sites.shape
    if kind == MEMBERWISE:
        return kind, False
    weights, centre, _, minima, dipoles = state
    heaviest, total, net, convex = 0, 0.0, 0.0, True
    for member in range(size):
        weight = group.rule.sign * group.weights[member]
        weights[member] = weight + tie_margin(size) * abs(weight)
        heaviest = member if abs(weight) > abs(group.weights[heaviest]) else heaviest
        total, net, convex = total + abs(weight), net + weight, convex and weight >= 0
    for axis in range(axes):
        centre[axis] = group.sites[heaviest, axis]
        if kind == EUCLIDEAN and total > 0 and not is_set(group.stop):
            moment = 0.0
            for member in range(size):
                moment += abs(group.weights[member]) * (group.sites[member, axis] - centre[axis])
            centre[axis] += moment / total
    if total < MIN_TOTAL_WEIGHT or (kind == SEPARABLE and not find_minima(minima, group, weights, centre, convex)):
        return MEMBERWISE, False
    if kind == EUCLIDEAN and convex:
        _approach_median(centre, group.sites, weights, state.scratch[0], group.stop)
    cancels = kind in (EUCLIDEAN, SPHERICAL) and abs(net) < _CANCELLING * total
    if cancels and size <= len(dipoles) and has_narrow_dipoles(boxes, group.sites, weights):
        match_dipoles(dipoles, group, weights)
        return EUCLIDEAN_DIPOLES if kind == EUCLIDEAN else SPHERICAL_DIPOLES, False
    return kind, convex


@inline
def _approach_median(centre: Floats, sites: Floats, weights: Floats, steps: Floats, stop: Bits) -> None:
    """Weiszfeld's iteration. Tangents are taken near the centre, and are tightest near the sum's minimum."""
    for _ in range(_MEDIAN_STEPS):
        if is_set(stop):
            return
        pulls = 0.0
        if len(centre) == 2:  # The steps stay in registers.
            x, y, by_x, by_y = centre[0], centre[1], 0.0, 0.0
            for member in range(np.uint64(len(sites))):
                dx, dy = sites[member, 0] - x, sites[member, 1] - y
                pull = weights[member] / (math.sqrt(dx * dx + dy * dy) + TINY)
                pulls, by_x, by_y = pulls + pull, by_x + pull * dx, by_y + pull * dy
            steps[0, 0], steps[1, 0] = by_x, by_y
        else:
            for axis in range(len(centre)):
                steps[axis, 0] = 0.0
            for member in range(len(sites)):
                square = 0.0
                for axis in range(len(centre)):
                    square += (sites[member, axis] - centre[axis]) ** 2
                pull = weights[member] / (math.sqrt(square) + TINY)
                pulls += pull
                for axis in range(len(centre)):
                    steps[axis, 0] += pull * (sites[member, axis] - centre[axis])
        for axis in range(len(centre)):
            centre[axis] += _OVERSHOOT * steps[axis, 0] / pulls


@inline
def box_bounds(boxes: Floats, node: int, group: Group, state: BoundState, kind: int, convex: bool) -> Lanes:
    """For each of a node's eight boxes, a score that no point inside beats by more than the margin for ties."""
    stop = group.stop
    if kind in (EUCLIDEAN, EUCLIDEAN_DIPOLES):
        bounds = euclidean_bounds(boxes, node, group.sites, state.weights, state.centre, convex, state.scratch, stop)
        return bounds if kind == EUCLIDEAN else bounds + flat_credit(boxes, node, group.sites, state.dipoles)
    if kind in (SPHERICAL, SPHERICAL_DIPOLES):
        credit = splat(0.0) if kind == SPHERICAL else sphere_credit(boxes, node, group.sites, state.dipoles)
        return sphere_bounds(boxes, node, group.sites, state.weights, credit, stop)
    bounds = splat(-np.inf)
    if kind == SEPARABLE:
        bounds = axis_bounds(boxes, node, state.minima, state.weights, state.centre, is_rotated(group), convex, stop)
        # The bound is exact unless the box was rotated, which enlarges it. Then the memberwise bound may be tighter.
        if not is_rotated(group):
            return bounds
    elif kind == FACETS:
        bounds = facet_bounds(boxes, node, group.sites, state.weights, state.centre, state.scratch, stop)
    return most(bounds, memberwise_bounds(boxes, node, group, len(group.sites)))
