"""The first point that a dragged segment hits, in O(log n): one walk down a sweep's tree.

`step` is 1 for a drag in the sweep's direction, and -1 against it. A *cut* c splits the ranks under c from the
rest. It becomes a slot in each node on the way down. Each drag returns a position or MISS, and its work.
"""

from nearfar.engine.arrays import Ints, Rows
from nearfar.engine.indexes.dragging.sweeps import LATER, LEAF, LOWER_STAIR, UPPER_STAIR, count_before
from nearfar.engine.kernels.jit import helper, inline

MISS = -1


@helper
def out_of_corner(words: Ints, ranks: Rows, sweep: int, step: int, cut: int, other_cut: int) -> tuple[int, int]:
    """Drag through the points that lie beyond a cut on each track."""
    count, depth = ranks.shape[1], words.shape[2] - 1
    start, slot, other_slot = 0, cut, other_cut
    if not _meets_corner(words, sweep, step, 0, start, count, slot, other_slot):
        return MISS, 1
    for level in range(depth):
        half = LEAF << (depth - 1 - level)
        near, far = _children(start, half, step)
        slots = _passed_down(words, sweep, 0, level, start, half, slot, step)
        other_slots = _passed_down(words, sweep, 1, level, start, half, other_slot, step)
        stop = min(near + half, count)
        if near < stop and _meets_corner(words, sweep, step, level + 1, near, stop, slots[0], other_slots[0]):
            start, slot, other_slot = near, slots[0], other_slots[0]
        else:
            start, slot, other_slot = far, slots[1], other_slots[1]
    position = first = _leaf_ends(start, count, step)[0]
    while (ranks[sweep, position, 0] < cut) == (step > 0) or (ranks[sweep, position, 1] < other_cut) == (step > 0):
        position += step
    return position, depth + 2 + abs(position - first)


@helper
def between_tracks(
    words: Ints, ranks: Rows, sweep: int, step: int, track: int, low_cut: int, high_cut: int, origin: int
) -> tuple[int, int]:
    """Drag from the position `origin` on, through the points that lie between two cuts on one track."""
    count, depth = ranks.shape[1], words.shape[2] - 1
    level, start, low, high, work = 0, 0, low_cut, high_cut, 0
    # Only the walk towards the origin can fail. The last node that it passed over then holds the hit.
    fallback = 0, 0, 0, 0
    while low < high:
        work += 1
        if level < depth:
            half = LEAF << (depth - 1 - level)
            near, far = _children(start, half, step)
            near_low, far_low = _passed_down(words, sweep, track, level, start, half, low, step)
            near_high, far_high = _passed_down(words, sweep, track, level, start, half, high, step)
            if near_low < near_high and (origin < start + half) == (step > 0):
                if far_low < far_high:
                    fallback = level + 1, far, far_low, far_high
                level, start, low, high = level + 1, near, near_low, near_high
            else:
                level, start, low, high = level + 1, far, far_low, far_high
            if low < high:
                continue
        else:
            first, last = _leaf_ends(start, count, step)
            for position in range(max(first, origin) if step > 0 else min(first, origin), last + step, step):
                work += 1
                if low_cut <= ranks[sweep, position, track] < high_cut:
                    return position, work
        (level, start, low, high), fallback = fallback, (0, 0, 0, 0)
    return MISS, work


@inline
def _children(start: int, half: int, step: int) -> tuple[int, int]:
    """Where a node's children start, in the order in which the drag meets them."""
    return (start, start + half) if step > 0 else (start + half, start)


@inline
def _passed_down(
    words: Ints, sweep: int, track: int, level: int, start: int, half: int, slot: int, step: int
) -> tuple[int, int]:
    """Where a cut falls in a node's children, in that same order."""
    # Earlier nodes are full, so exactly half of their points are in a later half.
    later = count_before(words, sweep, track, level, slot, LATER) - (start >> 1)
    return (slot - later, start + half + later) if step > 0 else (start + half + later, slot - later)


@inline
def _meets_corner(
    words: Ints, sweep: int, step: int, level: int, start: int, stop: int, slot: int, other_slot: int
) -> bool:
    """Whether a node has a point beyond both cuts. If it has, then so has its staircase.

    Along a staircase one rank rises as the other falls, so the two cuts each take a run from opposite ends.
    The runs share a point just when their lengths add up to more than the whole.
    """
    stair = UPPER_STAIR if step > 0 else LOWER_STAIR
    ends = count_before(words, sweep, 0, level, start, stair) + count_before(words, sweep, 0, level, stop, stair)
    cuts = count_before(words, sweep, 0, level, slot, stair) + count_before(words, sweep, 1, level, other_slot, stair)
    return step * (ends - cuts) > 0


@inline
def _leaf_ends(start: int, count: int, step: int) -> tuple[int, int]:
    last = min(start + LEAF, count) - 1
    return (start, last) if step > 0 else (last, start)
