"""Each point's *radius*: the distance to its k-th nearest rival. Reverse and closest-pair queries prune by it.

A leaf's eight points search the rivals' tree together. That takes O(log n + k log k) a point in few
dimensions, and tends to O(n) in many. Memory: about 11 bytes a point.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, aligned_zeros, frozen
from nearfar.engine.indexes.tree.in_region import points_in
from nearfar.engine.indexes.tree.layout import NO_NODE, Tree, best_lane, live_points
from nearfar.engine.indexes.tree.neighbours import Walk, new_walk, next_leaf, start_walk
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES, summarise
from nearfar.engine.kernels.distances import L2, slack_of, to_block, winning_radius
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.kth_distance import KthScratch, add_distances, compact, new_scratch, new_state
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    lane,
    lane_count,
    load,
    splat,
    store,
    where,
)
from nearfar.engine.query.budget import NO_BUDGET, UNLIMITED, Budget, should_stop
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.runtime.threads import in_parallel, spans

_LEAVES_PER_THREAD = 500
_SAMPLE_LEAVES = 24


class Radii(NamedTuple):
    radii: Floats  # [leaf, lane]; infinite with fewer than k rivals
    widest: Floats  # [parent, lane]: the largest radius under each child
    narrowest: Floats  # the smallest


NO_RADII = Radii(NO_VALUES, NO_VALUES, NO_VALUES)


class RadiusParams(NamedTuple):
    rivals: Tree
    metric: int
    k: int
    same_set: bool  # the rivals are the points themselves


class QueryScope(NamedTuple):
    """Limits the radii to what one reverse query needs: its region, and the points that its embedded site wins.

    Any other point gets only an upper bound that is too small for a win, which usually takes a few steps to find.
    """

    site: Floats
    region: Floats


_ALL_POINTS = QueryScope(np.empty((0, 0)), EVERYWHERE)


def compute_radii(
    tree: Tree, points: Floats, params: RadiusParams, scope: QueryScope = _ALL_POINTS, budget: Budget = NO_BUDGET
) -> tuple[Radii, int]:
    """Return the radii of the tree's live points, and the work that they took."""
    radii = aligned_zeros(len(tree.blocks), WIDTH)
    parts = spans(len(radii), _LEAVES_PER_THREAD // params.k + 1)
    tasks = [(tree, points, params, scope, radii, (*part, 1), UNLIMITED, budget.stop) for part in parts]
    work = sum(in_parallel(_compute, tasks))
    return summarised(tree, frozen(radii)), work


def summarised(tree: Tree, radii: Floats) -> Radii:
    summary = summarise(tree, radii)
    return Radii(radii, summary.high, summary.low)


def estimate_work(tree: Tree, points: Floats, params: RadiusParams, cap: int) -> int:
    """The work that `compute_radii` would take, from a sample of leaves. Counting stops somewhere past `cap`."""
    leaves = len(tree.blocks)
    radii, step = np.empty((leaves, WIDTH)), leaves // _SAMPLE_LEAVES + 1
    return step * _compute(tree, points, params, _ALL_POINTS, radii, (0, leaves, step), cap // step, NO_BUDGET.stop)


@kernel
def _compute(
    tree: Tree,
    points: Floats,
    params: RadiusParams,
    scope: QueryScope,
    radii: Floats,
    leaves: tuple[int, int, int],
    cap: int,
    stop: Bits,
) -> int:
    axes, metric, everywhere, work = tree.blocks.shape[1], params.metric, scope.region[:0], 0
    scratch, walk = new_scratch(params.k, axes), new_walk(axes)
    anchor, anchor_radius = np.zeros((1, axes)), np.inf
    for leaf in range(leaves[0], leaves[1], leaves[2]):
        if should_stop(work, cap, stop):
            break
        own_bits, needed = points_in(tree, points, leaf, scope.region), splat(0.0)
        if own_bits and len(scope.site):
            # A radius exceeds another point's by at most the distance between them, which rules out most leaves.
            needed = winning_radius(to_block(tree.blocks, leaf, scope.site, 0, axes, metric), metric)
            work += lane_count(own_bits)
            upper = (anchor_radius + to_block(tree.blocks, leaf, anchor, 0, axes, metric)) * (1 + 1e-12)
            upper = upper + slack_of(metric)
            store(upper, radii, leaf)
            own_bits &= at_most(needed, upper)
        if not own_bits:
            continue
        if axes == 2 and metric == L2:
            radius, spent = _leaf_radii(tree, leaf, own_bits, params, everywhere, needed, scratch, walk, 2, L2)
        else:
            radius, spent = _leaf_radii(tree, leaf, own_bits, params, everywhere, needed, scratch, walk, axes, metric)
        store(where(own_bits, radius, load(radii, leaf)), radii, leaf)
        work += spent
        if len(scope.site):
            place = best_lane(radius, own_bits)
            anchor_radius = lane(radius, place)
            for axis in range(axes):
                anchor[0, axis] = tree.blocks[leaf, axis, place]
    return work


@inline
def _leaf_radii(
    tree: Tree,
    leaf: int,
    own_bits: int,
    params: RadiusParams,
    everywhere: Floats,
    needed: Lanes,
    scratch: KthScratch,
    walk: Walk,
    axes: int,
    metric: int,
) -> tuple[Lanes, int]:
    """Find the radii of a leaf's points `own_bits`. A point stops searching once its radius is under its `needed`."""
    rivals, _, k, same_set = params
    state, step, work = new_state(own_bits, k), start_walk(walk, tree, leaf, own_bits, same_set, axes), 0
    while True:
        if step.leaf != NO_NODE:
            others, is_own = live_points(rivals, step.leaf), same_set and step.leaf == leaf
            state = add_distances(
                scratch, state, tree.blocks, leaf, rivals.blocks, step.leaf, others, is_own, axes, metric
            )
            work += lane_count(own_bits) * lane_count(others)
        reach = where(at_most(needed, state.radius), state.radius, 0.0)
        step = next_leaf(walk, step, tree.blocks, leaf, reach, rivals, everywhere, axes, metric)
        if step.leaf == NO_NODE:
            return compact(scratch.found, state, k).radius, work + step.work
