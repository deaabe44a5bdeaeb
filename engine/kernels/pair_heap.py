"""A top-k heap of pairs of rows."""

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.distances import slack_of, to_block
from nearfar.engine.kernels.heap import Heap, cutoff, drain, offer, pack, unpack
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import WIDTH, below, first_lane, integer, lane


@inline
def too_far_for(max_distance: float, metric: int) -> float:
    """The least distance or bound that rules a pair out."""
    return float(np.nextafter(max_distance + slack_of(metric), np.inf))


@inline
def distance_to_beat(top_k: Heap, too_far: float) -> float:
    return min(cutoff(top_k), too_far)


@inline
def offer_pair(top_k: Heap, distance: float, row: int, other_row: int) -> None:
    offer(top_k, distance, pack(integer(min(row, other_row)), integer(max(row, other_row))))


@helper
def pair_blocks(
    top_k: Heap,
    blocks: Floats,
    rows: Rows,
    block: int,
    own_bits: int,
    other: int,
    other_bits: int,
    site: Floats,
    metric: int,
) -> None:
    """Offer each pair of a point in `own_bits` and one in `other_bits`; within one block, each pair once."""
    while other_bits:
        place = first_lane(other_bits)
        other_bits &= other_bits - 1
        for axis in range(site.shape[1]):
            site[0, axis] = blocks[other, axis, place]
        distances = to_block(blocks, block, site, 0, site.shape[1], metric)
        bits = (own_bits & (1 << place) - 1 if block == other else own_bits) & below(distances, cutoff(top_k))
        while bits:
            own = first_lane(bits)
            bits &= bits - 1
            offer_pair(top_k, lane(distances, own), rows[WIDTH * block + own], rows[WIDTH * other + place])


@allocating
def drain_pairs(top_k: Heap) -> tuple[Ints, Floats]:
    distances, items = drain(top_k)
    rows = np.empty((len(items), 2), np.int64)
    for place in range(len(items)):
        rows[place, 0], rows[place, 1] = unpack(items[place])
    return rows, distances
