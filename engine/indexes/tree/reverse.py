"""Reverse nearest neighbours on the tree: report each point whose ball, out to its radius, holds the site.

A node is skipped when the site is farther from its box than its widest ball reaches. That leaves O(log n)
nodes and the results on ordinary data, and all n points at worst.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.tree import layout
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, first_leaf
from nearfar.engine.indexes.tree.radii import QueryScope, compute_radii
from nearfar.engine.indexes.tree.radii_cache import RadiiRequest, get_if_cheap
from nearfar.engine.kernels.distances import CODES, embedded_site, slack_of, to_block, to_nearest, winning_radius
from nearfar.engine.kernels.heap import drain, new_heap, offer, pack, unpack
from nearfar.engine.kernels.jit import hot_kernel
from nearfar.engine.kernels.simd import WIDTH, at_most, first_lane, integer, lane, lane_count, load
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import ReverseFound, ReverseQuery
from nearfar.engine.runtime.index_set import IndexSet


def search(indexes: IndexSet, query: ReverseQuery, budget: Budget, cap: int) -> ReverseFound:
    tree = (query.subset or indexes).get(TREE, query.metric, budget)
    radii, metric, spent = get_if_cheap(indexes, query.metric, query.k, query.rivals, budget), CODES[query.metric], 0
    if radii is None:
        params = RadiiRequest(indexes, query.metric, query.k, query.rivals).params(budget)
        scope = QueryScope(embedded_site(query.site, tree.blocks.shape[1], metric), query.region)
        radii, spent = compute_radii(tree, indexes.points, params, scope, budget)
    site, own_row, _, limit = query[:4]
    found = _search(
        tree, radii.radii, radii.widest, indexes.points, query.region, site, own_row, limit, metric, cap, budget.stop
    )
    return (*found[:4], found[4] + spent) if spent else found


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
    metric: int,
    cap: int,
    stop: Bits,
) -> ReverseFound:
    axes, slack = tree.blocks.shape[1], slack_of(metric)
    sites, top_k = embedded_site(site, axes, metric), new_heap(limit)
    stack, depth, total, work = np.zeros(WIDTH * MAX_DEPTH, np.int64), 1, 0, 0
    while depth and not should_stop(work, cap, stop):
        depth -= 1
        node = stack[depth]
        leaf = node - first_leaf(tree)
        if leaf < 0:
            bits = children_in(tree, node, region)
            work += lane_count(bits)
            gaps = to_nearest(tree.boxes, node, sites, 0, axes, metric)
            bits &= at_most(winning_radius(gaps, metric), load(widest, node) + slack)
            layout.prefetch_radii(tree, node, bits, radii, widest)
            while bits:
                stack[depth], depth, bits = child(node, first_lane(bits)), depth + 1, bits & bits - 1
            continue
        bits = points_in(tree, points, leaf, region)
        distances = to_block(tree.blocks, leaf, sites, 0, axes, metric)
        work += lane_count(bits)
        bits &= at_most(winning_radius(distances, metric), load(radii, leaf))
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
