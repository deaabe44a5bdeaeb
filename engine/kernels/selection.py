"""Ordering inside kernels. numba's own sorts would add seconds to every compile."""

import numpy as np

from engine.arrays import Floats, Ints
from engine.kernels.heap import drain, new_heap, offer
from engine.kernels.jit import allocating, helper
from engine.kernels.lanes import Lanes, at_most, below, least, load, most, splat, where

_LARGEST = float(np.finfo(np.float64).max)


@allocating
def sort(values: Floats) -> tuple[Floats, Ints]:
    """Return the values in rising order, and the position that each came from. Stable, O(n log n)."""
    shortlist = new_heap(len(values))
    for position in range(len(values)):
        offer(shortlist, values[position], position)
    return drain(shortlist)


@helper
def kth_smallest(values: Floats, count: int, k: int) -> Lanes:
    """In each lane, the k-th smallest of values[:count], for 1 ≤ k ≤ count. Infinite values are allowed.

    Bisection whose ends snap to actual values: about log₂(count) passes, and nothing moves.
    """
    low, high = splat(np.inf), splat(-np.inf)
    for row in range(count):
        low, high = least(low, load(values, row)), most(high, load(values, row))
    while below(low, high):
        open_lanes = below(low, high)
        middle = low + 0.5 * (high - low)
        # Between neighbouring floats the middle may round up, and under an infinite end it is infinite.
        middle = where(below(middle, high), middle, where(below(high, np.inf), low, _LARGEST))
        rank, under, over = splat(0.0), splat(-np.inf), splat(np.inf)
        for row in range(count):
            value = load(values, row)
            passes = at_most(value, middle)
            rank = rank + where(passes, 1.0, 0.0)
            under = most(under, where(passes, value, -np.inf))
            over = least(over, where(passes, np.inf, value))
        short = below(rank, k)
        low, high = where(open_lanes & short, over, low), where(open_lanes & ~short, under, high)
    return low
