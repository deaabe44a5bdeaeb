"""A tighter shape for each node of a flat 2-D tree: a thin band round a circle or a line through its points.

Points along a curve can all score nearly alike, as on a ring round the group. A box is then as thick as it is
long, and its bound is too loose to tell them apart. A band is as thin as the curve.

In a node's own frame, a point is (s, t) with z = s² + t², and the band is t - κz in [low, high]. Every distance
is a linear form in s, t and z, give or take a small slack, so bounding it over the band is simple.

Build: O(n log n). Memory: about 13 bytes a point.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, aligned_zeros
from engine.indexes.tree.build import TREE
from engine.indexes.tree.layout import Tree, child, first_leaf
from engine.indexes.tree.tangents import TINY, rounding
from engine.kernels.distances import L1, L2
from engine.kernels.jit import helper, inline, kernel
from engine.kernels.lanes import (
    WIDTH,
    Lanes,
    below,
    largest,
    least,
    load,
    magnitude,
    most,
    smallest,
    splat,
    sqrt,
    where,
)
from engine.kernels.scores import MAX, SUM, Group, tie_margin
from engine.source import IndexKind, Source
from engine.threads import CORES, in_parallel

# The frame's origin and its s axis; κ; and the ranges of s, of z and of t - κz.
X, Y, ALONG_X, ALONG_Y, CURVATURE, S_LOW, S_HIGH, Z_HIGH, LOW, HIGH = range(10)


class Bands(NamedTuple):
    bands: Floats  # [parent, field, lane]


def build(source: Source, metric: str) -> Bands:
    tree = source.index(TREE, metric)
    bands = aligned_zeros(len(tree.boxes), HIGH + 1, WIDTH)
    in_parallel(_fit_all, [(tree, bands, first, CORES) for first in range(CORES)])
    return Bands(bands)


BANDS = IndexKind("bands", Bands, build, format=1, peak_bytes=lambda count, _: 22 * count, serves_all_metrics=True)


@kernel
def _fit_all(tree: Tree, bands: Floats, first: int, step: int) -> None:
    for parent in range(first, len(bands), step):
        for place in range(WIDTH):
            if tree.live[parent] >> place & 1:
                start = last = child(parent, place)
                while start < first_leaf(tree):
                    start, last = child(start, 0), child(last, WIDTH - 1)
                start, stop = start - first_leaf(tree), min(last + 1 - first_leaf(tree), len(tree.blocks))
                sides = tree.boxes[parent, :, place]
                axis = 1 if sides[3] - sides[2] > sides[1] - sides[0] else 0
                band = bands[parent, :, place]
                _choose_curve(tree.blocks, start, stop, axis, sides[2 * axis], sides[2 * axis + 1], band)
                _measure(tree.blocks, start, stop, band)


@helper
def _nearest_to(blocks: Floats, start: int, stop: int, axis: int, value: float) -> tuple[float, float]:
    x, y, best = 0.0, 0.0, np.inf
    for leaf in range(start, stop):
        if below(magnitude(load(blocks, leaf, axis) - value), best):
            for place in range(WIDTH):
                if abs(blocks[leaf, axis, place] - value) < best:
                    x, y, best = blocks[leaf, 0, place], blocks[leaf, 1, place], abs(blocks[leaf, axis, place] - value)
    return x, y


@helper
def _choose_curve(blocks: Floats, start: int, stop: int, axis: int, low: float, high: float, band: Floats) -> None:
    """Take the circle through the two ends and the middle of the long side. Any curve would be valid."""
    x, y = _nearest_to(blocks, start, stop, axis, 0.5 * (low + high))
    ax, ay = _nearest_to(blocks, start, stop, axis, low)
    bx, by = _nearest_to(blocks, start, stop, axis, high)
    # Inversion about the middle point turns the circle into a line, parallel to its tangent there.
    a_square, b_square = (ax - x) ** 2 + (ay - y) ** 2, (bx - x) ** 2 + (by - y) ** 2
    end_x, end_y = (bx - x) / b_square, (by - y) / b_square
    along_x, along_y = end_x - (ax - x) / a_square, end_y - (ay - y) / a_square
    length = math.hypot(along_x, along_y)
    curvature = (along_x * end_y - along_y * end_x) / length
    # A tight curl would magnify rounding, and no circle passes through two points. Lay those along the chord.
    if not (abs(curvature) * (high - low) < 2 and TINY < length < 1 / TINY):
        along_x, along_y, curvature = bx - ax, by - ay, 0.0
        along_x = along_x if math.hypot(along_x, along_y) > TINY else 1.0
        length = math.hypot(along_x, along_y)
    band[X], band[Y], band[ALONG_X], band[ALONG_Y], band[CURVATURE] = (
        x,
        y,
        along_x / length,
        along_y / length,
        curvature,
    )


@helper
def _measure(blocks: Floats, start: int, stop: int, band: Floats) -> None:
    # The origin is one of the points, so every range includes 0.
    s_low = s_high = z_high = low = high = splat(0.0)
    for leaf in range(start, stop):
        dx, dy = load(blocks, leaf, 0) - band[X], load(blocks, leaf, 1) - band[Y]
        s, z = dx * band[ALONG_X] + dy * band[ALONG_Y], dx * dx + dy * dy
        off = dy * band[ALONG_X] - dx * band[ALONG_Y] - band[CURVATURE] * z
        s_low, s_high, z_high = least(s_low, s), most(s_high, s), most(z_high, z)
        low, high = least(low, off), most(high, off)
    band[S_LOW], band[S_HIGH], band[Z_HIGH] = smallest(s_low), largest(s_high), largest(z_high)
    band[LOW], band[HIGH] = smallest(low), largest(high)


@helper
def _lowest(bands: Floats, node: int, by_s: Lanes, by_t: Lanes, by_z: Lanes) -> Lanes:
    """The least of by_s·s + by_t·t + by_z·z over each band."""
    bend = by_z + by_t * load(bands, node, CURVATURE)
    s_low, s_high = load(bands, node, S_LOW), load(bands, node, S_HIGH)
    # Bent upwards, z ≥ s² leaves a parabola. Bent downwards, the worst is at an end.
    s = least(most(-0.5 * by_s / bend, s_low), s_high)
    at_end = least(by_s * s_low, by_s * s_high) + bend * load(bands, node, Z_HIGH)
    along = where(below(0.0, bend), (by_s + bend * s) * s, at_end)
    return along + least(by_t * load(bands, node, LOW), by_t * load(bands, node, HIGH))


@inline
def _linear_form(dx: Lanes, dy: Lanes, reach: Lanes, metric: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """For a member at -(dx, dy): the distance is at most base + by_x·x + by_y·y + by_z·z + excess.

    Under `l1` and `linf` it is at least that without the excess, which a nearby kink causes.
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
    leads, excess = below(tall, wide), most(2.0 * reach - magnitude(wide - tall), 0.0)
    return most(wide, tall), where(leads, by_x, 0.0), where(leads, 0.0, by_y), splat(0.0), excess


@helper
def band_bounds(bands: Floats, node: int, group: Group) -> Lanes:
    """For each of a node's eight bands, a score that no point inside beats by more than the margin for ties."""
    (metric, aggregate, sign, _), size = group.rule, len(group.sites)
    along_x, along_y = load(bands, node, ALONG_X), load(bands, node, ALONG_Y)
    reach = sqrt(load(bands, node, Z_HIGH)) + TINY
    blur = (rounding(size) + 4e-15) * (1.0 + magnitude(load(bands, node, CURVATURE)) * reach)
    takes_most = (aggregate == MAX) == (sign > 0)
    total = splat(0.0 if aggregate == SUM else -np.inf if takes_most else np.inf)
    sum_s = sum_t = sum_z = splat(0.0)
    for member in range(size):
        pull = sign * group.weights[member]
        pull += tie_margin(size) * abs(pull)
        dx, dy = load(bands, node, X) - group.sites[member, 0], load(bands, node, Y) - group.sites[member, 1]
        base, by_x, by_y, by_z, excess = _linear_form(dx, dy, reach, metric)
        by_s, by_t = by_x * along_x + by_y * along_y, by_y * along_x - by_x * along_y
        down = up = shortfall = splat(0.0)
        if metric == L2 or aggregate != SUM:
            down = _lowest(bands, node, by_s, by_t, by_z)
            up = 0.0 - _lowest(bands, node, 0.0 - by_s, 0.0 - by_t, 0.0 - by_z)
        if metric == L2 and pull > 0:
            # The form overstates d by exactly (d - r)² / 2r, and |d - r| follows from how far the form swings.
            r = 0.5 / by_z
            swing = most(magnitude(base + down - r), magnitude(base + up - r))
            stray = swing * (r / (r - least(swing, 0.5 * r)))
            shortfall = stray * (stray * by_z)
        term = pull * (base - shortfall if pull > 0 else base + excess) - abs(pull) * (blur * (base + reach) + TINY)
        if aggregate == SUM:
            total = total + term
            sum_s, sum_t, sum_z = sum_s + pull * by_s, sum_t + pull * by_t, sum_z + pull * by_z
        else:
            term = term + pull * (down if pull > 0 else up)
            total = most(total, term) if takes_most else least(total, term)
    return total + _lowest(bands, node, sum_s, sum_t, sum_z)
