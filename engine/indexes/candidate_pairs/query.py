"""Find the closest pair in a box: among its points if it has at most four, and else among the candidates."""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.candidate_pairs.build import INDEX
from nearfar.engine.indexes.candidate_pairs.layout import (
    CANDIDATES_ROOT,
    EAST,
    LEAF,
    NORTH,
    POINTS_ROOT,
    SOUTH,
    WEIGHT,
    WEST,
    PairTrees,
    edge_of,
    weight_of,
)
from nearfar.engine.indexes.tree.frontier import Frontier, descend, grown_frontier, is_full, new_frontier, pop_frontier
from nearfar.engine.indexes.tree.layout import NO_NODE
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.heap import Heap, cutoff, drain, new_heap, offer, pack, room, unpack
from nearfar.engine.kernels.jit import allocating, inline, kernel
from nearfar.engine.kernels.pair_heap import drain_pairs, offer_pair
from nearfar.engine.kernels.scratch import stack_space
from nearfar.engine.kernels.simd import WIDTH, at_most, below, integer, load
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import PairQuery, PairsFound
from nearfar.engine.regions.layout import BOXES_START
from nearfar.engine.runtime.index_set import IndexSet

# The paper's Lemma 5: a box with this many points has a closest pair among the candidates.
_ENOUGH_POINTS = 5

_WHOLE_PLANE = np.array([-np.inf, -np.inf, np.inf, np.inf])

Edges = tuple[float, float, float, float]


def search(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    trees = indexes.get(INDEX, query.metric, budget)
    corners = query.region[BOXES_START:] if len(query.region) else _WHOLE_PLANE
    return _search(trees, indexes.points, corners, CODES[query.metric], cap, budget.stop)


@kernel
def _search(trees: PairTrees, points: Floats, corners: Floats, metric: int, cap: int, stop: Bits) -> PairsFound:
    box = corners[0], corners[1], corners[2], corners[3]
    inside, closest = new_heap(_ENOUGH_POINTS), new_heap(1)
    work = _offer_shortest(inside, trees, POINTS_ROOT, points, box, metric, cap, stop)
    if room(inside):
        self_pairs = drain(inside)[1]
        for one in range(len(self_pairs)):
            for two in range(one):
                row, other = unpack(self_pairs[one])[0], unpack(self_pairs[two])[0]
                offer_pair(closest, weight_of(points, pack(row, other), metric), row, other)
                work += 1
    else:
        work += _offer_shortest(closest, trees, CANDIDATES_ROOT, points, box, metric, cap - work, stop)
    rows, distances = drain_pairs(closest)
    return rows, distances, work


@allocating
def _offer_shortest(
    top_k: Heap, trees: PairTrees, root: int, points: Floats, box: Edges, metric: int, cap: int, stop: Bits
) -> int:
    """Fill the top k with the shortest pairs of one tree that lie in the box. Return the work done."""
    frontier = new_frontier(stack_space())
    branch, work = _open(trees.bounds, root, box, frontier, np.inf), WIDTH
    while branch != NO_NODE and not should_stop(work, cap, stop):
        # `descend` numbers a node's lanes from 8·node + 1.
        parent, place = (branch - 1) // WIDTH, (branch - 1) % WIDTH
        node = integer(trees.children[parent, place])
        if node != LEAF:
            if is_full(frontier):
                frontier = grown_frontier(frontier)
            branch, work = _open(trees.bounds, node, box, frontier, cutoff(top_k)), work + WIDTH
            continue
        for position in range(trees.cuts[parent, place], trees.cuts[parent, place + 1]):
            pair = trees.pairs[position]
            weight, work = weight_of(points, pair, metric), work + 1
            if weight >= cutoff(top_k):
                break
            if _lies_in(points, pair, box):
                offer(top_k, weight, pair)
        branch = pop_frontier(frontier, cutoff(top_k))
    return work


@inline
def _open(bounds: Floats, node: int, box: Edges, frontier: Frontier, to_beat: float) -> int:
    """Add the children that may have a pair in the box to the frontier, and return the next node to visit."""
    bits = at_most(box[WEST], load(bounds, node, WEST)) & at_most(load(bounds, node, EAST), box[EAST])
    bits &= at_most(box[SOUTH], load(bounds, node, SOUTH)) & at_most(load(bounds, node, NORTH), box[NORTH])
    weights = load(bounds, node, WEIGHT)
    return descend(frontier, node, weights, bits & below(weights, to_beat), to_beat)


@inline
def _lies_in(points: Floats, pair: int, box: Edges) -> bool:
    along = (box[WEST] <= edge_of(points, pair, WEST)) & (edge_of(points, pair, EAST) <= box[EAST])
    return along & (box[SOUTH] <= edge_of(points, pair, SOUTH)) & (edge_of(points, pair, NORTH) <= box[NORTH])
