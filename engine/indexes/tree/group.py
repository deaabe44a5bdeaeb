"""Group queries on the tree: best first, until no waiting node can beat the k-th score.

On ordinary data a query evaluates O(log n + k) nodes and points, at O(m) each. The worst case is O(nm).
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree.band_bounds import band_bounds
from nearfar.engine.indexes.tree.bands import NO_BANDS
from nearfar.engine.indexes.tree.bounds import box_bounds, new_guide, study
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import (
    FRONTIER_START,
    NO_NODE,
    Tree,
    best_lane,
    child,
    children_in,
    descend,
    fetch_children,
    fetch_leaves,
    fetch_upcoming,
    first_leaf,
    points_in,
    resume,
)
from nearfar.engine.kernels.heap import Heap, clear, cutoff, drain_into, grown, new_heap, offer, room, size
from nearfar.engine.kernels.jit import hot_kernel, inline
from nearfar.engine.kernels.scores import Group, Rule, block_scores, new_group, seat, unsign
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, first_lane, integer, lane, lane_count, most, splat
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import Source

_NO_TALLY = np.empty(0, np.int64)

# In many dimensions, or on a shell round the group, bounds may dismiss next to nothing. Those that leave more
# than three of eight leaves are a loss. After enough losses they are only taken now and then, to see if they pay.
_LEAVES_TO_BREAK_EVEN, _LOSSES_ALLOWED, _FORGIVEN_FOR_A_SKIP = 3, 200, 0.25


def search(
    source: Source, query: GroupQuery, budget: Budget, cap: int, bands: Floats = NO_BANDS, works: Ints = _NO_TALLY
) -> GroupFound:
    """Answer one query. Or, given `works` to fill in, that many, among which the members are split evenly.

    Their answers are equally long, and come end to end. One whose work is past `cap` was given up, and is filler.
    """
    tree = (query.subset or source).index(TREE, query.metric, budget)
    return _search(
        tree,
        bands,
        source.points,
        query.region,
        query.members,
        query.weights,
        query.rule,
        query.k,
        works,
        cap,
        budget.stop,
    )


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
    count, found, work = max(len(works), 1), 0, 0
    rows, scores, group_size = np.empty(count * k, np.int64), np.empty(count * k), len(members) // count
    group = new_group(group_size, points.shape[1], rule)
    guide, shortlist, frontier = new_guide(group), new_heap(k), new_heap(FRONTIER_START)
    for query in range(count):
        seat(group, members, weights, query * group_size, group_size)
        shape, convex = study(guide, group)
        node, work, losses = 0, 0, 0.0
        while node != NO_NODE and not exhausted(work, cap, stop):
            bits = children_in(tree, node, region)
            work += lane_count(bits)
            of_leaves = child(node, 0) >= first_leaf(tree)
            if of_leaves:
                fetch_leaves(tree, node)
                fetch_upcoming(tree, frontier, cutoff(shortlist))
            # Skipping the level above as well keeps runs of 64 leaves in memory order.
            skipped = losses > _LOSSES_ALLOWED and child(child(node, 0), 0) >= first_leaf(tree)
            bounds = splat(-np.inf) if skipped else box_bounds(tree.boxes, node, group, guide, shape, convex)
            if len(bands) and not skipped:
                bounds = most(band_bounds(bands, node, group, 0, group_size), bounds)
            bits &= below(bounds, cutoff(shortlist))
            if of_leaves:
                losses += -_FORGIVEN_FOR_A_SKIP if skipped else lane_count(bits) - _LEAVES_TO_BREAK_EVEN
                work += _score_leaves(tree, points, region, group, node, bounds, bits, shortlist)
                node = resume(frontier, cutoff(shortlist))
            else:
                fetch_children(tree, node, bits)
                if room(frontier) < WIDTH:
                    frontier = grown(frontier)
                node = descend(frontier, node, bounds, bits, cutoff(shortlist))
        if len(works):
            works[query] = work
        found = max(found, size(shortlist))
        drain_into(shortlist, scores, rows, query * k)
        clear(frontier)
    _close_gaps(rows, scores, count, k, found)
    unsign(scores, rule)
    return rows[: count * found], scores[: count * found], work


@inline
def _score_leaves(
    tree: Tree, points: Floats, region: Floats, group: Group, node: int, bounds: Lanes, bits: int, shortlist: Heap
) -> int:
    """Score a parent's leaves at once, since the frontier would cost more than it might save. Return the work."""
    work = 0
    while bits:
        place = best_lane(bounds, bits)
        leaf = child(node, place) - first_leaf(tree)
        inside = points_in(tree, points, leaf, region)
        work += lane_count(inside)
        offer_leaf(shortlist, tree, leaf, block_scores(tree.blocks, leaf, group, 0, len(group.sites)), inside)
        bits = (bits ^ 1 << place) & below(bounds, cutoff(shortlist))
    return work


@inline
def _close_gaps(rows: Ints, scores: Floats, count: int, k: int, found: int) -> None:
    """With fewer than k candidates, each of the answers has them all, and so `found` results."""
    for place in range(count * found if found < k else 0):
        taken = place // found * k + place % found
        rows[place], scores[place] = rows[taken], scores[taken]


@inline
def offer_leaf(shortlist: Heap, tree: Tree, leaf: int, scores: Lanes, bits: int) -> None:
    bits &= ~below(cutoff(shortlist), scores)
    while bits:
        place = first_lane(bits)
        offer(shortlist, lane(scores, place), integer(tree.rows[WIDTH * leaf + place]))
        bits &= bits - 1
