"""For eight points at once, find the distance to the k-th nearest rival: the point's *radius*."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.distances import to_block
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, first_lane, least, load, store, where


class KthScratch(NamedTuple):
    """`found` has rows of eight distances, of which at least one is under its lane's radius. `site` holds one rival."""

    k: int
    found: Floats
    site: Floats


class KthState(NamedTuple):
    radius: Lanes  # an upper bound, which is exact after the last `compact`
    rows: int  # how many rows of `found` are in use
    compact_at: int  # the number of rows at which to compact again


@allocating
def new_scratch(k: int, axes: int) -> KthScratch:
    # Compacting leaves fewer than k rows for each lane. At most k / 2 rows and one block are added before the next.
    return KthScratch(k, np.empty((WIDTH * k + k // 2 + 2 * WIDTH, WIDTH)), np.empty((1, axes)))


@inline
def new_state(bits: int, k: int) -> KthState:
    return KthState(where(bits, np.inf, 0.0), 0, k)


@helper
def compact(found: Floats, state: KthState, k: int) -> KthState:
    """Shrink the radii to the k-th distance found, and drop the rows that no longer count."""
    if state.rows < k:
        return KthState(state.radius, state.rows, k)
    radius, kept = least(state.radius, kth_smallest(found, state.rows, k)), 0
    for row in range(state.rows):
        store(load(found, row), found, kept)
        kept += below(load(found, row), radius) != 0
    return KthState(radius, kept, kept + k // 2 + 1)


@inline
def add_distances(
    scratch: KthScratch,
    state: KthState,
    blocks: Floats,
    block: int,
    rivals: Floats,
    other: int,
    bits: int,
    is_own: bool,
    axes: int,
    metric: int,
) -> KthState:
    """Record the distances from a block to the lanes `bits` of rivals[other]. A point is not its own rival."""
    radius, rows, compact_at = state
    while bits:
        place = first_lane(bits)
        bits &= bits - 1
        for axis in range(axes):
            scratch.site[0, axis] = rivals[other, axis, place]
        distances = where(is_own << place, np.inf, to_block(blocks, block, scratch.site, 0, axes, metric))
        if scratch.k == 1:
            radius = least(radius, distances)
        else:
            store(distances, scratch.found, rows)
            rows += below(distances, radius) != 0
    state = KthState(radius, rows, compact_at)
    return compact(scratch.found, state, scratch.k) if rows >= compact_at else state
