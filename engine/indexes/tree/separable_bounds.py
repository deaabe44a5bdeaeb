"""The exact bound for sums that separate by axis: `l1`, any metric in 1-D, and 2-D `linf` rotated by 45°.

Along one axis the sum is piecewise linear, so over an interval it is least at an end or at a local minimum: a
member at which the slope turns upward. With weights of one sign there is at most one, the weighted median.
Being exact, the bound also prunes the whole plateau of equal scores between two members.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.distances import LINF
from nearfar.engine.kernels.heap import Heap, new_heap, pop, push
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.scores import Group
from nearfar.engine.kernels.simd import Lanes, at_most, lane, least, load, magnitude, most, splat, where

# Each local minimum costs a pass over the members. Past this many on an axis, the memberwise bound is used.
_MAX_MINIMA = 512

POSITION, VALUE = range(2)


class LocalMinima(NamedTuple):
    coords: Floats  # [axis, member]: the members' coordinates, rotated if need be
    table: Floats  # [axis, minimum, POSITION or VALUE]
    counts: Ints  # [axis]
    queue: Heap


@allocating
def new_minima(size: int, axes: int) -> LocalMinima:
    table = np.empty((axes, min(size, _MAX_MINIMA), 2))
    return LocalMinima(np.empty((axes, size)), table, np.empty(axes, np.int64), new_heap(size))


@inline
def is_rotated(group: Group) -> bool:
    return group.rule.metric == LINF and group.sites.shape[1] == 2


@inline
def _axis_sum(coords: Floats, axis: int, weights: Floats, at: Lanes) -> Lanes:
    total = splat(0.0)
    for member in range(len(weights)):
        total = total + weights[member] * magnitude(at - coords[axis, member])
    return total


@helper
def find_minima(minima: LocalMinima, group: Group, weights: Floats, centre: Floats) -> bool:
    """Find each axis's local minima for signed weights. False if there are too many.

    Rotated coordinates are measured from `centre`, the heaviest member, which keeps their rounding error small
    compared with any score.
    """
    sites, coords = group.sites, minima.coords
    for axis in range(len(coords)):
        slope, any_positive = 0.0, False
        for member in range(len(sites)):
            coords[axis, member] = sites[member, axis]
            if is_rotated(group):
                x, y = sites[member, 0] - centre[0], sites[member, 1] - centre[1]
                coords[axis, member] = 0.5 * (x - y if axis else x + y)
            slope, any_positive = slope - weights[member], any_positive or weights[member] > 0
        count, to_sort = 0, len(sites) if any_positive else 0
        for member in range(to_sort):
            push(minima.queue, coords[axis, member], member)
        for _ in range(to_sort):
            position, member = pop(minima.queue)
            if slope < 0 <= slope + 2 * weights[member]:
                if count < _MAX_MINIMA:
                    minima.table[axis, count, POSITION] = position
                    minima.table[axis, count, VALUE] = lane(_axis_sum(coords, axis, weights, splat(position)), 0)
                count += 1
            slope += 2 * weights[member]
        if count > _MAX_MINIMA:
            return False
        minima.counts[axis] = count
    return True


@inline
def _interval(boxes: Floats, node: int, axis: int, rotated: bool, centre: Floats) -> tuple[Lanes, Lanes]:
    if not rotated:
        return load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
    left, right = load(boxes, node, 0) - centre[0], load(boxes, node, 1) - centre[0]
    bottom, top = load(boxes, node, 2) - centre[1], load(boxes, node, 3) - centre[1]
    low, high = (left - top, right - bottom) if axis else (left + bottom, right + top)
    # A wide box may pass close to the group, where the rounding of its corners would be large beside the score.
    pad = 4e-16 * (most(magnitude(left), magnitude(right)) + most(magnitude(bottom), magnitude(top)))
    return 0.5 * low - pad, 0.5 * high + pad


@helper
def axis_bounds(
    boxes: Floats, node: int, minima: LocalMinima, weights: Floats, centre: Floats, rotated: bool, convex: bool
) -> Lanes:
    total = splat(0.0)
    for axis in range(len(minima.coords)):
        low, high = _interval(boxes, node, axis, rotated, centre)
        if convex:
            lowest = _axis_sum(minima.coords, axis, weights, least(most(low, minima.table[axis, 0, POSITION]), high))
        else:
            lowest = least(_axis_sum(minima.coords, axis, weights, low), _axis_sum(minima.coords, axis, weights, high))
            for minimum in range(minima.counts[axis]):
                position, value = minima.table[axis, minimum, POSITION], minima.table[axis, minimum, VALUE]
                lowest = least(lowest, where(at_most(low, position) & at_most(position, high), value, np.inf))
        total = total + lowest
    return total
