"""Closest pairs where the radii prune little: a sweep over the region's points, one *cell* of the tree at a time.

A cell is a node of 512 positions. Its points that are in the region, and whose radii could still beat the k-th pair,
are sorted along their widest axis. Each is then measured against the box round those before it, and is paired with them
only if that box is near enough. The points of later cells are measured in the same way, against the whole box.

Those boxes hold only points that count, unlike the tree's. So a row of points in any direction costs one step a point,
whatever lies beside it. A cell's size bounds what a poor axis can cost, and the memory.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree.frontier import descend, grown_frontier, is_full, new_frontier, pop_frontier
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import (
    MAX_DEPTH,
    NO_NODE,
    Tree,
    child,
    first_leaf,
    prefetch_radii,
)
from nearfar.engine.indexes.tree.neighbours import HIGH, LOW, box_gaps
from nearfar.engine.indexes.tree.radii import Radii
from nearfar.engine.kernels.distances import EARTH_RADIUS, HAVERSINE, add_axis_gap, between, least_distance, slack_of
from nearfar.engine.kernels.heap import Heap, new_heap, pack, unpack
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.pair_heap import distance_to_beat, drain_pairs, offer_pair, too_far_for
from nearfar.engine.kernels.scratch import stack_space
from nearfar.engine.kernels.simd import ALL_LANES, WIDTH, below, first_lane, lane, lane_count, load, splat
from nearfar.engine.query.budget import should_stop
from nearfar.engine.query.types import PairsFound

_CELL = WIDTH**3


class _Search(NamedTuple):
    tree: Tree
    radii: Radii
    points: Floats
    region: Floats
    metric: int
    top_k: Heap
    too_far: float
    stack: Ints  # parents, each packed with the lanes that are still to be visited


class _Gathered(NamedTuple):
    """One cell's points, and after them those of one leaf of a later cell."""

    sites: Floats  # [place, axis]
    rows: Ints  # [place]
    order: Ints  # the cell's places, along the axis of the sweep
    keys: Floats  # their coordinates on that axis
    box: Floats  # [axis, LOW or HIGH]


@kernel
def sweep(
    tree: Tree,
    radii: Radii,
    points: Floats,
    region: Floats,
    k: int,
    max_distance: float,
    metric: int,
    cap: int,
    stop: Bits,
) -> PairsFound:
    axes, places, top_k, frontier = tree.blocks.shape[1], _CELL + WIDTH, new_heap(k), new_frontier(stack_space())
    stack = np.empty(2 * MAX_DEPTH, np.int64)
    search = _Search(tree, radii, points, region, metric, top_k, too_far_for(max_distance, metric), stack)
    rows, order = np.empty(places, np.int64), np.empty(places, np.int64)
    gathered = _Gathered(np.empty((places, axes)), rows, order, np.empty(places), np.empty((axes, 2)))
    node = work = 0
    while node != NO_NODE and not should_stop(work, cap, stop):
        if child(child(node, 0), 0) >= first_leaf(tree):
            work += _sweep_cell(search, gathered, node, cap - work, stop)
            node = pop_frontier(frontier, _to_beat(search))
            continue
        bits, bounds = children_in(tree, node, region), load(radii.narrowest, node)
        work += lane_count(bits)
        if is_full(frontier):
            frontier = grown_frontier(frontier)
        node = descend(frontier, node, bounds, bits & below(bounds, _to_beat(search)), _to_beat(search))
    pairs, distances = drain_pairs(top_k)
    return pairs, distances, work


@inline
def _to_beat(search: _Search) -> float:
    return distance_to_beat(search.top_k, search.too_far)


@inline
def _sweep_cell(search: _Search, gathered: _Gathered, cell: int, cap: int, stop: Bits) -> int:
    """Offer the pairs that a cell's points form with each other and with later cells. Return the work done."""
    _reset(gathered.box, -np.inf, np.inf)
    work = _push(search, gathered.box, cell, ALL_LANES, 0)
    _, count, spent = _gather(search, gathered, 1, 0, _CELL)
    work += spent
    if not count:
        return work
    axis = _sort(gathered, count)
    _reset(gathered.box, np.inf, -np.inf)
    for rank in range(count):
        work += _pair(search, gathered, gathered.order[rank], axis, rank)
        _extend(gathered.box, gathered.sites, gathered.order[rank])
    while cell:
        cell, place = (cell - 1) // WIDTH, (cell - 1) % WIDTH
        work, depth = work + _push(search, gathered.box, cell, ALL_LANES << place + 1, 0), 1
        while depth and not should_stop(work, cap, stop):
            depth, end, spent = _gather(search, gathered, depth, count, count)
            work += spent
            for later in range(count, end):
                work += _pair(search, gathered, later, axis, count)
    return work


@helper
def _push(search: _Search, box: Floats, node: int, lanes: int, depth: int) -> int:
    """Stack those of a parent's `lanes` that could hold a partner for a point in the box. Return the work done."""
    tree, radii, to_beat = search.tree, search.radii, _to_beat(search)
    lanes &= children_in(tree, node, search.region)
    bits = lanes & below(load(radii.narrowest, node), to_beat)
    bits &= below(box_gaps(tree.boxes, node, box, len(box), search.metric), to_beat)
    prefetch_radii(tree, node, bits, radii.radii, radii.narrowest)
    search.stack[depth] = pack(node, bits)
    return lane_count(lanes)


@helper
def _gather(search: _Search, gathered: _Gathered, depth: int, count: int, most: int) -> tuple[int, int, int]:
    """Add points from the stack, in tree order, until there are over `most`. Return the depth, count and work."""
    tree, to_beat, work = search.tree, _to_beat(search), 0
    while depth and count <= most:
        parent, bits = unpack(search.stack[depth - 1])
        if not bits:
            depth -= 1
            continue
        node, search.stack[depth - 1] = child(parent, first_lane(bits)), pack(parent, bits & bits - 1)
        leaf = node - first_leaf(tree)
        if leaf < 0:
            work, depth = work + _push(search, gathered.box, node, ALL_LANES, depth), depth + 1
            continue
        bits = points_in(tree, search.points, leaf, search.region)
        work += lane_count(bits)
        bits &= below(load(search.radii.radii, leaf), to_beat)
        while bits:
            place, bits = first_lane(bits), bits & bits - 1
            for axis in range(tree.blocks.shape[1]):
                gathered.sites[count, axis] = tree.blocks[leaf, axis, place]
            gathered.rows[count], count = tree.rows[WIDTH * leaf + place], count + 1
    return depth, count, work


@inline
def _sort(gathered: _Gathered, count: int) -> int:
    """Order the points along their widest axis, and return it. Tree order leaves little for an insertion sort to do."""
    sites, _, order, keys, box = gathered
    _reset(box, np.inf, -np.inf)
    for place in range(count):
        _extend(box, sites, place)
    widest = 0
    for axis in range(len(box)):
        if box[axis, HIGH] - box[axis, LOW] > box[widest, HIGH] - box[widest, LOW]:
            widest = axis
    for place in range(count):
        rank, key = place, sites[place, widest]
        while rank and keys[rank - 1] > key:
            keys[rank], order[rank] = keys[rank - 1], order[rank - 1]
            rank -= 1
        keys[rank], order[rank] = key, place
    return widest


@inline
def _pair(search: _Search, gathered: _Gathered, place: int, axis: int, count: int) -> int:
    """Pair a point with the first `count` of the sweep, which the box holds. Return how many distances that took."""
    sites, rows, order, keys, box = gathered
    if not count or _gap(box, sites, place, search.metric) >= _to_beat(search):
        return 0
    key, low, end = sites[place, axis], 0, count
    while low < end:
        middle = (low + end) // 2
        low, end = (middle + 1, end) if keys[middle] - key < _reach(search) else (low, middle)
    rank = end
    while rank and key - keys[rank - 1] < _reach(search):
        rank -= 1
        distance = between(sites, place, sites, order[rank], search.metric)
        if distance < _to_beat(search):
            offer_pair(search.top_k, distance, rows[place], rows[order[rank]])
    return end - rank


@inline
def _reach(search: _Search) -> float:
    """A pair that counts is nearer than this on every axis. On the globe, an arc is no shorter than its chord."""
    return (_to_beat(search) + slack_of(HAVERSINE)) / EARTH_RADIUS if search.metric == HAVERSINE else _to_beat(search)


@inline
def _gap(box: Floats, sites: Floats, place: int, metric: int) -> float:
    sums = splat(0.0), splat(0.0)
    for axis in range(len(box)):
        at = splat(sites[place, axis])
        sums = add_axis_gap(splat(box[axis, LOW]), splat(box[axis, HIGH]), at, at, sums, metric)
    return lane(least_distance(sums, metric), 0)


@inline
def _reset(box: Floats, low: float, high: float) -> None:
    for axis in range(len(box)):
        box[axis, LOW], box[axis, HIGH] = low, high


@inline
def _extend(box: Floats, sites: Floats, place: int) -> None:
    for axis in range(len(box)):
        box[axis, LOW] = min(box[axis, LOW], sites[place, axis])
        box[axis, HIGH] = max(box[axis, HIGH], sites[place, axis])
