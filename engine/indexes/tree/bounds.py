"""Choose, for one group, the tightest bound on the scores inside a box."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes.tree.separable_bounds import Valleys, find_valleys, is_turned, new_valleys, valley_bounds
from nearfar.engine.indexes.tree.tangent_bounds import FAINTEST_PULL, euclidean_bounds, facet_bounds, sphere_bounds
from nearfar.engine.kernels.distances import HAVERSINE, L1, L2
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.scores import SUM, Group, memberwise_bounds, tie_margin
from nearfar.engine.kernels.simd import WIDTH, Lanes, most, splat

MEMBERWISE, SEPARABLE, EUCLIDEAN, FACETS, SPHERICAL = range(5)


class Guide(NamedTuple):
    """What the bounds on a sum need to know of the group."""

    pulls: Floats  # weights, negated for a farthest query, and raised by the margin for ties
    hub: Floats  # a central point of the group
    scratch: Floats
    valleys: Valleys


@inline
def _shape(group: Group) -> int:
    rule, (size, axes) = group.rule, group.sites.shape
    if rule.aggregate != SUM or rule.quorum or size == 1:
        return MEMBERWISE
    if rule.metric == HAVERSINE:
        return SPHERICAL
    if rule.metric == L1 or axes == 1 or is_turned(group):
        return SEPARABLE
    return EUCLIDEAN if rule.metric == L2 else FACETS


@allocating
def new_guide(group: Group) -> Guide:
    size, axes = group.sites.shape
    valleys = new_valleys(size if _shape(group) == SEPARABLE else 0, axes)
    return Guide(np.empty(size), np.empty(axes), np.empty((2, axes, WIDTH)), valleys)


@helper
def study(guide: Guide, group: Group) -> tuple[int, bool]:
    """Fill in the guide. Return which bound applies, and whether the score is convex."""
    shape, (size, axes) = _shape(group), group.sites.shape
    if shape == MEMBERWISE:
        return shape, False
    heaviest, total, convex = 0, 0.0, True
    for member in range(size):
        pull = group.rule.sign * group.weights[member]
        guide.pulls[member] = pull + tie_margin(size) * abs(pull)
        heaviest = member if abs(pull) > abs(group.weights[heaviest]) else heaviest
        total, convex = total + abs(pull), convex and pull >= 0
    for axis in range(axes):
        guide.hub[axis] = group.sites[heaviest, axis]
        if shape == EUCLIDEAN and total > 0:
            moment = 0.0
            for member in range(size):
                moment += abs(group.weights[member]) * (group.sites[member, axis] - guide.hub[axis])
            guide.hub[axis] += moment / total
    if total < FAINTEST_PULL or (shape == SEPARABLE and not find_valleys(guide.valleys, group, guide.pulls, guide.hub)):
        return MEMBERWISE, False
    return shape, convex


@inline
def box_bounds(boxes: Floats, node: int, group: Group, guide: Guide, shape: int, convex: bool) -> Lanes:
    """For each of a node's eight boxes, a score that no point inside beats by more than the margin for ties."""
    if shape == EUCLIDEAN:
        return euclidean_bounds(boxes, node, group.sites, guide.pulls, guide.hub, convex, guide.scratch)
    if shape == SPHERICAL:
        return sphere_bounds(boxes, node, group.sites, guide.pulls)
    bounds = splat(-np.inf)
    if shape == SEPARABLE:
        bounds = valley_bounds(boxes, node, guide.valleys, guide.pulls, guide.hub, is_turned(group), convex)
        # Only a turned box is larger than the box itself, so that the textbook bound may still beat it.
        if not is_turned(group):
            return bounds
    elif shape == FACETS:
        bounds = facet_bounds(boxes, node, group.sites, guide.pulls, guide.hub, guide.scratch)
    return most(bounds, memberwise_bounds(boxes, node, group, 0, len(group.sites)))
