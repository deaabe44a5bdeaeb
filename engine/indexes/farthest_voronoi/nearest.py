"""In each cell, search for the points nearest to its site. One queue merges the searches, best first.

The queue holds a cell's unvisited nodes, and the points found in it, each by its distance from that cell's site.
So a cell is searched only as far as it can matter. Cells overlap along their borders, and rounding may widen
them, so a point is checked against the whole hull as it leaves the queue, and is taken only once.

A node is first queued by its box and band. If it has a hierarchy, that then finds its nearest point, and the node is
queued again just behind that point. If the point is outside one of the cell's half-planes, a second search tells if
the whole node is. So such a node is opened only if it holds a result, or the line of a half-plane splits its points.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.farthest_voronoi.build import INDEX
from nearfar.engine.indexes.farthest_voronoi.cells import (
    NO_PLANE,
    NORMAL_X,
    NORMAL_Y,
    UNDERFLOW,
    Cells,
    cells_of,
    excludes,
    excluding_plane,
    overlapping,
)
from nearfar.engine.indexes.farthest_voronoi.hierarchy import (
    NO_HIERARCHIES,
    Hierarchies,
    coordinates,
    extreme_in,
    has_hierarchy,
    nearest_in,
)
from nearfar.engine.indexes.farthest_voronoi.hull import hull_of, on_grid
from nearfar.engine.indexes.tree.band_bounds import squared_gap
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, NO_NODE, Tree, best_lane, child, first_leaf
from nearfar.engine.kernels.distances import L2, TINY_SQUARE, to_block
from nearfar.engine.kernels.heap import (
    QUEUE_START,
    Heap,
    drain,
    grown,
    new_heap,
    offer,
    pack,
    pop,
    push,
    room,
    size,
    top_key,
    unpack,
)
from nearfar.engine.kernels.jit import allocating, helper, hot_kernel, inline
from nearfar.engine.kernels.scores import tie_margin
from nearfar.engine.kernels.simd import WIDTH, first_lane, integer, lane, lane_count, largest, load, most, splat, sqrt
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexSet

# Where its boxes and bands prune well, the kd-tree is the quicker. So a query tries it first, for a part of the time
# that the partition tree would take: this much work for each cell, and for each result.
_FIRST_TRY_PER_CELL, _FIRST_TRY_PER_RESULT = 300, 30

# Set in a queued node whose key is from its nearest point.
_SEARCHED = 1 << 31


def search(indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    kd_tree, index = indexes.get(TREE, query.metric, budget), indexes.get(INDEX, query.metric, budget)
    group, k, stop = (query.members, query.members[:, 0].argsort(), query.weights), query.k, budget.stop
    found = rows, _, spent = _search(kd_tree, index.kd_bands, NO_HIERARCHIES, *group, k, cap, stop)
    if len(rows) == min(k, indexes.count) or spent > cap:
        return found
    rows, scores, work = _search(index.tree(kd_tree), index.bands, index.hierarchies(), *group, k, cap - spent, stop)
    return rows, scores, spent + work


@hot_kernel
def _search(
    tree: Tree,
    bands: Floats,
    hierarchies: Hierarchies,
    members: Floats,
    by_x: Ints,
    weights: Floats,
    k: int,
    cap: int,
    stop: Bits,
) -> GroupFound:
    grid = on_grid(members)
    cells = cells_of(members, grid, hull_of(grid, by_x))
    hull, taken = _in_blocks(cells.sites), _new_set(k)
    queue, top_k, point = new_heap(len(cells.sites) + QUEUE_START), new_heap(k), np.empty((1, 2))
    work = len(cells.sites)
    if not len(hierarchies.nodes):  # This is the kd-tree.
        cap = min(cap, _FIRST_TRY_PER_CELL * len(cells.sites) + _FIRST_TRY_PER_RESULT * k)
    for cell in range(len(cells.sites)):
        push(queue, cells.min_distances[cell], pack(cell, 0))
    while size(queue) and room(top_k) and not should_stop(work, cap, stop):
        distance, item = pop(queue)
        if item < 0:
            position = ~item
            work += 1
            if not taken[_slot(taken, position)]:
                score = _score(tree.blocks, position, hull, point)
                if score <= distance * (1 + tie_margin(1)) + UNDERFLOW:
                    taken[_slot(taken, position)] = item
                    offer(top_k, weights[0] * score, integer(tree.rows[position]))
            continue
        if room(queue) < WIDTH * MAX_DEPTH:
            queue = grown(queue)
        cell, node = unpack(item)
        work += _descend(tree, bands, hierarchies, cells, cell, node, queue, taken)
    scores, rows = drain(top_k)
    return rows, scores, work


@helper
def _descend(
    tree: Tree, bands: Floats, hierarchies: Hierarchies, cells: Cells, cell: int, node: int, queue: Heap, taken: Ints
) -> int:
    """Take one cell's search down from a node while it is the best, queue the other children, and return the work."""
    work, searched, node = 0, node >= _SEARCHED, node % _SEARCHED
    while node != NO_NODE:
        if has_hierarchy(hierarchies, node) and not searched:
            return work + _search_node(tree, hierarchies, cells, cell, node, queue, taken)
        work += lane_count(tree.live[node])
        if node >= first_leaf(tree):
            _open_leaf(tree, cells, cell, node - first_leaf(tree), integer(tree.live[node]), queue, taken)
            break
        node, searched = _open_parent(tree, bands, cells, cell, node, queue), False
    return work


@helper
def _search_node(
    tree: Tree, hierarchies: Hierarchies, cells: Cells, cell: int, node: int, queue: Heap, taken: Ints
) -> int:
    """Queue a node's nearest point to the cell's site, and the node behind it, unless all of it is outside the cell."""
    x, y = cells.sites[cell, 0], cells.sites[cell, 1]
    position, bound, work = nearest_in(tree, hierarchies, node, x, y)
    point = coordinates(tree.blocks, position)
    plane = excluding_plane(cells, cell, point[0] - x, point[1] - y)
    if plane == NO_PLANE:
        _open_leaf(tree, cells, cell, position // WIDTH, 1 << position % WIDTH, queue, taken)
    else:
        inward = cells.planes[plane, NORMAL_X], cells.planes[plane, NORMAL_Y]
        position, width, more_work = extreme_in(tree, hierarchies, node, inward[0], inward[1])
        point, work = coordinates(tree.blocks, position), work + more_work
        if excludes(cells, plane, point[0] - x, point[1] - y, width):
            return work
    push(queue, max(bound, cells.min_distances[cell]) * (1 + tie_margin(1)), pack(cell, node + _SEARCHED))
    return work


@inline
def _open_parent(tree: Tree, bands: Floats, cells: Cells, cell: int, node: int, queue: Heap) -> int:
    """Queue the children that meet the cell, but return the best one instead if nothing in the queue beats it."""
    x, y = cells.sites[cell, 0], cells.sites[cell, 1]
    west, east = load(tree.boxes, node, 0) - x, load(tree.boxes, node, 1) - x
    south, north = load(tree.boxes, node, 2) - y, load(tree.boxes, node, 3) - y
    bits = integer(tree.live[node]) & overlapping(cells, cell, west, east, south, north)
    if not bits:
        return NO_NODE
    dx, dy = most(most(west, 0.0 - east), 0.0), most(most(south, 0.0 - north), 0.0)
    square = most(dx * dx + dy * dy, squared_gap(bands, node, x, y))
    bounds = most(sqrt(most(square - TINY_SQUARE, 0.0)), most(most(dx, dy), cells.min_distances[cell]))
    # Queued nodes get slightly higher keys, so that in a tie a search goes down, and a point comes before any of them.
    best, onward = best_lane(bounds, bits), NO_NODE
    if lane(bounds, best) <= top_key(queue):
        bits, onward = bits ^ 1 << best, child(node, best)
    while bits:
        place = first_lane(bits)
        push(queue, lane(bounds, place) * (1 + tie_margin(1)), pack(cell, child(node, place)))
        bits &= bits - 1
    return onward


@inline
def _open_leaf(tree: Tree, cells: Cells, cell: int, leaf: int, live: int, queue: Heap, taken: Ints) -> None:
    """Queue the points that lie in the cell. A point's item is the complement of its position."""
    dx = load(tree.blocks, leaf, 0) - cells.sites[cell, 0]
    dy = load(tree.blocks, leaf, 1) - cells.sites[cell, 1]
    bits = live & overlapping(cells, cell, dx, dx, dy, dy)
    distances = to_block(tree.blocks, leaf, cells.sites, cell, 2, L2)
    while bits:
        position = WIDTH * leaf + first_lane(bits)
        if not taken[_slot(taken, position)]:
            push(queue, lane(distances, first_lane(bits)), ~position)
        bits &= bits - 1


@helper
def _score(blocks: Floats, position: int, hull: Floats, point: Floats) -> float:
    point[0, 0], point[0, 1] = coordinates(blocks, position)
    farthest = splat(0.0)
    for block in range(len(hull)):
        farthest = most(farthest, to_block(hull, block, point, 0, 2, L2))
    return largest(farthest)


@allocating
def _in_blocks(sites: Floats) -> Floats:
    blocks = np.empty(((len(sites) + WIDTH - 1) // WIDTH, 2, WIDTH))
    for place in range(WIDTH * len(blocks)):
        for axis in range(2):
            blocks[place // WIDTH, axis, place % WIDTH] = sites[min(place, len(sites) - 1), axis]
    return blocks


@allocating
def _new_set(capacity: int) -> Ints:
    """A hash table for the items of points, with 0 in its free slots."""
    slots = 4
    while slots < 4 * capacity:
        slots *= 2
    return np.zeros(slots, np.int64)


@inline
def _slot(table: Ints, position: int) -> int:
    """The slot that holds a point, or else the free one where it belongs."""
    slot = (position * 0x9E3779B1 & 0xFFFFFFFF) * len(table) >> 32
    while table[slot] and table[slot] != ~position:
        slot = (slot + 1) & (len(table) - 1)
    return slot
