"""The Delaunay triangulation, by Guibas and Stolfi's divide and conquer, in O(n log n).

The points are distinct, have whole coordinates, and are sorted by x and then by y. Any may be collinear or cocircular.
An edge is two half-edges, e and e ^ 1, which leave its two ends. Those that leave one point form a circular list.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.indexes.farthest_voronoi.predicates import Point, in_circle, turns_left
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import integer

# A planar graph has fewer than three edges a point.
HALF_EDGES_PER_POINT = 6

# A half-edge's columns: the point that it leaves, and the next half-edge round that point in each direction.
_ORIGIN, _ANTICLOCKWISE, _CLOCKWISE = range(3)

# Edge 0 is never used. It heads the list of free edges, which is linked through this column.
_NO_EDGE, _NEXT_FREE = 0, _ANTICLOCKWISE


class Mesh(NamedTuple):
    points: Floats  # [point, axis]
    edges: Rows  # [half-edge, column]
    leaving: Rows  # [point]: one of its half-edges


@allocating
def triangulate(points: Floats) -> Mesh:
    count = len(points)
    edges = np.empty((HALF_EDGES_PER_POINT * count + 2, 3), np.int32)
    for edge in range(0, len(edges), 2):
        edges[edge, _NEXT_FREE] = edge + 2
    mesh = Mesh(points, edges, np.zeros(count, np.int32))
    _merge_all(mesh, np.empty((count // 2, 2), np.int64))
    return mesh


@helper
def write_neighbours(mesh: Mesh, point: int, names: Rows, into: Rows, start: int) -> int:
    """Write the names of a point's neighbours, anticlockwise, from into[start] on. Return where they end."""
    edge = first = integer(mesh.leaving[point])
    while edge != _NO_EDGE:
        into[start], start = names[mesh.edges[edge ^ 1, _ORIGIN]], start + 1
        edge = _turn(mesh, edge, _ANTICLOCKWISE)
        if edge == first:
            break
    return start


@helper
def _merge_all(mesh: Mesh, hulls: Ints) -> None:
    """Start from pairs, and merge neighbouring parts until one is left.

    A part is known by two half-edges of its hull: the one that leaves its first point anticlockwise, and the one
    that leaves its last point clockwise.
    """
    for part in range(len(hulls)):
        edge = _add_edge(mesh, 2 * part, _NO_EDGE, 2 * part + 1, _NO_EDGE)
        hulls[part, 0], hulls[part, 1] = edge, edge ^ 1
    if len(hulls) and len(mesh.points) % 2:
        hulls[-1, 0], hulls[-1, 1] = _add_last_point(mesh, hulls[-1, 0])
    width = 1
    while width < len(hulls):
        for left in range(0, len(hulls) - width, 2 * width):
            right = left + width
            first, last = _merge(mesh, hulls[left, 0], hulls[left, 1], hulls[right, 0], hulls[right, 1])
            hulls[left, 0], hulls[left, 1] = first, last
        width *= 2


@helper
def _add_last_point(mesh: Mesh, pair: int) -> tuple[int, int]:
    """Make the last pair a part of three, and return its hull's two half-edges."""
    last = len(mesh.points) - 1
    onward = _add_edge(mesh, last - 1, pair ^ 1, last, _NO_EDGE)
    a, b, c = _start(mesh, pair), _end(mesh, pair), _end(mesh, onward)
    if turns_left(a, c, b):
        closing = _connect(mesh, onward, pair)
        return closing ^ 1, closing
    if turns_left(a, b, c):
        _connect(mesh, onward, pair)
    return pair, onward ^ 1


@helper
def _merge(mesh: Mesh, first: int, left: int, right: int, last: int) -> tuple[int, int]:
    """Join two parts by their lower common tangent, and then by one edge after another up to the upper one."""
    while True:
        if turns_left(_start(mesh, left), _end(mesh, left), _start(mesh, right)):
            left = _turn(mesh, left ^ 1, _CLOCKWISE)
        elif turns_left(_end(mesh, right), _start(mesh, right), _start(mesh, left)):
            right = _turn(mesh, right ^ 1, _ANTICLOCKWISE)
        else:
            break
    base = _connect(mesh, right ^ 1, left)  # from right to left
    first = base ^ 1 if mesh.edges[left, _ORIGIN] == mesh.edges[first, _ORIGIN] else first
    last = base if mesh.edges[right, _ORIGIN] == mesh.edges[last, _ORIGIN] else last
    while True:
        left, right = _candidate(mesh, base, base ^ 1, _ANTICLOCKWISE), _candidate(mesh, base, base, _CLOCKWISE)
        if left == _NO_EDGE and right == _NO_EDGE:
            return first, last
        if left == _NO_EDGE or (
            right != _NO_EDGE and in_circle(_end(mesh, left), _end(mesh, base), _start(mesh, base), _end(mesh, right))
        ):
            base = _connect(mesh, right, base ^ 1)
        else:
            base = _connect(mesh, base ^ 1, left ^ 1)


@helper
def _candidate(mesh: Mesh, base: int, side: int, direction: int) -> int:
    """The edge from one end of the base that may close its triangle. Those before it are not Delaunay, and go."""
    left, right, edge = _end(mesh, base), _start(mesh, base), _turn(mesh, side, direction)
    if not turns_left(left, right, _end(mesh, edge)):
        return _NO_EDGE
    while in_circle(left, right, _end(mesh, edge), _end(mesh, _turn(mesh, edge, direction))):
        _remove_edge(mesh, edge)
        edge = _turn(mesh, side, direction)
    return edge


@inline
def _turn(mesh: Mesh, edge: int, direction: int) -> int:
    return integer(mesh.edges[edge, direction])


@inline
def _start(mesh: Mesh, edge: int) -> Point:
    point = mesh.edges[edge, _ORIGIN]
    return mesh.points[point, 0], mesh.points[point, 1]


@inline
def _end(mesh: Mesh, edge: int) -> Point:
    return _start(mesh, edge ^ 1)


@inline
def _connect(mesh: Mesh, one: int, other: int) -> int:
    """Add an edge from the end of one half-edge to the start of another, across the face to the left of both."""
    start, end = integer(mesh.edges[one ^ 1, _ORIGIN]), integer(mesh.edges[other, _ORIGIN])
    return _add_edge(mesh, start, _turn(mesh, one ^ 1, _CLOCKWISE), end, other)


@helper
def _add_edge(mesh: Mesh, start: int, after_at_start: int, end: int, after_at_end: int) -> int:
    """At each of its points, the new edge comes next anticlockwise after the half-edge given, if there is one."""
    edges, edge = mesh.edges, integer(mesh.edges[_NO_EDGE, _NEXT_FREE])
    edges[_NO_EDGE, _NEXT_FREE] = edges[edge, _NEXT_FREE]
    for half, point, after in ((edge, start, after_at_start), (edge ^ 1, end, after_at_end)):
        edges[half, _ORIGIN], mesh.leaving[point] = point, half
        _link(mesh, half, half if after == _NO_EDGE else _turn(mesh, after, _ANTICLOCKWISE))
        if after != _NO_EDGE:
            _link(mesh, after, half)
    return edge


@helper
def _remove_edge(mesh: Mesh, edge: int) -> None:
    edges = mesh.edges
    for half in (edge, edge ^ 1):
        following = _turn(mesh, half, _ANTICLOCKWISE)
        _link(mesh, _turn(mesh, half, _CLOCKWISE), following)
        mesh.leaving[edges[half, _ORIGIN]] = following
    edges[edge & ~1, _NEXT_FREE], edges[_NO_EDGE, _NEXT_FREE] = edges[_NO_EDGE, _NEXT_FREE], edge & ~1


@inline
def _link(mesh: Mesh, edge: int, following: int) -> None:
    mesh.edges[edge, _ANTICLOCKWISE], mesh.edges[following, _CLOCKWISE] = following, edge
