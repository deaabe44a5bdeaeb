"""Closest pairs on the tree.

No pair is closer than either end's nearest neighbour, inside the box or not. So leaves are visited by their
narrowest radius, and only points whose radius is under the k-th best distance look for partners. The worst
case is a box whose points all have a near neighbour just outside it: then each one looks.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, frozen
from nearfar.engine.indexes.tree import radii_cache
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import (
    FRONTIER_START,
    NO_NODE,
    Tree,
    best_lane,
    child,
    children_in,
    descend,
    fetch_radii,
    first_leaf,
    points_in,
)
from nearfar.engine.indexes.tree.neighbours import Walk, new_walk, next_leaf, set_out
from nearfar.engine.indexes.tree.radii import Radii
from nearfar.engine.indexes.tree.radii_cache import RADII, Wanted
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.heap import Heap, cutoff, grown, new_heap, room
from nearfar.engine.kernels.jit import helper, hot_kernel, inline
from nearfar.engine.kernels.pair_heap import drain_pairs, pair_blocks
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, lane_count, load, splat, where
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import PairQuery, PairsFound
from nearfar.engine.runtime.index_set import Source

_UNKNOWN = Radii(*(frozen(np.empty((0, WIDTH))) for _ in Radii._fields))

# The whole set's radii are loose for a sparse subset. Past this much work, the subset gets radii of its own.
_SUBSET_PATIENCE = 1000


def search(source: Source, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    subset, metric = query.subset, query.metric
    tree = (subset or source).index(TREE, metric, budget)
    arguments = source.points, query.region, query.k, CODES[metric]
    if subset and (radii := subset.shelf.peek(subset.key(RADII, metric), 1)):
        return _search(tree, radii.radii, radii.narrowest, *arguments, cap, budget.stop)
    radii = radii_cache.if_affordable(source, metric, 1, None, budget) or _UNKNOWN
    if subset and radii is not _UNKNOWN and subset.shelf.may_fit(own := Wanted(subset, metric).cached_recipe()):
        patience = _SUBSET_PATIENCE + 100 * query.k
        found = _search(tree, radii.radii, radii.narrowest, *arguments, min(cap, patience), budget.stop)
        if found[-1] <= patience:
            return found
        radii = subset.shelf.get(own, budget)
    return _search(tree, radii.radii, radii.narrowest, *arguments, cap, budget.stop)


@hot_kernel
def _search(
    tree: Tree,
    radii: Floats,
    narrowest: Floats,
    points: Floats,
    region: Floats,
    k: int,
    metric: int,
    cap: int,
    stop: Bits,
) -> PairsFound:
    shortlist, frontier = new_heap(k), new_heap(FRONTIER_START)
    walk, site = new_walk(tree.blocks.shape[1]), np.empty((1, tree.blocks.shape[1]))
    # A parent's leaves are paired one step late, by when they have arrived from memory.
    node, late_node, late_bits, late_bounds, work = 0, 0, 0, splat(0.0), 0
    while (node != NO_NODE or late_bits) and not exhausted(work, cap, stop):
        bits, bounds = 0, splat(0.0)
        if node != NO_NODE:
            bits, bounds = children_in(tree, node, region), _known(narrowest, node)
            work += lane_count(bits)
            fetch_radii(tree, node, bits & below(bounds, cutoff(shortlist)), radii, narrowest)
        while late_bits & below(late_bounds, cutoff(shortlist)):
            place = best_lane(late_bounds, late_bits)
            leaf, late_bits = child(late_node, place) - first_leaf(tree), late_bits ^ 1 << place
            mine = points_in(tree, points, leaf, region)
            work += lane_count(mine)
            mine &= below(_known(radii, leaf), cutoff(shortlist))
            if mine:
                work += _pair_leaf(tree, radii, points, region, leaf, mine, shortlist, walk, site, metric)
        late_bits, bits = 0, bits & below(bounds, cutoff(shortlist))
        if child(node, 0) >= first_leaf(tree):
            late_node, late_bits, late_bounds, bits = node, bits, bounds, 0
        if room(frontier) < WIDTH:
            frontier = grown(frontier)
        node = descend(frontier, node, bounds, bits, cutoff(shortlist))
    rows, distances = drain_pairs(shortlist)
    return rows, distances, work


@inline
def _known(radii: Floats, at: int) -> Lanes:
    return load(radii, at) if len(radii) else splat(0.0)


@helper
def _pair_leaf(
    tree: Tree,
    radii: Floats,
    points: Floats,
    region: Floats,
    leaf: int,
    mine: int,
    shortlist: Heap,
    walk: Walk,
    site: Floats,
    metric: int,
) -> int:
    """Offer the pairs that a leaf's points `mine` form with it and with later leaves. Return the work done."""
    axes, work = site.shape[1], 0
    step = set_out(walk, tree, leaf, mine, True, axes)
    while step.leaf != NO_NODE:
        if step.leaf >= leaf:
            theirs = points_in(tree, points, step.leaf, region) & below(_known(radii, step.leaf), cutoff(shortlist))
            pair_blocks(shortlist, tree.blocks, tree.rows, leaf, mine, step.leaf, theirs, site, metric)
            work += lane_count(mine) * lane_count(theirs)
        mine &= below(_known(radii, leaf), cutoff(shortlist))
        step = next_leaf(walk, step, tree.blocks, leaf, where(mine, cutoff(shortlist), 0.0), tree, region, axes, metric)
    return work + step.work
