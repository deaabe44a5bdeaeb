"""Build the range tree of hulls in O(n log n): rank the points, fill the tiers from the top, and find the bridges."""

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows, aligned_zeros
from nearfar.engine.indexes.cells.hulls import LEAF_HEIGHT, LEFT, RIGHT, WORD, Hulls, X, Y, slope_key
from nearfar.engine.indexes.prefix_sums import HEAD, TAIL, coordinate, difference
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import integer
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

_POINTS_PER_THREAD = 20_000

_BELOW, _ABOVE = range(2)


def build(indexes: IndexSet, metric: str) -> Hulls:
    lines, spots, rows, x_ranks = _ranked(indexes.points, metric == "linf")
    count, tier_count = len(rows), _tier_count(len(rows))
    tiers, turns = np.empty((tier_count, count), np.int32), np.zeros((tier_count, count // WORD + 1), np.int64)
    tiers[-1] = np.arange(count)
    for tier in range(tier_count - 1, 0, -1):
        x_ranks = _split_tier(tiers, turns, tier, x_ranks)

    bridges = np.zeros((tier_count, 2, count >> LEAF_HEIGHT))
    for tier in range(LEAF_HEIGHT + 1, tier_count):
        shares = spans(-(-count >> tier), max(1, _POINTS_PER_THREAD >> tier))
        tasks = [(spots, tiers[tier, first << tier : last << tier], bridges, tier, first) for first, last in shares]
        in_parallel(_bridge_slabs, tasks)
    return Hulls(lines, spots, rows, tiers, turns, bridges)


def _tier_count(count: int) -> int:
    return max(count - 1, 0).bit_length() + 1


def _peak_bytes(count: int, _dimensions: int) -> int:
    """The index, and 56 bytes a point for the tier that is being bridged. Ranking takes less than both."""
    return count * (68 + 56 + 7 * max(_tier_count(count), 8))


INDEX = IndexKind("skyline", Hulls, build, format=1, peak_bytes=_peak_bytes)


def _ranked(points: Floats, rotated: bool) -> tuple[Floats, Floats, Rows, Rows]:
    """Return the `lines`, `spots` and `rows` of the index, and the x-rank of each y-rank."""
    by_row, lines = _coordinates(points, rotated), np.empty((2, len(points), 2))
    # numpy orders complex numbers by their first part and then their second, just as coordinates order.
    x_order = np.argsort(by_row.view(np.complex128)[:, X, 0])
    by_x = by_row.take(x_order, axis=0)
    x_ranks = np.argsort(by_x.view(np.complex128)[:, Y, 0], kind="stable")
    spots = by_x.take(x_ranks, axis=0, out=aligned_zeros(len(points), 2, 2), mode="clip")
    lines[X], lines[Y] = by_x[:, X], spots[:, Y]
    return lines, spots, x_order[x_ranks].astype(np.int32), x_ranks.astype(np.int32)


@kernel
def _coordinates(points: Floats, rotated: bool) -> Floats:
    spots = np.empty((len(points), 2, 2))
    for row in range(len(points)):
        for axis in range(2):
            spots[row, axis, HEAD], spots[row, axis, TAIL] = coordinate(points, row, axis, rotated)
    return spots


@kernel
def _split_tier(tiers: Rows, turns: Ints, tier: int, x_ranks: Rows) -> Rows:
    """Split each of a tier's slabs in two, to fill the tier below. Return the x-ranks in their new order."""
    reordered, right_count = np.empty(len(x_ranks), np.int32), 0
    for position in range(len(x_ranks)):
        origin, is_right = position >> tier << tier, integer(x_ranks[position]) >> tier - 1 & 1
        before = right_count - (origin >> 1)
        place = origin + (1 << tier - 1) + before if is_right else position - before
        tiers[tier - 1, place], reordered[place] = tiers[tier, position], x_ranks[position]
        right_count += is_right
        turns[tier, position // WORD] |= is_right << position % WORD
        if (position + 1) % WORD == 0:
            turns[tier, (position + 1) // WORD] = right_count << WORD
    return reordered


@kernel
def _bridge_slabs(spots: Floats, y_ranks: Rows, bridges: Floats, tier: int, first_slab: int) -> None:
    """Find the bridges in some slabs of a tier, by joining the hulls of ever higher pieces."""
    count = len(y_ranks)
    path, links, slope_keys = np.empty((count, 2, 2)), np.empty((count, 2), np.int32), np.empty(count)
    for position in range(count):
        for axis in range(2):
            for part in range(2):
                path[position, axis, part] = spots[y_ranks[position], axis, part]
    for side in range(LEFT, RIGHT + 1):
        for half in range(tier):
            for upper in range(1 << half, count - (1 << half) + 1, 2 << half):
                bridge = _join(path, links, slope_keys, upper, 1 << half, -1.0 if side == RIGHT else 1.0)
                if half >= LEAF_HEIGHT:
                    bridges[tier, side, (first_slab << tier) + upper >> LEAF_HEIGHT] = bridge


@inline
def _gap(path: Floats, low: int, high: int, axis: int) -> float:
    return difference(path[high, axis, HEAD], path[high, axis, TAIL], path[low, axis, HEAD], path[low, axis, TAIL])


@helper
def _join(path: Floats, links: Rows, slope_keys: Floats, upper: int, size: int, mirror: float) -> float:
    """Join the chains of `size` points below and from `upper`, and return the slope key of their bridge.

    A chain is one side of a hull, as a linked list. `slope_keys` has the edge above each point, and rises along it.
    A dropped point never returns, so a tier takes O(n) in all. Rounding in the keys can only
    drop a point that is within rounding error of the edge that replaces it.
    """
    low, high = upper - 1, upper
    while True:
        # Between two copies of a point the key is NaN, which fails both tests, and so drops one of them.
        bridge = slope_key(mirror * _gap(path, low, high, X), _gap(path, low, high, Y))
        if low > upper - size and not slope_keys[links[low, _BELOW]] < bridge:
            low = links[low, _BELOW]
        elif high < upper + size - 1 and not bridge < slope_keys[high]:
            high = links[high, _ABOVE]
        else:
            links[low, _ABOVE], links[high, _BELOW], slope_keys[low] = high, low, bridge
            return bridge
