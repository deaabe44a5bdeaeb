"""Group queries on the tree: best first, until no node on the frontier can beat the k-th score.

On ordinary data a query evaluates O(log n + k) nodes and points, at O(m) each. The worst case is O(nm).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree import large_group
from nearfar.engine.indexes.tree.band_bounds import band_bounds
from nearfar.engine.indexes.tree.bands import BANDS, NO_BANDS
from nearfar.engine.indexes.tree.bounds import (
    BoundState,
    box_bounds,
    new_bound_state,
    prepare_bounds,
    second_bound_state,
)
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.cutoffs import (
    Cutoffs,
    bound_limits,
    has_opposite_cutoff,
    reversed_order,
    within_cutoffs,
)
from nearfar.engine.indexes.tree.frontier import (
    clear_frontier,
    descend,
    grown_frontier,
    is_full,
    new_frontier,
    peek,
    pop_frontier,
)
from nearfar.engine.indexes.tree.in_region import children_among, points_in
from nearfar.engine.indexes.tree.layout import (
    NO_NODE,
    Tree,
    best_lane,
    child,
    first_leaf,
    offer_leaf,
    prefetch_children,
    prefetch_leaves,
)
from nearfar.engine.kernels.heap import Heap, clear, cutoff, drain_into, size
from nearfar.engine.kernels.jit import hot_kernel, inline
from nearfar.engine.kernels.scores import Group, Rule, block_scores, load_group, new_group, restore_sign
from nearfar.engine.kernels.scratch import scratch_heap, stack_space
from nearfar.engine.kernels.simd import Lanes, below, integer, lane_count, most, splat
from nearfar.engine.query.budget import NO_BUDGET, Budget, should_stop
from nearfar.engine.query.types import EVERYWHERE, NO_CUTOFFS, BatchFound, GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexSet

# A batch's table of outcomes has, for each group, the work done and the number of results.
_WORK, _COUNT = range(2)
_ONE_QUERY = np.empty((0, 2), np.int64)

# In many dimensions, or on a shell round the group, bounds may prune almost nothing. A parent adds to a penalty for
# each leaf past three that its bounds keep, and takes from it for each one fewer. Past the limit, bounds are skipped.
# Each skip lowers the penalty a little, so they are still tried now and then.
_BREAK_EVEN_LEAVES, _PENALTY_LIMIT, _PENALTY_DECAY = 3, 200, 0.25


def search(
    indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int, bands: Floats = NO_BANDS, batch: Ints = _ONE_QUERY
) -> GroupFound:
    members, weights, k, rule, _, _, metric, region, subset, low, high = query
    tree, points = (subset or indexes).get(TREE, metric, budget), indexes.points
    if batch is _ONE_QUERY and large_group.is_large_group(rule, len(members)):
        return large_group.search(tree, bands, points, query, cap, budget.stop)
    return _search(tree, bands, points, region, rule, k, (low, high), batch, cap, budget.stop, members, weights)


def partial_search(indexes: IndexSet, query: GroupQuery, cap: int) -> Callable[[Floats, Floats], GroupFound] | None:
    """The search for an unfiltered query of a small group, as a function of the members and their weights."""
    if len(query.members) >= large_group.MIN_SIZE:
        return None
    tree, ranking = indexes.get(TREE, query.metric), (query.rule, query.k, NO_CUTOFFS)
    return partial(_search, tree, NO_BANDS, indexes.points, EVERYWHERE, *ranking, _ONE_QUERY, cap, NO_BUDGET.stop)


def search_with_bands(indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    return search(indexes, query, budget, cap, indexes.get(BANDS, query.metric, budget).bands)


def search_batch(indexes: IndexSet, query: GroupQuery, count: int, budget: Budget, cap: int) -> BatchFound:
    """Search in one compiled loop for `count` groups of equal size, whose members the query holds end to end."""
    outcomes = np.empty((count, 2), np.int64)
    rows, distances, _ = search(indexes, query, budget, cap, batch=outcomes)
    return rows, distances, outcomes[:, _COUNT], outcomes[:, _WORK]


@hot_kernel
def _search(
    tree: Tree,
    bands: Floats,
    points: Floats,
    region: Floats,
    rule: Rule,
    k: int,
    cutoffs: Cutoffs,
    outcomes: Ints,
    cap: int,
    stop: Bits,
    members: Floats,
    weights: Floats,
) -> GroupFound:
    """Search for one group, or for as many as `outcomes` has rows to fill in. Their results come end to end."""
    count, found, work = max(len(outcomes), 1), 0, 0
    rows, scores, group_size = np.empty(count * k, np.int64), np.empty(count * k), len(members) // count
    group, space = new_group(members, weights, group_size, rule, stop), stack_space()
    frontier, top_k, state = new_frontier(space), scratch_heap(space, k), new_bound_state(space, group)
    skips_best = has_opposite_cutoff(rule, cutoffs)
    opposite = Group(group.sites, group.weights, group.terms, stop, reversed_order(rule))
    opposite_state = second_bound_state(space, state) if skips_best else state
    for query in range(count):
        load_group(group, members, weights, query * group_size)
        kind, convex = prepare_bounds(state, group, tree.boxes)
        opposite_kind, opposite_convex = (
            prepare_bounds(opposite_state, opposite, tree.boxes) if skips_best else (kind, convex)
        )
        to_beat, opposite_limit = bound_limits(tree, group, cutoffs)
        node, work, penalty = 0, 0, 0.0
        while node != NO_NODE and not should_stop(work, cap, stop):
            bits = integer(tree.live[node])
            work += lane_count(bits)
            of_leaves = child(node, 0) >= first_leaf(tree)
            if of_leaves:
                prefetch_leaves(tree, node)
                # The next node's leaves then have a whole step in which to load.
                if child(peek(frontier, to_beat), 0) >= first_leaf(tree):
                    prefetch_leaves(tree, peek(frontier, to_beat))
            # Skipping the level above as well keeps runs of 64 leaves in memory order.
            skipped = penalty > _PENALTY_LIMIT and child(child(node, 0), 0) >= first_leaf(tree) and not skips_best
            bounds = splat(-np.inf) if skipped else _bounds(tree, bands, node, group, state, kind, convex)
            bits = children_among(tree, node, region, bits & below(bounds, to_beat))
            if skips_best and bits:
                worst = _bounds(tree, bands, node, opposite, opposite_state, opposite_kind, opposite_convex)
                bits &= below(worst, opposite_limit)
            if of_leaves:
                penalty += -_PENALTY_DECAY if skipped else lane_count(bits) - _BREAK_EVEN_LEAVES
                work += _score_leaves(tree, points, region, group, cutoffs, node, bounds, bits, top_k)
                to_beat = min(to_beat, cutoff(top_k))
                node = pop_frontier(frontier, to_beat)
            else:
                prefetch_children(tree, node, bits)
                if is_full(frontier):
                    frontier = grown_frontier(frontier)
                node = descend(frontier, node, bounds, bits, to_beat)
        if work > cap:
            clear(top_k)
        if len(outcomes):
            outcomes[query, _WORK], outcomes[query, _COUNT] = work, size(top_k)
        start, found = found, found + size(top_k)
        drain_into(top_k, scores, rows, start)
        clear_frontier(frontier)
    restore_sign(scores[:found], rule)
    return rows[:found], scores[:found], work


@inline
def _bounds(tree: Tree, bands: Floats, node: int, group: Group, state: BoundState, kind: int, convex: bool) -> Lanes:
    bounds = box_bounds(tree.boxes, node, group, state, kind, convex)
    return most(band_bounds(bands, node, group, len(group.sites)), bounds) if len(bands) else bounds


@inline
def _score_leaves(
    tree: Tree,
    points: Floats,
    region: Floats,
    group: Group,
    cutoffs: Cutoffs,
    node: int,
    bounds: Lanes,
    bits: int,
    top_k: Heap,
) -> int:
    """Score a parent's leaves at once, since the frontier would cost more than it might save. Return the work."""
    work = 0
    while bits:
        place = best_lane(bounds, bits)
        leaf = child(node, place) - first_leaf(tree)
        inside = points_in(tree, points, leaf, region)
        if inside:
            work += lane_count(inside)
            scores = block_scores(tree.blocks, leaf, group, len(group.sites))
            offer_leaf(top_k, tree, leaf, scores, inside & within_cutoffs(scores, group.rule, cutoffs))
        bits = (bits ^ 1 << place) & below(bounds, cutoff(top_k))
    return work
