"""Bounds from the nodes' bands.

In a band's frame a point is (s, t), with z = s² + t². Every distance is a linear form in s, t and z, give or
take a small slack, and on the band t is a linear form in s and z. That leaves a parabola in s to minimise.
"""

import numpy as np
from numba.core.types import int64

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes.tree.bands import COS, CURVATURE, HIGH, LENGTH, LOW, OFF_SQUARED, SIN, SLOPE, X, Y
from nearfar.engine.indexes.tree.tangent_bounds import MIN_TOTAL_WEIGHT, TINY, rounding
from nearfar.engine.kernels.distances import L1, L2
from nearfar.engine.kernels.jit import external, inline
from nearfar.engine.kernels.scores import GROUP_TYPE, MAX, SUM, Group, tie_margin
from nearfar.engine.kernels.simd import Lanes, below, is_set, least, load, magnitude, most, splat, sqrt, where
from nearfar.engine.kernels.simd_lowering import LANES, READ_ONLY_BLOCKS

# Above the rounding of a band and of a bound from it, relative to the size of the inputs.
_ROUNDING = 2e-14


@inline
def _lowest(bands: Floats, node: int, by_s: Lanes, by_t: Lanes, by_z: Lanes) -> Lanes:
    """The least of by_s·s + by_t·t + by_z·z over each band."""
    tilt, bend = magnitude(by_s + by_t * load(bands, node, SLOPE)), by_z + 0.5 * by_t * load(bands, node, CURVATURE)
    length = load(bands, node, LENGTH)
    s = where(below(tilt, 2.0 * bend * length), 0.5 * tilt / bend, length)
    sideways = s * (bend * s - tilt) + least(bend, 0.0) * load(bands, node, OFF_SQUARED)
    return sideways + least(by_t * load(bands, node, LOW), by_t * load(bands, node, HIGH))


@inline
def _reach_squared(bands: Floats, node: int) -> Lanes:
    return load(bands, node, LENGTH) * load(bands, node, LENGTH) + load(bands, node, OFF_SQUARED)


@inline
def _in_frame(bands: Floats, node: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    cos, sin = load(bands, node, COS), load(bands, node, SIN)
    return x * cos + y * sin, y * cos - x * sin


@inline
def squared_gap(bands: Floats, node: int, x: float, y: float) -> Lanes:
    """For each of a node's children, at most the squared distance from (x, y) to any point in its band."""
    dx, dy = load(bands, node, X) - x, load(bands, node, Y) - y
    along, off = _in_frame(bands, node, dx, dy)
    to_origin, change = dx * dx + dy * dy, _lowest(bands, node, 2.0 * along, 2.0 * off, splat(1.0))
    return to_origin + change - _ROUNDING * (to_origin + _reach_squared(bands, node))


@inline
def _linear_form(dx: Lanes, dy: Lanes, reach: Lanes, metric: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """For a member at -(dx, dy): the distance is at most base + by_x·x + by_y·y + by_z·z + excess.

    Under `l1` and `linf` it is at least that without the excess, which is 0 unless the distance has a kink nearby.
    """
    if metric == L2:
        square = dx * dx + dy * dy
        r = most(sqrt(square), reach)
        inverse = 1.0 / r
        return 0.5 * (r + square * inverse), dx * inverse, dy * inverse, 0.5 * inverse, splat(0.0)
    wide, tall = magnitude(dx), magnitude(dy)
    by_x, by_y = where(below(dx, 0.0), -1.0, 1.0), where(below(dy, 0.0), -1.0, 1.0)
    if metric == L1:
        return wide + tall, by_x, by_y, splat(0.0), 2.0 * (most(reach - wide, 0.0) + most(reach - tall, 0.0))
    x_is_wider, excess = below(tall, wide), most(2.0 * reach - magnitude(wide - tall), 0.0)
    return most(wide, tall), where(x_is_wider, by_x, 0.0), where(x_is_wider, 0.0, by_y), splat(0.0), excess


@external(LANES, READ_ONLY_BLOCKS, int64, GROUP_TYPE, int64)
def band_bounds(bands: Floats, node: int, group: Group, size: int) -> Lanes:
    """For each of a node's eight bands, a score that no point inside beats by more than the margin for ties."""
    metric, aggregate, sign, _ = group.rule
    reach, error = sqrt(_reach_squared(bands, node)) + TINY, 4 * rounding(size) + _ROUNDING
    takes_most = (aggregate == MAX) == (sign > 0)
    total = splat(0.0 if aggregate == SUM else -np.inf if takes_most else np.inf)
    sum_s = sum_t = sum_z = splat(0.0)
    total_weight = 0.0
    for member in range(size):
        if is_set(group.stop):
            break
        weight = sign * group.weights[member]
        weight, total_weight = weight + tie_margin(size) * abs(weight), total_weight + abs(weight)
        dx, dy = load(bands, node, X) - group.sites[member, 0], load(bands, node, Y) - group.sites[member, 1]
        base, by_x, by_y, by_z, excess = _linear_form(dx, dy, reach, metric)
        by_s, by_t = _in_frame(bands, node, by_x, by_y)
        down = up = shortfall = splat(0.0)
        if metric == L2 or aggregate != SUM:
            down = _lowest(bands, node, by_s, by_t, by_z)
            up = 0.0 - _lowest(bands, node, 0.0 - by_s, 0.0 - by_t, 0.0 - by_z)
        if metric == L2 and weight > 0:
            # The form overstates d by exactly (d - r)² / 2r, and |d - r| follows from the form's range.
            r = 0.5 / by_z
            spread = most(magnitude(base + down - r), magnitude(base + up - r))
            deviation = spread * (r / (r - least(spread, 0.5 * r)))
            shortfall = deviation * (deviation * by_z)
        margin = abs(weight) * (error * (base + reach) + TINY)
        term = weight * (base - shortfall if weight > 0 else base + excess) - margin
        if aggregate == SUM:
            total = total + term
            sum_s, sum_t, sum_z = sum_s + weight * by_s, sum_t + weight * by_t, sum_z + weight * by_z
        else:
            term = term + weight * (down if weight > 0 else up)
            total = most(total, term) if takes_most else least(total, term)
    return total + _lowest(bands, node, sum_s, sum_t, sum_z) if total_weight >= MIN_TOTAL_WEIGHT else splat(-np.inf)
