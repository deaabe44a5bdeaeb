"""Reverse nearest neighbours on the tree: report each point whose ball, out to its radius, holds the site.

A node is skipped when the site is farther from its box than its widest ball reaches. That leaves O(log n)
nodes and the results on ordinary data, and all n points at worst. A site that wins many more points than it lists goes
to the search for partners, which counts whole nodes.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, frozen
from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.indexes.tree import layout
from nearfar.engine.indexes.tree.build import TREE, tree_of
from nearfar.engine.indexes.tree.exclusion import positions
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, first_leaf
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES, by_leaf, cached_weights, summarise
from nearfar.engine.indexes.tree.partners import NO_ROW, OWN_ROW, Rules
from nearfar.engine.indexes.tree.partners_count import count
from nearfar.engine.indexes.tree.partners_list import closest
from nearfar.engine.indexes.tree.partners_setup import in_region, side
from nearfar.engine.indexes.tree.radii import QueryScope, Radii, compute_radii
from nearfar.engine.indexes.tree.radii_cache import RadiiRequest, get_if_cheap
from nearfar.engine.kernels.distances import (
    CODES,
    embedded_site,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
    winning_radius,
)
from nearfar.engine.kernels.heap import drain, new_heap, offer, pack, unpack
from nearfar.engine.kernels.jit import hot_kernel
from nearfar.engine.kernels.simd import WIDTH, at_most, first_lane, integer, lane, lane_count, load
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import ReverseFound, ReverseQuery
from nearfar.engine.runtime.index_set import IndexSet

# Counting this many points one by one takes about as long as setting up the search for partners.
_MAX_COUNTED = 4000


def search(
    indexes: IndexSet, query: ReverseQuery, budget: Budget, cap: int, radii: Radii | None = None
) -> ReverseFound:
    """Given `radii` take the place of the query's rivals."""
    tree, metric, spent = (query.subset or indexes).get(TREE, query.metric, budget), CODES[query.metric], 0
    radii = radii or get_if_cheap(indexes, query.metric, query.k, query.rivals, budget)
    if radii is None:
        params = RadiiRequest(indexes, query.metric, query.k, query.rivals).params(budget)
        scope = QueryScope(embedded_site(query.site, tree.blocks.shape[1], metric), query.region)
        radii, spent = compute_radii(tree, indexes.points, params, scope, budget)
    limit, weights = query.limit, query.weights
    most = limit + _MAX_COUNTED
    listed = max(limit if weights is None else most, 1)  # Weights are summed from the rows.
    found = _search(
        tree,
        radii.radii,
        radii.widest,
        indexes.points,
        query.region,
        query.site,
        query.own_row,
        listed,
        most,
        query.min_distance,
        query.max_distance,
        metric,
        cap,
        budget.stop,
    )
    rows, distances, found_radii, total, work = found
    if limit and weights is None and total <= most and not spent:
        return found
    if total > most:
        return _count_whole_nodes(indexes, query, tree, radii, budget, cap, spent + work)
    weight: tuple[float, ...] = () if weights is None else (float(np.nansum(weights[rows])),)
    return rows[:limit], distances[:limit], found_radii[:limit], total, *weight, spent + work


def _count_whole_nodes(
    indexes: IndexSet, query: ReverseQuery, whole: Tree, radii: Radii, budget: Budget, cap: int, spent: int
) -> ReverseFound:
    if budget.distances is not None:
        raise BudgetExceededError
    tree, weights = in_region(whole, indexes.points, query.region), query.weights
    if tree is whole:
        sizes, amounts = (cached_weights(query.subset or indexes, tree, values) for values in (None, weights))
    else:
        sizes = summarise(tree, NO_VALUES)
        amounts = sizes if weights is None else summarise(tree, by_leaf(tree, weights, 0.0))
    site = tree_of(frozen(query.site.copy()), query.metric)
    probe = side(site._replace(rows=frozen(np.full(WIDTH, max(query.own_row, 0), np.int32))))
    rules = Rules(
        CODES[query.metric], query.min_distance, query.max_distance, skip=NO_ROW if query.own_row < 0 else OWN_ROW
    )
    totals = count(probe, side(tree, radii=radii), rules, sizes, amounts, budget, cap=cap)
    pairs, distances, work = closest(probe, side(tree, radii=radii), rules, query.limit or 1, budget, cap)
    rows = pairs[: query.limit, 1].copy()
    found_radii = radii.radii.ravel()[positions(indexes)[rows]]
    weight: tuple[float, ...] = () if weights is None else (float(totals.weights.sum()),)
    return rows, distances[: query.limit], found_radii, int(totals.counts.sum()), *weight, spent + totals.work + work


@hot_kernel
def _search(
    tree: Tree,
    radii: Floats,
    widest: Floats,
    points: Floats,
    region: Floats,
    site: Floats,
    own_row: int,
    limit: int,
    most: int,
    min_distance: float,
    max_distance: float,
    metric: int,
    cap: int,
    stop: Bits,
) -> tuple[Ints, Floats, Floats, int, int]:
    """It gives up once it has counted more than `most`."""
    axes, slack = tree.blocks.shape[1], slack_of(metric)
    sites, top_k = embedded_site(site, axes, metric), new_heap(limit)
    stack, depth, total, work = np.zeros(WIDTH * MAX_DEPTH, np.int64), 1, 0, 0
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
        bits &= at_most(winning_radius(distances, metric), load(radii, leaf))
        bits &= at_most(min_distance, distances) & at_most(distances, max_distance)
        while bits:
            position, bits = WIDTH * leaf + first_lane(bits), bits & bits - 1
            row = integer(tree.rows[position])
            if row != own_row:
                offer(top_k, lane(distances, position % WIDTH), pack(row, position))
                total += 1
    nearest, rows = drain(top_k)
    found_radii = np.empty(len(rows))
    for place in range(len(rows)):
        rows[place], position = unpack(rows[place])
        found_radii[place] = radii[position // WIDTH, position % WIDTH]
    return rows, nearest, found_radii, total, work
