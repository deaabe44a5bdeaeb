"""Group queries on the tree: best first, until no waiting node can beat the k-th score.

On ordinary data a query evaluates O(log n + k) nodes and points, at O(m) each. The worst case is O(nm).
"""

import numpy as np

from engine.arrays import Bits, Floats, Ints
from engine.budget import Budget, exhausted
from engine.indexes.tree.bounds import Guide, box_bounds, new_guide, study
from engine.indexes.tree.build import TREE
from engine.indexes.tree.layout import NO_NODE, Tree, children_in, descend, first_leaf, points_in, resume
from engine.kernels.heap import Heap, clear, cutoff, drain_into, grown, new_heap, offer, room, size
from engine.kernels.jit import inline, kernel
from engine.kernels.lanes import WIDTH, Lanes, below, first_lane, integer, lane, lane_count
from engine.kernels.scores import Group, Rule, block_scores, new_group, seat, unsign
from engine.queries import GroupFound, GroupQuery
from engine.source import Source

FRONTIER_START = 512


def search(source: Source, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    rows, distances, work = search_many(source, query, len(query.members), budget, cap)
    return rows, distances, work.item()


def search_many(source: Source, query: GroupQuery, size: int, budget: Budget, cap: int) -> tuple[Ints, Floats, Ints]:
    """Answer for each run of `size` members. The answers are equally long, and come end to end.

    An answer whose work is past `cap` was given up, and is filler.
    """
    tree = (query.subset or source).index(TREE, query.metric, budget)
    return _search(
        tree,
        source.points,
        query.region,
        query.members,
        query.weights,
        size,
        query.rule,
        query.k,
        cap,
        budget.stop,
    )


@kernel
def _search(
    tree: Tree,
    points: Floats,
    region: Floats,
    members: Floats,
    weights: Floats,
    group_size: int,
    rule: Rule,
    k: int,
    cap: int,
    stop: Bits,
) -> tuple[Ints, Floats, Ints]:
    count, found = len(members) // group_size, 0
    rows, scores, works = np.empty(count * k, np.int64), np.empty(count * k), np.empty(count, np.int64)
    group = new_group(group_size, points.shape[1], rule)
    guide, shortlist, frontier = new_guide(group), new_heap(k), new_heap(FRONTIER_START)
    for query in range(count):
        seat(group, members, weights, query * group_size)
        shape, convex = study(guide, group)
        node = work = 0
        while node != NO_NODE:
            if room(frontier) < WIDTH:
                frontier = grown(frontier)
            node, work = _advance(
                tree, points, region, group, guide, shape, convex, shortlist, frontier, node, work, cap, stop
            )
        works[query], found = work, max(found, size(shortlist))
        drain_into(shortlist, scores, rows, query * k)
        clear(frontier)
    # Every answer has k results, or else as many as there are candidates: close the gaps.
    for place in range(count * found):
        rows[place], scores[place] = (
            rows[place // found * k + place % found],
            scores[place // found * k + place % found],
        )
    unsign(scores, rule)
    return rows[: count * found], scores[: count * found], works


@inline
def _advance(
    tree: Tree,
    points: Floats,
    region: Floats,
    group: Group,
    guide: Guide,
    shape: int,
    convex: bool,
    shortlist: Heap,
    frontier: Heap,
    node: int,
    work: int,
    cap: int,
    stop: Bits,
) -> tuple[int, int]:
    """Search on from `node`. Return the work so far, and the next node if the frontier has to grow first."""
    while node != NO_NODE and room(frontier) >= WIDTH:
        if exhausted(work, cap, stop):
            return NO_NODE, work
        leaf = node - first_leaf(tree)
        bits = points_in(tree, points, leaf, region) if leaf >= 0 else children_in(tree, node, region)
        work += lane_count(bits)
        if bits and leaf < 0:
            bounds = box_bounds(tree.boxes, node, group, guide, shape, convex)
            node = descend(frontier, node, bounds, bits & below(bounds, cutoff(shortlist)), cutoff(shortlist))
            continue
        if bits:
            offer_leaf(shortlist, tree, leaf, block_scores(tree.blocks, leaf, group, 0, len(group.sites)), bits)
        node = resume(frontier, cutoff(shortlist))
    return node, work


@inline
def offer_leaf(shortlist: Heap, tree: Tree, leaf: int, scores: Lanes, bits: int) -> None:
    bits &= ~below(cutoff(shortlist), scores)
    while bits:
        place = first_lane(bits)
        offer(shortlist, lane(scores, place), integer(tree.rows[WIDTH * leaf + place]))
        bits &= bits - 1
