"""A shortlist of pairs of rows."""

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.distances import to_block
from nearfar.engine.kernels.heap import Heap, cutoff, drain, offer, pack, unpack
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import WIDTH, below, first_lane, integer, lane


@inline
def offer_pair(shortlist: Heap, distance: float, row: int, other_row: int) -> None:
    offer(shortlist, distance, pack(integer(min(row, other_row)), integer(max(row, other_row))))


@helper
def pair_blocks(
    shortlist: Heap,
    blocks: Floats,
    rows: Rows,
    block: int,
    mine: int,
    other: int,
    theirs: int,
    site: Floats,
    metric: int,
) -> None:
    """Offer each pair of a point in `mine` and one in `theirs`; within one block, each pair once."""
    while theirs:
        place = first_lane(theirs)
        theirs &= theirs - 1
        for axis in range(site.shape[1]):
            site[0, axis] = blocks[other, axis, place]
        distances = to_block(blocks, block, site, 0, site.shape[1], metric)
        bits = (mine & (1 << place) - 1 if block == other else mine) & below(distances, cutoff(shortlist))
        while bits:
            own = first_lane(bits)
            bits &= bits - 1
            offer_pair(shortlist, lane(distances, own), rows[WIDTH * block + own], rows[WIDTH * other + place])


@allocating
def drain_pairs(shortlist: Heap) -> tuple[Ints, Floats]:
    distances, items = drain(shortlist)
    rows = np.empty((len(items), 2), np.int64)
    for place in range(len(items)):
        rows[place, 0], rows[place, 1] = unpack(items[place])
    return rows, distances
