"""Where shards come close to each other. Only points there can form a close pair across two shards."""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, first_leaf
from nearfar.engine.kernels.distances import add_axis_gap, least_distance, slack_of
from nearfar.engine.kernels.jit import hot_kernel, inline
from nearfar.engine.kernels.simd import WIDTH, Lanes, at_most, first_lane, integer, load, splat
from nearfar.engine.shards.directory import live_in, shard_at

# A border usually has fewer, and room for a whole shard takes longer to allocate than the search takes.
_FEW_ROWS = 64


@hot_kernel
def with_later_neighbours(directory: Tree, region: Floats, clearances: Floats, reach: float, metric: int) -> Ints:
    """The shards in the region that have a later one there within `reach`, unless their clearance is greater."""
    found, count = np.empty(WIDTH * len(directory.live), np.int64), 0
    later, inside = np.empty(len(found), np.int64), live_in(directory, region)
    for node in range(1, len(inside)):
        bits = integer(inside[node])
        while bits:
            shard, bits = shard_at(node, first_lane(bits)), bits & bits - 1
            if clearances[shard] <= reach and _later_neighbours(directory, inside, shard, reach, metric, later):
                found[count], count = shard, count + 1
    return found[:count]


@hot_kernel
def border_rows(
    tree: Tree, points: Floats, region: Floats, directory: Tree, shard: int, reach: float, metric: int, cap: int
) -> tuple[Ints, int]:
    """A shard's live rows in the region within `reach` of a later shard's box, and the nodes visited, up to `cap`."""
    later = np.empty(WIDTH * len(directory.live), np.int64)
    later = later[: _later_neighbours(directory, live_in(directory, region), shard, reach, metric, later)]
    rows, count, work = np.empty(_FEW_ROWS, np.int64), 0, 0
    stack, depth = np.zeros(WIDTH * MAX_DEPTH, np.int64), 1
    while depth and work <= cap:
        depth, work = depth - 1, work + 1
        node = stack[depth]
        leaf = node - first_leaf(tree)
        wanted, bits = children_in(tree, node, region) if leaf < 0 else points_in(tree, points, leaf, region), 0
        array, at, per_axis = (tree.boxes, node, 2) if leaf < 0 else (tree.blocks, leaf, 1)
        for other in range(len(later)):
            bits |= wanted & at_most(_gaps(array, at, per_axis, directory, later[other], metric), reach)
            if bits == wanted:
                break
        if count + WIDTH > len(rows):
            rows, few = np.empty(len(tree.rows) + WIDTH, np.int64), rows
            for at in range(count):
                rows[at] = few[at]
        while bits:
            place, bits = first_lane(bits), bits & bits - 1
            if leaf < 0:
                stack[depth], depth = child(node, place), depth + 1
            else:
                rows[count], count = tree.rows[WIDTH * leaf + place], count + 1
    return rows[:count], work


@inline
def _later_neighbours(directory: Tree, inside: Bits, shard: int, reach: float, metric: int, found: Ints) -> int:
    count = 0
    for node in range(1 + shard // WIDTH, len(inside)):
        bits = integer(inside[node]) & at_most(_gaps(directory.boxes, node, 2, directory, shard, metric), reach)
        while bits:
            found[count], bits = shard_at(node, first_lane(bits)), bits & bits - 1
            count += found[count] > shard
    return count


@inline
def _gaps(array: Floats, at: int, per_axis: int, directory: Tree, shard: int, metric: int) -> Lanes:
    """At most the distance to a shard from eight points (one number for each axis) or boxes (two)."""
    sums, node, place = (splat(0.0), splat(0.0)), 1 + shard // WIDTH, shard % WIDTH
    for axis in range(directory.boxes.shape[1] // 2):
        low, high = load(array, at, per_axis * axis), load(array, at, per_axis * axis + per_axis - 1)
        sides = splat(directory.boxes[node, 2 * axis, place]), splat(directory.boxes[node, 2 * axis + 1, place])
        sums = add_axis_gap(low, high, sides[0], sides[1], sums, metric)
    return least_distance(sums, metric) - slack_of(metric)
