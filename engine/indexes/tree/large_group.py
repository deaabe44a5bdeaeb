"""`max`, `min` and small quorums of a large group: a node keeps only the members that could decide a score in it.

A few levels down, that leaves a group's extremes for `max`, and the members nearby for the others, whatever the
weights and the metric. The search is depth first, so that the lists of members form a stack.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.tree import layout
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
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, below, lane_count, least, load, most, splat, store
from nearfar.engine.query.budget import should_stop
from nearfar.engine.query.types import GroupFound

# Below this many members, filtering them costs more than it saves.
_MIN_SIZE = 64


def is_large_group(rule: Rule, size: int) -> bool:
    """A large quorum leaves too many members relevant in every node, and a plain sum leaves all of them."""
    return size >= _MIN_SIZE and (4 * rule.quorum <= size if rule.quorum else rule.aggregate != SUM)


@kernel
def search(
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
    # The node at each depth has members starts[depth] to starts[depth + 1] of this one long group.
    group = new_group(len(members) * (MAX_DEPTH + 1), points.shape[1], rule)
    load_group(group, members, weights, 0, len(members))
    starts, unvisited = np.zeros(MAX_DEPTH + 2, np.int64), np.empty(MAX_DEPTH, np.int64)
    bounds, relevant = np.empty((MAX_DEPTH, WIDTH)), np.empty(len(group.sites), np.uint8)
    terms, top_k = np.empty((len(members), WIDTH)), new_heap(k)
    opposite = Group(group.sites, group.weights, group.terms, reversed_order(rule))
    to_beat, opposite_limit = bound_limits(tree, group, len(members), cutoffs)
    starts[1], node, depth, work, entering = len(members), 0, 0, 0, True
    while depth >= 0 and not should_stop(work, cap, stop):
        first, last = starts[depth], starts[depth + 1]
        if entering:
            unvisited[depth], entering = children_in(tree, node, region), False
            work += lane_count(unvisited[depth])
            if rule.quorum:
                lower = _filter_for_quorum(tree.boxes, node, group, first, last, terms, relevant)
            else:
                lower = _bound_and_filter(tree.boxes, node, group, first, last, to_beat, terms, relevant)
            store(most(band_bounds(bands, node, group, first, last), lower) if len(bands) else lower, bounds, depth)
            if has_opposite_cutoff(rule, cutoffs):
                worst = memberwise_bounds(tree.boxes, node, opposite, first, last)
                worst = most(band_bounds(bands, node, opposite, first, last), worst) if len(bands) else worst
                unvisited[depth] &= below(worst, opposite_limit)
        bits = unvisited[depth] & below(load(bounds, depth), to_beat)
        if not bits:
            node, depth = (node - 1) // WIDTH, depth - 1
            continue
        place = best_lane(load(bounds, depth), bits)
        unvisited[depth] = bits ^ 1 << place
        end, leaf = _push_relevant(group, first, last, relevant, place), child(node, place) - first_leaf(tree)
        if leaf < 0:
            starts[depth + 2], node, depth, entering = end, child(node, place), depth + 1, True
        else:
            bits = points_in(tree, points, leaf, region)
            work += lane_count(bits)
            in_leaf = block_scores(tree.blocks, leaf, group, last, end)
            layout.offer_leaf(top_k, tree, leaf, in_leaf, bits & within_cutoffs(in_leaf, rule, cutoffs))
            to_beat = min(to_beat, cutoff(top_k))
    scores, rows = drain(top_k)
    restore_sign(scores, rule)
    return rows, scores, work


@helper
def _bound_and_filter(
    boxes: Floats, node: int, group: Group, first: int, last: int, to_beat: float, terms: Floats, relevant: Bits
) -> Lanes:
    """Bound the scores in a node's boxes, and note for each member the boxes in which it could decide one.

    A `max` is taken as the `min` of negated terms. A member is relevant where its least term is not above
    another member's greatest. When any one member can make a point win, it must also be able to beat the cutoff.
    """
    (metric, aggregate, sign, _), axes = group.rule, group.sites.shape[1]
    slack, flip = slack_of(metric), -1 if aggregate == MAX else 1
    lower = upper = splat(np.inf)
    heaviest, lightest = 0.0, np.inf
    for member in range(first, last):
        weight = group.weights[member]
        near = flip * weight * to_nearest(boxes, node, group.sites, member, axes, metric)
        far = flip * weight * to_farthest(boxes, node, group.sites, member, axes, metric)
        lowest, highest = (far, near) if aggregate == MAX else (near, far)
        store(lowest - weight * slack, terms, member - first)
        lower, upper = least(lower, lowest), least(upper, highest)
        heaviest, lightest = max(heaviest, weight), min(lightest, weight)
    threshold = (least(upper, to_beat) if sign == flip else upper) + heaviest * slack
    for member in range(first, last):
        relevant[member] = at_most(load(terms, member - first), threshold)
    best = sign * flip * (lower if sign == flip else upper)
    return best * (1 + sign * tie_margin(1)) + lightest * slack


@helper
def _filter_for_quorum(
    boxes: Floats, node: int, group: Group, first: int, last: int, terms: Floats, relevant: Bits
) -> Lanes:
    """As `_bound_and_filter`. A member is relevant unless a whole quorum of others is sure to have smaller terms."""
    metric, axes = group.rule.metric, group.sites.shape[1]
    slack = slack_of(metric)
    for member in range(first, last):
        farthest = to_farthest(boxes, node, group.sites, member, axes, metric) * (1 + tie_margin(1)) + slack
        store(group.weights[member] * farthest, terms, member - first)
    upper = kth_smallest(terms, last - first, group.rule.quorum)
    for member in range(first, last):
        nearest = to_nearest(boxes, node, group.sites, member, axes, metric)
        relevant[member] = at_most(group.weights[member] * nearest, upper)
    return memberwise_bounds(boxes, node, group, first, last)


@helper
def _push_relevant(group: Group, first: int, last: int, relevant: Bits, place: int) -> int:
    """Copy the members that are relevant in one child to the top of the stack. Return where they end."""
    end = last
    for member in range(first, last):
        if relevant[member] >> place & 1:
            for axis in range(group.sites.shape[1]):
                group.sites[end, axis] = group.sites[member, axis]
            group.weights[end] = group.weights[member]
            end += 1
    return end
