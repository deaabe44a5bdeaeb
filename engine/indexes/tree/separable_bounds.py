"""The exact bound for sums that separate by axis: `l1`, any metric in 1-D, and 2-D `linf` turned by 45°.

Along one axis the sum is piecewise linear, so over an interval it is least at an end or in a *valley*: a
member at which the slope turns upward. With weights of one sign there is at most one valley, the weighted
median. Being exact, the bound also dismisses the whole plateau between two members.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.distances import LINF
from nearfar.engine.kernels.heap import Heap, new_heap, pop, push
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.scores import Group
from nearfar.engine.kernels.simd import Lanes, at_most, lane, least, load, magnitude, most, splat, where

# Each valley costs a pass over the members. Past this many on an axis, the textbook bound is used.
_MOST_VALLEYS = 512

SPOT, DEPTH = range(2)


class Valleys(NamedTuple):
    lines: Floats  # [axis, member]: the members' coordinates, turned if need be
    floors: Floats  # [axis, valley, SPOT or DEPTH]
    counts: Ints  # [axis]
    queue: Heap


@allocating
def new_valleys(size: int, axes: int) -> Valleys:
    floors = np.empty((axes, min(size, _MOST_VALLEYS), 2))
    return Valleys(np.empty((axes, size)), floors, np.empty(axes, np.int64), new_heap(size))


@inline
def is_turned(group: Group) -> bool:
    return group.rule.metric == LINF and group.sites.shape[1] == 2


@inline
def _height(lines: Floats, axis: int, pulls: Floats, at: Lanes) -> Lanes:
    total = splat(0.0)
    for member in range(len(pulls)):
        total = total + pulls[member] * magnitude(at - lines[axis, member])
    return total


@helper
def find_valleys(valleys: Valleys, group: Group, pulls: Floats, hub: Floats) -> bool:
    """Find each axis's valleys for the signed weights `pulls`. False if there are too many.

    Turned coordinates are measured from `hub`, the heaviest member, which keeps their rounding small beside
    any score.
    """
    sites, lines = group.sites, valleys.lines
    for axis in range(len(lines)):
        slope, attracts = 0.0, False
        for member in range(len(sites)):
            lines[axis, member] = sites[member, axis]
            if is_turned(group):
                x, y = sites[member, 0] - hub[0], sites[member, 1] - hub[1]
                lines[axis, member] = 0.5 * (x - y if axis else x + y)
            slope, attracts = slope - pulls[member], attracts or pulls[member] > 0
        count, to_sort = 0, len(sites) if attracts else 0
        for member in range(to_sort):
            push(valleys.queue, lines[axis, member], member)
        for _ in range(to_sort):
            spot, member = pop(valleys.queue)
            if slope < 0 <= slope + 2 * pulls[member]:
                if count < _MOST_VALLEYS:
                    valleys.floors[axis, count, SPOT] = spot
                    valleys.floors[axis, count, DEPTH] = lane(_height(lines, axis, pulls, splat(spot)), 0)
                count += 1
            slope += 2 * pulls[member]
        if count > _MOST_VALLEYS:
            return False
        valleys.counts[axis] = count
    return True


@inline
def _interval(boxes: Floats, node: int, axis: int, turned: bool, hub: Floats) -> tuple[Lanes, Lanes]:
    if not turned:
        return load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
    left, right = load(boxes, node, 0) - hub[0], load(boxes, node, 1) - hub[0]
    bottom, top = load(boxes, node, 2) - hub[1], load(boxes, node, 3) - hub[1]
    low, high = (left - top, right - bottom) if axis else (left + bottom, right + top)
    # A wide box may pass close to the group, where its corners' rounding would count for much.
    pad = 4e-16 * (most(magnitude(left), magnitude(right)) + most(magnitude(bottom), magnitude(top)))
    return 0.5 * low - pad, 0.5 * high + pad


@helper
def valley_bounds(
    boxes: Floats, node: int, valleys: Valleys, pulls: Floats, hub: Floats, turned: bool, convex: bool
) -> Lanes:
    total = splat(0.0)
    for axis in range(len(valleys.lines)):
        low, high = _interval(boxes, node, axis, turned, hub)
        if convex:
            lowest = _height(valleys.lines, axis, pulls, least(most(low, valleys.floors[axis, 0, SPOT]), high))
        else:
            lowest = least(_height(valleys.lines, axis, pulls, low), _height(valleys.lines, axis, pulls, high))
            for valley in range(valleys.counts[axis]):
                spot, depth = valleys.floors[axis, valley, SPOT], valleys.floors[axis, valley, DEPTH]
                lowest = least(lowest, where(at_most(low, spot) & at_most(spot, high), depth, np.inf))
        total = total + lowest
    return total
