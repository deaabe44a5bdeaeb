"""Each point's *radius*: the distance to its k-th nearest rival. Reverse and closest-pair queries prune by it.

A leaf's eight points search the rivals' tree together. That takes O(log n + k log k) a point in few
dimensions, and tends to O(n) in many. Memory: about 11 bytes a point.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, aligned_zeros, frozen
from nearfar.engine.indexes.tree.layout import NO_NODE, Tree, best_lane, first_leaf, live_points, points_in
from nearfar.engine.indexes.tree.neighbours import Walk, new_walk, next_leaf, set_out
from nearfar.engine.kernels.distances import HAVERSINE, L2, SPHERE_SLACK, to_block, winning_radius
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.kth_distance import Nearest, meet, new_nearest, new_tally, sift
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    lane,
    lane_count,
    largest,
    load,
    smallest,
    splat,
    store,
    where,
)
from nearfar.engine.query.budget import NO_BUDGET, UNLIMITED, Budget, exhausted
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.runtime.threads import in_parallel, spans

_LEAVES_FOR_A_THREAD = 500
_SAMPLE_LEAVES = 24


class Radii(NamedTuple):
    radii: Floats  # [leaf, lane]; infinite with fewer than k rivals
    widest: Floats  # [parent, lane]: the largest radius under each child
    narrowest: Floats  # the smallest


class Rivalry(NamedTuple):
    rivals: Tree
    metric: int
    k: int
    at_home: bool  # the rivals are the points themselves


class Focus(NamedTuple):
    """Radii for one reverse query: only in its region, and exact only where its embedded site wins the point.

    Any other radius is too large, yet too small for a win. Showing that takes a few steps for most points.
    """

    site: Floats
    region: Floats


_UNFOCUSED = Focus(np.empty((0, 0)), EVERYWHERE)


def measure(
    tree: Tree, points: Floats, rivalry: Rivalry, focus: Focus = _UNFOCUSED, budget: Budget = NO_BUDGET
) -> tuple[Radii, int]:
    """Return the radii of the tree's live points, and the work that they took."""
    radii = aligned_zeros(len(tree.blocks), WIDTH)
    parts = spans(len(radii), _LEAVES_FOR_A_THREAD // rivalry.k + 1)
    tasks = [(tree, points, rivalry, focus, radii, (*part, 1), UNLIMITED, budget.stop) for part in parts]
    work = sum(in_parallel(_measure, tasks))
    widest, narrowest = aligned_zeros(len(tree.boxes), WIDTH), aligned_zeros(len(tree.boxes), WIDTH)
    _summarise(tree, radii, widest, narrowest)
    return Radii(frozen(radii), frozen(widest), frozen(narrowest)), work


def estimate(tree: Tree, points: Floats, rivalry: Rivalry, most: int) -> int:
    """The work that `measure` would take, from a sample of leaves. Counting stops somewhere past `most`."""
    leaves = len(tree.blocks)
    radii, step = np.empty((leaves, WIDTH)), leaves // _SAMPLE_LEAVES + 1
    return step * _measure(tree, points, rivalry, _UNFOCUSED, radii, (0, leaves, step), most // step, NO_BUDGET.stop)


@kernel
def _measure(
    tree: Tree,
    points: Floats,
    rivalry: Rivalry,
    focus: Focus,
    radii: Floats,
    leaves: tuple[int, int, int],
    cap: int,
    stop: Bits,
) -> int:
    axes, metric, everywhere, work = tree.blocks.shape[1], rivalry.metric, focus.region[:0], 0
    nearest, walk = new_nearest(rivalry.k, axes), new_walk(axes)
    anchor, anchor_radius = np.zeros((1, axes)), np.inf
    for leaf in range(leaves[0], leaves[1], leaves[2]):
        if exhausted(work, cap, stop):
            break
        mine, floor = points_in(tree, points, leaf, focus.region), splat(0.0)
        if mine and len(focus.site):
            # A radius exceeds another point's by at most the distance between them, which clears most leaves.
            floor = winning_radius(to_block(tree.blocks, leaf, focus.site, 0, axes, metric), metric)
            work += lane_count(mine)
            ceiling = (anchor_radius + to_block(tree.blocks, leaf, anchor, 0, axes, metric)) * (1 + 1e-12)
            ceiling = ceiling + (SPHERE_SLACK if metric == HAVERSINE else 0.0)
            store(ceiling, radii, leaf)
            mine &= at_most(floor, ceiling)
        if not mine:
            continue
        if axes == 2 and metric == L2:
            radius, spent = _of_leaf(tree, leaf, mine, rivalry, everywhere, floor, nearest, walk, 2, L2)
        else:
            radius, spent = _of_leaf(tree, leaf, mine, rivalry, everywhere, floor, nearest, walk, axes, metric)
        store(where(mine, radius, load(radii, leaf)), radii, leaf)
        work += spent
        if len(focus.site):
            place = best_lane(radius, mine)
            anchor_radius = lane(radius, place)
            for axis in range(axes):
                anchor[0, axis] = tree.blocks[leaf, axis, place]
    return work


@inline
def _of_leaf(
    tree: Tree,
    leaf: int,
    mine: int,
    rivalry: Rivalry,
    everywhere: Floats,
    floor: Lanes,
    nearest: Nearest,
    walk: Walk,
    axes: int,
    metric: int,
) -> tuple[Lanes, int]:
    """Find the radii of a leaf's points `mine`. A point rests once its radius is under its `floor`."""
    rivals, _, k, at_home = rivalry
    tally, step, work = new_tally(mine, k), set_out(walk, tree, leaf, mine, at_home, axes), 0
    while True:
        if step.leaf != NO_NODE:
            theirs, itself = live_points(rivals, step.leaf), at_home and step.leaf == leaf
            tally = meet(nearest, tally, tree.blocks, leaf, rivals.blocks, step.leaf, theirs, itself, axes, metric)
            work += lane_count(mine) * lane_count(theirs)
        reach = where(at_most(floor, tally.radius), tally.radius, 0.0)
        step = next_leaf(walk, step, tree.blocks, leaf, reach, rivals, everywhere, axes, metric)
        if step.leaf == NO_NODE:
            return sift(nearest.found, tally, k).radius, work + step.work


@kernel
def _summarise(tree: Tree, radii: Floats, widest: Floats, narrowest: Floats) -> None:
    for node in range(len(tree.live) - 1, 0, -1):
        bits = tree.live[node]
        if bits:
            if node >= first_leaf(tree):
                wide = narrow = load(radii, node - first_leaf(tree))
            else:
                wide, narrow = load(widest, node), load(narrowest, node)
            parent, place = divmod(node - 1, WIDTH)
            widest[parent, place] = largest(where(bits, wide, 0.0))
            narrowest[parent, place] = smallest(where(bits, narrow, np.inf))
