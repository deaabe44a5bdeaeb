"""The points in the order in which a dragged segment hits them, with a wavelet tree over each order.

There are two *sweeps*: along the diagonals in `l1`, and along the axes in `linf`. A point's *position* is its
place in a sweep. Each sweep lies between two *tracks*, 45° to either side, along which a point has a *rank*.
Both ranks grow in the sweep's forward direction. The orders are exact, and ties go by row, which is the order
that an infinitesimal perturbation would give. So positions and ranks behave as points in general position do.

A node at `level` holds an aligned run of LEAF << (depth - level) positions. For each track, a level lists each
node's points by rank, in that same run of *slots*, and keeps only three bits for each. A word holds 32 slots'
bits, and above them the number of set bits in earlier words.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.distances import CODES, L1
from nearfar.engine.kernels.exact_sum import exact_sum
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import integer, lane_count
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.threads import in_parallel

LEAF = 32

# The four orders: the two sweeps, then their difference and their sum. Sweep 0 lies between ACROSS and ALONG,
# and sweep 1 between ACROSS, reversed, and ALONG.
ACROSS, ALONG = 2, 3

# A slot's bits. Its point is in the node's later half; no other in the node has both ranks higher; or both lower.
LATER, UPPER_STAIR, LOWER_STAIR = range(3)


class Sweeps(NamedTuple):
    sites: Floats  # [order, place, axis]: the points, sorted four ways
    rows: Rows  # [sweep, position]
    ranks: Rows  # [sweep, position, track]
    words: Ints  # [sweep, track, level, slot // 32, bit]


@inline
def direction(metric: int, order: int) -> tuple[float, float]:
    """The factors of x and y in an order's key. Multiplying by them is exact."""
    if metric == L1:
        return ((1.0, 1.0), (-1.0, 1.0), (2.0, 0.0), (0.0, 2.0))[order]
    return ((0.0, 1.0), (-1.0, 0.0), (1.0, 1.0), (-1.0, 1.0))[order]


@inline
def count_before(words: Ints, sweep: int, track: int, level: int, slot: int, bit: int) -> int:
    """How many earlier slots of a level have a bit set."""
    word = integer(words[sweep, track, level, slot >> 5, bit])
    return (word >> 32) + lane_count(word & ((1 << (slot & 31)) - 1))


def build(indexes: IndexSet, metric: str) -> Sweeps:
    count = len(indexes.points)
    sites, rows, places = np.empty((4, count, 2)), np.empty((4, count), np.int32), np.empty((4, count), np.int32)

    def sort(order: int) -> None:
        rounded, remainders = _keys(indexes.points, CODES[metric], order)
        rows[order] = np.lexsort((remainders, rounded))
        places[order, rows[order]] = np.arange(count, dtype=np.int32)
        sites[order] = indexes.points.take(rows[order], axis=0)

    in_parallel(sort, [(order,) for order in range(4)])
    ranks = np.stack([places[ACROSS, rows[:2]], places[ALONG, rows[:2]]], axis=2)
    ranks[1, :, 0] = count - 1 - ranks[1, :, 0]
    words = np.zeros((2, 2, _levels(count), count // 32 + 1, 3), np.int64)
    in_parallel(_fill, [(ranks[sweep], track, words[sweep, track]) for sweep in range(2) for track in range(2)])
    return Sweeps(sites, rows[:2].copy(), ranks, words)


def _levels(count: int) -> int:
    return (max(count - 1, 0) // LEAF).bit_length() + 1


INDEX = IndexKind("dragging", Sweeps, build, format=1, peak_bytes=lambda count, _: count * (230 + 3 * _levels(count)))


@kernel
def _keys(points: Floats, metric: int, order: int) -> tuple[Floats, Floats]:
    of_x, of_y = direction(metric, order)
    rounded, remainders = np.empty(len(points)), np.empty(len(points))
    for row in range(len(points)):
        rounded[row], remainders[row] = exact_sum(of_x * points[row, 0], of_y * points[row, 1])
    return rounded, remainders


@kernel
def _fill(ranks: Rows, track: int, words: Ints) -> None:
    """Write every level of one sweep and track, from the root down."""
    count = len(ranks)
    # A slot's entry is its point's position, and its rank on the other track.
    entries, next_entries = np.empty((count, 2), np.int32), np.empty((count, 2), np.int32)
    for position in range(count):
        entries[ranks[position, track], 0] = position
        entries[ranks[position, track], 1] = ranks[position, 1 - track]
    for level in range(len(words)):
        size = LEAF << (len(words) - 1 - level)
        for start in range(0, count, size):
            _mark_stairs(entries, start, min(start + size, count), words, level)
            _halve(entries, start, min(start + size, count), start + size // 2, words, level, next_entries)
        for bit in range(3):
            total = 0
            for word in range(words.shape[1]):
                bits = words[level, word, bit]
                words[level, word, bit], total = bits | total << 32, total + lane_count(bits)
        entries, next_entries = next_entries, entries


@helper
def _mark_stairs(entries: Rows, start: int, stop: int, words: Ints, level: int) -> None:
    lowest, highest = len(entries), -1
    for slot in range(start, stop):
        if entries[slot, 1] < lowest:
            lowest = entries[slot, 1]
            words[level, slot >> 5, LOWER_STAIR] |= 1 << (slot & 31)
    for slot in range(stop - 1, start - 1, -1):
        if entries[slot, 1] > highest:
            highest = entries[slot, 1]
            words[level, slot >> 5, UPPER_STAIR] |= 1 << (slot & 31)


@helper
def _halve(entries: Rows, start: int, stop: int, middle: int, words: Ints, level: int, into: Rows) -> None:
    """Partition a node's entries between its two children, keeping their order."""
    later_count = 0
    for slot in range(start, stop):
        later = integer(entries[slot, 0] >= middle)
        words[level, slot >> 5, LATER] |= later << (slot & 31)
        target = middle + later_count if later else slot - later_count
        into[target, 0], into[target, 1] = entries[slot, 0], entries[slot, 1]
        later_count += later
