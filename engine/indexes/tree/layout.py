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
from nearfar.engine.kernels.heap import Heap, cutoff, offer, pop, push, top_key
from nearfar.engine.kernels.jit import helper, inline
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

# The *frontier* is the priority queue of nodes to visit. This capacity suits an ordinary search, and grows if need be.
FRONTIER_START = 512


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
def pop_frontier(frontier: Heap, to_beat: float) -> int:
    """Pop the frontier's best node, if it can still beat the cutoff."""
    return pop(frontier)[1] if top_key(frontier) < to_beat else NO_NODE


@inline
def prefetch_children(tree: Tree, node: int, bits: int) -> None:
    """Start loading the children that will be visited. On a large tree, half of a search is waiting for memory."""
    while bits:
        child_node = child(node, first_lane(bits))
        leaf, bits = child_node - first_leaf(tree), bits & bits - 1
        for axis in range(min(tree.blocks.shape[1], 4)):
            if leaf >= 0:
                prefetch(tree.blocks, leaf, CACHE_LINE * axis)
            else:
                prefetch(tree.boxes, child_node, CACHE_LINE * 2 * axis)
                prefetch(tree.boxes, child_node, CACHE_LINE * (2 * axis + 1))
        prefetch(tree.rows, WIDTH * max(leaf, 0), 0)
        prefetch(tree.live, child_node, 0)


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
def prefetch_next(tree: Tree, frontier: Heap, to_beat: float) -> None:
    """Start loading the leaves of the frontier's best node, a whole step before they are needed."""
    if top_key(frontier) < to_beat and child(frontier[1]["item"], 0) >= first_leaf(tree):
        prefetch_leaves(tree, frontier[1]["item"])


@helper
def descend(frontier: Heap, node: int, bounds: Lanes, bits: int, to_beat: float) -> int:
    """Return the best of the children in `bits`, and push the others on the frontier.

    Going straight down reaches points, and so a cutoff, at once. Strict best-first order would fan out over
    every node of a large tie before it saw one point.
    """
    if not bits:
        return pop_frontier(frontier, to_beat)
    best = best_lane(bounds, bits)
    bits ^= 1 << best
    while bits:
        push(frontier, lane(bounds, first_lane(bits)), child(node, first_lane(bits)))
        bits &= bits - 1
    return child(node, best)


@inline
def offer_leaf(top_k: Heap, tree: Tree, leaf: int, scores: Lanes, bits: int) -> None:
    bits &= ~below(cutoff(top_k), scores)
    while bits:
        place = first_lane(bits)
        offer(top_k, lane(scores, place), integer(tree.rows[WIDTH * leaf + place]))
        bits &= bits - 1
