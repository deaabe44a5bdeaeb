"""Ordering inside kernels. numba's own sorts would add seconds to every compile."""

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.heap import drain, new_heap, offer
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    below,
    first_lane,
    lane,
    least,
    load,
    most,
    splat,
    sqrt,
    where,
)

_SMALLEST, _LARGEST = float(np.finfo(np.float64).tiny), float(np.finfo(np.float64).max)

# After this many passes, every other one halves the range of exponents instead.
_PLAIN_PASSES = 16

# Floats ≥ 0 order as their bits do. A *radix selection* finds one a digit of this many bits at a time.
DIGIT_BITS = 16
DIGITS = 1 << DIGIT_BITS


@allocating
def sort(values: Floats) -> tuple[Floats, Ints]:
    """Return the values in rising order, and the position that each came from. Stable, O(n log n)."""
    top_k = new_heap(len(values))
    for position in range(len(values)):
        offer(top_k, values[position], position)
    return drain(top_k)


@helper
def kth_smallest(values: Floats, count: int, k: int) -> Lanes:
    """In each lane, the k-th smallest of values[:count], for 1 ≤ k ≤ count. Values are ≥ 0, and may be infinite.

    It narrows an interval whose ends are actual values, and moves no data. Two passes in three interpolate, so it
    takes fewer than log₂(count) passes on uniform values, and a few dozen on values of every magnitude.
    """
    low, high = splat(np.inf), splat(-np.inf)
    for row in range(count):
        low, high = least(low, load(values, row)), most(high, load(values, row))
    under_low, up_to_high, passes = splat(0.0), splat(count), 0
    while below(low, high):
        passes, open_lanes, top = passes + 1, below(low, high), least(high, _LARGEST)
        middle = low + (top - low) * ((k - under_low) / (up_to_high - under_low + 1.0) if passes % 3 else splat(0.5))
        if passes > _PLAIN_PASSES and passes % 2:
            middle = most(low, sqrt(most(low, _SMALLEST)) * sqrt(top))
        # Between neighbouring floats the middle may round up.
        middle = where(below(middle, high), middle, low)
        rank, under, over = splat(0.0), splat(-np.inf), splat(np.inf)
        for row in range(count):
            value = load(values, row)
            within = at_most(value, middle)
            rank = rank + where(within, 1.0, 0.0)
            under = most(under, where(within, value, -np.inf))
            over = least(over, where(within, np.inf, value))
        short, enough = open_lanes & below(rank, k), open_lanes & at_most(k, rank)
        low, under_low = where(short, over, low), where(short, rank, under_low)
        high, up_to_high = where(enough, under, high), where(enough, rank, up_to_high)
    return low


@inline
def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@inline
def _with_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@inline
def count_digits(values: Lanes, low: Lanes, high: Lanes, shift: int, counts: Floats) -> None:
    """Count the values from `low` up to but not including `high` in counts[digit, lane], by their digit at `shift`."""
    bits = at_most(low, values) & below(values, high)
    while bits:
        place, bits = first_lane(bits), bits & bits - 1
        counts[_bits_of(lane(values, place)) >> shift & DIGITS - 1, place] += 1


@inline
def choose_digits(counts: Floats, low: Lanes, k: Lanes, shift: int) -> tuple[Lanes, Lanes, Lanes]:
    """Narrow each lane to the digit of its k-th counted value. Return the new `low`, `high` and k."""
    high = low
    for place in range(WIDTH):
        digit, rank = 0, lane(k, place)
        while digit < DIGITS - 1 and rank > counts[digit, place]:
            digit, rank = digit + 1, rank - counts[digit, place]
        bits, here = _bits_of(lane(low, place)) + (digit << shift), 1 << place
        low, high = where(here, _with_bits(bits), low), where(here, _with_bits(bits + (1 << shift)), high)
        k = where(here, rank, k)
    return low, high, k
