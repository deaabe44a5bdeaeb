"""The arrays of the candidate-pairs index.

A pair is a 4-D point: the west, south, east and north edges of the rectangle that it spans. It lies in a box
when each edge is on the inner side of the box's. Its *weight* is the distance between its ends.

Two trees share the arrays. One holds the candidates. The other holds each point paired with itself, and so finds
the points in a box. A node has eight children, one to a lane, and comes before them. Each child is a run of
`pairs`. A leaf's run is sorted by weight, and an empty one has infinite weight.
"""

from typing import NamedTuple

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.distances import in_plane
from nearfar.engine.kernels.heap import unpack
from nearfar.engine.kernels.jit import inline

WEST, SOUTH, EAST, NORTH, WEIGHT = range(5)
EDGES = 4

POINTS_ROOT, CANDIDATES_ROOT = range(2)
LEAF = -1


class PairTrees(NamedTuple):
    pairs: Ints  # two rows, packed in order
    cuts: Ints  # [node, lane]: a child's run goes from its cut to the next
    children: Rows  # [node, lane]: a node, or LEAF
    bounds: Floats  # [node, edge or WEIGHT, lane]: the innermost of each edge under a child, and the least weight


@inline
def edge_of(points: Floats, pair: int, edge: int) -> float:
    row, other = unpack(pair)
    one, two = float(points[row, edge & 1]), float(points[other, edge & 1])
    return min(one, two) if edge < EAST else max(one, two)


@inline
def weight_of(points: Floats, pair: int, metric: int) -> float:
    row, other = unpack(pair)
    return in_plane(points[row, 0] - points[other, 0], points[row, 1] - points[other, 1], metric)
