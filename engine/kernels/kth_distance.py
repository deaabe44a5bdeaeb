"""Eight points collect their distances to rivals, to learn the k-th smallest: their *radius*."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.distances import to_block
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, first_lane, least, load, store, where


class Nearest(NamedTuple):
    """Scratch space: the rows of distances in which some lane is under its radius, and one rival."""

    k: int
    found: Floats
    site: Floats


class Tally(NamedTuple):
    radius: Lanes  # never too small, and exact after the last `sift`
    rows: int
    sift_at: int


@allocating
def new_nearest(k: int, axes: int) -> Nearest:
    # Sifting leaves fewer than k rows for each lane, and is due again half a k and one block later.
    return Nearest(k, np.empty((WIDTH * k + k // 2 + 2 * WIDTH, WIDTH)), np.empty((1, axes)))


@inline
def new_tally(bits: int, k: int) -> Tally:
    return Tally(where(bits, np.inf, 0.0), 0, k)


@helper
def sift(found: Floats, tally: Tally, k: int) -> Tally:
    """Shrink the radii to the k-th distance found, and drop the rows that no longer count."""
    if tally.rows < k:
        return Tally(tally.radius, tally.rows, k)
    radius, kept = least(tally.radius, kth_smallest(found, tally.rows, k)), 0
    for row in range(tally.rows):
        store(load(found, row), found, kept)
        kept += below(load(found, row), radius) != 0
    return Tally(radius, kept, kept + k // 2 + 1)


@inline
def meet(
    nearest: Nearest,
    tally: Tally,
    blocks: Floats,
    block: int,
    rivals: Floats,
    other: int,
    bits: int,
    itself: bool,
    axes: int,
    metric: int,
) -> Tally:
    """Measure from a block to the points `bits` of rivals[other]. No point is a rival to `itself`."""
    radius, rows, sift_at = tally
    while bits:
        place = first_lane(bits)
        bits &= bits - 1
        for axis in range(axes):
            nearest.site[0, axis] = rivals[other, axis, place]
        distances = where(itself << place, np.inf, to_block(blocks, block, nearest.site, 0, axes, metric))
        if nearest.k == 1:
            radius = least(radius, distances)
        else:
            store(distances, nearest.found, rows)
            rows += below(distances, radius) != 0
    tally = Tally(radius, rows, sift_at)
    return sift(nearest.found, tally, nearest.k) if rows >= sift_at else tally
