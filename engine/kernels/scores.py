"""A group's aggregate distance, by its definition. Searches minimise, so a farthest score is negated."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.distances import (
    HAVERSINE,
    L1,
    L2,
    LINF,
    between,
    embed,
    embedded_axes,
    least_distance,
    planar,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
)
from nearfar.engine.kernels.heap import drain, new_heap, offer
from nearfar.engine.kernels.jit import allocating, helper, inline, kernel
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, lane, least, load, most, splat, store, where

SUM, MAX, MIN = range(3)


class Rule(NamedTuple):
    """How weighted distances become a score. `sign` is -1 for farthest, and `quorum` is 0 when all count."""

    metric: int
    aggregate: int
    sign: int
    quorum: int


class Group(NamedTuple):
    """Embedded members and their weights. `terms` is scratch space for a quorum."""

    sites: Floats
    weights: Floats
    terms: Floats
    rule: Rule


@allocating
def new_group(size: int, dimensions: int, rule: Rule) -> Group:
    sites = np.empty((size, embedded_axes(dimensions, rule.metric)))
    return Group(sites, np.empty(size), np.empty((size if rule.quorum else 0, WIDTH)), rule)


@helper
def load_group(group: Group, members: Floats, weights: Floats, first: int, count: int) -> None:
    """Fill a group's first `count` places from members[first:] and their weights."""
    for member in range(count):
        embed(members, first + member, group.rule.metric, group.sites, member)
        group.weights[member] = weights[first + member]


@inline
def tie_margin(size: int) -> float:
    """The relative amount by which bounds are raised, so that a node that can only tie is pruned despite rounding.

    It exceeds the rounding error of a sum of `size` terms, and stays well inside the promised 1e-9.
    """
    return min(1e-12 + 1e-15 * size, 2e-10)


@inline
def _combined(total: Lanes, term: Lanes, aggregate: int) -> Lanes:
    if aggregate == SUM:
        return total + term
    return most(total, term) if aggregate == MAX else least(total, term)


@helper
def _by_quorum(terms: Floats, count: int, rule: Rule) -> Lanes:
    last = kth_smallest(terms, count, rule.quorum)
    if rule.aggregate == MAX:
        return last
    total, places = splat(0.0), splat(rule.quorum)
    for member in range(count):
        counts = below(load(terms, member), last)
        total, places = total + where(counts, load(terms, member), 0.0), places - where(counts, 1.0, 0.0)
    return total + places * last


@inline
def _box_term(boxes: Floats, node: int, group: Group, member: int, axes: int, metric: int) -> Lanes:
    """The distance from a member to each box that gives the best score, made worse by the margin for ties."""
    margin, slack = tie_margin(len(group.sites)), slack_of(metric)
    if group.rule.sign * group.weights[member] > 0:
        return to_nearest(boxes, node, group.sites, member, axes, metric) * (1 + margin) + slack
    return to_farthest(boxes, node, group.sites, member, axes, metric) * (1 - margin) - slack


@inline
def _fold(array: Floats, at: int, group: Group, first: int, last: int, of_boxes: bool, axes: int, metric: int) -> Lanes:
    rule = group.rule
    total = splat(0.0 if rule.aggregate == SUM else -np.inf if rule.aggregate == MAX else np.inf)
    for member in range(first, last):
        if of_boxes:
            term = group.weights[member] * _box_term(array, at, group, member, axes, metric)
        else:
            term = group.weights[member] * to_block(array, at, group.sites, member, axes, metric)
        total = _combined(total, term, rule.aggregate)
        if rule.quorum:
            store(term, group.terms, member - first)
    return rule.sign * (_by_quorum(group.terms, last - first, rule) if rule.quorum else total)


@inline
def _fold_in_plane(array: Floats, at: int, group: Group, first: int, last: int, of_boxes: bool, metric: int) -> Lanes:
    """`_fold` for two axes and no quorum. The coordinates stay in registers."""
    _, aggregate, sign, _ = group.rule
    sides = 2 if of_boxes else 1
    west, east = load(array, at, 0), load(array, at, sides - 1)
    south, north = load(array, at, sides), load(array, at, 2 * sides - 1)
    total, highest, lowest, margin = splat(0.0), splat(-np.inf), splat(np.inf), tie_margin(len(group.sites))
    for member in range(np.uint64(first), np.uint64(last)):
        x, y, weight = group.sites[member, 0], group.sites[member, 1], group.weights[member]
        if not of_boxes:
            term = weight * planar(west - x, south - y, metric)
        elif sign * weight > 0:
            # A box often holds a member, and `planar` would branch on each such gap of 0.
            dx, dy = most(most(west - x, x - east), 0.0), most(most(south - y, y - north), 0.0)
            gap = least_distance((dx * dx + dy * dy, most(dx, dy)), L2) if metric == L2 else planar(dx, dy, metric)
            term = weight * (1 + margin) * gap
        else:
            term = weight * (1 - margin) * planar(most(east - x, x - west), most(north - y, y - south), metric)
        total, highest, lowest = total + term, most(highest, term), least(lowest, term)
    return sign * (total if aggregate == SUM else highest if aggregate == MAX else lowest)


@inline
def _specialised(array: Floats, at: int, group: Group, first: int, last: int, of_boxes: bool) -> Lanes:
    """Spell out the common cases, so that each compiles to a loop with no tests of the metric in it."""
    axes, metric = group.sites.shape[1], group.rule.metric
    if metric == HAVERSINE:
        return _fold(array, at, group, first, last, of_boxes, 3, HAVERSINE)
    if axes != 2 or group.rule.quorum:
        return _fold(array, at, group, first, last, of_boxes, axes, metric)
    if metric == L1:
        return _fold_in_plane(array, at, group, first, last, of_boxes, L1)
    if metric == L2:
        return _fold_in_plane(array, at, group, first, last, of_boxes, L2)
    return _fold_in_plane(array, at, group, first, last, of_boxes, LINF)


@helper
def block_scores(blocks: Floats, block: int, group: Group, first: int, last: int) -> Lanes:
    """The scores of a block's eight points for members first..last."""
    return _specialised(blocks, block, group, first, last, False)


@helper
def memberwise_bounds(boxes: Floats, node: int, group: Group, first: int, last: int) -> Lanes:
    """A lower bound on the scores in eight boxes, from each member's own best distance to the box."""
    return _specialised(boxes, node, group, first, last, True)


@kernel
def best_rows(points: Floats, rows: Ints, members: Floats, weights: Floats, rule: Rule, k: int) -> tuple[Ints, Floats]:
    """Rank distinct candidate rows of a flat set on their own coordinates: the k best, and their distances."""
    group = new_group(len(members), points.shape[1], rule)
    load_group(group, members, weights, 0, len(members))
    block, top_k = np.empty((1, points.shape[1], WIDTH)), new_heap(min(k, len(rows)))
    for start in range(0, len(rows), WIDTH):
        for place in range(WIDTH):
            for axis in range(points.shape[1]):
                block[0, axis, place] = points[rows[min(start + place, len(rows) - 1)], axis]
        scores = block_scores(block, 0, group, 0, len(members))
        for place in range(min(WIDTH, len(rows) - start)):
            offer(top_k, lane(scores, place), rows[start + place])
    distances, best = drain(top_k)
    restore_sign(distances, rule)
    return best, distances


@inline
def restore_sign(scores: Floats, rule: Rule) -> None:
    for place in range(len(scores)):
        scores[place] *= rule.sign


@kernel
def distance_table(points: Floats, rows: Ints, members: Floats, metric: int) -> Floats:
    """The unweighted distance from each of the rows to each member."""
    sites = np.empty((len(members) + 1, embedded_axes(points.shape[1], metric)))
    for member in range(len(members)):
        embed(members, member, metric, sites, member + 1)
    table = np.empty((len(rows), len(members)))
    for place in range(len(rows)):
        embed(points, rows[place], metric, sites, 0)
        for member in range(len(members)):
            table[place, member] = between(sites, 0, sites, member + 1, metric)
    return table
