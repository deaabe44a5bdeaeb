"""A `quorum` of a large group. As the search descends, it settles the members that count everywhere in a node, and
drops those that count nowhere. Only the *undecided* rest take part in finding the threshold, and their number falls
with the node's width. A `max` needs nothing else. A `sum` also takes one pass over the counted members at each step.

The search is depth first. A member takes six bytes for each level of the tree at which it is undecided.
"""

import threading

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Rows
from nearfar.engine.errors import NotLoadedError
from nearfar.engine.indexes.tree.cutoffs import Cutoffs, bound_limits, within_cutoffs
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, best_lane, child, first_leaf, offer_leaf
from nearfar.engine.indexes.tree.quorum_bounds import Fates, bound_and_classify
from nearfar.engine.indexes.tree.quorum_terms import (
    AT_POINTS,
    RUN,
    Lists,
    Source,
    fill_run,
    new_scratch,
    ranked_term,
    threshold_beats,
)
from nearfar.engine.kernels.chunks import CHUNK, chunk_end
from nearfar.engine.kernels.exact_sum import exact_sum
from nearfar.engine.kernels.heap import cutoff, drain, new_heap
from nearfar.engine.kernels.jit import helper, kernel
from nearfar.engine.kernels.scores import SUM, Group, Rule, block_scores, load_group, new_group, restore_sign
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, integer, is_set, lane_count, load, splat, store, where
from nearfar.engine.query.budget import UNLIMITED, should_stop
from nearfar.engine.query.types import GroupFound, GroupQuery

# A leaf is scored from all the members if its undecided ones' terms cannot be kept. One in this many always can.
_MEMBERS_PER_TERM = 16

_loaded = threading.Event()


def search(tree: Tree, points: Floats, query: GroupQuery, cap: int, stop: Bits) -> GroupFound:
    # The kernel compiles on first use, which a numeric budget forbids. With no fallback, nothing else caps a quorum.
    if cap < UNLIMITED and not _loaded.is_set():
        raise NotLoadedError
    members, weights, cutoffs = query.members, query.weights, (query.min_distance, query.max_distance)
    found = _search(tree, points, query.region, members, weights, query.rule, query.k, cutoffs, cap, stop)
    _loaded.set()
    return found


@kernel
def _search(
    tree: Tree,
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
    size = len(members)
    group = new_group(members, weights, size, rule, stop)
    load_group(group, members, weights, 0)
    if size // _MEMBERS_PER_TERM > len(group.terms):
        group = Group(group.sites, group.weights, np.empty((size // _MEMBERS_PER_TERM, WIDTH)), stop, rule)
    # The node at each depth has the first sizes[depth] members of undecided[depth], and counts[depth] of `counted`.
    undecided, counted = np.empty((MAX_DEPTH + 1, size), np.int32), np.empty(rule.quorum, np.int32)
    sizes, counts = np.empty(MAX_DEPTH, np.int64), np.empty(MAX_DEPTH, np.int64)
    fates, unvisited = np.empty((MAX_DEPTH, size), np.uint16), np.empty(MAX_DEPTH, np.int64)
    bounds, estimates = np.empty((MAX_DEPTH, WIDTH)), np.empty((MAX_DEPTH, WIDTH))
    scratch, top_k, weight_range = new_scratch(group), new_heap(k), (np.inf, 0.0)
    for start in range(0, size, CHUNK):
        for member in range(start, chunk_end(start, size, stop)):
            undecided[0, member] = member
            weight_range = min(weight_range[0], weights[member]), max(weight_range[1], weights[member])
    to_beat, opposite_limit = bound_limits(tree, group, cutoffs)
    sizes[0], counts[0], node, depth, work, entering = size, 0, 0, 0, 0, True
    while depth >= 0 and not should_stop(work, cap, stop):
        lists = Lists(counted[: counts[depth]], undecided[depth, : sizes[depth]], rule.quorum - counts[depth])
        if entering:
            bits, limits, entering = children_in(tree, node, region), (to_beat, opposite_limit), False
            work += lane_count(bits)
            unvisited[depth], lower, likely = bound_and_classify(
                tree.boxes, node, bits, group, lists, limits, weight_range, scratch, fates[depth]
            )
            store(lower, bounds, depth)
            store(likely, estimates, depth)
        bits = unvisited[depth] & below(load(bounds, depth), to_beat)
        if not bits or is_set(stop):
            node, depth = (node - 1) // WIDTH, depth - 1
            continue
        place = best_lane(load(estimates, depth), bits)
        unvisited[depth] = bits ^ 1 << place
        kept, count = _settle(lists, fates[depth], place, undecided[depth + 1], counted, stop)
        leaf = child(node, place) - first_leaf(tree)
        if leaf < 0:
            node, depth, entering = child(node, place), depth + 1, True
            sizes[depth], counts[depth] = kept, count
            continue
        lists = Lists(counted[:count], undecided[depth + 1, :kept], rule.quorum - count)
        bits = points_in(tree, points, leaf, region)
        work += lane_count(bits)
        if rule.aggregate != SUM and to_beat < np.inf:
            keys = Source(tree.blocks, leaf, AT_POINTS, True)
            bits &= threshold_beats(keys, rule.sign, group, lists, to_beat, scratch.terms)
        if bits:
            in_leaf = _scores(tree.blocks, leaf, group, lists, scratch.terms)
            offer_leaf(top_k, tree, leaf, in_leaf, bits & within_cutoffs(in_leaf, rule, cutoffs))
            to_beat = min(to_beat, cutoff(top_k))
    scores, rows = drain(top_k)
    restore_sign(scores, rule)
    return rows, scores, work


@helper
def _settle(lists: Lists, fates: Fates, place: int, kept: Rows, counted: Rows, stop: Bits) -> tuple[int, int]:
    """List the members that are undecided in one child, and add those that count in it. Return both lists' lengths."""
    members, size, count = lists.undecided, np.uint64(0), np.uint64(len(lists.counted))
    for start in range(0, len(members), CHUNK):
        for row in range(np.uint64(start), np.uint64(chunk_end(start, len(members), stop))):
            fate = integer(fates[row]) >> place
            kept[size] = counted[count] = members[row]
            size, count = size + np.uint64(fate & 1), count + np.uint64(fate >> WIDTH & 1)
    return integer(size), integer(count)


@helper
def _scores(blocks: Floats, leaf: int, group: Group, lists: Lists, spare: Floats) -> Lanes:
    """The same numbers as `block_scores` gives: its sum is compensated too, so the members' order does not matter."""
    (counted, undecided, rank), source, terms = lists, Source(blocks, leaf, AT_POINTS, False), group.terms
    if len(undecided) > len(terms):
        return block_scores(blocks, leaf, group, len(group.sites))
    greatest = ranked_term(source, group, undecided, rank)
    if group.rule.aggregate != SUM:
        return group.rule.sign * greatest
    total, lost, places = splat(0.0), splat(0.0), splat(rank)
    for start in range(0, len(counted), RUN):
        for row in range(fill_run(source, group, counted, start, spare)):
            total, rest = exact_sum(total, load(spare, row))
            lost = lost + rest
    for row in range(len(undecided)):
        counts = below(load(terms, row), greatest)
        total, rest = exact_sum(total, where(counts, load(terms, row), 0.0))
        lost, places = lost + rest, places - where(counts, 1.0, 0.0)
    return group.rule.sign * ((total + lost) + places * greatest)
