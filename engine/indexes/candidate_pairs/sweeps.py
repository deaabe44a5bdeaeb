"""Choose the candidate pairs by the paper's halving sweeps.

In each quadrant, a point sees a staircase of others: those with which it spans an empty rectangle. A sweep
takes the step that is nearest along one axis, then the next that is under half as far across it, and so on.
Each is found by one range-successor query, since whole staircases can total n² steps.

Quadrants are decided on ranks, which puts ties and copies in general position. Halving is on true coordinates.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.errors import NotEnoughMemoryError
from nearfar.engine.kernels.heap import pack
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import integer
from nearfar.engine.runtime.threads import in_parallel

# Slightly over a half, so that rounding can only add a candidate.
_HALF = 0.5 + 1e-9

# More steps than a float can be halved.
_LONGEST_SWEEP = 2200
_CHUNK = 1 << 18
_STRIDE = 64
_NONE = -1


class SweepState(NamedTuple):
    """The points in one sweep's order. Each has a *position* along the sweep, and a *rank* across it."""

    rows: Rows  # [position]
    ranks: Rows  # [position]
    heights: Floats  # [rank]: the coordinate across
    samples: Floats  # every `_STRIDE`-th height
    latest: Rows  # a segment tree over the ranks: the last position swept in each range, and so the nearest point


def orders(points: Floats) -> tuple[Rows, Rows]:
    """The rows by (x, y, row), and by (y, x, row)."""
    x, y = points.T
    return np.lexsort((y, x)).astype(np.int32), np.lexsort((x, y)).astype(np.int32)


def candidates(points: Floats, by_x: Rows, by_y: Rows, most: int) -> Ints:
    """Each candidate once, as its two rows packed in order. Refuses to find more than `most` in any one sweep."""
    x, y = points.T
    found = []
    # A rising pair lies in opposite quadrants to a falling one, so each kind is deduplicated on its own.
    for slope in (1, -1):
        tasks = [
            (along[::way], across[:: way * slope], heights, most)
            for (along, across, heights), way in product([(by_x, by_y, y), (by_y, by_x, x)], (1, -1))
        ]
        pairs = np.concatenate([chunk for chunks in in_parallel(_sweep_all, tasks) for chunk in chunks])
        pairs.sort()
        found += [pairs[:1].copy(), pairs[1:][pairs[1:] != pairs[:-1]]]
        del pairs
    return np.concatenate(found)


def _sweep_all(along: Rows, across: Rows, heights: Floats, most: int) -> list[Ints]:
    """Sweep from every point into the quadrant of those before it in `along` and after it in `across`."""
    count, heights = len(along), heights[across]
    ranks = np.empty(count, np.int32)
    ranks[across] = np.arange(count)
    latest = np.full(2 << count.bit_length(), _NONE, np.int32)
    state = SweepState(along.copy(), ranks[along], heights, heights[::_STRIDE].copy(), latest)
    chunks: list[Ints] = []
    position = total = 0
    while position < count or not chunks:
        chunk = np.empty(min(_CHUNK, 8 * count) + _LONGEST_SWEEP, np.int64)
        position, filled = _sweep(state, position, chunk)
        chunks.append(chunk[:filled])
        if (total := total + filled) > most:
            raise NotEnoughMemoryError(
                "The candidate-pairs index would not fit in memory: these coordinates span so many orders of "
                "magnitude that each point has very many candidates. Use method 'tree', or allow more memory."
            )
    return chunks


@kernel
def _sweep(state: SweepState, start: int, pairs: Ints) -> tuple[int, int]:
    """Sweep the points from `start` on, while `pairs` has room. Return the next position, and the count."""
    count, filled = len(state.rows), 0
    for position in range(start, count):
        if filled + _LONGEST_SWEEP > len(pairs):
            return position, filled
        row, rank = integer(state.rows[position]), integer(state.ranks[position])
        step = _latest_in(state.latest, rank + 1, count)
        while step != _NONE:
            other = integer(state.rows[step])
            pairs[filled], filled = pack(min(row, other), max(row, other)), filled + 1
            step = _next_step(state, rank, integer(state.ranks[step]))
        node = len(state.latest) // 2 + rank
        while node:
            state.latest[np.uint64(node)], node = position, node >> 1
    return count, filled


@inline
def _next_step(state: SweepState, rank: int, other: int) -> int:
    """The latest position among the points above `rank` by less than half as much as `other` is."""
    base, low, high = state.heights[rank], rank, other
    half = _HALF * abs(state.heights[other] - base)
    if other - rank > 4 * _STRIDE:
        # The samples stay in the CPU cache, and locate the halfway line well enough unless the result is close to it.
        beyond = _STRIDE * _first_beyond(state.samples, base, half, rank // _STRIDE, other // _STRIDE + 1)
        low, high = max(rank, beyond - _STRIDE), min(other, beyond)
        step = _latest_in(state.latest, rank + 1, high)
        if step == _NONE or state.ranks[step] <= low:
            return step
    return _latest_in(state.latest, rank + 1, _first_beyond(state.heights, base, half, low, high))


@inline
def _first_beyond(heights: Floats, base: float, gap: float, low: int, high: int) -> int:
    """The first place after `low` whose height is at least `gap` from the base, or else `high`."""
    size = high - low
    while size > 1:
        step = size >> 1
        low += step * (abs(heights[np.uint64(low + step)] - base) < gap)
        size -= step
    return low + 1


@inline
def _latest_in(latest: Rows, first: int, last: int) -> int:
    found, low, high = _NONE, first + len(latest) // 2, last + len(latest) // 2
    while low < high:
        # The low node is always in range, and reading it even when it is not needed saves a branch.
        end = high - 1 if high & 1 else low
        found = max(found, integer(latest[np.uint64(low)]), integer(latest[np.uint64(end)]))
        low, high = (low + 1) >> 1, high >> 1
    return found
