"""The *frontier*: the nodes that a search has bounded and not yet visited, least bound first.

Most of them are never visited, so a parent's children share one entry of the queue, under their least bound.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes.tree.layout import NO_NODE, best_lane, child
from nearfar.engine.kernels.heap import Heap, clear, grown, pack, pop, push, replace_top, top_item, top_key, unpack
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.scratch import Space, scratch, scratch_heap
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, first_lane, integer, load, smallest, store, where

# Room for this many parents suits an ordinary search, and grows if need be.
_CAPACITY = 128

# Best-first order visits the fewest nodes, except in a large tie, where it fans out over all of them before it sees one
# point. So once it has queued this many parents, a search goes straight down from each, and gets a cutoff at once.
_BEST_FIRST_PARENTS = 24


class Frontier(NamedTuple):
    queue: Heap  # Each item packs a parent and its line of `bounds`.
    bounds: Floats  # [line, lane], infinite for a child that is not due. bounds[0, 0] counts the lines in use.


@allocating
def new_frontier(space: Space) -> Frontier:
    frontier = Frontier(scratch_heap(space, _CAPACITY), scratch(space, (_CAPACITY, WIDTH), np.float64))
    clear_frontier(frontier)
    return frontier


@inline
def clear_frontier(frontier: Frontier) -> None:
    clear(frontier.queue)
    frontier.bounds[0, 0] = 1


@inline
def is_full(frontier: Frontier) -> bool:
    return bool(frontier.bounds[0, 0] == len(frontier.bounds))


@allocating
def grown_frontier(frontier: Frontier) -> Frontier:
    bounds = np.empty((4 * len(frontier.bounds), WIDTH))
    for line in range(len(frontier.bounds)):
        store(load(frontier.bounds, line), bounds, line)
    return Frontier(grown(frontier.queue), bounds)


@inline
def peek(frontier: Frontier, to_beat: float) -> int:
    """The best node, if it can still beat the cutoff."""
    if not top_key(frontier.queue) < to_beat:
        return NO_NODE
    parent, line = unpack(top_item(frontier.queue))
    return child(parent, first_lane(at_most(load(frontier.bounds, line), top_key(frontier.queue))))


@helper
def pop_frontier(frontier: Frontier, to_beat: float) -> int:
    """Remove and return what `peek` gives."""
    node = peek(frontier, to_beat)
    if node != NO_NODE:
        item = top_item(frontier.queue)
        others = where(1 << (node - 1) % WIDTH, np.inf, load(frontier.bounds, unpack(item)[1]))
        store(others, frontier.bounds, unpack(item)[1])
        if smallest(others) < to_beat:
            replace_top(frontier.queue, (smallest(others), item))
        else:
            pop(frontier.queue)
    return node


@helper
def descend(frontier: Frontier, node: int, bounds: Lanes, bits: int, to_beat: float) -> int:
    """Add a parent's children `bits` to a frontier that is not full, and take out the next node to visit."""
    line, due = integer(frontier.bounds[0, 0]), where(bits, bounds, np.inf)
    if bits and (line > _BEST_FIRST_PARENTS or smallest(due) <= top_key(frontier.queue)):
        place = best_lane(bounds, bits)
        onward, bits, due = child(node, place), bits ^ 1 << place, where(1 << place, np.inf, due)
    else:
        onward = pop_frontier(frontier, to_beat)
    if bits:
        store(due, frontier.bounds, line)
        push(frontier.queue, smallest(due), pack(node, line))
        frontier.bounds[0, 0] = line + 1
    return onward
