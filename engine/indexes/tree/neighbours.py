"""Walk over the leaves near one leaf's points, depth first and nearest child first.

In its own tree a walk starts at the leaf and works outwards, so most walks end after a few steps.
In another tree it starts at the root, or at a node that is known to be near.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.tree.in_region import children_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, NO_NODE, Tree, best_lane, child, first_leaf
from nearfar.engine.kernels.distances import EARTH_RADIUS, HAVERSINE, add_axis_gap, least_distance
from nearfar.engine.kernels.jit import allocating, inline
from nearfar.engine.kernels.simd import WIDTH, Lanes, below, largest, load, smallest, splat, store, where

LOW, HIGH = range(2)


class Walk(NamedTuple):
    """Scratch space for one walk at a time."""

    own_box: Floats  # [axis, LOW or HIGH]: around the points whose neighbours are sought
    gaps: Floats  # [depth, lane]: from that box to each child's
    unvisited: Ints  # [depth]: the children not yet visited


class Step(NamedTuple):
    """A walk's position: at `leaf`, or at NO_NODE when it is over. `top` is the root of the subtree being searched."""

    leaf: int
    parent: int
    depth: int  # of `parent` below `top`; -1 when everything under `top` is done
    top: int
    work: int
    lanes: int  # the points that have the leaf within their reach


@allocating
def new_walk(axes: int) -> Walk:
    return Walk(np.empty((axes, 2)), np.empty((MAX_DEPTH, WIDTH)), np.empty(MAX_DEPTH, np.int64))


@inline
def start_walk(walk: Walk, tree: Tree, leaf: int, bits: int, same_set: bool, axes: int) -> Step:
    """Start a walk for the points `bits` of a leaf. Within its own tree, the first step is that leaf itself."""
    for axis in range(axes):
        walk.own_box[axis, LOW] = smallest(where(bits, load(tree.blocks, leaf, axis), np.inf))
        walk.own_box[axis, HIGH] = largest(where(bits, load(tree.blocks, leaf, axis), -np.inf))
    if same_set:
        return Step(leaf, NO_NODE, -1, first_leaf(tree) + leaf, 0, bits)
    return Step(NO_NODE, 0, -1, NO_NODE, 0, 0)


@inline
def start_near(walk: Walk, tree: Tree, node: int, axes: int, metric: int) -> Step:
    """Move the start of a walk in another tree to the lowest of a node's ancestors that holds the walk's points."""
    while node and not encloses(tree.boxes, node, walk.own_box, 0.0, axes, metric):
        node = (node - 1) // WIDTH
    return Step(NO_NODE, node, -1, NO_NODE, 0, 0)


@inline
def box_gaps(boxes: Floats, node: int, own_box: Floats, axes: int, metric: int) -> Lanes:
    sums = splat(0.0), splat(0.0)
    for axis in range(axes):
        low, high = splat(own_box[axis, LOW]), splat(own_box[axis, HIGH])
        sums = add_axis_gap(load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1), low, high, sums, metric)
    return least_distance(sums, metric)


@inline
def _point_gaps(blocks: Floats, leaf: int, boxes: Floats, node: int, place: int, axes: int, metric: int) -> Lanes:
    sums = splat(0.0), splat(0.0)
    for axis in range(axes):
        low, high = splat(boxes[node, 2 * axis, place]), splat(boxes[node, 2 * axis + 1, place])
        sums = add_axis_gap(low, high, load(blocks, leaf, axis), load(blocks, leaf, axis), sums, metric)
    return least_distance(sums, metric)


@inline
def encloses(boxes: Floats, node: int, own_box: Floats, reach: float, axes: int, metric: int) -> bool:
    """Whether a node's box holds everything within `reach`. If so the walk is over, since kd cells do not overlap."""
    parent, place = (node - 1) // WIDTH, (node - 1) % WIDTH
    margin = np.inf
    for axis in range(axes):
        low, high = boxes[parent, 2 * axis, place], boxes[parent, 2 * axis + 1, place]
        margin = min(margin, own_box[axis, LOW] - low, high - own_box[axis, HIGH])
    # An arc is no shorter than its chord.
    return reach <= (margin * EARTH_RADIUS if metric == HAVERSINE else margin)


@inline
def next_leaf(
    walk: Walk,
    step: Step,
    blocks: Floats,
    leaf: int,
    reach: Lanes,
    among: Tree,
    region: Floats,
    axes: int,
    metric: int,
) -> Step:
    """Go on to the next leaf of `among` that is in the region, and nearer to some point than that point's reach."""
    _, node, depth, top, work, _ = step
    farthest = largest(reach)
    while farthest > 0:
        passed, unvisited = 0, walk.unvisited[depth] & below(load(walk.gaps, depth), farthest) if depth >= 0 else 0
        if depth < 0:
            if top == 0 or (top != NO_NODE and encloses(among.boxes, top, walk.own_box, farthest, axes, metric)):
                break
            node, passed = (node, 0) if top == NO_NODE else ((top - 1) // WIDTH, 1 << (top - 1) % WIDTH)
            top = node
        elif unvisited:
            place = best_lane(load(walk.gaps, depth), unvisited)
            walk.unvisited[depth] = unvisited ^ 1 << place
            lanes = below(_point_gaps(blocks, leaf, among.boxes, node, place, axes, metric), reach)
            if not lanes:
                continue
            if child(node, place) >= first_leaf(among):
                return Step(child(node, place) - first_leaf(among), node, depth, top, work, lanes)
            node = child(node, place)
        else:
            node, depth = (node - 1) // WIDTH, depth - 1
            continue
        depth, work = depth + 1, work + WIDTH
        store(box_gaps(among.boxes, node, walk.own_box, axes, metric), walk.gaps, depth)
        walk.unvisited[depth] = children_in(among, node, region) & ~passed
    return Step(NO_NODE, node, depth, top, work, 0)
