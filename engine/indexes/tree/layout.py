"""The tree's arrays.

Node 0 is the root, and node i has children 8i + 1 to 8i + 8. All leaves are at one depth and packed to the
left, from node `first_leaf(tree)` on. Leaf j holds the points at *positions* 8j to 8j + 7. An array by parent
describes that parent's children, one to a lane. Lanes outside `live` hold finite filler.

Memory: 8 bytes a coordinate and 4 a row, and a third to a half as much again for boxes. Geographic points have
three coordinates, and a second set of boxes.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import CACHE_LINE, Bits, Floats, Rows
from nearfar.engine.kernels.heap import Heap, cutoff, offer
from nearfar.engine.kernels.jit import inline
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    below,
    first_lane,
    integer,
    lane,
    prefetch,
    smallest,
    where,
)

NO_NODE = -1

# 8¹¹ positions outnumber the rows that 32 bits can name.
MAX_DEPTH = 11


class Tree(NamedTuple):
    blocks: Floats  # [leaf, axis, lane]: embedded coordinates
    rows: Rows  # [position]
    live: Bits  # [node]: the lanes that hold a point, or a child with points
    boxes: Floats  # [parent, 2·axis + side, lane]: tight around the live points
    map_boxes: Floats  # the same in longitude and latitude; empty for flat points


@inline
def first_leaf(tree: Tree) -> int:
    return len(tree.live) - len(tree.blocks)


@inline
def live_points(tree: Tree, leaf: int) -> int:
    return integer(tree.live[first_leaf(tree) + leaf])


@inline
def child(node: int, place: int) -> int:
    return WIDTH * node + 1 + place


@inline
def best_lane(bounds: Lanes, bits: int) -> int:
    """The lane among `bits`, which must not be empty, with the least bound."""
    return first_lane(bits & at_most(bounds, smallest(where(bits, bounds, np.inf))))


@inline
def prefetch_children(tree: Tree, node: int, bits: int) -> None:
    """Start loading the children that will be visited. On a large tree, half of a search is waiting for memory."""
    of_leaves = child(node, 0) >= first_leaf(tree)
    array, first = (tree.blocks, child(node, 0) - first_leaf(tree)) if of_leaves else (tree.boxes, child(node, 0))
    prefetch(tree.live, child(node, 0), 0)
    while bits:
        at, bits = first + first_lane(bits), bits & bits - 1
        prefetch(array, at, 0)
        prefetch(array, at, CACHE_LINE)
        for line in range(2, min(array.shape[1], 8)):
            prefetch(array, at, CACHE_LINE * line)
        if of_leaves:
            prefetch(tree.rows, WIDTH * at, 0)


@inline
def prefetch_radii(tree: Tree, node: int, bits: int, radii: Floats, summary: Floats) -> None:
    """`prefetch_children`, and their radii too: a leaf's own, or a parent's summary of them."""
    prefetch_children(tree, node, bits)
    while bits:
        child_node, bits = child(node, first_lane(bits)), bits & bits - 1
        if child_node >= first_leaf(tree):
            prefetch(radii, child_node - first_leaf(tree), 0)
        else:
            prefetch(summary, child_node, 0)


@inline
def prefetch_leaves(tree: Tree, node: int) -> None:
    """Start loading all of a parent's leaves, which lie side by side, before it is known which will be visited."""
    first = child(node, 0) - first_leaf(tree)
    for line in range(WIDTH * min(tree.blocks.shape[1], 3)):
        prefetch(tree.blocks, first, CACHE_LINE * line)
    for line in range(WIDTH * WIDTH * tree.rows.itemsize // CACHE_LINE):
        prefetch(tree.rows, WIDTH * first, CACHE_LINE * line)
    prefetch(tree.live, child(node, 0), 0)


@inline
def offer_leaf(top_k: Heap, tree: Tree, leaf: int, scores: Lanes, bits: int) -> None:
    bits &= ~below(cutoff(top_k), scores)
    while bits:
        place = first_lane(bits)
        offer(top_k, lane(scores, place), integer(tree.rows[WIDTH * leaf + place]))
        bits &= bits - 1
