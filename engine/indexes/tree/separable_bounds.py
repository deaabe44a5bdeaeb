"""The exact bound for sums that separate by axis: `l1`, any metric in 1-D, and 2-D `linf` rotated by 45°.

Along one axis the sum is piecewise linear, so over an interval it is least at an end or at a local minimum: a
member at which the slope turns upward. With weights of one sign there is at most one, the weighted median.
Being exact, the bound also prunes the whole plateau of equal scores between two members.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.kernels.chunks import CHUNK, chunk_end
from nearfar.engine.kernels.distances import LINF
from nearfar.engine.kernels.exact_sum import exact_sum
from nearfar.engine.kernels.heap import Heap, clear, pop, push, size
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.scores import Group
from nearfar.engine.kernels.scratch import Space, scratch, scratch_heap
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    below,
    is_set,
    lane,
    largest,
    least,
    load,
    magnitude,
    most,
    smallest,
    splat,
    where,
)

# Eight local minima cost a pass over the members. Past this many on an axis, the memberwise bound is used.
_MAX_MINIMA = 512

# For so few members with no negative weight, trying each as the median is quicker than sorting them.
_MAX_UNSORTED = 64

# Of a larger group, only the members near the local minima are sorted.
_MAX_SORTED, _BRACKET_PASSES = 1000, 10

POSITION, VALUE = range(2)


class LocalMinima(NamedTuple):
    coords: Floats  # [axis, member]: the members' coordinates, rotated if need be
    table: Floats  # [axis, minimum, POSITION or VALUE]
    counts: Ints  # [axis]
    queue: Heap


@allocating
def new_minima(space: Space, members: int, axes: int) -> LocalMinima:
    coords, counts = scratch(space, (axes, members), np.float64), scratch(space, axes, np.int64)
    table = scratch(space, (axes, min(members, _MAX_MINIMA), 2), np.float64)
    return LocalMinima(coords, table, counts, scratch_heap(space, members))


@inline
def is_rotated(group: Group) -> bool:
    return group.rule.metric == LINF and group.sites.shape[1] == 2


@inline
def _axis_sum(coords: Floats, axis: int, weights: Floats, at: Lanes, stop: Bits) -> Lanes:
    total = splat(0.0)
    for start in range(0, len(weights), CHUNK):
        part = splat(0.0)
        for member in range(start, chunk_end(start, len(weights), stop)):
            part = part + weights[member] * magnitude(at - coords[axis, member])
        total = total + part
    return total


@helper
def find_minima(minima: LocalMinima, group: Group, weights: Floats, centre: Floats, convex: bool) -> bool:
    """Find each axis's local minima for signed weights. False if there are too many, or the query is cancelled.

    Rotated coordinates are measured from `centre`, the heaviest member, which keeps their rounding error small
    compared with any score.
    """
    sites, (coords, table, counts, queue), stop = group.sites, minima, group.stop
    for axis in range(len(coords)):
        any_positive = False
        for member in range(len(sites)):
            coords[axis, member] = sites[member, axis]
            if is_rotated(group):
                x, y = sites[member, 0] - centre[0], sites[member, 1] - centre[1]
                coords[axis, member] = x - y if axis else x + y
            any_positive = any_positive or weights[member] > 0
        if convex and len(sites) <= _MAX_UNSORTED:
            table[axis, 0, POSITION], counts[axis] = _weighted_median(coords[axis], weights), 1
            continue
        low, high = -np.inf, np.inf
        if any_positive and len(sites) > _MAX_SORTED:
            low, high = _bracket_minima(coords[axis], weights, stop)
        counts[axis] = _upward_turns(coords[axis], weights, low, high, queue, table[axis], stop) if any_positive else 0
        if counts[axis] > _MAX_MINIMA or is_set(stop):
            return False
        for first in range(0, 0 if convex else counts[axis], WIDTH):
            count, positions = min(WIDTH, counts[axis] - first), splat(0.0)
            for place in range(count):
                positions = where(1 << place, table[axis, first + place, POSITION], positions)
            values = _axis_sum(coords, axis, weights, positions, stop)
            for place in range(count):
                table[axis, first + place, VALUE] = lane(values, place)
    return True


@inline
def _weighted_median(coords: Floats, weights: Floats) -> float:
    """The least coordinate with half the weight at or below it. Rounding decides only where the sum is level."""
    median = np.inf
    for first in range(0, len(coords), WIDTH):
        candidates = slopes = splat(0.0)
        for place in range(WIDTH):
            candidates = where(1 << place, coords[min(first + place, len(coords) - 1)], candidates)
        for member in range(len(coords)):
            slopes = slopes + where(at_most(coords[member], candidates), weights[member], -weights[member])
        median = min(median, smallest(where(at_most(0.0, slopes), candidates, np.inf)))
    return median


@inline
def _bracket_minima(coords: Floats, weights: Floats, stop: Bits) -> tuple[float, float]:
    """An interval that holds every local minimum. Each pass cuts it in eight, and drops the ends that can hold none.

    The slope is twice the weight passed, less the total. In a part, it is lowest if the negative members come first,
    and highest if the positive ones do.
    """
    low, high, half, margin, steps = np.inf, -np.inf, 0.0, 0.0, splat(0.0)
    for member in range(len(coords)):
        low, high = min(low, coords[member]), max(high, coords[member])
        half, margin = half + 0.5 * weights[member], margin + 1e-15 * len(coords) * abs(weights[member])
    for place in range(WIDTH):
        steps = where(1 << place, place / WIDTH, steps)
    for _ in range(_BRACKET_PASSES):
        if is_set(stop) or low >= high:
            break
        starts = low + (high - low) * steps
        ends = where(1 << WIDTH - 1, high, low + (high - low) * (steps + 1 / WIDTH))
        lowest = highest = splat(0.0)
        for member in range(len(coords)):
            before, by_end, weight = below(coords[member], starts), at_most(coords[member], ends), weights[member]
            lowest = lowest + where(before, max(weight, 0.0), 0.0) + where(by_end, min(weight, 0.0), 0.0)
            highest = highest + where(by_end, max(weight, 0.0), 0.0) + where(before, min(weight, 0.0), 0.0)
        may_turn = at_most(lowest, half + margin) & at_most(half - margin, highest)
        low, high = smallest(where(may_turn, starts, np.inf)), largest(where(may_turn, ends, -np.inf))
    return low, high


@inline
def _upward_turns(
    coords: Floats, weights: Floats, low: float, high: float, queue: Heap, table: Floats, stop: Bits
) -> int:
    """List the members from `low` to `high` at which the slope turns upward. Stop at one more than are kept."""
    slope = lost = 0.0
    clear(queue)
    for member in range(len(coords)):
        slope, rest = exact_sum(slope, weights[member] if coords[member] < low else -weights[member])
        lost += rest
        if low <= coords[member] <= high and not is_set(stop):
            push(queue, coords[member], member)
    count = 0
    while size(queue) and count <= _MAX_MINIMA and not is_set(stop):
        (position, member), was_falling = pop(queue), slope + lost < 0
        slope, rest = exact_sum(slope, 2 * weights[member])
        lost += rest
        if was_falling and slope + lost >= 0:
            table[min(count, _MAX_MINIMA - 1), POSITION] = position
            count += 1
    return count


@inline
def _interval(boxes: Floats, node: int, axis: int, rotated: bool, centre: Floats) -> tuple[Lanes, Lanes]:
    if not rotated:
        return load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
    left, right = load(boxes, node, 0) - centre[0], load(boxes, node, 1) - centre[0]
    bottom, top = load(boxes, node, 2) - centre[1], load(boxes, node, 3) - centre[1]
    low, high = (left - top, right - bottom) if axis else (left + bottom, right + top)
    # A wide box may pass close to the group, where the rounding of its corners would be large beside the score.
    pad = 8e-16 * (most(magnitude(left), magnitude(right)) + most(magnitude(bottom), magnitude(top)))
    return low - pad, high + pad


@helper
def axis_bounds(
    boxes: Floats,
    node: int,
    minima: LocalMinima,
    weights: Floats,
    centre: Floats,
    rotated: bool,
    convex: bool,
    stop: Bits,
) -> Lanes:
    coords, total = minima.coords, splat(0.0)
    for axis in range(len(coords)):
        low, high = _interval(boxes, node, axis, rotated, centre)
        if convex:
            lowest = _axis_sum(coords, axis, weights, least(most(low, minima.table[axis, 0, POSITION]), high), stop)
        else:
            lowest = least(_axis_sum(coords, axis, weights, low, stop), _axis_sum(coords, axis, weights, high, stop))
            for minimum in range(minima.counts[axis]):
                position, value = minima.table[axis, minimum, POSITION], minima.table[axis, minimum, VALUE]
                lowest = least(lowest, where(at_most(low, position) & at_most(position, high), value, np.inf))
        total = total + lowest
    # Halving the rotated coordinates instead would round the smallest floats.
    return 0.5 * total if rotated else total
