"""Which of a node's children, and which of a leaf's points, lie in a query's region.

Boxes and polygons are in the points' own coordinates, which on the globe are longitude and latitude. Circles are
in embedded ones.
"""

import numpy as np
from numba.core.types import UniTuple, boolean, float64, int64

from nearfar.engine.arrays import Floats, Rows
from nearfar.engine.indexes.tree.layout import Tree, live_points
from nearfar.engine.kernels.distances import slack_of, to_block, to_farthest, to_nearest
from nearfar.engine.kernels.jit import external, helper, inline
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    first_lane,
    integer,
    lane,
    largest,
    load,
    smallest,
    splat,
    where,
)
from nearfar.engine.kernels.simd_lowering import LANES, READ_ONLY_BLOCKS
from nearfar.engine.regions.circles import CLEARANCE, RADIUS, ROUNDING
from nearfar.engine.regions.layout import BOXES_START, CIRCLES_START, METRIC, ONE_RECTANGLE, POLYGON_START
from nearfar.engine.regions.locate import CUT, OUTSIDE, locate

Sides = tuple[Lanes, Lanes, Lanes, Lanes]  # west, east, south, north


@inline
def children_in(tree: Tree, node: int, region: Floats) -> int:
    """The live children of a parent that may have points in the region."""
    return children_among(tree, node, region, integer(tree.live[node]))


@inline
def children_among(tree: Tree, node: int, region: Floats, bits: int) -> int:
    """Those of a parent's children `bits` that may have points in the region."""
    if not bits or not len(region):
        return bits
    boxes = tree.map_boxes if len(tree.map_boxes) else tree.boxes
    # On a line there is no second axis, and the sides are not used.
    south = min(2, boxes.shape[1] - 2)
    sides = load(boxes, node, 0), load(boxes, node, 1), load(boxes, node, south), load(boxes, node, south + 1)
    if len(region) == ONE_RECTANGLE:
        return bits & _in_rectangle(region, BOXES_START, 2, sides)
    return _narrowed(region, tree.boxes, node, 2, sides, len(tree.map_boxes) > 0, bits)


@inline
def points_in(tree: Tree, points: Floats, leaf: int, region: Floats) -> int:
    """The live points of a leaf that lie in the region."""
    bits = live_points(tree, leaf)
    if not bits or not len(region):
        return bits
    x, y = load(tree.blocks, leaf, 0), load(tree.blocks, leaf, min(1, tree.blocks.shape[1] - 1))
    if len(tree.map_boxes):
        x, y = _longitudes_and_latitudes(tree.rows, points, leaf)
    if len(region) == ONE_RECTANGLE:
        return bits & _in_rectangle(region, BOXES_START, 2, (x, x, y, y))
    return _narrowed(region, tree.blocks, leaf, 1, (x, x, y, y), len(tree.map_boxes) > 0, bits)


@helper
def _longitudes_and_latitudes(rows: Rows, points: Floats, leaf: int) -> tuple[Lanes, Lanes]:
    x = y = splat(0.0)
    for place in range(WIDTH):
        row = rows[WIDTH * leaf + place]
        x, y = where(1 << place, points[row, 0], x), where(1 << place, points[row, 1], y)
    return x, y


@external(int64, float64[::1], READ_ONLY_BLOCKS, int64, int64, UniTuple(LANES, 4), boolean, int64)
def _narrowed(region: Floats, array: Floats, at: int, per_axis: int, sides: Sides, geographic: bool, bits: int) -> int:
    """Narrow `bits` to those of eight points (one number for each axis) or boxes (two) that meet the region.

    array[at] holds them in embedded coordinates, and `sides` in the first two of their own.
    """
    circles, polygon = integer(region[CIRCLES_START]), integer(region[POLYGON_START])
    if circles > BOXES_START:
        dimensions = 2 if geographic else array.shape[1] // per_axis
        bits &= _in_boxes(region, circles, dimensions, array, at, per_axis, sides)
    if bits and polygon > circles:
        table = region[circles:polygon].reshape(-1, array.shape[1] // per_axis + 2)
        bits = _in_circles(table, integer(region[METRIC]), array, at, per_axis == 2, bits)
    if bits and len(region) > polygon:
        bits = _in_polygon(region[polygon:], sides, geographic, bits)
    return bits


@inline
def _in_rectangle(region: Floats, low: int, dimensions: int, sides: Sides) -> int:
    """Test the first two axes of the box that starts at region[low]."""
    (west, east, south, north), high = sides, low + dimensions
    bits = at_most(west, region[high]) & at_most(region[low], east)
    return bits & at_most(south, region[high + 1]) & at_most(region[low + 1], north) if dimensions > 1 else bits


@inline
def _in_boxes(region: Floats, end: int, dimensions: int, array: Floats, at: int, per_axis: int, sides: Sides) -> int:
    in_any, low = 0, BOXES_START
    while low < end:
        high, bits = low + dimensions, _in_rectangle(region, low, dimensions, sides)
        for axis in range(2, dimensions):
            bits &= at_most(load(array, at, per_axis * axis), region[high + axis])
            bits &= at_most(region[low + axis], load(array, at, per_axis * axis + per_axis - 1))
        in_any, low = in_any | bits, high + dimensions
    return in_any


@inline
def _in_circles(table: Floats, metric: int, array: Floats, at: int, of_boxes: bool, bits: int) -> int:
    """Row 0 is the origin of `regions/circles.py`. A circle whose clearance covers every lane needs no test."""
    axes, from_origin = table.shape[1] - 2, np.inf
    for row in range(len(table)):
        if not bits or table[row, CLEARANCE] >= from_origin:
            break
        if not of_boxes:
            distances = to_block(array, at, table, row, axes, metric)
        elif row:
            distances = to_nearest(array, at, table, row, axes, metric) * (1 - ROUNDING) - slack_of(metric)
        else:
            distances = to_farthest(array, at, table, row, axes, metric)
        if row:
            bits &= at_most(distances, table[row, RADIUS])
        else:
            from_origin = largest(where(bits, distances, 0.0))
    return bits


@inline
def _in_polygon(index: Floats, sides: Sides, geographic: bool, bits: int) -> int:
    """Locate the box round all the lanes, and then each lane only if the boundary cuts that."""
    west, east, south, north = sides
    box = (
        smallest(where(bits, west, np.inf)),
        largest(where(bits, east, -np.inf)),
        smallest(where(bits, south, np.inf)),
        largest(where(bits, north, -np.inf)),
    )
    whole = locate(index, box, geographic)
    unknown = bits if whole == CUT else 0
    while unknown:
        place, unknown = first_lane(unknown), unknown & unknown - 1
        box = lane(west, place), lane(east, place), lane(south, place), lane(north, place)
        bits ^= (locate(index, box, geographic) == OUTSIDE) << place
    return 0 if whole == OUTSIDE else bits
