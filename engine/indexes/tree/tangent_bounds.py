"""Bounds on sums from a tangent plane. Their slack shrinks with the square of a box's size, where the
textbook bound's shrinks only with the size itself.

A member's *pull* is its weight, negated for a farthest query. A distance is convex, so with a positive pull
it lies above its tangent. With a negative pull it needs a cap from above, which each metric finds its own way.
`slopes` and `anchors` are scratch space, [axis, lane].
"""

import math

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.distances import EARTH_RADIUS, SPHERE_SLACK, TINY_SQUARE, arc
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.simd import Lanes, below, least, load, magnitude, most, splat, sqrt, store, where

# Keeps a division finite when a member sits on the anchor, and covers squares that underflow.
TINY = TINY_SQUARE**0.5

# Weights that sum to less than this could underflow in a slope. They get the textbook bound.
FAINTEST_PULL = 1e-100


@inline
def rounding(size: int) -> float:
    """The share of a sum's magnitude that rounding may have added. It matters when a huge box cancels it."""
    return 2e-16 * (size + 16)


@inline
def _set_anchors(boxes: Floats, node: int, hub: Floats, convex: bool, anchors: Floats, axes: int) -> Lanes:
    """Choose where each box's tangent is taken. Return the squared distance from there to its far corner."""
    reach = splat(0.0)
    for axis in range(axes):
        low, high = load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
        # A convex sum's tangent is exact at the box's best point, and the nearest to the hub is close to that.
        anchor = least(most(low, hub[axis]), high) if convex else 0.5 * (low + high)
        store(anchor, anchors, axis)
        half = most(high - anchor, anchor - low)
        reach = reach + half * half
    return reach


@inline
def _fall(boxes: Floats, node: int, axis: int, anchor: Lanes, slope: Lanes) -> Lanes:
    """The least that a slope adds along one axis of each box."""
    return least(slope * (load(boxes, node, 2 * axis) - anchor), slope * (load(boxes, node, 2 * axis + 1) - anchor))


@inline
def _euclidean(
    boxes: Floats,
    node: int,
    sites: Floats,
    pulls: Floats,
    hub: Floats,
    convex: bool,
    scratch: Floats,
    axes: int,
) -> Lanes:
    anchors, slopes = scratch[0], scratch[1]
    reach_squared = _set_anchors(boxes, node, hub, convex, anchors, axes)
    reach = sqrt(reach_squared) + TINY
    for axis in range(axes):
        store(splat(0.0), slopes, axis)
    value = size = splat(0.0)
    for member in range(len(sites)):
        pull, square = pulls[member], splat(0.0)
        for axis in range(axes):
            gap = load(anchors, axis) - sites[member, axis]
            square = square + gap * gap
        length = sqrt(square)
        size = size + abs(pull) * (length + reach)
        if pull > 0:
            inverse = 1.0 / most(length, TINY)
            value = value + pull * length
        else:
            # For any r > 0, d ≤ (d² + r²) / 2r, and d² is a plane plus the squared step from the anchor.
            r = most(length, reach)
            inverse = 1.0 / r
            value = value + 0.5 * pull * (r + (square + reach_squared) * inverse)
        for axis in range(axes):
            store(
                load(slopes, axis) + pull * inverse * (load(anchors, axis) - sites[member, axis]),
                slopes,
                axis,
            )
        value = value - abs(pull) * TINY
    for axis in range(axes):
        value = value + _fall(boxes, node, axis, load(anchors, axis), load(slopes, axis))
    return most(value - rounding(len(sites)) * size, 0.0 if convex else -np.inf)


@helper
def euclidean_bounds(
    boxes: Floats, node: int, sites: Floats, pulls: Floats, hub: Floats, convex: bool, scratch: Floats
) -> Lanes:
    if sites.shape[1] == 2:
        return _euclidean(boxes, node, sites, pulls, hub, convex, scratch, 2)
    return _euclidean(boxes, node, sites, pulls, hub, convex, scratch, sites.shape[1])


@helper
def facet_bounds(boxes: Floats, node: int, sites: Floats, pulls: Floats, hub: Floats, scratch: Floats) -> Lanes:
    """Under `linf`, a distance is at least its gap along one axis, and equals it where that axis leads."""
    anchors, slopes, axes = scratch[0], scratch[1], sites.shape[1]
    reach = sqrt(_set_anchors(boxes, node, hub, False, anchors, axes)) + TINY
    for axis in range(axes):
        store(splat(0.0), slopes, axis)
    value = size = splat(0.0)
    for member in range(len(sites)):
        pull = pulls[member]
        gap = leader = near = far = runner_up = splat(0.0)
        for axis in range(axes):
            at = sites[member, axis]
            low, high = load(boxes, node, 2 * axis) - at, load(boxes, node, 2 * axis + 1) - at
            here, span = load(anchors, axis) - at, most(high, 0.0 - low)
            leads = below(magnitude(gap), magnitude(here))
            runner_up = most(runner_up, where(leads, far, span))
            gap, leader = where(leads, here, gap), where(leads, axis, leader)
            near, far = where(leads, most(low, 0.0 - high), near), where(leads, span, far)
        linear = -1 if pull > 0 else below(runner_up, near)
        value = value + pull * where(linear, magnitude(gap), most(far, runner_up))
        size = size + abs(pull) * (magnitude(gap) + reach)
        slope = where(linear, where(below(gap, 0.0), -pull, pull), 0.0)
        for axis in range(axes):
            store(load(slopes, axis) + where(below(magnitude(leader - axis), 0.5), slope, 0.0), slopes, axis)
    for axis in range(axes):
        value = value + _fall(boxes, node, axis, load(anchors, axis), load(slopes, axis))
    return value - rounding(len(sites)) * size


@helper
def sphere_bounds(boxes: Floats, node: int, sites: Floats, pulls: Floats) -> Lanes:
    """2·asin(|p - q| / 2) is convex in space, and a negative pull is a positive one from the antipode.

    A step δ along the sphere from the anchor c sinks by δ·c = -|δ|²/2, which the gradient's radial part
    pays for. That part is unbounded near a member's antipode, where the triangle inequality takes over.
    """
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

    value = textbook = slope_x = slope_y = slope_z = sinking = splat(0.0)
    for member in range(len(sites)):
        side, pull = math.copysign(1.0, pulls[member]), abs(pulls[member])
        qx, qy, qz = side * sites[member, 0], side * sites[member, 1], side * sites[member, 2]
        dx, dy, dz, sx, sy, sz = x - qx, y - qy, z - qz, x + qx, y + qy, z + qz
        chord, antipode = dx * dx + dy * dy + dz * dz, sx * sx + sy * sy + sz * sz
        length = arc(chord, antipode)
        offset = SPHERE_SLACK - (math.pi * EARTH_RADIUS if side < 0 else 0.0)
        nearest = most(length - radius, 0.0)
        smooth = below(chord * reach_squared, 4.0 * antipode) & below(1e-30, antipode)
        textbook = textbook + pull * (nearest + offset)
        value = value + pull * (where(smooth, length, nearest) + offset)
        # The gradient is (c - q) / sin θ, and sin θ is half the product of the two chords.
        steepness = where(smooth, 2.0 * EARTH_RADIUS * pull / sqrt(chord * antipode + 1e-60), 0.0)
        radial = 0.5 * chord
        slope_x = slope_x + steepness * (dx - radial * x)
        slope_y = slope_y + steepness * (dy - radial * y)
        slope_z = slope_z + steepness * (dz - radial * z)
        sinking = sinking + steepness * radial
    value = value + _fall(boxes, node, 0, x, slope_x) + _fall(boxes, node, 1, y, slope_y)
    return most(textbook, value + _fall(boxes, node, 2, z, slope_z) - 0.5 * sinking * reach_squared)
