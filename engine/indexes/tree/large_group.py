"""`max`, `min` and small quorums of a large group: a node keeps only the members that could decide a score in it.

A few levels down, that leaves a group's extremes for `max`, and the members nearby for the others, whatever the
weights and the metric. The search is depth first, so that the lists of members form a stack.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.tree.band_bounds import band_bounds
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.group import offer_leaf
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, best_lane, child, children_in, first_leaf, points_in
from nearfar.engine.kernels.distances import HAVERSINE, SPHERE_SLACK, to_farthest, to_nearest
from nearfar.engine.kernels.heap import cutoff, drain, new_heap
from nearfar.engine.kernels.jit import helper, kernel
from nearfar.engine.kernels.scores import (
    MAX,
    SUM,
    Group,
    Rule,
    block_scores,
    memberwise_bounds,
    new_group,
    seat,
    tie_margin,
    unsign,
)
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, below, lane_count, least, load, most, splat, store
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import Source

# Below this many members, sorting them out costs more than it saves.
_SMALLEST_CROWD = 64


def is_crowd(rule: Rule, size: int) -> bool:
    """A large quorum leaves too many members that count everywhere, as a plain sum leaves all."""
    return size >= _SMALLEST_CROWD and (4 * rule.quorum <= size if rule.quorum else rule.aggregate != SUM)


def search(source: Source, query: GroupQuery, budget: Budget, cap: int, bands: Floats) -> GroupFound:
    tree = (query.subset or source).index(TREE, query.metric, budget)
    return _search(
        tree, bands, source.points, query.region, query.members, query.weights, query.rule, query.k, cap, budget.stop
    )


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
    cap: int,
    stop: Bits,
) -> GroupFound:
    # The node at each depth has members starts[depth] to starts[depth + 1] of this one long group.
    group = new_group(len(members) * (MAX_DEPTH + 1), points.shape[1], rule)
    seat(group, members, weights, 0, len(members))
    starts, due = np.zeros(MAX_DEPTH + 2, np.int64), np.empty(MAX_DEPTH, np.int64)
    bounds, matters = np.empty((MAX_DEPTH, WIDTH)), np.empty(len(group.sites), np.uint8)
    terms, shortlist = np.empty((len(members), WIDTH)), new_heap(k)
    starts[1], node, depth, work, entering = len(members), 0, 0, 0, True
    while depth >= 0 and not exhausted(work, cap, stop):
        first, last = starts[depth], starts[depth + 1]
        if entering:
            due[depth], entering = children_in(tree, node, region), False
            work += lane_count(due[depth])
            if rule.quorum:
                store(_weigh_quorum(tree.boxes, node, group, first, last, terms, matters), bounds, depth)
            else:
                store(_weigh(tree.boxes, node, group, first, last, cutoff(shortlist), terms, matters), bounds, depth)
            if len(bands):
                store(most(band_bounds(bands, node, group, first, last), load(bounds, depth)), bounds, depth)
        bits = due[depth] & below(load(bounds, depth), cutoff(shortlist))
        if not bits:
            node, depth = (node - 1) // WIDTH, depth - 1
            continue
        place = best_lane(load(bounds, depth), bits)
        due[depth] = bits ^ 1 << place
        end, leaf = _pass_down(group, first, last, matters, place), child(node, place) - first_leaf(tree)
        if leaf < 0:
            starts[depth + 2], node, depth, entering = end, child(node, place), depth + 1, True
        else:
            bits = points_in(tree, points, leaf, region)
            work += lane_count(bits)
            offer_leaf(shortlist, tree, leaf, block_scores(tree.blocks, leaf, group, last, end), bits)
    scores, rows = drain(shortlist)
    unsign(scores, rule)
    return rows, scores, work


@helper
def _weigh(
    boxes: Floats, node: int, group: Group, first: int, last: int, to_beat: float, terms: Floats, matters: Bits
) -> Lanes:
    """Bound the scores in a node's boxes, and note for each member the boxes in which it could decide one.

    A `max` is taken as the `min` of negated terms. A member matters where its least term is not above
    another member's greatest. When any one member can make a point win, it must also be able to beat the cutoff.
    """
    (metric, aggregate, sign, _), axes = group.rule, group.sites.shape[1]
    slack, flip = SPHERE_SLACK if metric == HAVERSINE else 0.0, -1 if aggregate == MAX else 1
    floor = ceiling = splat(np.inf)
    heaviest, lightest = 0.0, np.inf
    for member in range(first, last):
        weight = group.weights[member]
        near = flip * weight * to_nearest(boxes, node, group.sites, member, axes, metric)
        far = flip * weight * to_farthest(boxes, node, group.sites, member, axes, metric)
        lowest, highest = (far, near) if aggregate == MAX else (near, far)
        store(lowest - weight * slack, terms, member - first)
        floor, ceiling = least(floor, lowest), least(ceiling, highest)
        heaviest, lightest = max(heaviest, weight), min(lightest, weight)
    telling = (least(ceiling, to_beat) if sign == flip else ceiling) + heaviest * slack
    for member in range(first, last):
        matters[member] = at_most(load(terms, member - first), telling)
    best = sign * flip * (floor if sign == flip else ceiling)
    return best * (1 + sign * tie_margin(1)) + lightest * slack


@helper
def _weigh_quorum(boxes: Floats, node: int, group: Group, first: int, last: int, terms: Floats, matters: Bits) -> Lanes:
    """As `_weigh`. A member matters unless a whole quorum of others is sure to have smaller terms."""
    metric, axes = group.rule.metric, group.sites.shape[1]
    slack = SPHERE_SLACK if metric == HAVERSINE else 0.0
    for member in range(first, last):
        farthest = to_farthest(boxes, node, group.sites, member, axes, metric) * (1 + tie_margin(1)) + slack
        store(group.weights[member] * farthest, terms, member - first)
    ceiling = kth_smallest(terms, last - first, group.rule.quorum)
    for member in range(first, last):
        nearest = to_nearest(boxes, node, group.sites, member, axes, metric)
        matters[member] = at_most(group.weights[member] * nearest, ceiling)
    return memberwise_bounds(boxes, node, group, first, last)


@helper
def _pass_down(group: Group, first: int, last: int, matters: Bits, place: int) -> int:
    """Copy the members that matter in one child to the top of the stack. Return where they end."""
    end = last
    for member in range(first, last):
        if matters[member] >> place & 1:
            for axis in range(group.sites.shape[1]):
                group.sites[end, axis] = group.sites[member, axis]
            group.weights[end] = group.weights[member]
            end += 1
    return end
