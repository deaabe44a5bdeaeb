"""Group queries on the tree: best first, until no node on the frontier can beat the k-th score.

On ordinary data a query evaluates O(log n + k) nodes and points, at O(m) each. The worst case is O(nm).
"""

from collections.abc import Iterator

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree import large_group
from nearfar.engine.indexes.tree.band_bounds import band_bounds
from nearfar.engine.indexes.tree.bands import BANDS, NO_BANDS
from nearfar.engine.indexes.tree.bounds import box_bounds, new_bound_state, prepare_bounds
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import (
    FRONTIER_START,
    NO_NODE,
    Tree,
    best_lane,
    child,
    children_in,
    descend,
    first_leaf,
    offer_leaf,
    points_in,
    pop_frontier,
    prefetch_children,
    prefetch_leaves,
    prefetch_next,
)
from nearfar.engine.kernels.heap import Heap, clear, cutoff, drain_into, grown, new_heap, room, size
from nearfar.engine.kernels.jit import hot_kernel, inline
from nearfar.engine.kernels.scores import Group, Rule, block_scores, load_group, new_group, restore_sign
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, lane_count, most, splat
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexSet

_ONE_QUERY = np.empty(0, np.int64)

# In many dimensions, or on a shell round the group, bounds may prune almost nothing. A parent adds to a penalty for
# each leaf past three that its bounds keep, and takes from it for each one fewer. Past the limit, bounds are skipped.
# Each skip lowers the penalty a little, so they are still tried now and then.
_BREAK_EVEN_LEAVES, _PENALTY_LIMIT, _PENALTY_DECAY = 3, 200, 0.25


def search(
    indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int, bands: Floats = NO_BANDS, works: Ints = _ONE_QUERY
) -> GroupFound:
    tree, points = (query.subset or indexes).get(TREE, query.metric, budget), indexes.points
    members, weights, rule, k = query.members, query.weights, query.rule, query.k
    if works is _ONE_QUERY and large_group.is_large_group(rule, len(members)):
        return large_group.search(tree, bands, points, query.region, members, weights, rule, k, cap, budget.stop)
    return _search(tree, bands, points, query.region, members, weights, rule, k, works, cap, budget.stop)


def search_with_bands(indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    return search(indexes, query, budget, cap, indexes.get(BANDS, query.metric, budget).bands)


def search_batch(indexes: IndexSet, query: GroupQuery, count: int, budget: Budget, cap: int) -> Iterator[GroupFound]:
    """Search in one compiled loop for `count` groups of equal size, whose members the query holds end to end."""
    works = np.empty(count, np.int64)
    rows, distances, _ = search(indexes, query, budget, cap, works=works)
    return zip(rows.reshape(count, -1), distances.reshape(count, -1), works.tolist(), strict=True)


@hot_kernel
def _search(
    tree: Tree,
    bands: Floats,
    points: Floats,
    region: Floats,
    members: Floats,
    weights: Floats,
    rule: Rule,
    k: int,
    works: Ints,
    cap: int,
    stop: Bits,
) -> GroupFound:
    """Search for one group, or for as many as `works` has entries to fill in. Their results come end to end."""
    count, found, work = max(len(works), 1), 0, 0
    rows, scores, group_size = np.empty(count * k, np.int64), np.empty(count * k), len(members) // count
    group = new_group(group_size, points.shape[1], rule)
    state, top_k, frontier = new_bound_state(group), new_heap(k), new_heap(FRONTIER_START)
    for query in range(count):
        load_group(group, members, weights, query * group_size, group_size)
        kind, convex = prepare_bounds(state, group)
        node, work, penalty = 0, 0, 0.0
        while node != NO_NODE and not should_stop(work, cap, stop):
            bits = children_in(tree, node, region)
            work += lane_count(bits)
            of_leaves = child(node, 0) >= first_leaf(tree)
            if of_leaves:
                prefetch_leaves(tree, node)
                prefetch_next(tree, frontier, cutoff(top_k))
            # Skipping the level above as well keeps runs of 64 leaves in memory order.
            skipped = penalty > _PENALTY_LIMIT and child(child(node, 0), 0) >= first_leaf(tree)
            bounds = splat(-np.inf) if skipped else box_bounds(tree.boxes, node, group, state, kind, convex)
            if len(bands) and not skipped:
                bounds = most(band_bounds(bands, node, group, 0, group_size), bounds)
            bits &= below(bounds, cutoff(top_k))
            if of_leaves:
                penalty += -_PENALTY_DECAY if skipped else lane_count(bits) - _BREAK_EVEN_LEAVES
                work += _score_leaves(tree, points, region, group, node, bounds, bits, top_k)
                node = pop_frontier(frontier, cutoff(top_k))
            else:
                prefetch_children(tree, node, bits)
                if room(frontier) < WIDTH:
                    frontier = grown(frontier)
                node = descend(frontier, node, bounds, bits, cutoff(top_k))
        if len(works):
            works[query] = work
        found = max(found, size(top_k))
        drain_into(top_k, scores, rows, query * k)
        clear(frontier)
    _close_gaps(rows, scores, count, k, found)
    restore_sign(scores, rule)
    return rows[: count * found], scores[: count * found], work


@inline
def _score_leaves(
    tree: Tree, points: Floats, region: Floats, group: Group, node: int, bounds: Lanes, bits: int, top_k: Heap
) -> int:
    """Score a parent's leaves at once, since the frontier would cost more than it might save. Return the work."""
    work = 0
    while bits:
        place = best_lane(bounds, bits)
        leaf = child(node, place) - first_leaf(tree)
        inside = points_in(tree, points, leaf, region)
        work += lane_count(inside)
        offer_leaf(top_k, tree, leaf, block_scores(tree.blocks, leaf, group, 0, len(group.sites)), inside)
        bits = (bits ^ 1 << place) & below(bounds, cutoff(top_k))
    return work


@inline
def _close_gaps(rows: Ints, scores: Floats, count: int, k: int, found: int) -> None:
    """Results are written k apart. Move them together if there were only `found` < k candidates."""
    for place in range(count * found if found < k else 0):
        taken = place // found * k + place % found
        rows[place], scores[place] = rows[taken], scores[taken]
