"""The one distance routine, between points and from points to boxes.

Kernels see *embedded* coordinates: a flat point as it is, a geographic one as a unit vector. Every function
here rounds alike, so two equal distances compare as equal, whichever functions computed them.

A block holds eight points as block[axis, lane]. A set of eight boxes holds each axis's low edges at
boxes[2 * axis] and its high edges at boxes[2 * axis + 1].
"""

import math
from typing import TypeVar

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import Lanes, at_most, below, lane, least, load, magnitude, most, splat, sqrt, where

L1, L2, LINF, HAVERSINE = range(4)
CODES = {"l1": L1, "l2": L2, "linf": LINF, "haversine": HAVERSINE}

EARTH_RADIUS = 6_371_008.8

# Metres. Above the rounding of any spherical distance or bound, and well under the promised micrometre.
SPHERE_SLACK = 1.5e-7

# Metres. In a reverse query, distances on the sphere that are this close are tied.
SPHERE_TIE = 1e-6

Distance = TypeVar("Distance", float, Lanes)

# A sum of squares under this may have lost digits to underflow, and is computed again from scaled-up gaps.
TINY_SQUARE = 1e-280
_SCALE_UP = 2.0**600

# P, highest power first, where 2·asin(c / 2) = c + c³·P(c²): a Chebyshev fit on c² in [0, 2], good to 3e-15.
_ARC_SERIES = np.array([
    9.783926800661168e-11, -1.1456847778028564e-09, 6.440722794425705e-09, -2.172420148622335e-08,
    5.0104643566571385e-08, -7.799574334416622e-08, 9.997652864202905e-08, -3.9573998629576806e-08,
    2.2246226714337924e-07, 8.326782499251914e-07, 4.242262215146764e-06, 2.1846715269875573e-05,
    0.00011867959634202271, 0.0006975446353021317, 0.004687500000178587, 0.04166666666666597,
])  # fmt: skip


@inline
def _sine_and_cosine(degrees: float) -> tuple[float, float]:
    """Unlike the C library's, these are exact at right angles and alike on every machine, as stored indexes need."""
    quarters = round(degrees / 90)
    angle = (degrees - 90 * quarters) * (math.pi / 180)
    sine = cosine = 1.0
    for power in range(16, 0, -2):
        sine = 1 - sine * (angle * angle * (1 / (power * (power + 1))))
        cosine = 1 - cosine * (angle * angle * (1 / (power * (power - 1))))
    sine, cosine = (cosine, -sine * angle) if quarters & 1 else (sine * angle, cosine)
    return (-sine, -cosine) if quarters & 2 else (sine, cosine)


@helper
def embed(points: Floats, row: int, metric: int, into: Floats, place: int) -> None:
    """Write points[row] as into[place]. Each pole, and the antimeridian, embeds the same however it is named."""
    if metric != HAVERSINE:
        for axis in range(points.shape[1]):
            into[place, axis] = points[row, axis]
        return
    east, towards_greenwich = _sine_and_cosine(points[row, 0])
    north, parallel = _sine_and_cosine(points[row, 1])
    into[place, 0], into[place, 1], into[place, 2] = parallel * towards_greenwich, parallel * east, north


@kernel
def embedded_site(site: Floats, axes: int, metric: int) -> Floats:
    sites = np.empty((1, axes))
    embed(site, 0, metric, sites, 0)
    return sites


@inline
def embedded_axes(dimensions: int, metric: int) -> int:
    return 3 if metric == HAVERSINE else dimensions


@inline
def slack_of(metric: int) -> float:
    return SPHERE_SLACK if metric == HAVERSINE else 0.0


@inline
def winning_radius(distance: Distance, metric: int) -> Distance:
    """The least radius at which a point is a reverse neighbour of a site at this distance. The site wins ties.

    Flat distances that are equal by symmetry round alike. On the sphere they do not, so ties have a tolerance.
    """
    return distance - (SPHERE_TIE if metric == HAVERSINE else 0.0)


@inline
def arc(chord_squared: Lanes, antipode_squared: Lanes) -> Lanes:
    """Metres from p to q, given |p - q|² and |p + q|². The shorter chord is used, as it is the more accurate."""
    near_side = at_most(chord_squared, 2.0)
    square = where(near_side, chord_squared, least(antipode_squared, 2.0))
    fourth = square * square
    odd, even = splat(_ARC_SERIES[0]), splat(_ARC_SERIES[1])
    for term in range(2, len(_ARC_SERIES), 2):
        odd, even = odd * fourth + _ARC_SERIES[term], even * fourth + _ARC_SERIES[term + 1]
    angle = sqrt(square) * (1.0 + square * (odd * square + even))
    return EARTH_RADIUS * where(near_side, angle, math.pi - angle)


@inline
def _add_axis(total: Lanes, gap: Lanes, metric: int) -> Lanes:
    """Add one axis to a norm. Under `l2` and on the sphere, the total is still squared."""
    if metric == L1:
        return total + magnitude(gap)
    if metric == LINF:
        return most(total, magnitude(gap))
    return total + gap * gap


@inline
def _safe_sqrt(total: Lanes, scaled: Lanes) -> Lanes:
    return where(below(total, TINY_SQUARE), sqrt(scaled) * (1 / _SCALE_UP), sqrt(total))


@inline
def to_block(blocks: Floats, block: int, sites: Floats, site: int, axes: int, metric: int) -> Lanes:
    """The distances from sites[site] to the eight points of a block."""
    total = other = splat(0.0)
    for axis in range(axes):
        total = _add_axis(total, load(blocks, block, axis) - sites[site, axis], metric)
    if metric == HAVERSINE:
        for axis in range(axes):
            other = _add_axis(other, load(blocks, block, axis) + sites[site, axis], metric)
        return arc(total, other)
    if metric == L2 and below(total, TINY_SQUARE):
        for axis in range(axes):
            other = _add_axis(other, (load(blocks, block, axis) - sites[site, axis]) * _SCALE_UP, metric)
        return _safe_sqrt(total, other)
    return sqrt(total) if metric == L2 else total


@inline
def planar(dx: Lanes, dy: Lanes, metric: int) -> Lanes:
    """The same numbers as `to_block` gives for flat 2-D points with these differences, with no loop."""
    if metric != L2:
        return _add_axis(magnitude(dx), dy, metric)
    total = dx * dx + dy * dy
    if below(total, TINY_SQUARE):
        return _safe_sqrt(total, (dx * _SCALE_UP) * (dx * _SCALE_UP) + (dy * _SCALE_UP) * (dy * _SCALE_UP))
    return sqrt(total)


@helper
def between(points: Floats, row: int, sites: Floats, site: int, metric: int) -> float:
    """The distance from points[row] to sites[site], both embedded."""
    total = other = splat(0.0)
    for axis in range(points.shape[1]):
        point = splat(points[row, axis])
        gap = point - sites[site, axis]
        total = _add_axis(total, gap, metric)
        other = _add_axis(other, point + sites[site, axis] if metric == HAVERSINE else gap * _SCALE_UP, metric)
    if metric == HAVERSINE:
        return lane(arc(total, other), 0)
    return lane(_safe_sqrt(total, other) if metric == L2 else total, 0)


@inline
def in_plane(dx: float, dy: float, metric: int) -> float:
    """The same number as `between` gives for two flat 2-D points with these differences, and quicker."""
    if metric == L1:
        return abs(dx) + abs(dy)
    if metric == LINF:
        return max(abs(dx), abs(dy))
    if dx * dx + dy * dy < TINY_SQUARE:
        dx, dy = dx * _SCALE_UP, dy * _SCALE_UP
        return math.sqrt(dx * dx + dy * dy) / _SCALE_UP
    return math.sqrt(dx * dx + dy * dy)


@inline
def _gap(low: Lanes, high: Lanes, other_low: Lanes, other_high: Lanes) -> Lanes:
    return most(most(low - other_high, other_low - high), 0.0)


@inline
def _span(low: Lanes, high: Lanes, other_low: Lanes, other_high: Lanes) -> Lanes:
    return most(high - other_low, other_high - low)


@inline
def add_axis_gap(
    low: Lanes, high: Lanes, other_low: Lanes, other_high: Lanes, sums: tuple[Lanes, Lanes], metric: int
) -> tuple[Lanes, Lanes]:
    """Add one axis to the least distance between two boxes. `least_distance` finishes the sums."""
    gap = _gap(low, high, other_low, other_high)
    total = _add_axis(sums[0], gap, metric)
    if metric != HAVERSINE:
        return total, most(sums[1], gap)
    return total, _add_axis(sums[1], _span(low, high, 0.0 - other_high, 0.0 - other_low), metric)


@inline
def least_distance(sums: tuple[Lanes, Lanes], metric: int) -> Lanes:
    if metric == HAVERSINE:
        return arc(sums[0], sums[1])
    # Where squares underflow, the widest gap on one axis is the lower bound.
    return where(below(sums[0], TINY_SQUARE), sums[1], sqrt(sums[0])) if metric == L2 else sums[0]


@inline
def to_nearest(boxes: Floats, node: int, sites: Floats, site: int, axes: int, metric: int) -> Lanes:
    """For each of eight boxes, at most the distance from sites[site] to any point in it."""
    sums = splat(0.0), splat(0.0)
    for axis in range(axes):
        at = splat(sites[site, axis])
        sums = add_axis_gap(load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1), at, at, sums, metric)
    return least_distance(sums, metric)


@inline
def to_farthest(boxes: Floats, node: int, sites: Floats, site: int, axes: int, metric: int) -> Lanes:
    """For each of eight boxes, at least the distance from sites[site] to any point in it."""
    total = other = splat(0.0)
    for axis in range(axes):
        low, high, at = load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1), splat(sites[site, axis])
        total = _add_axis(total, _span(low, high, at, at), metric)
        if metric == HAVERSINE:
            other = _add_axis(other, _gap(low, high, 0.0 - at, 0.0 - at), metric)
    if metric == HAVERSINE:
        return math.pi * EARTH_RADIUS - arc(other, total)
    return sqrt(total + TINY_SQUARE) if metric == L2 else total
