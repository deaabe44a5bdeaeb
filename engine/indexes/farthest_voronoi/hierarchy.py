"""The nearest point of a tree node, from a Delaunay hierarchy of its points (after Devillers).

A point of a Delaunay triangulation that is not the nearest to a site has a neighbour that is nearer, so a walk from
neighbour to neighbour ends at the nearest. Layer 0 triangulates all of a node's distinct points. Layer i keeps one
point of the layer below, at random, from each run of 8ⁱ positions, and so the top layer has a single point. The walk
in each layer starts where the one above ended, and takes O(1) steps expected, whatever the points. A step from a
point with d neighbours takes O(log d). So a search takes O(log² n) expected, and O(log n) where degrees are small.

Each node rounds its points to a grid of 2⁵⁰ steps across its box, on which every test is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows, frozen
from nearfar.engine.indexes.farthest_voronoi.predicates import (
    POINT_BITS,
    SITE_BITS,
    Point,
    is_crossed_first,
    is_nearer,
    is_swept_first,
)
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.kernels.distances import L2, in_plane
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.simd import WIDTH, integer

# The grid's origin, and its step: a power of two.
Grid = tuple[float, float, float]

# A node's columns: its top layer, the position of that layer's point, and then a base for each layer below it.
HEIGHT, ENTRY, BASES = range(3)

# The run of a position, in layer i, is the position shifted by i times this.
RUN_BITS = 3

# More steps than rounding to the grid can add to a distance.
_GRID_ERROR = 2.0
_STEPS, _LEAST_STEP, _FARTHEST_SITE = 2.0**POINT_BITS, 5e-324, 2.0**SITE_BITS

# Up to this many neighbours are quicker to try one by one than to bisect.
_FEW_NEIGHBOURS = 16


class Hierarchies(NamedTuple):
    """In each layer of a node, a point's *slot* is the layer's base plus its run. Only the larger nodes are listed."""

    nodes: Ints  # [node, column]
    starts: Ints  # [slot]: where its neighbours start. They end where those of the next slot start.
    neighbours: Rows  # positions, anticlockwise round each point


NO_HIERARCHIES = Hierarchies(
    frozen(np.empty((0, 0), np.int64)), frozen(np.empty(0, np.int64)), frozen(np.empty(0, np.int32))
)


@inline
def has_hierarchy(hierarchies: Hierarchies, node: int) -> bool:
    """The root needs none, as a search opens it in any case."""
    return 0 < node < len(hierarchies.nodes)


@inline
def grid_of(tree: Tree, node: int) -> Grid:
    box = tree.boxes[(node - 1) // WIDTH, :, (node - 1) % WIDTH]
    extent = max(box[1] - box[0], box[3] - box[2], _LEAST_STEP)
    return box[0], box[2], max(math.ldexp(1.0, math.frexp(extent)[1] - POINT_BITS), _LEAST_STEP)


@inline
def _rounded(grid: Grid, point: Point) -> Point:
    return np.rint((point[0] - grid[0]) / grid[2]), np.rint((point[1] - grid[1]) / grid[2])


@inline
def coordinates(blocks: Floats, position: int) -> Point:
    return blocks[position // WIDTH, 0, position % WIDTH], blocks[position // WIDTH, 1, position % WIDTH]


@inline
def point_at(blocks: Floats, grid: Grid, position: int) -> Point:
    return _rounded(grid, coordinates(blocks, position))


@helper
def nearest_in(tree: Tree, hierarchies: Hierarchies, node: int, x: float, y: float) -> tuple[int, float, int]:
    """The position of a node's nearest point to (x, y), a distance that none of its points is under, and the work.

    The point's own distance exceeds that bound by under 1e-14 of the node's width.
    """
    grid = grid_of(tree, node)
    site = _rounded(grid, (x, y))
    if max(abs(site[0]), abs(site[1])) > _FARTHEST_SITE:
        # From this far, all of the node's points tie.
        return hierarchies.nodes[node, ENTRY], in_plane(x - grid[0], y - grid[1], L2) - 2 * _STEPS * grid[2], 1
    position, work = _walk(tree.blocks, hierarchies, node, grid, site)
    point = point_at(tree.blocks, grid, position)
    return position, (in_plane(point[0] - site[0], point[1] - site[1], L2) - _GRID_ERROR) * grid[2], work


@helper
def extreme_in(tree: Tree, hierarchies: Hierarchies, node: int, x: float, y: float) -> tuple[int, float, int]:
    """The position of a node's last point in the direction (x, y), the width of its grid, and the work.

    That is the nearest point to a site far off in that direction. None lies beyond it by 4e-15 of the width.
    """
    grid, longer = grid_of(tree, node), max(abs(x), abs(y), _LEAST_STEP)
    site = np.rint(x / longer * _FARTHEST_SITE), np.rint(y / longer * _FARTHEST_SITE)
    position, work = _walk(tree.blocks, hierarchies, node, grid, site)
    return position, _STEPS * grid[2], work


@helper
def _walk(blocks: Floats, hierarchies: Hierarchies, node: int, grid: Grid, site: Point) -> tuple[int, int]:
    nodes, starts, neighbours = hierarchies
    position, work = nodes[node, ENTRY], 1
    for layer in range(nodes[node, HEIGHT] - 1, -1, -1):
        previous = -1
        while position != previous:
            slot, previous = nodes[node, BASES + layer] + (position >> RUN_BITS * layer), position
            position, tried = _step(blocks, grid, site, position, neighbours[starts[slot] : starts[slot + 1]])
            work += tried
    return position, work


@inline
def _step(blocks: Floats, grid: Grid, site: Point, position: int, neighbours: Rows) -> tuple[int, int]:
    """A neighbour that is nearer to the site, or else the same position, and the work."""
    best, first, last, work = point_at(blocks, grid, position), 0, len(neighbours), 0
    if len(neighbours) > _FEW_NEIGHBOURS:
        first, work = _exit_of_cell(blocks, grid, site, best, neighbours)
        last = first + 1
    for place in range(first, last):
        point = point_at(blocks, grid, integer(neighbours[place]))
        if is_nearer(site, point, best):
            position, best = integer(neighbours[place]), point
    return position, work + last - first


@helper
def _exit_of_cell(blocks: Floats, grid: Grid, site: Point, centre: Point, neighbours: Rows) -> tuple[int, int]:
    """The place of the neighbour into whose Voronoi cell the ray from the centre to the site passes, and the work.

    If that one is no nearer to the site, the site is in the centre's own cell. One bisection finds the first neighbour
    on the site's side of the centre. From there the ray meets each bisector sooner than the last, up to the one sought.
    """
    count, work = len(neighbours), 1
    low, high, listed_first = 1, count, point_at(blocks, grid, integer(neighbours[0]))
    while low < high:
        middle, work = (low + high) // 2, work + 1
        if is_swept_first(centre, site, point_at(blocks, grid, integer(neighbours[middle])), listed_first):
            high = middle
        else:
            low = middle + 1
    high = low + count - 1
    while low < high:
        middle, work = (low + high) // 2, work + 2
        point = point_at(blocks, grid, integer(neighbours[middle % count]))
        if is_crossed_first(centre, site, point_at(blocks, grid, integer(neighbours[(middle + 1) % count])), point):
            low = middle + 1
        else:
            high = middle
    return low % count, work
