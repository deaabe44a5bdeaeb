"""A group's aggregate distance, by its definition. Searches minimise, so a farthest score is negated."""

from typing import NamedTuple

import numpy as np
from numba import typeof
from numba.core.types import boolean, int64

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.kernels.chunks import CHUNK, chunk_end
from nearfar.engine.kernels.distances import (
    HAVERSINE,
    L1,
    L2,
    LINF,
    TINY_SQUARE,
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
from nearfar.engine.kernels.exact_sum import exact_sum
from nearfar.engine.kernels.heap import drain, new_heap, offer
from nearfar.engine.kernels.jit import allocating, external, helper, inline, kernel
from nearfar.engine.kernels.selection import DIGIT_BITS, DIGITS, choose_digits, count_digits, kth_smallest
from nearfar.engine.kernels.simd import (
    ALL_LANES,
    WIDTH,
    Lanes,
    below,
    lane,
    least,
    load,
    most,
    splat,
    sqrt,
    store,
    where,
)
from nearfar.engine.kernels.simd_lowering import LANES, READ_ONLY_BLOCKS

SUM, MAX, MIN = range(3)


class Rule(NamedTuple):
    """How weighted distances become a score. `sign` is -1 for farthest, and `quorum` is 0 when all count."""

    metric: int
    aggregate: int
    sign: int
    quorum: int


class Group(NamedTuple):
    """Embedded members and their weights. `terms` is scratch space for a quorum, and `stop` is the budget's flag."""

    sites: Floats
    weights: Floats
    terms: Floats
    stop: Bits
    rule: Rule


GROUP_TYPE = typeof(Group(np.empty((1, 1)), np.empty(1), np.empty((1, 1)), np.empty(1, np.uint8), Rule(0, 0, 0, 0)))

# A quorum keeps this many terms at most. Past that, it computes them again on each pass, and the same space holds one
# chunk of them and a count for each digit.
_MAX_TERMS = CHUNK + DIGITS


@allocating
def new_group(members: Floats, weights: Floats, size: int, rule: Rule, stop: Bits) -> Group:
    """Room for `size` of the members. If that is all of them, it shares the arrays that need no embedding."""
    is_whole, axes = size == len(members), embedded_axes(members.shape[1], rule.metric)
    sites = members if is_whole and rule.metric != HAVERSINE else np.empty((size, axes))
    terms = np.empty((min(size, _MAX_TERMS), WIDTH)) if rule.quorum else sites[:0]
    return Group(sites, weights if is_whole else np.empty(size), terms, stop, rule)


@helper
def load_group(group: Group, members: Floats, weights: Floats, first: int) -> None:
    """Fill a group from members[first:] and their weights."""
    size = len(group.sites)
    for start in range(0, size if size < len(members) or group.rule.metric == HAVERSINE else 0, CHUNK):
        for member in range(start, chunk_end(start, size, group.stop)):
            embed(members, first + member, group.rule.metric, group.sites, member)
            if size < len(members):
                group.weights[member] = weights[first + member]


@inline
def tie_margin(size: int) -> float:
    """The relative amount by which bounds are raised, so that a node that can only tie is pruned despite rounding.

    It exceeds the rounding error of a chunked sum of `size` terms, and stays well inside the promised 1e-9.
    """
    return min(1e-12 + 1e-15 * size, 2e-10)


@inline
def _combined(total: Lanes, term: Lanes, aggregate: int) -> Lanes:
    if aggregate == SUM:
        return total + term
    return most(total, term) if aggregate == MAX else least(total, term)


@inline
def _no_terms(aggregate: int) -> Lanes:
    return splat(0.0 if aggregate == SUM else -np.inf if aggregate == MAX else np.inf)


@inline
def _box_term(boxes: Floats, node: int, group: Group, member: int, axes: int, metric: int) -> Lanes:
    """The distance from a member to each box that gives the best score, made worse by the margin for ties."""
    margin, slack = tie_margin(len(group.sites)), slack_of(metric)
    if group.rule.sign * group.weights[member] > 0:
        return to_nearest(boxes, node, group.sites, member, axes, metric) * (1 + margin) + slack
    return to_farthest(boxes, node, group.sites, member, axes, metric) * (1 - margin) - slack


@inline
def _fold(array: Floats, at: int, group: Group, first: int, last: int, of_boxes: bool, axes: int, metric: int) -> Lanes:
    """Aggregate the terms of all members first..last. For a quorum, also leave them in `group.terms`."""
    rule = group.rule
    total = _no_terms(rule.aggregate)
    for member in range(first, last):
        if of_boxes:
            term = group.weights[member] * _box_term(array, at, group, member, axes, metric)
        else:
            term = group.weights[member] * to_block(array, at, group.sites, member, axes, metric)
        total = _combined(total, term, rule.aggregate)
        if rule.quorum:
            store(term, group.terms, member - first)
    return total


@inline
def _fold_in_plane(array: Floats, at: int, group: Group, first: int, last: int, of_boxes: bool, metric: int) -> Lanes:
    """`_fold` for two axes and no quorum. The coordinates stay in registers."""
    _, aggregate, sign, _ = group.rule
    sides = 2 if of_boxes else 1
    west, east = load(array, at, 0), load(array, at, sides - 1)
    south, north = load(array, at, sides), load(array, at, 2 * sides - 1)
    members, margin = range(np.uint64(first), np.uint64(last)), tie_margin(len(group.sites))
    if of_boxes and metric == L2 and aggregate == MAX and sign > 0:
        # The greatest square needs one root for all the members, if it neither underflows nor overflows.
        square = splat(0.0)
        for member in members:
            x, y, weight = group.sites[member, 0], group.sites[member, 1], group.weights[member]
            dx, dy = weight * (least(most(west, x), east) - x), weight * (least(most(south, y), north) - y)
            square = most(square, dx * dx + dy * dy)
        if below(TINY_SQUARE, square) & below(square, np.inf) == ALL_LANES:
            return (1 + margin) * sqrt(square)
    total, highest, lowest = splat(0.0), splat(-np.inf), splat(np.inf)
    for member in members:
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
    return total if aggregate == SUM else highest if aggregate == MAX else lowest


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


@external(LANES, READ_ONLY_BLOCKS, int64, GROUP_TYPE, int64, int64)
def _fold_points(blocks: Floats, block: int, group: Group, first: int, last: int) -> Lanes:
    return _specialised(blocks, block, group, first, last, False)


@external(LANES, READ_ONLY_BLOCKS, int64, GROUP_TYPE, int64, int64)
def _fold_boxes(boxes: Floats, node: int, group: Group, first: int, last: int) -> Lanes:
    return _specialised(boxes, node, group, first, last, True)


@inline
def _fold_either(array: Floats, at: int, group: Group, first: int, last: int, of_boxes: bool) -> Lanes:
    return _fold_boxes(array, at, group, first, last) if of_boxes else _fold_points(array, at, group, first, last)


@inline
def _last_of_quorum(array: Floats, at: int, group: Group, size: int, of_boxes: bool) -> Lanes:
    """The greatest term that counts, by radix selection, when there are too many terms to keep."""
    low, high, rank, counts = splat(0.0), splat(np.inf), splat(group.rule.quorum), group.terms[CHUNK:]
    for shift in range(64 - DIGIT_BITS, -1, -DIGIT_BITS):
        for digit in range(DIGITS):
            store(splat(0.0), counts, digit)
        for start in range(0, size, CHUNK):
            end = chunk_end(start, size, group.stop)
            _fold_either(array, at, group, start, end, of_boxes)
            for row in range(end - start):
                count_digits(most(load(group.terms, row), 0.0), low, high, shift, counts)
        low, high, rank = choose_digits(counts, low, rank, shift)
    return low


@inline
def _by_quorum(array: Floats, at: int, group: Group, size: int, of_boxes: bool) -> Lanes:
    """The sum is compensated, so that it does not depend on the members' order, which `large_group` changes."""
    terms, quorum, kept = group.terms, group.rule.quorum, size <= _MAX_TERMS
    if kept:
        _fold_either(array, at, group, 0, size, of_boxes)
        greatest = kth_smallest(terms, size, quorum)
    else:
        greatest = _last_of_quorum(array, at, group, size, of_boxes)
    if group.rule.aggregate == MAX:
        return greatest
    total, lost, places = splat(0.0), splat(0.0), splat(quorum)
    for start in range(0, size, CHUNK):
        end, offset = chunk_end(start, size, group.stop), start if kept else 0
        if not kept:
            _fold_either(array, at, group, start, end, of_boxes)
        for row in range(offset, offset + end - start):
            counts = below(load(terms, row), greatest)
            total, rest = exact_sum(total, where(counts, load(terms, row), 0.0))
            lost, places = lost + rest, places - where(counts, 1.0, 0.0)
    return (total + lost) + places * greatest


@external(LANES, READ_ONLY_BLOCKS, int64, GROUP_TYPE, int64, boolean)
def _aggregate(array: Floats, at: int, group: Group, size: int, of_boxes: bool) -> Lanes:
    """What one fold cannot do: a quorum, or more than a chunk of members."""
    if group.rule.quorum:
        return _by_quorum(array, at, group, size, of_boxes)
    total = _no_terms(group.rule.aggregate)
    for start in range(0, size, CHUNK):
        part = _fold_either(array, at, group, start, chunk_end(start, size, group.stop), of_boxes)
        total = _combined(total, part, group.rule.aggregate)
    return total


@inline
def block_scores(blocks: Floats, block: int, group: Group, size: int) -> Lanes:
    """The scores of a block's eight points for the first `size` members."""
    if size <= CHUNK and not group.rule.quorum:
        return group.rule.sign * _fold_points(blocks, block, group, 0, size)
    return group.rule.sign * _aggregate(blocks, block, group, size, False)


@inline
def memberwise_bounds(boxes: Floats, node: int, group: Group, size: int) -> Lanes:
    """A lower bound on the scores in eight boxes, from each member's own best distance to the box."""
    if size <= CHUNK and not group.rule.quorum:
        return group.rule.sign * _fold_boxes(boxes, node, group, 0, size)
    return group.rule.sign * _aggregate(boxes, node, group, size, True)


@kernel
def best_rows(points: Floats, rows: Ints, members: Floats, weights: Floats, rule: Rule, k: int) -> tuple[Ints, Floats]:
    """Rank distinct candidate rows of a flat set on their own coordinates: the k best, and their distances."""
    group = new_group(members, weights, len(members), rule, np.zeros(1, np.uint8))
    block, top_k = np.empty((1, points.shape[1], WIDTH)), new_heap(min(k, len(rows)))
    for start in range(0, len(rows), WIDTH):
        for place in range(WIDTH):
            for axis in range(points.shape[1]):
                block[0, axis, place] = points[rows[min(start + place, len(rows) - 1)], axis]
        scores = block_scores(block, 0, group, len(members))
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
