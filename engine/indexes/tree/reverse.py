"""Reverse nearest neighbours on the tree: report each point whose ball, out to its radius, holds the site.

A node is skipped when the site is farther from its box than its widest ball reaches. That leaves O(log n)
nodes and the results on ordinary data, and all n points at worst. A site that wins many more points than it lists, or
comes close to winning them from other rivals, goes to `reverse_count`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.indexes.tree import layout
from nearfar.engine.indexes.tree.bisectors import NO_REFERENCES, References, references_of
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, first_leaf
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES, by_leaf, cached_weights, summarise
from nearfar.engine.indexes.tree.partners_setup import in_region
from nearfar.engine.indexes.tree.radii import QueryScope, Radii, compute_radii
from nearfar.engine.indexes.tree.radii_cache import RADII, RadiiRequest, get_if_cheap
from nearfar.engine.indexes.tree.reverse_count import count_and_list, drain_won, offer_won
from nearfar.engine.kernels.distances import (
    CODES,
    embed,
    embedded_site,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
    winning_radius,
)
from nearfar.engine.kernels.jit import hot_kernel
from nearfar.engine.kernels.scratch import scratch, scratch_heap, stack_space
from nearfar.engine.kernels.simd import WIDTH, at_most, first_lane, lane_count, load
from nearfar.engine.query.budget import NO_BUDGET, UNLIMITED, Budget, should_stop
from nearfar.engine.query.types import EVERYWHERE, NO_CUTOFFS, ReverseFound, ReverseQuery
from nearfar.engine.runtime.index_set import IndexSet

# Up to this many points past the `limit`, counting one by one is about as quick, and needs no summaries.
MAX_COUNTED = 4000

_Counted = tuple[Ints, Floats, Floats, int, int]  # rows, distances, radii, the total, and the work


def search(
    indexes: IndexSet,
    query: ReverseQuery,
    budget: Budget,
    cap: int,
    radii: Radii | None = None,
    references: References = NO_REFERENCES,
) -> ReverseFound:
    """Given `radii` and their `references` take the place of the query's rivals."""
    tree, metric, spent = (query.subset or indexes).get(TREE, query.metric, budget), CODES[query.metric], 0
    rivals = None if radii else query.rivals
    radii = radii or get_if_cheap(indexes, query.metric, query.k, rivals, budget)
    if radii is None:
        params = RadiiRequest(indexes, query.metric, query.k, rivals).params(budget)
        scope = QueryScope(embedded_site(query.site, tree.blocks.shape[1], metric), query.region)
        (radii, spent), rivals = compute_radii(tree, indexes.points, params, scope, budget), None
    limit, weights = query.limit, query.weights
    # A numeric budget forbids building summaries, so the count then goes on one by one as far as that allows.
    most = UNLIMITED if budget.distances is not None and weights is None else limit + MAX_COUNTED
    listed = max(limit if weights is None else most, 1)  # Weights are summed from the rows.
    # Bisectors rule out points that are all but won too, so with rivals it is the work that is limited.
    most_work = min(cap, most) if (rivals or references is not NO_REFERENCES) and budget.distances is None else cap
    found = _search(
        tree,
        radii.radii,
        radii.widest,
        indexes.points,
        query.region,
        query.own_row,
        listed,
        most,
        query.min_distance,
        query.max_distance,
        metric,
        most_work,
        budget.stop,
        query.site,
    )
    rows, distances, found_radii, total, work = found
    if total > most or most_work < work <= cap:
        if budget.distances is not None:
            raise BudgetExceededError
        references = _references(indexes, query, rivals, radii, budget) if rivals else references
        return _count_whole_nodes(indexes, query, tree, radii, references, budget, cap, spent + work)
    if limit and weights is None and not spent:
        return found
    weight: tuple[float, ...] = () if weights is None else (float(np.nansum(weights[rows])),)
    return rows[:limit], distances[:limit], found_radii[:limit], total, *weight, spent + work


def partial_search(indexes: IndexSet, query: ReverseQuery, cap: int) -> Callable[[Floats], _Counted] | None:
    """The search for an unfiltered query with k = 1 and no rivals, as a function of the site."""
    if not query.limit or (radii := indexes.cache.peek(RADII, query.metric)) is None:
        return None
    arrays = indexes.get(TREE, query.metric), radii.radii, radii.widest, indexes.points, EVERYWHERE
    counts = query.own_row, query.limit, query.limit + MAX_COUNTED
    return partial(_search, *arrays, *counts, *NO_CUTOFFS, CODES[query.metric], cap, NO_BUDGET.stop)


def _references(indexes: IndexSet, query: ReverseQuery, rivals: IndexSet, radii: Radii, budget: Budget) -> References:
    def make() -> tuple[References, int]:
        tree, among = (one.get(TREE, query.metric, budget) for one in (indexes, rivals))
        made = references_of(tree, radii.radii, among, CODES[query.metric], budget)
        return made, sum(array.nbytes for array in made)

    return indexes.cache_for(rivals).derived(("references", query.metric, query.k), [], make)


def _count_whole_nodes(
    indexes: IndexSet,
    query: ReverseQuery,
    whole: Tree,
    radii: Radii,
    references: References,
    budget: Budget,
    cap: int,
    spent: int,
) -> ReverseFound:
    tree, weights, limit = in_region(whole, indexes.points, query.region), query.weights, query.limit
    if tree is whole:
        sizes, amounts = (cached_weights(query.subset or indexes, tree, values) for values in (None, weights))
    else:
        sizes = summarise(tree, NO_VALUES)
        amounts = sizes if weights is None else summarise(tree, by_leaf(tree, weights, 0.0))
    terms = query.site, query.own_row, limit or 1, query.min_distance, query.max_distance, CODES[query.metric]
    rows, distances, found_radii, total, total_weight, work = count_and_list(
        tree, radii, references, sizes, amounts, *terms, cap - spent, budget.stop
    )
    weight: tuple[float, ...] = () if weights is None else (total_weight,)
    return rows[:limit], distances[:limit], found_radii[:limit], total, *weight, spent + work


@hot_kernel
def _search(
    tree: Tree,
    radii: Floats,
    widest: Floats,
    points: Floats,
    region: Floats,
    own_row: int,
    limit: int,
    most: int,
    min_distance: float,
    max_distance: float,
    metric: int,
    cap: int,
    stop: Bits,
    site: Floats,
) -> _Counted:
    """It gives up once it has counted more than `most`."""
    axes, slack, space = tree.blocks.shape[1], slack_of(metric), stack_space()
    sites, stack = scratch(space, (1, axes), np.float64), scratch(space, WIDTH * MAX_DEPTH, np.int64)
    embed(site, 0, metric, sites, 0)
    top_k, stack[0], depth, total, work = scratch_heap(space, limit), 0, 1, 0, 0
    while depth and total <= most and not should_stop(work, cap, stop):
        depth -= 1
        node = stack[depth]
        leaf = node - first_leaf(tree)
        if leaf < 0:
            bits = children_in(tree, node, region)
            work += lane_count(bits)
            gaps = to_nearest(tree.boxes, node, sites, 0, axes, metric)
            bits &= at_most(winning_radius(gaps, metric), load(widest, node) + slack)
            bits &= at_most(gaps, max_distance + slack)
            if min_distance > 0:
                bits &= at_most(min_distance, to_farthest(tree.boxes, node, sites, 0, axes, metric) + slack)
            layout.prefetch_radii(tree, node, bits, radii, widest)
            while bits:
                stack[depth], depth, bits = child(node, first_lane(bits)), depth + 1, bits & bits - 1
            continue
        bits = points_in(tree, points, leaf, region)
        distances = to_block(tree.blocks, leaf, sites, 0, axes, metric)
        work += lane_count(bits)
        total += lane_count(
            offer_won(top_k, tree, radii, leaf, bits, distances, own_row, min_distance, max_distance, metric)
        )
    rows, nearest, found_radii = drain_won(top_k, radii)
    return rows, nearest, found_radii, total, work
