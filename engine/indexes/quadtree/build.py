"""Build the quadtree: mark cells, sort the marks in Z-order, nest the cells, and fill their lists top down."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.indexes.quadtree.cells import (
    EQUAL,
    NO_BIT,
    ROOT_LEVEL,
    compared,
    corner_of,
    highest_difference,
    level_wider_than,
    nearest_in_cell,
)
from nearfar.engine.indexes.quadtree.layout import LEVEL, PARENT, ROOT, SHORTCUT, Quadtree, enclosing_cell
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.radii_cache import RADII
from nearfar.engine.kernels.distances import CODES, EARTH_RADIUS, HAVERSINE, L2, SPHERE_TIE, between
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import integer
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

# Cells are marked for a slightly larger ball, so that rounding cannot hide one. Only the query's test is exact.
_MARGIN = 1 + 1e-12

# A lone point's ball is infinite. This reaches every allowed site.
_MAX_RADIUS = 1e102

# A *mark* is a ball's number, and below it a bit for each axis: whether the cell is at the ball's low or high side.
_SIDE_BITS = 4

_BALLS_PER_THREAD = 10_000


class Balls(NamedTuple):
    """The balls as the build uses them: in a flat metric, and slightly enlarged."""

    centres: Floats
    radii: Floats
    levels: Ints  # of the cells that each one marks
    corners: Ints  # [ball, axis, side]: of those cells
    metric: int


def build(indexes: IndexSet, metric: str) -> Quadtree:
    centres, radii, row_starts, rows = _merged(indexes, metric)
    balls = _inflated(centres, radii, CODES[metric])
    pieces = spans(len(radii), _BALLS_PER_THREAD)
    marks = _sorted(balls, np.concatenate(in_parallel(_mark, [(balls, *span) for span in pieces])))
    mark_starts = _group(balls, marks)
    corners, links = _nest(balls, marks, mark_starts)
    list_starts, lists = _lists(balls, marks, mark_starts, links)
    return Quadtree(centres, radii, row_starts, rows, corners, links, list_starts, lists)


def _peak_bytes(count: int, dimensions: int) -> int:
    """As if each ball had all 2^axes of its cells to itself. Two coordinates may embed as three."""
    axes = 3 if dimensions == 2 else dimensions
    return count * (120 + 32 * axes + ((60 + 8 * axes) << axes))


# On the sphere, the lists of format 1 lack the balls that reach a cell only by a tie.
INDEX = IndexKind("quadtree", Quadtree, build, format=1, sphere_format=2, peak_bytes=_peak_bytes)


def _merged(indexes: IndexSet, metric: str) -> tuple[Floats, Floats, Rows, Rows]:
    """Each distinct point's centre and radius, and the rows at it. The tree's order keeps neighbours together."""
    tree, count = indexes.get(TREE, metric), len(indexes.points)
    centres = tree.blocks.transpose(0, 2, 1).reshape(-1, tree.blocks.shape[1])[:count]
    radii, rows = indexes.get(RADII, metric).radii.ravel()[:count], tree.rows[:count]
    copies = np.flatnonzero(radii == 0)
    copies = copies[np.lexsort((rows[copies], *centres[copies].T))]
    order = np.concatenate([np.flatnonzero(radii), copies])
    centres, is_new = centres[order], np.ones(count + 1, bool)
    is_new[1:-1] = (centres[1:] != centres[:-1]).any(axis=1)
    starts = np.flatnonzero(is_new).astype(np.int32)
    return centres[starts[:-1]], radii[order[starts[:-1]]], starts, rows[order]


def _inflated(centres: Floats, radii: Floats, metric: int) -> Balls:
    if metric == HAVERSINE:
        # A ball must reach the sites that tie with its radius. No chord is longer than its arc.
        radii, metric = (radii + SPHERE_TIE) / EARTH_RADIUS, L2
    radii = np.minimum(radii * _MARGIN, _MAX_RADIUS)
    return Balls(centres, radii, np.empty(len(radii), np.int64), np.empty((*centres.shape, 2), np.int64), metric)


@inline
def _corner(balls: Balls, mark: int, axis: int) -> int:
    return integer(balls.corners[mark >> _SIDE_BITS, axis, mark >> axis & 1])


@helper
def _overlaps(balls: Balls, ball: int, mark: int, point: Floats) -> bool:
    """Whether a ball meets the cell of a mark. `point` is scratch space for one point."""
    level = balls.levels[mark >> _SIDE_BITS]
    for axis in range(point.shape[1]):
        point[0, axis] = nearest_in_cell(balls.centres[ball, axis], _corner(balls, mark, axis), level)
    return bool(between(balls.centres, ball, point, 0, balls.metric) <= balls.radii[ball])


@kernel
def _mark(balls: Balls, start: int, stop: int) -> Ints:
    """Set the levels and corners of some balls, and return their marks."""
    axes = balls.centres.shape[1]
    marks, count, point = np.empty((stop - start) << axes, np.int64), 0, np.empty((1, axes))
    for ball in range(start, stop):
        radius, width, straddled = balls.radii[ball], 0.0, 0
        for axis in range(axes):
            width = max(width, (balls.centres[ball, axis] + radius) - (balls.centres[ball, axis] - radius))
        level = balls.levels[ball] = level_wider_than(width)
        for axis in range(axes):
            low = balls.corners[ball, axis, 0] = corner_of(balls.centres[ball, axis] - radius, level)
            high = balls.corners[ball, axis, 1] = corner_of(balls.centres[ball, axis] + radius, level)
            straddled |= (low != high) << axis
        for sides in range(1 << axes):
            mark = ball << _SIDE_BITS | sides
            if not sides & ~straddled and _overlaps(balls, ball, mark, point):
                marks[count], count = mark, count + 1
    return marks[:count]


@inline
def _precedes(balls: Balls, mark: int, other: int) -> bool:
    """Whether one mark's cell comes before another's."""
    bit, before = EQUAL
    for axis in range(balls.centres.shape[1]):
        bit, before = compared((bit, before), _corner(balls, mark, axis), _corner(balls, other, axis))
    return before if bit != NO_BIT else bool(balls.levels[mark >> _SIDE_BITS] > balls.levels[other >> _SIDE_BITS])


def _sorted(balls: Balls, marks: Ints) -> Ints:
    """A merge sort, since no key of a fixed length gives the Z-order of all floats."""
    spare, run = np.empty_like(marks), 1
    while run < len(marks):
        merges = spans(-(-len(marks) // (2 * run)), _BALLS_PER_THREAD // run + 1)
        in_parallel(_merge, [(balls, marks, spare, run, *span) for span in merges])
        marks, spare, run = spare, marks, 2 * run
    return marks


@kernel
def _merge(balls: Balls, marks: Ints, merged: Ints, run: int, start: int, stop: int) -> None:
    """Merge each two sorted runs into one, from the `start`-th two up to the `stop`-th."""
    for first in range(2 * run * start, 2 * run * stop, 2 * run):
        middle, last = min(first + run, len(marks)), min(first + 2 * run, len(marks))
        left, right = first, middle
        for place in range(first, last):
            if left == middle or (right < last and _precedes(balls, marks[right], marks[left])):
                merged[place], right = marks[right], right + 1
            else:
                merged[place], left = marks[left], left + 1


@kernel
def _group(balls: Balls, marks: Ints) -> Ints:
    """Where each cell's marks start, and where the last one's end. The root has none."""
    starts, cells = np.zeros(len(marks) + 2, np.int64), 1
    for place in range(len(marks)):
        if place == 0 or _precedes(balls, marks[place - 1], marks[place]):
            starts[cells], cells = place, cells + 1
    starts[cells] = len(marks)
    return starts[: cells + 1]


@kernel
def _nest(balls: Balls, marks: Ints, mark_starts: Ints) -> tuple[Ints, Rows]:
    """Each cell's corner and links. Its parent is the cell before it, or an ancestor of that."""
    cells, axes = len(mark_starts) - 1, balls.centres.shape[1]
    corners, links = np.zeros((cells, axes), np.int64), np.zeros((cells, 3), np.int32)
    depths = np.zeros(cells, np.int32)
    links[ROOT, LEVEL] = ROOT_LEVEL
    for cell in range(1, cells):
        mark, bit = marks[mark_starts[cell]], NO_BIT
        for axis in range(axes):
            corners[cell, axis] = _corner(balls, mark, axis)
            bit = max(bit, highest_difference(corners[cell, axis], corners[cell - 1, axis]))
        parent = enclosing_cell(links, cell - 1, bit)[0]
        near = links[parent, SHORTCUT]
        far = links[near, SHORTCUT]
        links[cell, LEVEL], links[cell, PARENT] = balls.levels[mark >> _SIDE_BITS], parent
        links[cell, SHORTCUT] = far if depths[parent] - depths[near] == depths[near] - depths[far] else parent
        depths[cell] = depths[parent] + 1
    return corners, links


def _lists(balls: Balls, marks: Ints, mark_starts: Ints, links: Rows) -> tuple[Ints, Rows]:
    list_starts, lists, cell = np.zeros(len(links) + 1, np.int64), np.empty(len(marks), np.int32), 1
    while (cell := _fill_lists(balls, marks, mark_starts, links, list_starts, lists, cell)) < len(links):
        lists = np.concatenate([lists, np.empty(len(lists) // 2 + 1, np.int32)])
    return list_starts, lists[: list_starts[-1]].copy()


@kernel
def _fill_lists(
    balls: Balls, marks: Ints, mark_starts: Ints, links: Rows, list_starts: Ints, lists: Rows, start: int
) -> int:
    """List each cell's own balls, and those of its parent that reach it. Return the first cell that has no room."""
    point, filled = np.empty((1, balls.centres.shape[1])), list_starts[start]
    for cell in range(start, len(links)):
        first, last, parent = mark_starts[cell], mark_starts[cell + 1], links[cell, PARENT]
        if filled + last - first + list_starts[parent + 1] - list_starts[parent] > len(lists):
            return cell
        for place in range(first, last):
            lists[filled], filled = marks[place] >> _SIDE_BITS, filled + 1
        for place in range(list_starts[parent], list_starts[parent + 1]):
            lists[filled] = lists[place]
            filled += _overlaps(balls, integer(lists[place]), marks[first], point)
        list_starts[cell + 1] = filled
    return len(links)
