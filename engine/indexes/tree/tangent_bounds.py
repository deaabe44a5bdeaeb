"""Bounds on sums from a tangent plane. Their error shrinks with the square of a box's size, where that of the
memberwise bound shrinks only with the size itself.

Weights are negated for a farthest query. A distance is convex, so with a positive weight it lies above its tangent.
With a negative weight it needs an upper bound, which each metric finds in its own way. A box's *anchor* is the
point at which the tangent is taken. `scratch` holds the anchors, the slopes of one chunk of members, and those of
all of them, each [axis, lane].
"""

import math
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats
from nearfar.engine.kernels.chunks import CHUNK, additions, chunk_end
from nearfar.engine.kernels.distances import EARTH_RADIUS, SPHERE_SLACK, TINY_SQUARE, arc
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.simd import Lanes, below, least, load, magnitude, most, splat, sqrt, store, where

# Keeps a division finite when a member sits on the anchor, and covers squares that underflow.
TINY = TINY_SQUARE**0.5

# Weights that sum to less than this could underflow in a slope. They get the memberwise bound.
MIN_TOTAL_WEIGHT = 1e-100


@inline
def rounding(size: int) -> float:
    """The relative rounding error of `size` additions. It matters in a huge box, where large terms cancel."""
    return 2e-16 * (size + 16)


@inline
def _set_anchors(boxes: Floats, node: int, centre: Floats, convex: bool, scratch: Floats, axes: int) -> Lanes:
    """Choose where each box's tangent is taken, and zero its slopes. Return the squared distance to its far corner."""
    reach = splat(0.0)
    for axis in range(axes):
        low, high = load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
        # A convex sum's tangent is exact at the box's best point, and the nearest to the centre is close to that.
        anchor = least(most(low, centre[axis]), high) if convex else 0.5 * (low + high)
        store(anchor, scratch, 0, axis)
        store(splat(0.0), scratch, 1, axis)
        store(splat(0.0), scratch, 2, axis)
        half = most(high - anchor, anchor - low)
        reach = reach + half * half
    return reach


@inline
def _add_chunk_slopes(scratch: Floats, axes: int) -> None:
    for axis in range(axes):
        store(load(scratch, 2, axis) + load(scratch, 1, axis), scratch, 2, axis)
        store(splat(0.0), scratch, 1, axis)


@inline
def least_change(boxes: Floats, node: int, axis: int, anchor: Lanes, slope: Lanes) -> Lanes:
    """The least that a slope adds along one axis of each box."""
    return least(slope * (load(boxes, node, 2 * axis) - anchor), slope * (load(boxes, node, 2 * axis + 1) - anchor))


@inline
def _euclidean_term(weight: float, square: Lanes, reach: Lanes, reach_squared: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """For a member at a squared distance from the anchors: its plane's value, its slope per unit gap, and its size."""
    length = sqrt(square)
    size = abs(weight) * (length + reach)
    if weight > 0:
        return weight * (length - TINY), weight / most(length, TINY), size
    # For any r > 0, d ≤ (d² + r²) / 2r, and d² is a plane plus the squared step from the anchor.
    r = most(length, reach)
    inverse = 1.0 / r
    return weight * (0.5 * (r + (square + reach_squared) * inverse) + TINY), weight * inverse, size


@helper
def euclidean_bounds(
    boxes: Floats, node: int, sites: Floats, weights: Floats, centre: Floats, convex: bool, scratch: Floats, stop: Bits
) -> Lanes:
    anchors, slopes, axes = scratch[0], scratch[1], sites.shape[1]
    reach_squared = _set_anchors(boxes, node, centre, convex, scratch, axes)
    reach = sqrt(reach_squared) + TINY
    total = size = splat(0.0)
    for start in range(0, len(sites), CHUNK):
        members, value = range(np.uint64(start), np.uint64(chunk_end(start, len(sites), stop))), splat(0.0)
        if axes == 2:  # The slopes stay in registers, which halves the time.
            x, y, by_x, by_y = load(anchors, 0), load(anchors, 1), splat(0.0), splat(0.0)
            for member in members:
                dx, dy = x - sites[member, 0], y - sites[member, 1]
                height, pull, term_size = _euclidean_term(weights[member], dx * dx + dy * dy, reach, reach_squared)
                value, size, by_x, by_y = value + height, size + term_size, by_x + pull * dx, by_y + pull * dy
            store(by_x, slopes, 0)
            store(by_y, slopes, 1)
        else:
            for member in members:
                square = splat(0.0)
                for axis in range(axes):
                    gap = load(anchors, axis) - sites[member, axis]
                    square = square + gap * gap
                height, pull, term_size = _euclidean_term(weights[member], square, reach, reach_squared)
                value, size = value + height, size + term_size
                for axis in range(axes):
                    store(load(slopes, axis) + pull * (load(anchors, axis) - sites[member, axis]), slopes, axis)
        total = total + value
        _add_chunk_slopes(scratch, axes)
    for axis in range(axes):
        total = total + least_change(boxes, node, axis, load(anchors, axis), load(scratch, 2, axis))
    return most(total - rounding(additions(len(sites))) * size, 0.0 if convex else -np.inf)


@helper
def facet_bounds(
    boxes: Floats, node: int, sites: Floats, weights: Floats, centre: Floats, scratch: Floats, stop: Bits
) -> Lanes:
    """Under `linf`, a distance is at least its gap along one axis, and equals it where that gap is the largest."""
    anchors, slopes, axes = scratch[0], scratch[1], sites.shape[1]
    reach = sqrt(_set_anchors(boxes, node, centre, False, scratch, axes)) + TINY
    total = size = splat(0.0)
    for start in range(0, len(sites), CHUNK):
        value = splat(0.0)
        for member in range(start, chunk_end(start, len(sites), stop)):
            weight = weights[member]
            gap = widest_axis = near = far = runner_up = splat(0.0)
            for axis in range(axes):
                at = sites[member, axis]
                low, high = load(boxes, node, 2 * axis) - at, load(boxes, node, 2 * axis + 1) - at
                here, span = load(anchors, axis) - at, most(high, 0.0 - low)
                is_widest = below(magnitude(gap), magnitude(here))
                runner_up = most(runner_up, where(is_widest, far, span))
                gap, widest_axis = where(is_widest, here, gap), where(is_widest, axis, widest_axis)
                near, far = where(is_widest, most(low, 0.0 - high), near), where(is_widest, span, far)
            linear = -1 if weight > 0 else below(runner_up, near)
            value = value + weight * where(linear, magnitude(gap), most(far, runner_up))
            size = size + abs(weight) * (magnitude(gap) + reach)
            slope = where(linear, where(below(gap, 0.0), -weight, weight), 0.0)
            for axis in range(axes):
                store(load(slopes, axis) + where(below(magnitude(widest_axis - axis), 0.5), slope, 0.0), slopes, axis)
        total = total + value
        _add_chunk_slopes(scratch, axes)
    for axis in range(axes):
        total = total + least_change(boxes, node, axis, load(anchors, axis), load(scratch, 2, axis))
    return total - rounding(additions(len(sites))) * size


class Caps(NamedTuple):
    """Eight anchors on the sphere. A box lies within a chord of √`reach_squared` of its own, and `radius` metres."""

    x: Lanes
    y: Lanes
    z: Lanes
    reach_squared: Lanes
    radius: Lanes


@inline
def caps_round(boxes: Floats, node: int) -> Caps:
    x = load(boxes, node, 0) + load(boxes, node, 1)
    y = load(boxes, node, 2) + load(boxes, node, 3)
    z = load(boxes, node, 4) + load(boxes, node, 5)
    x = where(below(x * x + y * y + z * z, 1e-6), 1.0, x)
    scale = 1.0 / sqrt(x * x + y * y + z * z)
    x, y, z = x * scale, y * scale, z * scale
    reach_squared = splat(0.0)
    for axis, anchor in enumerate((x, y, z)):
        half = most(load(boxes, node, 2 * axis + 1) - anchor, anchor - load(boxes, node, 2 * axis))
        reach_squared = reach_squared + half * half
    reach_squared = least(reach_squared, 4.0)
    radius = arc(reach_squared, 4.0 - reach_squared) + where(below(reach_squared, 3.0), 0.0, np.pi * EARTH_RADIUS)
    return Caps(x, y, z, reach_squared, radius)


@inline
def squared_chords(caps: Caps, qx: float, qy: float, qz: float) -> tuple[Lanes, Lanes]:
    """From the anchors to q, and to its antipode."""
    dx, dy, dz, sx, sy, sz = caps.x - qx, caps.y - qy, caps.z - qz, caps.x + qx, caps.y + qy, caps.z + qz
    return dx * dx + dy * dy + dz * dz, sx * sx + sy * sy + sz * sz


@inline
def sphere_tangent(caps: Caps, qx: float, qy: float, qz: float) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The least distance from q to each cap, and a plane under the distance: its value at the anchor, and its slopes.

    2·asin(|p - q| / 2) is convex in space. A step δ along the sphere from the anchor c has a radial part
    δ·c = -|δ|²/2, which is multiplied by the gradient's radial part. That is unbounded near q's antipode, where the
    plane is level instead.
    """
    x, y, z, reach_squared, radius = caps
    chord, antipode = squared_chords(caps, qx, qy, qz)
    length = arc(chord, antipode)
    nearest = most(length - radius, 0.0)
    smooth = below(chord * reach_squared, 4.0 * antipode) & below(1e-30, antipode)
    # The gradient is (c - q) / sin θ, and sin θ is half the product of the two chords.
    steepness, radial = where(smooth, 2.0 * EARTH_RADIUS / sqrt(chord * antipode + 1e-60), 0.0), 0.5 * chord
    value = where(smooth, length, nearest) - steepness * (radial * (0.5 * reach_squared))
    by_x, by_y, by_z = x - qx - radial * x, y - qy - radial * y, z - qz - radial * z
    return nearest, value, steepness * by_x, steepness * by_y, steepness * by_z


@helper
def sphere_bounds(boxes: Floats, node: int, sites: Floats, weights: Floats, credit: Lanes, stop: Bits) -> Lanes:
    """A negative weight acts as a positive one at the antipode. `credit` is added to the bound from the tangents."""
    caps = caps_round(boxes, node)
    total, total_memberwise = credit, splat(0.0)
    by_x = by_y = by_z = splat(0.0)
    for start in range(0, len(sites), CHUNK):
        value = memberwise = slope_x = slope_y = slope_z = splat(0.0)
        for member in range(start, chunk_end(start, len(sites), stop)):
            side, weight = math.copysign(1.0, weights[member]), abs(weights[member])
            qx, qy, qz = side * sites[member, 0], side * sites[member, 1], side * sites[member, 2]
            nearest, height, x, y, z = sphere_tangent(caps, qx, qy, qz)
            offset = SPHERE_SLACK - (math.pi * EARTH_RADIUS if side < 0 else 0.0)
            memberwise, value = memberwise + weight * (nearest + offset), value + weight * (height + offset)
            slope_x, slope_y, slope_z = slope_x + weight * x, slope_y + weight * y, slope_z + weight * z
        total, total_memberwise = total + value, total_memberwise + memberwise
        by_x, by_y, by_z = by_x + slope_x, by_y + slope_y, by_z + slope_z
    total = total + least_change(boxes, node, 0, caps.x, by_x) + least_change(boxes, node, 1, caps.y, by_y)
    return most(total_memberwise, total + least_change(boxes, node, 2, caps.z, by_z))
