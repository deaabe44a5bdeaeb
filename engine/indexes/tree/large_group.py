"""`max` and `min` of a large group: a node keeps only the members that could decide a score in it.

A few levels down, that leaves a group's extremes for `max`, and the members nearby for `min`, whatever the
weights and the metric. The search is depth first, and moves a child's members to the front of its parent's, so that
one copy of the group holds every list. Beside it, each member takes a byte for each level of the tree.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.tree import layout, quorum
from nearfar.engine.indexes.tree.band_bounds import band_bounds
from nearfar.engine.indexes.tree.cutoffs import (
    Cutoffs,
    bound_limits,
    has_opposite_cutoff,
    reversed_order,
    within_cutoffs,
)
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, best_lane, child, first_leaf
from nearfar.engine.kernels.chunks import CHUNK, chunk_end
from nearfar.engine.kernels.distances import slack_of, to_farthest, to_nearest
from nearfar.engine.kernels.heap import cutoff, drain, new_heap
from nearfar.engine.kernels.jit import helper, kernel
from nearfar.engine.kernels.scores import (
    MAX,
    SUM,
    Group,
    Rule,
    block_scores,
    load_group,
    memberwise_bounds,
    new_group,
    restore_sign,
    tie_margin,
)
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    below,
    is_set,
    lane_count,
    least,
    load,
    most,
    splat,
    store,
)
from nearfar.engine.query.budget import should_stop
from nearfar.engine.query.types import GroupFound, GroupQuery

# Below this many members, filtering them costs more than it saves.
MIN_SIZE = 64


def is_large_group(rule: Rule, size: int) -> bool:
    """A plain sum leaves every member relevant in every node."""
    return size >= MIN_SIZE and (rule.quorum > 0 or rule.aggregate != SUM)


def search(tree: Tree, bands: Floats, points: Floats, query: GroupQuery, cap: int, stop: Bits) -> GroupFound:
    if query.rule.quorum:
        return quorum.search(tree, points, query, cap, stop)
    # The search reorders the group. On the globe, it makes its own copy of the members as it embeds them.
    members, weights = query.members if query.metric == "haversine" else query.members.copy(), query.weights.copy()
    cutoffs = query.min_distance, query.max_distance
    return _search(tree, bands, points, query.region, members, weights, query.rule, query.k, cutoffs, cap, stop)


@kernel
def _search(
    tree: Tree,
    bands: Floats,
    points: Floats,
    region: Floats,
    members: Floats,
    weights: Floats,
    rule: Rule,
    k: int,
    cutoffs: Cutoffs,
    cap: int,
    stop: Bits,
) -> GroupFound:
    group = new_group(members, weights, len(members), rule, stop)
    load_group(group, members, weights, 0)
    opposite = Group(group.sites, group.weights, group.terms, stop, reversed_order(rule))
    # The node at each depth has the first sizes[depth] members. relevant[depth, member] has a bit for each child.
    sizes, unvisited = np.empty(MAX_DEPTH, np.int64), np.empty(MAX_DEPTH, np.int64)
    bounds, relevant = np.empty((MAX_DEPTH, WIDTH)), np.empty((MAX_DEPTH, len(members)), np.uint8)
    terms, top_k = np.empty((min(len(members), CHUNK), WIDTH)), new_heap(k)
    to_beat, opposite_limit = bound_limits(tree, group, cutoffs)
    sizes[0], node, depth, work, entering = len(members), 0, 0, 0, True
    while depth >= 0 and not should_stop(work, cap, stop):
        size = sizes[depth]
        if entering:
            unvisited[depth], entering = children_in(tree, node, region), False
            work += lane_count(unvisited[depth])
            lower = _bound_and_filter(tree.boxes, node, group, size, to_beat, terms, relevant[depth])
            store(most(band_bounds(bands, node, group, size), lower) if len(bands) else lower, bounds, depth)
            if has_opposite_cutoff(rule, cutoffs):
                worst = memberwise_bounds(tree.boxes, node, opposite, size)
                worst = most(band_bounds(bands, node, opposite, size), worst) if len(bands) else worst
                unvisited[depth] &= below(worst, opposite_limit)
        bits = unvisited[depth] & below(load(bounds, depth), to_beat)
        if not bits:
            node, depth = (node - 1) // WIDTH, depth - 1
            continue
        place = best_lane(load(bounds, depth), bits)
        unvisited[depth] = bits ^ 1 << place
        kept, leaf = _move_to_front(group, size, relevant, depth, place), child(node, place) - first_leaf(tree)
        if leaf < 0:
            sizes[depth + 1], node, depth, entering = kept, child(node, place), depth + 1, True
        elif not is_set(stop):
            bits = points_in(tree, points, leaf, region)
            work += lane_count(bits)
            in_leaf = block_scores(tree.blocks, leaf, group, kept)
            layout.offer_leaf(top_k, tree, leaf, in_leaf, bits & within_cutoffs(in_leaf, rule, cutoffs))
            to_beat = min(to_beat, cutoff(top_k))
    scores, rows = drain(top_k)
    restore_sign(scores, rule)
    return rows, scores, work


@helper
def _bound_and_filter(
    boxes: Floats, node: int, group: Group, size: int, to_beat: float, terms: Floats, relevant: Bits
) -> Lanes:
    """Bound the scores in a node's boxes, and note for each member the boxes in which it could decide one.

    A `max` is taken as the `min` of negated terms. A member is relevant where its least term is not above the
    greatest of another in the chunks so far. When any one member can make a point win, it must also be able to beat
    the cutoff.
    """
    (metric, aggregate, sign, _), axes = group.rule, group.sites.shape[1]
    slack, flip = slack_of(metric), -1 if aggregate == MAX else 1
    lower = upper = splat(np.inf)
    heaviest, lightest = 0.0, np.inf
    for start in range(0, size, CHUNK):
        end = chunk_end(start, size, group.stop)
        for member in range(start, end):
            weight = group.weights[member]
            near = flip * weight * to_nearest(boxes, node, group.sites, member, axes, metric)
            far = flip * weight * to_farthest(boxes, node, group.sites, member, axes, metric)
            lowest, highest = (far, near) if aggregate == MAX else (near, far)
            store(lowest - weight * slack, terms, member - start)
            lower, upper = least(lower, lowest), least(upper, highest)
            heaviest, lightest = max(heaviest, weight), min(lightest, weight)
        threshold = (least(upper, to_beat) if sign == flip else upper) + heaviest * slack
        for member in range(start, end):
            relevant[member] = at_most(load(terms, member - start), threshold)
    best = sign * flip * (lower if sign == flip else upper)
    return best * (1 + sign * tie_margin(1)) + lightest * slack


@helper
def _move_to_front(group: Group, size: int, relevant: Bits, depth: int, place: int) -> int:
    """Swap the members that are relevant in one child to the front, and return how many they are."""
    sites, weights, kept = group.sites, group.weights, 0
    for start in range(0, size, CHUNK):
        for member in range(start, chunk_end(start, size, group.stop)):
            if relevant[depth, member] >> place & 1:
                for axis in range(sites.shape[1]):
                    sites[kept, axis], sites[member, axis] = sites[member, axis], sites[kept, axis]
                for level in range(depth + 1):
                    relevant[level, kept], relevant[level, member] = relevant[level, member], relevant[level, kept]
                weights[kept], weights[member] = weights[member], weights[kept]
                kept += 1
    return kept
