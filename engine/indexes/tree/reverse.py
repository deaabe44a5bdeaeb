"""Reverse nearest neighbours on the tree: report each point whose ball holds the site.

A node is skipped when the site is farther from its box than its widest ball reaches. That leaves O(log n)
nodes and the results on ordinary data, and all n points at worst.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, children_in, fetch_radii, first_leaf, points_in
from nearfar.engine.indexes.tree.radii import Focus, measure
from nearfar.engine.indexes.tree.radii_cache import Wanted, if_affordable
from nearfar.engine.kernels.distances import CODES, HAVERSINE, SPHERE_SLACK, embed, to_block, to_nearest, winning_radius
from nearfar.engine.kernels.heap import drain, new_heap, offer, pack, unpack
from nearfar.engine.kernels.jit import hot_kernel, kernel
from nearfar.engine.kernels.simd import WIDTH, at_most, first_lane, integer, lane, lane_count, load
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import ReverseFound, ReverseQuery
from nearfar.engine.runtime.index_set import Source


def search(source: Source, query: ReverseQuery, budget: Budget, cap: int) -> ReverseFound:
    tree = (query.subset or source).index(TREE, query.metric, budget)
    radii, metric, spent = if_affordable(source, query.metric, query.k, query.rivals, budget), CODES[query.metric], 0
    if radii is None:
        rivalry = Wanted(source, query.metric, query.k, query.rivals).rivalry(budget)
        focus = Focus(embedded_site(query.site, tree.blocks.shape[1], metric), query.region)
        radii, spent = measure(tree, source.points, rivalry, focus, budget)
    site, own_row, _, limit = query[:4]
    found = _search(
        tree, radii.radii, radii.widest, source.points, query.region, site, own_row, limit, metric, cap, budget.stop
    )
    return (*found[:4], found[4] + spent) if spent else found


@kernel
def embedded_site(site: Floats, axes: int, metric: int) -> Floats:
    sites = np.empty((1, axes))
    embed(site, 0, metric, sites, 0)
    return sites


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
    axes, slack = tree.blocks.shape[1], SPHERE_SLACK if metric == HAVERSINE else 0.0
    sites, shortlist = embedded_site(site, axes, metric), new_heap(limit)
    stack, depth, total, work = np.zeros(WIDTH * MAX_DEPTH, np.int64), 1, 0, 0
    while depth and not exhausted(work, cap, stop):
        depth -= 1
        node = stack[depth]
        leaf = node - first_leaf(tree)
        if leaf < 0:
            bits = children_in(tree, node, region)
            work += lane_count(bits)
            gaps = to_nearest(tree.boxes, node, sites, 0, axes, metric)
            bits &= at_most(winning_radius(gaps, metric), load(widest, node) + slack)
            fetch_radii(tree, node, bits, radii, widest)
            while bits:
                stack[depth], depth, bits = child(node, first_lane(bits)), depth + 1, bits & bits - 1
            continue
        bits, distances = (
            points_in(tree, points, leaf, region),
            to_block(tree.blocks, leaf, sites, 0, axes, metric),
        )
        work += lane_count(bits)
        bits &= at_most(winning_radius(distances, metric), load(radii, leaf))
        while bits:
            position, bits = WIDTH * leaf + first_lane(bits), bits & bits - 1
            row = integer(tree.rows[position])
            if row != own_row:
                offer(shortlist, lane(distances, position % WIDTH), pack(row, position))
                total += 1
    nearest, rows = drain(shortlist)
    reaches = np.empty(len(rows))
    for place in range(len(rows)):
        rows[place], position = unpack(rows[place])
        reaches[place] = radii[position // WIDTH, position % WIDTH]
    return rows, nearest, reaches, total, work
