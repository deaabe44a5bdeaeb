"""Closest pairs on the tree.

No pair is closer than either end's nearest neighbour, inside the box or not. So leaves are visited by their
smallest radius, and only points whose radius is under the k-th best distance look for partners. The worst
case is a box whose points all have a near neighbour just outside it: then every point searches.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.indexes.tree import radii_cache
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import (
    FRONTIER_START,
    NO_NODE,
    Tree,
    best_lane,
    child,
    descend,
    first_leaf,
    prefetch_radii,
)
from nearfar.engine.indexes.tree.neighbours import Walk, new_walk, next_leaf, start_walk
from nearfar.engine.indexes.tree.partners import ROWS_UP_TO_OWN, Rules
from nearfar.engine.indexes.tree.partners_list import closest
from nearfar.engine.indexes.tree.partners_setup import labelled_side
from nearfar.engine.indexes.tree.radii import NO_RADII
from nearfar.engine.indexes.tree.radii_cache import RADII, RadiiRequest
from nearfar.engine.kernels.distances import CODES, slack_of
from nearfar.engine.kernels.heap import Heap, cutoff, grown, new_heap, room
from nearfar.engine.kernels.jit import helper, hot_kernel, inline
from nearfar.engine.kernels.pair_heap import drain_pairs, pair_blocks
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, lane_count, load, splat, where
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import PairQuery, PairsFound
from nearfar.engine.runtime.index_set import IndexSet

# The whole set's radii are loose for a sparse subset. Past this much work, the subset gets radii of its own.
_SUBSET_WORK_LIMIT = 1000


def search(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    if query.labels.own or query.min_distance > 0:  # A radius says little of the nearest partner that these allow.
        return search_partners(indexes, query, budget, cap)
    rows, distances, work = _search_by_radii(indexes, query, budget, cap)
    if query.max_distance < np.inf:
        rows, distances = rows[distances <= query.max_distance], distances[distances <= query.max_distance]
    return rows, distances, work


def search_partners(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int, scan: bool = False) -> PairsFound:
    """Every point looks for partners that beat the k-th pair so far, on every core."""
    if budget.distances is not None:
        raise BudgetExceededError
    labels, cutoffs = query.labels, (query.min_distance, query.max_distance)
    points = labelled_side(query.subset or indexes, query.region, query.metric, labels.own, labels.same, budget)
    rules = Rules(CODES[query.metric], *cutoffs, labels.same, labels.different, ROWS_UP_TO_OWN, scan)
    return closest(points, points, rules, query.k, budget, cap)


def _search_by_radii(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    subset, metric = query.subset, query.metric
    tree = (subset or indexes).get(TREE, metric, budget)
    arguments = indexes.points, query.region, query.k, query.max_distance, CODES[metric]
    if subset and subset.base:  # It is made for one query, so radii of its own would be built each time.
        subset = None if subset.base is indexes else subset.base
    if subset and (radii := subset.cache.peek(RADII, metric, 1)):
        return _search(tree, radii.radii, radii.narrowest, *arguments, cap, budget.stop)
    radii = radii_cache.get_if_cheap(indexes, metric, 1, None, budget) or NO_RADII
    if subset and radii is not NO_RADII and subset.cache.may_fit(job := RadiiRequest(subset, metric).unstored_job()):
        limit = _SUBSET_WORK_LIMIT + 100 * query.k
        found = _search(tree, radii.radii, radii.narrowest, *arguments, min(cap, limit), budget.stop)
        if found[-1] <= limit:
            return found
        radii = subset.cache.load_or_build(job, budget)
    return _search(tree, radii.radii, radii.narrowest, *arguments, cap, budget.stop)


@hot_kernel
def _search(
    tree: Tree,
    radii: Floats,
    narrowest: Floats,
    points: Floats,
    region: Floats,
    k: int,
    max_distance: float,
    metric: int,
    cap: int,
    stop: Bits,
) -> PairsFound:
    top_k, frontier = new_heap(k), new_heap(FRONTIER_START)
    too_far = np.nextafter(max_distance + slack_of(metric), np.inf)
    walk, site = new_walk(tree.blocks.shape[1]), np.empty((1, tree.blocks.shape[1]))
    # A parent's leaves are paired one iteration later, by when their prefetch has finished.
    node, held_node, held_bits, held_bounds, work = 0, 0, 0, splat(0.0), 0
    while (node != NO_NODE or held_bits) and not should_stop(work, cap, stop):
        bits, bounds = 0, splat(0.0)
        if node != NO_NODE:
            bits, bounds = children_in(tree, node, region), _radii_or_zero(narrowest, node)
            work += lane_count(bits)
            prefetch_radii(tree, node, bits & below(bounds, _to_beat(top_k, too_far)), radii, narrowest)
        while held_bits & below(held_bounds, _to_beat(top_k, too_far)):
            place = best_lane(held_bounds, held_bits)
            leaf, held_bits = child(held_node, place) - first_leaf(tree), held_bits ^ 1 << place
            own_bits = points_in(tree, points, leaf, region)
            work += lane_count(own_bits)
            own_bits &= below(_radii_or_zero(radii, leaf), _to_beat(top_k, too_far))
            if own_bits:
                work += _pair_leaf(tree, radii, points, region, leaf, own_bits, top_k, too_far, walk, site, metric)
        held_bits, bits = 0, bits & below(bounds, _to_beat(top_k, too_far))
        if child(node, 0) >= first_leaf(tree):
            held_node, held_bits, held_bounds, bits = node, bits, bounds, 0
        if room(frontier) < WIDTH:
            frontier = grown(frontier)
        node = descend(frontier, node, bounds, bits, _to_beat(top_k, too_far))
    rows, distances = drain_pairs(top_k)
    return rows, distances, work


@inline
def _to_beat(top_k: Heap, too_far: float) -> float:
    return min(cutoff(top_k), too_far)


@inline
def _radii_or_zero(radii: Floats, at: int) -> Lanes:
    return load(radii, at) if len(radii) else splat(0.0)


@helper
def _pair_leaf(
    tree: Tree,
    radii: Floats,
    points: Floats,
    region: Floats,
    leaf: int,
    own_bits: int,
    top_k: Heap,
    too_far: float,
    walk: Walk,
    site: Floats,
    metric: int,
) -> int:
    """Offer the pairs that a leaf's points `own_bits` form with it and with later leaves. Return the work done."""
    axes, work = site.shape[1], 0
    step = start_walk(walk, tree, leaf, own_bits, True, axes)
    while step.leaf != NO_NODE:
        if step.leaf >= leaf:
            others = points_in(tree, points, step.leaf, region) & below(
                _radii_or_zero(radii, step.leaf), _to_beat(top_k, too_far)
            )
            pair_blocks(top_k, tree.blocks, tree.rows, leaf, own_bits, step.leaf, others, site, metric)
            work += lane_count(own_bits) * lane_count(others)
        own_bits &= below(_radii_or_zero(radii, leaf), _to_beat(top_k, too_far))
        step = next_leaf(
            walk, step, tree.blocks, leaf, where(own_bits, _to_beat(top_k, too_far), 0.0), tree, region, axes, metric
        )
    return work + step.work
