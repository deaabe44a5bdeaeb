"""A range tree of hulls, which finds a rectangle's extreme point in any direction (Wang and Zhang, Lemma 8).

Points are known by their ranks on each axis, so no two share a coordinate. Equal y is ranked by x.

A *tier* is a level of the tree. Tier t cuts the x-ranks into *slabs* of 2ᵗ, and lists each slab's points from the
bottom up, at the same positions that its x-ranks have. A rectangle is thus O(log n) *runs* of positions, and a run
is O(log n) *pieces*: 2ʰ positions that start at a multiple of 2ʰ, where h is the piece's *height*.

A piece's two halves lie one above the other, so one edge joins their hulls on the left, and one on the right.
Only the slopes of these *bridges* are stored. A slope tells which half holds the extreme point in a direction, so
that point is found in O(h) steps.

Memory is 68 + 6.25·(⌈log₂ n⌉ + 1) bytes a point: about 200 at a million.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.simd import lane_count

X, Y = range(2)
LEFT, RIGHT = range(2)
TIER, START, END = range(3)

# Pieces this low have no bridges. Their points are simply compared.
LEAF_HEIGHT = 3

WORD = 32
MAX_TIERS = 32


class Hulls(NamedTuple):
    lines: Floats  # [axis, rank, HEAD or TAIL]: the coordinates, rising
    spots: Floats  # [y-rank, axis, HEAD or TAIL]
    rows: Rows  # [y-rank]
    tiers: Rows  # [tier, position]: y-ranks
    turns: Ints  # [tier, position // WORD]: low bits mark points in a slab's right half; high bits count earlier ones
    bridges: Floats  # [tier, LEFT or RIGHT, upper half's start >> LEAF_HEIGHT]: slope keys, mirrored on the RIGHT


@inline
def slope_key(across: float, up: float) -> float:
    """A number that orders directions as across / up does, for up ≥ 0. The roots keep any such ratio in range."""
    return float(np.copysign(np.sqrt(abs(across)) / np.sqrt(abs(up)), across))


@inline
def _count_right(turns: Ints, tier: int, position: int) -> int:
    word = turns[tier, position // WORD]
    return int(word >> WORD) + lane_count(word & (1 << (position & WORD - 1)) - 1)


@inline
def _halves(turns: Ints, tier: int, start: int, end: int) -> tuple[int, int, int, int]:
    """Where a run's points stand one tier down: a run in the slab's left half, and a run in its right half."""
    origin = start >> tier << tier
    # Every slab before this one is full, and half of its points are in its right half.
    before_start = _count_right(turns, tier, start) - (origin >> 1)
    before_end = _count_right(turns, tier, end) - (origin >> 1)
    middle = origin + (1 << tier - 1)
    return start - before_start, end - before_end, middle + before_start, middle + before_end


@inline
def put_run(runs: Ints, slot: int, tier: int, start: int, end: int) -> None:
    runs[slot, TIER], runs[slot, START], runs[slot, END] = tier, start, end


@helper
def cover(hulls: Hulls, left: int, right: int, bottom: int, top: int, runs: Ints) -> tuple[int, int]:
    """List the runs in ranks [left, right) × [bottom, top) from left to right. Return how many, and the work.

    `runs` has 3·MAX_TIERS rows. The last of them are the stack of right halves that are still to be visited.
    """
    turns, count, work, waiting = hulls.turns, 0, 0, len(runs)
    tier, start, end = len(turns) - 1, bottom, top
    if right == len(hulls.rows):
        right = 1 << tier  # takes each tier's last slab whole, though it is short
    while True:
        origin = start >> tier << tier
        if start < end and left <= origin and origin + (1 << tier) <= right:
            put_run(runs, count, tier, start, end)
            count += 1
        elif start < end:
            start, end, right_start, right_end = _halves(turns, tier, start, end)
            tier, work = tier - 1, work + 1
            middle = origin + (1 << tier)
            if middle <= left:
                start, end = right_start, right_end
            elif middle < right and right_start < right_end:
                waiting -= 1
                put_run(runs, waiting, tier, right_start, right_end)
            continue
        if waiting == len(runs):
            return count, work
        tier, start, end = runs[waiting, TIER], runs[waiting, START], runs[waiting, END]
        waiting += 1


@inline
def drag_vertically(tiers: Rows, runs: Ints, count: int, upward: bool) -> int:
    """The y-rank of the first point in the runs that a horizontal segment meets, dragged upward or downward."""
    lowest, highest = tiers.shape[1], 0
    for run in range(count):
        if upward:
            lowest = min(lowest, tiers[runs[run, TIER], runs[run, START]])
        else:
            highest = max(highest, tiers[runs[run, TIER], runs[run, END] - 1])
    return int(lowest if upward else highest)


@inline
def drag_horizontally(turns: Ints, runs: Ints, count: int, rightward: bool) -> tuple[int, int]:
    """The x-rank of the first point in the runs that a vertical segment meets, and the work."""
    run = 0 if rightward else count - 1
    start, end = runs[run, START], runs[run, END]
    for tier in range(runs[run, TIER], 0, -1):
        start, end, right_start, right_end = _halves(turns, tier, start, end)
        if start == end or (right_start < right_end and not rightward):
            start, end = right_start, right_end
    return start, runs[run, TIER]


@inline
def extreme_leaf(bridges: Floats, tier: int, start: int, height: int, side: int, target: float) -> int:
    """Where the leaf starts in which a line with the slope key `target` first touches a piece, coming from `side`."""
    for half in range(height - 1, LEAF_HEIGHT - 1, -1):
        upper = start + (1 << half)
        start = upper if bridges[tier, side, upper >> LEAF_HEIGHT] < target else start
    return start
