"""Each point's *radius*: the distance to its k-th nearest rival. Reverse and closest-pair queries prune by it.

A leaf's eight points search the rivals' tree together. That takes O(log n + k log k) a point in few
dimensions, and tends to O(n) in many, so the cost is estimated first. Memory: about 11 bytes a point.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Bits, Floats, aligned_zeros, frozen
from engine.budget import NO_BUDGET, UNLIMITED, Budget, exhausted
from engine.errors import BudgetExceededError
from engine.indexes.tree.build import TREE, on_the_tree
from engine.indexes.tree.layout import NO_NODE, Tree, first_leaf, live_points
from engine.indexes.tree.neighbours import Walk, new_walk, next_leaf, set_out
from engine.kernels.distances import CODES, L2, to_block
from engine.kernels.jit import inline, kernel
from engine.kernels.lanes import (
    WIDTH,
    Lanes,
    at_most,
    lane_count,
    largest,
    load,
    smallest,
    splat,
    store,
    where,
)
from engine.kernels.nearest import Nearest, meet, new_nearest, new_tally, sift
from engine.queries import EVERYWHERE
from engine.shelf import Recipe
from engine.source import IndexKind, Source
from engine.threads import in_parallel, spans

_NO_SITE = np.empty((0, 0))
_LEAVES_FOR_A_THREAD = 500
_SAMPLE_LEAVES = 24

# In coordinates read, of which a core does several a nanosecond. Uploads and queries wait for a build that
# is within the allowance. One up to `_BACKGROUND_FACTOR` times dearer is started by the first query.
_LEAST_ALLOWANCE = 3e9
_ALLOWANCE_A_POINT = 3000
_BACKGROUND_FACTOR = 100


class Radii(NamedTuple):
    radii: Floats  # [leaf, lane]; infinite with fewer than k rivals
    widest: Floats  # [parent, lane]: the largest radius under each child
    narrowest: Floats  # the smallest


class Rivalry(NamedTuple):
    metric: int
    k: int
    at_home: bool  # the rivals are the points themselves


def _trees(source: Source, metric: str, rivals: Source | None, budget: Budget = NO_BUDGET) -> tuple[Tree, Tree]:
    return source.index(TREE, metric, budget), (rivals or source).index(TREE, metric, budget)


def _build(source: Source, metric: str, k: int = 1, rivals: Source | None = None) -> Radii:
    return measure(*_trees(source, metric, rivals), Rivalry(CODES[metric], k, rivals is None))[0]


RADII = IndexKind("radii", Radii, _build, format=on_the_tree(1), peak_bytes=lambda count, _: 14 * count, essential=True)


def recipe(source: Source, metric: str, k: int = 1, rivals: Source | None = None) -> Recipe:
    """Radii that are cached within the memory budget, and never stored."""
    build = lambda: _build(source, metric, k, rivals)  # noqa: E731
    return source.recipe(RADII, metric)._replace(build=build, essential=False, variant=k)


def if_affordable(
    source: Source, metric: str, k: int, rivals: Source | None, budget: Budget, *, start: bool = True
) -> Radii | None:
    """Return the radii if they exist or are cheap to build. If they are dear but within reach, `start` them."""
    main, shelf = k == 1 and rivals is None, source.shelf_for(rivals)
    if radii := source.peek(RADII, metric) if main else shelf.peek(source.key(RADII, metric), k):
        return radii
    wanted = source.recipe(RADII, metric) if main else recipe(source, metric, k, rivals)
    if budget.distances is not None:
        raise BudgetExceededError
    cost = 0 if main and shelf.is_stored(wanted.key) else _cost_in_allowances(source, metric, k, rivals, budget)
    if not shelf.may_fit(wanted):
        return None
    if cost <= 1:
        return source.index(RADII, metric, budget) if main else shelf.get(wanted, budget)
    if start and cost <= _BACKGROUND_FACTOR:
        shelf.start(wanted)
    return None


def _cost_in_allowances(source: Source, metric: str, k: int, rivals: Source | None, budget: Budget) -> float:
    tree, rival_tree = _trees(source, metric, rivals, budget)
    leaves, axes = tree.blocks.shape[:2]
    allowance = max(_LEAST_ALLOWANCE, len(tree.rows) * max(_ALLOWANCE_A_POINT, 20 * k * axes))
    if len(tree.rows) * len(rival_tree.rows) * axes <= allowance:
        return 0.0
    shelf, key = source.shelf_for(rivals), ("cost of radii", metric, k)
    if (cost := shelf.memory.get(shelf, key)) is None:
        step, rivalry = leaves // _SAMPLE_LEAVES + 1, Rivalry(CODES[metric], k, rivals is None)
        cap = int(_BACKGROUND_FACTOR * allowance / step / axes)
        radii = np.empty((leaves, WIDTH))
        work = _measure(tree, rival_tree, rivalry, EVERYWHERE, _NO_SITE, radii, 0, leaves, step, cap, NO_BUDGET.stop)
        shelf.memory.put(shelf, key, cost := work * step * axes / allowance, 0)
    return float(cost)


def measure(
    tree: Tree, rivals: Tree, rivalry: Rivalry, site: Floats = _NO_SITE, budget: Budget = NO_BUDGET
) -> tuple[Radii, int]:
    """Return the radii of the tree's live points, and the work that they took.

    Given an embedded `site`, a point gives up once its ball is known to miss the site. Its radius is then
    too large, yet still short of the site. In many dimensions that takes a few steps in place of a scan.
    """
    radii = aligned_zeros(len(tree.blocks), WIDTH)
    tasks = [
        (tree, rivals, rivalry, EVERYWHERE, site, radii, start, last, 1, UNLIMITED, budget.stop)
        for start, last in spans(len(radii), _LEAVES_FOR_A_THREAD // rivalry.k + 1)
    ]
    work = sum(in_parallel(_measure, tasks))
    widest, narrowest = aligned_zeros(len(tree.boxes), WIDTH), aligned_zeros(len(tree.boxes), WIDTH)
    _summarise(tree, radii, widest, narrowest)
    return Radii(frozen(radii), frozen(widest), frozen(narrowest)), work


@kernel
def _measure(
    tree: Tree,
    rivals: Tree,
    rivalry: Rivalry,
    everywhere: Floats,
    site: Floats,
    radii: Floats,
    start: int,
    last: int,
    step: int,
    cap: int,
    stop: Bits,
) -> int:
    axes, metric, work = tree.blocks.shape[1], rivalry.metric, 0
    nearest, walk = new_nearest(rivalry.k, axes), new_walk(axes)
    for leaf in range(start, last, step):
        if exhausted(work, cap, stop):
            break
        if tree.live[first_leaf(tree) + leaf]:
            floor = to_block(tree.blocks, leaf, site, 0, axes, metric) if len(site) else splat(0.0)
            if axes == 2 and metric == L2:
                radius, spent = _of_leaf(tree, leaf, rivals, rivalry.at_home, everywhere, floor, nearest, walk, 2, L2)
            else:
                radius, spent = _of_leaf(
                    tree, leaf, rivals, rivalry.at_home, everywhere, floor, nearest, walk, axes, metric
                )
            store(radius, radii, leaf)
            work += spent
    return work


@inline
def _of_leaf(
    tree: Tree,
    leaf: int,
    rivals: Tree,
    at_home: bool,
    everywhere: Floats,
    floor: Lanes,
    nearest: Nearest,
    walk: Walk,
    axes: int,
    metric: int,
) -> tuple[Lanes, int]:
    """Find one leaf's radii. A point rests once its radius is under its `floor`."""
    mine = live_points(tree, leaf)
    tally, step, work = new_tally(mine, nearest.k), set_out(walk, tree, leaf, mine, at_home, axes), 0
    while True:
        if step.leaf != NO_NODE:
            theirs, itself = (
                live_points(rivals, step.leaf),
                at_home and step.leaf == leaf,
            )
            tally = meet(nearest, tally, tree.blocks, leaf, rivals.blocks, step.leaf, theirs, itself, axes, metric)
            work += lane_count(mine) * lane_count(theirs)
        reach = where(at_most(floor, tally.radius), tally.radius, 0.0)
        step = next_leaf(walk, step, tree.blocks, leaf, reach, rivals, everywhere, axes, metric)
        if step.leaf == NO_NODE:
            return sift(nearest.found, tally, nearest.k).radius, work + step.work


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
