"""Closest pairs on the tree.

No pair is closer than either end's nearest neighbour, inside the box or not. So leaves are visited by their
smallest radius, and only points whose radius is under the k-th best distance look for partners. Where the
points' near neighbours lie outside the region or the subset, nearly all would, and `pair_sweep` takes over.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.frontier import descend, grown_frontier, is_full, new_frontier
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import (
    NO_NODE,
    Tree,
    best_lane,
    child,
    first_leaf,
    prefetch_radii,
)
from nearfar.engine.indexes.tree.neighbours import Walk, new_walk, next_leaf, start_walk
from nearfar.engine.indexes.tree.pair_sweep import sweep
from nearfar.engine.indexes.tree.partners import ROWS_UP_TO_OWN, Rules
from nearfar.engine.indexes.tree.partners_list import closest
from nearfar.engine.indexes.tree.partners_setup import labelled_side
from nearfar.engine.indexes.tree.radii import NO_RADII
from nearfar.engine.indexes.tree.radii_cache import RADII, get_if_cheap, get_own, want_own
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.heap import Heap
from nearfar.engine.kernels.jit import helper, hot_kernel, inline
from nearfar.engine.kernels.pair_heap import distance_to_beat, drain_pairs, pair_blocks, too_far_for
from nearfar.engine.kernels.scratch import scratch, scratch_heap, stack_space
from nearfar.engine.kernels.simd import Lanes, below, lane_count, load, splat, where
from nearfar.engine.query.budget import NO_BUDGET, UNLIMITED, Budget, should_stop
from nearfar.engine.query.types import PairQuery, PairsFound
from nearfar.engine.runtime.index_set import IndexSet

# The whole set's radii are loose for a sparse subset. Past this much work, the subset gets radii of its own.
_SUBSET_WORK_LIMIT = 1000


def search(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    if query.labels.own or query.min_distance > 0:  # A radius says little of the nearest partner that these allow.
        return search_partners(indexes, query, budget, cap)
    return _search_by_radii(indexes, query, budget, cap)


def search_partners(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int, scan: bool = False) -> PairsFound:
    """Every point looks for partners that beat the k-th pair so far, on every core."""
    if budget.distances is not None:
        raise BudgetExceededError
    labels, cutoffs = query.labels, (query.min_distance, query.max_distance)
    points = labelled_side(query.subset or indexes, query.region, query.metric, labels.own, labels.same, budget)
    rules = Rules(CODES[query.metric], *cutoffs, labels.same, labels.different, ROWS_UP_TO_OWN, scan)
    return closest(points, points, rules, query.k, budget, cap)


def _search_by_radii(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    k, _, metric, region, subset, _, max_distance = query
    tree, points, code = (subset or indexes).get(TREE, metric, budget), indexes.points, CODES[metric]
    if subset and subset.base:  # It is made for one query, so radii of its own would be built each time.
        subset = None if subset.base is indexes else subset.base
    radii = (subset and get_own(subset, metric, budget)) or get_if_cheap(indexes, metric, 1, None, budget) or NO_RADII
    # The sweep compiles on first use, which a numeric budget forbids. The search then goes on as far as that allows.
    may_sweep = radii is not NO_RADII and budget.distances is None
    most_probes = _most_probes(k) if may_sweep else UNLIMITED
    rows, distances, work, gave_up = _search(
        tree, radii.radii, radii.narrowest, points, k, max_distance, code, most_probes, cap, budget.stop, region
    )
    if gave_up and work <= cap:
        reach = distances.item(-1) if len(distances) == k else max_distance
        rows, distances, more = sweep(
            tree, radii, points, region, k, min(reach, max_distance), code, cap - work, budget.stop
        )
        work += more
    if subset and radii is not NO_RADII and (gave_up or work > _SUBSET_WORK_LIMIT + 100 * k):
        want_own(subset, metric)
    return rows, distances, work


def partial_search(indexes: IndexSet, query: PairQuery, cap: int) -> Callable[[Floats], object] | None:
    """The search by radii for a query with no labels, subset or cut-offs, as a function of the region."""
    if (radii := indexes.cache.peek(RADII, query.metric)) is None:
        return None
    arrays, k = (indexes.get(TREE, query.metric), radii.radii, radii.narrowest, indexes.points), query.k
    return partial(_search, *arrays, k, np.inf, CODES[query.metric], _most_probes(k), cap, NO_BUDGET.stop)


def _most_probes(k: int) -> int:
    """With radii that speak of the points that count, fewer than so many look for partners."""
    return 100 + 8 * k


@hot_kernel
def _search(
    tree: Tree,
    radii: Floats,
    narrowest: Floats,
    points: Floats,
    k: int,
    max_distance: float,
    metric: int,
    most_probes: int,
    cap: int,
    stop: Bits,
    region: Floats,
) -> tuple[Ints, Floats, int, bool]:
    """It gives up once more than `most_probes` points have looked for partners, and says whether it did."""
    space = stack_space()
    frontier, top_k = new_frontier(space), scratch_heap(space, k)
    too_far = too_far_for(max_distance, metric)
    walk, site = new_walk(tree.blocks.shape[1]), scratch(space, (1, tree.blocks.shape[1]), np.float64)
    # A parent's leaves are paired one iteration later, by when their prefetch has finished.
    node, held_node, held_bits, held_bounds, work, probes = 0, 0, 0, splat(0.0), 0, 0
    while (node != NO_NODE or held_bits) and probes <= most_probes and not should_stop(work, cap, stop):
        bits, bounds = 0, splat(0.0)
        if node != NO_NODE:
            bits, bounds = children_in(tree, node, region), _radii_or_zero(narrowest, node)
            work += lane_count(bits)
            prefetch_radii(tree, node, bits & below(bounds, distance_to_beat(top_k, too_far)), radii, narrowest)
        while held_bits & below(held_bounds, distance_to_beat(top_k, too_far)):
            place = best_lane(held_bounds, held_bits)
            leaf, held_bits = child(held_node, place) - first_leaf(tree), held_bits ^ 1 << place
            own_bits = points_in(tree, points, leaf, region)
            work += lane_count(own_bits)
            own_bits &= below(_radii_or_zero(radii, leaf), distance_to_beat(top_k, too_far))
            if own_bits:
                probes += lane_count(own_bits)
                work += _pair_leaf(tree, radii, points, region, leaf, own_bits, top_k, too_far, walk, site, metric)
        held_bits, bits = 0, bits & below(bounds, distance_to_beat(top_k, too_far))
        if child(node, 0) >= first_leaf(tree):
            held_node, held_bits, held_bounds, bits = node, bits, bounds, 0
        if is_full(frontier):
            frontier = grown_frontier(frontier)
        node = descend(frontier, node, bounds, bits, distance_to_beat(top_k, too_far))
    rows, distances = drain_pairs(top_k)
    return rows, distances, work, probes > most_probes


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
                _radii_or_zero(radii, step.leaf), distance_to_beat(top_k, too_far)
            )
            pair_blocks(top_k, tree.blocks, tree.rows, leaf, own_bits, step.leaf, others, site, metric)
            work += lane_count(own_bits) * lane_count(others)
        else:  # The whole child of the walk's top that holds this leaf is earlier, so leave it.
            for depth in range(1, step.depth + 1):
                walk.unvisited[depth] = 0
        own_bits &= below(_radii_or_zero(radii, leaf), distance_to_beat(top_k, too_far))
        step = next_leaf(
            walk,
            step,
            tree.blocks,
            leaf,
            where(own_bits, distance_to_beat(top_k, too_far), 0.0),
            tree,
            region,
            axes,
            metric,
        )
    return work + step.work
