"""Find whether a box is outside a polygon, inside it, or cut by its boundary. A point is a box with no extent.

A box that no edge touches is inside a ring if a ray eastwards from its south-west corner crosses the ring an odd
number of times. A chain of edges that lies wholly east of the box is crossed an odd number of times just when its
two ends are on opposite sides of the ray. So only the chains whose boxes overlap the box are opened: O(log v) of v
vertices on an ordinary outline, and all of them at worst.

A point is CUT exactly when it is on the boundary. A box may also be called CUT when it is only close to it.
"""

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.orientation import orientation
from nearfar.engine.kernels.simd import (
    ALL_LANES,
    WIDTH,
    at_most,
    below,
    first_lane,
    integer,
    lane,
    lane_count,
    least,
    load_from,
    magnitude,
    most,
)
from nearfar.engine.regions.edge_index import (
    EAST,
    EDGES,
    FIRST_Y,
    GREATEST_X,
    GREATEST_Y,
    IS_HOLE,
    LAST_Y,
    LEAST_X,
    LEAST_Y,
    LINK,
    NORTH,
    PARENT,
    PART,
    ROOT,
    RUN_X,
    RUN_Y,
    SOUTH,
    WEST,
)

# In this order, the result for an intersection is the least of two, and that for a union the greatest.
OUTSIDE, CUT, INSIDE = range(3)

Edges = tuple[float, float, float, float]  # west, east, south, north

# Above the rounding error of a cross product, relative to its terms, and above any loss to underflow.
_ROUNDING, _UNDERFLOW = 1e-15, 1e-300


@helper
def locate(index: Floats, box: Edges, geographic: bool) -> int:
    """On the globe, a longitude is also tried 360° to either side, and a pole is in any polygon that reaches it."""
    west, east, south, north = box
    found = OUTSIDE
    if geographic and (north == 90 == index[GREATEST_Y] or south == -90 == index[LEAST_Y]):
        found = CUT
    for turn in range(3 if geographic else 1):
        shift = 0.0 if turn == 0 else 360.0 if turn == 1 else -360.0
        if found != INSIDE and west + shift <= index[GREATEST_X] and index[LEAST_X] <= east + shift:
            found = max(found, _in_parts(index, (west + shift, east + shift, south, north)))
    return found


@inline
def _overlapping(index: Floats, node: int, box: Edges) -> int:
    west, east, south, north = box
    bits = at_most(load_from(index, node + WIDTH * WEST), east) & at_most(west, load_from(index, node + WIDTH * EAST))
    bits &= at_most(load_from(index, node + WIDTH * SOUTH), north)
    return bits & at_most(south, load_from(index, node + WIDTH * NORTH))


@inline
def _next_child(index: Floats, node: int, pending: int) -> tuple[int, int, int]:
    """Step depth first. `pending` has a byte of unvisited lanes for `node` and each node above it, and is not 0."""
    while not pending & ALL_LANES:
        node, pending = integer(index[node + WIDTH * PARENT]), pending >> WIDTH
    return integer(index[node + WIDTH * LINK + first_lane(pending)]), node, pending & pending - 1


@inline
def _in_parts(index: Floats, box: Edges) -> int:
    """The union of the parts, each of which is its shell less its holes."""
    link, node, pending = integer(index[ROOT]), 0, 0
    found, part, in_part = OUTSIDE, -1.0, OUTSIDE
    while True:
        if link > 0:
            node, pending = link, pending << WIDTH | _overlapping(index, link, box)
        else:
            is_hole = index[IS_HOLE - link] != 0
            if not is_hole:
                found, part, in_part = max(found, in_part), index[PART - link], INSIDE
            if found != INSIDE and in_part != OUTSIDE and part == index[PART - link]:
                in_ring = _in_ring(index, integer(index[EDGES - link]), box)
                in_part = min(in_part, INSIDE - in_ring if is_hole else in_ring)
        if not pending or found == INSIDE:
            return max(found, in_part)
        link, node, pending = _next_child(index, node, pending)


@inline
def _in_ring(index: Floats, link: int, box: Edges) -> int:
    west, east, south, north = box
    node = pending = crossings = 0
    while True:
        if link > 0:
            node, pending = link, pending << WIDTH | _overlapping(index, link, box)
            left, right = load_from(index, node + WIDTH * WEST), load_from(index, node + WIDTH * EAST)
            first, last = load_from(index, node + WIDTH * FIRST_Y), load_from(index, node + WIDTH * LAST_Y)
            # A chain within the box's x range that starts within its y range has a vertex in the box.
            touched = pending & at_most(west, left) & at_most(right, east) & at_most(south, first)
            touched &= at_most(first, north)
            crossed = below(east, left) & (below(south, first) ^ below(south, last))
        else:
            touched, crossed = _test_run(index, -link, box)
        if touched:
            return CUT
        crossings += lane_count(crossed)
        if not pending:
            return INSIDE if crossings & 1 else OUTSIDE
        link, node, pending = _next_child(index, node, pending)


@inline
def _test_run(index: Floats, run: int, box: Edges) -> tuple[int, int]:
    """Which of eight edges touch the box, and if none does, which the ray crosses."""
    west, east, south, north = box
    ax, bx = load_from(index, run + RUN_X), load_from(index, run + RUN_X + 1)
    ay, by = load_from(index, run + RUN_Y), load_from(index, run + RUN_Y + 1)
    to_the_east = below(east, least(ax, bx))
    near = ~to_the_east & at_most(west, most(ax, bx)) & at_most(least(ay, by), north) & at_most(south, most(ay, by))
    # The cross product of an edge with a corner of the box is one of the first two terms less one of the others.
    low, high = (bx - ax) * (south - ay), (bx - ax) * (north - ay)
    left, right = (by - ay) * (west - ax), (by - ay) * (east - ax)
    error = _ROUNDING * (magnitude(low) + magnitude(high) + magnitude(left) + magnitude(right)) + _UNDERFLOW
    on_left = below(error, least(low, high) - most(left, right))
    touched = near & ~on_left & ~below(error, least(left, right) - most(low, high))
    # For a point, an exact test decides each edge that rounding left in doubt.
    while touched and west == east and south == north:
        place = first_lane(touched)
        side = orientation(lane(ax, place), lane(ay, place), lane(bx, place), lane(by, place), west, south)
        if side == 0:
            break
        touched, on_left = touched & touched - 1, on_left | (side > 0) << place
    ends_north = below(south, by)
    return touched, (below(south, ay) ^ ends_north) & (to_the_east | near & ~(on_left ^ ends_north))
