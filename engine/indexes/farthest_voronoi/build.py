"""Build the index: the partition tree, and a Delaunay hierarchy for each of its nodes of 512 positions or more.

A level of hierarchies takes O(n log n) and 37 bytes a point, and a million points have four such levels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.indexes.farthest_voronoi.delaunay import HALF_EDGES_PER_POINT, triangulate, write_neighbours
from nearfar.engine.indexes.farthest_voronoi.hierarchy import (
    BASES,
    ENTRY,
    HEIGHT,
    RUN_BITS,
    Grid,
    Hierarchies,
    grid_of,
    point_at,
)
from nearfar.engine.indexes.farthest_voronoi.partition import partition_tree
from nearfar.engine.indexes.tree.bands import BANDS, bands_of
from nearfar.engine.indexes.tree.build import TREE, tree_format
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree
from nearfar.engine.kernels.jit import allocating, kernel
from nearfar.engine.kernels.selection import sort
from nearfar.engine.kernels.simd import WIDTH, integer
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

# A node of height i has 8ⁱ positions. Below this height, a pass over them is about as quick as a search.
_LEAST_HEIGHT = 3
_NO_POINT = -1

# A point in the tree; a slot's start and its neighbours; and what a triangulation takes for each point meanwhile.
_TREE_BYTES, _SLOT_BYTES, _SCRATCH_BYTES = 30, 8 + 4 * HALF_EDGES_PER_POINT, 120


class Partition(NamedTuple):
    """The kd-tree's bands, and then the partition tree's own arrays, its bands and its hierarchies."""

    kd_bands: Floats
    blocks: Floats
    rows: Rows
    boxes: Floats
    bands: Floats
    nodes: Ints
    starts: Ints
    neighbours: Rows

    def tree(self, kd_tree: Tree) -> Tree:
        return kd_tree._replace(blocks=self.blocks, rows=self.rows, boxes=self.boxes)

    def hierarchies(self) -> Hierarchies:
        return Hierarchies(self.nodes, self.starts, self.neighbours)


def build(indexes: IndexSet, metric: str) -> Partition:
    kd_tree = indexes.get(TREE, metric)
    tree = partition_tree(indexes.points, kd_tree, WIDTH**_LEAST_HEIGHT)
    return Partition(bands_of(kd_tree), tree.blocks, tree.rows, tree.boxes, bands_of(tree), *_hierarchies_of(tree))


def _hierarchies_of(tree: Tree) -> Hierarchies:
    levels, slots = list(_levels(len(tree.rows))), 0
    nodes = np.zeros((levels[-1][1].stop if levels else 1, BASES + MAX_DEPTH), np.int64)
    for height, level in levels:
        for place, node in enumerate(level):
            positions = range(place * WIDTH**height, min((place + 1) * WIDTH**height, len(tree.rows)))
            nodes[node, HEIGHT], nodes[node, ENTRY] = height, positions.start
            for layer in range(height):
                first_run, last_run = positions[0] >> RUN_BITS * layer, positions[-1] >> RUN_BITS * layer
                nodes[node, BASES + layer] = slots - first_run
                slots += last_run - first_run + 2  # One more marks the end of the last run's neighbours.
    starts, neighbours = np.zeros(slots, np.int64), np.zeros(HALF_EDGES_PER_POINT * slots, np.int32)
    # With no levels, an empty task still compiles the kernel, as a warm-up on a few points must.
    for _, level in levels or [(0, range(0))]:
        pieces = [(level.start + first, level.start + last) for first, last in spans(len(level), 1)]
        in_parallel(_fill, [(tree, nodes, starts, neighbours, *piece) for piece in pieces])
    return Hierarchies(nodes, starts, neighbours)


def _levels(positions: int) -> Iterator[tuple[int, range]]:
    """The height and the nodes of each level that has hierarchies, from the top."""
    first = 0
    for height in range(MAX_DEPTH, _LEAST_HEIGHT - 1, -1):
        if WIDTH**height < positions:
            first = WIDTH * first + 1
            yield height, range(first, first - (-positions // WIDTH**height))


def _peak_bytes(count: int, dimensions: int) -> int:
    """The layers above the first add a seventh to a level's slots, and the table of nodes a little more."""
    level_bytes = count * _SLOT_BYTES * 7 // 6
    kept = _TREE_BYTES * count + 2 * BANDS.peak_bytes(count, dimensions) + level_bytes * len(list(_levels(count)))
    return kept + _SCRATCH_BYTES * count


INDEX = IndexKind("partition", Partition, build, format=tree_format(1), peak_bytes=_peak_bytes)


@kernel
def _fill(tree: Tree, nodes: Ints, starts: Ints, neighbours: Rows, first_node: int, last_node: int) -> None:
    """Triangulate each layer of these nodes. A node's entry comes in as its first position."""
    for node in range(first_node, last_node):
        grid, first = grid_of(tree, node), nodes[node, ENTRY]
        last = min(first + (1 << RUN_BITS * nodes[node, HEIGHT]), len(tree.rows))
        positions = _distinct(tree.blocks, grid, first, last)
        for layer in range(nodes[node, HEIGHT]):
            first_run, last_run = first >> RUN_BITS * layer, (last - 1) >> RUN_BITS * layer
            by_run = _by_run(positions, layer, first_run, last_run)
            mesh = triangulate(_points_at(tree.blocks, grid, positions))
            slot = nodes[node, BASES + layer] + first_run
            starts[slot] = end = HALF_EDGES_PER_POINT * slot
            for run in range(len(by_run)):
                if by_run[run] != _NO_POINT:
                    end = write_neighbours(mesh, integer(by_run[run]), positions, neighbours, end)
                starts[slot + run + 1] = end
            positions = _sample(positions, by_run, node + layer)
        nodes[node, ENTRY] = positions[0]


@allocating
def _points_at(blocks: Floats, grid: Grid, positions: Rows) -> Floats:
    points = np.empty((len(positions), 2))
    for place in range(len(positions)):
        points[place, 0], points[place, 1] = point_at(blocks, grid, integer(positions[place]))
    return points


@allocating
def _distinct(blocks: Floats, grid: Grid, first: int, last: int) -> Rows:
    """The positions, by x and then by y. Of copies only the first stays, so the last leaf's filler never does."""
    keys, positions, count = np.empty(last - first), np.empty(last - first, np.int32), 0
    for place in range(len(keys)):
        keys[place] = point_at(blocks, grid, first + place)[1]
    by_y = sort(keys)[1]
    for place in range(len(keys)):
        keys[place] = point_at(blocks, grid, first + by_y[place])[0]
    previous = -1.0, -1.0
    for place in sort(keys)[1]:
        point = point_at(blocks, grid, first + by_y[place])
        if point != previous:
            positions[count], count, previous = first + by_y[place], count + 1, point
    return positions[:count]


@allocating
def _by_run(positions: Rows, layer: int, first_run: int, last_run: int) -> Rows:
    """For each of a layer's runs, the place of its point among `positions`."""
    by_run = np.full(last_run - first_run + 1, _NO_POINT, np.int32)
    for place in range(len(positions)):
        by_run[(positions[place] >> RUN_BITS * layer) - first_run] = place
    return by_run


@allocating
def _sample(positions: Rows, by_run: Rows, seed: int) -> Rows:
    """The next layer: one point at random from every eight runs. The order stays."""
    chosen = np.zeros(len(positions), np.bool_)
    for first in range(0, len(by_run), WIDTH):
        choice, seen = _NO_POINT, 0
        for place in by_run[first : first + WIDTH]:
            if place != _NO_POINT:
                seed, seen = (seed * 1103515245 + 12345) & 0x7FFFFFFF, seen + 1
                choice = place if seed * seen >> 31 == 0 else choice
        if seen:
            chosen[choice] = True
    sample, count = np.empty(len(positions), np.int32), 0
    for place in range(len(positions)):
        if chosen[place]:
            sample[count], count = positions[place], count + 1
    return sample[:count]
