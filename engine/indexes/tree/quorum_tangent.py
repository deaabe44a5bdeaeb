"""Bounds from tangents on the sum of a quorum's terms. Their error shrinks with the square of a box's size.

For any t, the sum of the q smallest terms is at least q·t - Σ max(t - term, 0). The best t is the threshold, which is
estimated at the box's centre. With each term replaced by its tangent there, that is concave, and so least at a corner.

With more than two axes, the corners are too many. Over a tangent's range in the box, the kink at t is then replaced by
a chord. That leaves a plain sum of tangents, in which each member has a *share* of its weight, from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Rows
from nearfar.engine.indexes.tree.quorum_terms import AT_POINTS, Lists, Scratch, Source, sampled_threshold
from nearfar.engine.indexes.tree.tangent_bounds import TINY, caps_round, least_change, rounding, sphere_tangent
from nearfar.engine.kernels.chunks import CHUNK, additions, chunk_end
from nearfar.engine.kernels.distances import HAVERSINE, L1, L2, SPHERE_SLACK, planar
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.scores import Group, tie_margin
from nearfar.engine.kernels.simd import Lanes, below, integer, least, load, magnitude, most, splat, sqrt, store, where

# `vectors` holds these, each [axis, lane]. A box reaches at most _HALVES from its anchor.
_ANCHORS, _HALVES, _CHUNK_SLOPES, _SLOPES = range(4)


class _Sums(NamedTuple):
    """Over the members, and without q·t."""

    lowest: Lanes
    estimate: Lanes  # at the anchors, with no chords
    size: Lanes  # what the rounding error is relative to


@helper
def tangent_bounds(boxes: Floats, node: int, group: Group, lists: Lists, scratch: Scratch) -> tuple[Lanes, Lanes]:
    """A lower bound on the scores in each box, and an estimate of the score at its centre."""
    vectors, (members, axes), metric = scratch.vectors, group.sites.shape, group.rule.metric
    _set_anchors(boxes, node, metric, vectors)
    t = sampled_threshold(Source(vectors, _ANCHORS, AT_POINTS, False), group, lists, scratch, 0.0)
    if axes != 2:
        sums = _by_chords(boxes, node, group, lists, t, vectors)
    elif metric == L2:
        sums = _at_corners(group, lists, t, vectors, L2)
    else:
        sums = _at_corners(group, lists, t, vectors, metric)
    places, error = lists.rank * t, rounding(additions(members) + axes)
    return (places + sums.lowest - error * (places + sums.size)) * (1 + tie_margin(members)), places + sums.estimate


@inline
def _set_anchors(boxes: Floats, node: int, metric: int, vectors: Floats) -> None:
    """Anchor each box at its centre, and zero its slopes."""
    if metric == HAVERSINE:
        caps = caps_round(boxes, node)
        for axis, anchor in enumerate((caps.x, caps.y, caps.z)):
            store(anchor, vectors, _ANCHORS, axis)
    for axis in range(vectors.shape[1]):
        low, high = load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
        anchor = load(vectors, _ANCHORS, axis) if metric == HAVERSINE else 0.5 * (low + high)
        store(anchor, vectors, _ANCHORS, axis)
        store(most(high - anchor, anchor - low), vectors, _HALVES, axis)
        store(splat(0.0), vectors, _SLOPES, axis)


@inline
def _direction(gap: Lanes, length: Lanes, metric: int) -> Lanes:
    """One axis of a distance's gradient, to scale."""
    if metric == L2:
        return gap
    sign = where(below(gap, 0.0), -1.0, 1.0)
    return sign if metric == L1 else where(below(magnitude(gap), length), 0.0, sign)


@inline
def _scale(weight: float, length: Lanes, directions: Lanes, metric: int) -> Lanes:
    """What makes a term's gradient of `_direction`s whose sizes add up to `directions`."""
    return splat(weight) if metric == L1 else weight / (most(length, TINY) if metric == L2 else directions)


@inline
def _in_plane(group: Group, member: int, x: Lanes, y: Lanes, metric: int) -> tuple[Lanes, Lanes, Lanes]:
    """A member's tangent at (x, y): its height and slopes. It is lowered by more than any rounding of that height."""
    weight, dx, dy = group.weights[member], x - group.sites[member, 0], y - group.sites[member, 1]
    length = sqrt(dx * dx + dy * dy) if metric == L2 else planar(dx, dy, metric)
    dx, dy = _direction(dx, length, metric), _direction(dy, length, metric)
    scale = _scale(weight, length, magnitude(dx) + magnitude(dy), metric)
    return weight * (1 - rounding(2)) * (length - TINY), scale * dx, scale * dy


@inline
def _at_corners(group: Group, lists: Lists, t: Lanes, vectors: Floats, metric: int) -> _Sums:
    (counted, undecided, _), zero = lists, splat(0.0)
    x, y = load(vectors, _ANCHORS, 0), load(vectors, _ANCHORS, 1)
    half_x, half_y = load(vectors, _HALVES, 0), load(vectors, _HALVES, 1)
    centre = north_east = south_west = south_east = north_west = size = zero
    for start in range(0, len(counted), CHUNK):
        value, by_x, by_y, weight = zero, zero, zero, 0.0
        for row in range(np.uint64(start), np.uint64(chunk_end(start, len(counted), group.stop))):
            member = integer(np.uint32(counted[row]))
            height, slope_x, slope_y = _in_plane(group, member, x, y, metric)
            value, by_x, by_y, weight = value + height, by_x + slope_x, by_y + slope_y, weight + group.weights[member]
        rising, falling = by_x * half_x + by_y * half_y, by_x * half_x - by_y * half_y
        north_east, south_west = north_east + (value + rising), south_west + (value - rising)
        south_east, north_west = south_east + (value + falling), north_west + (value - falling)
        centre, size = centre + value, size + (magnitude(value) + weight * (half_x + half_y))
    for start in range(0, len(undecided), CHUNK):
        middle = ne = sw = se = nw = zero
        for row in range(np.uint64(start), np.uint64(chunk_end(start, len(undecided), group.stop))):
            height, slope_x, slope_y = _in_plane(group, integer(np.uint32(undecided[row])), x, y, metric)
            over, east, north = height - t, slope_x * half_x, slope_y * half_y
            rising, falling, middle = east + north, east - north, middle + least(over, 0.0)
            ne, sw = ne + least(over + rising, 0.0), sw + least(over - rising, 0.0)
            se, nw = se + least(over + falling, 0.0), nw + least(over - falling, 0.0)
        north_east, south_west, south_east, north_west = (
            north_east + ne,
            south_west + sw,
            south_east + se,
            north_west + nw,
        )
        centre, size = centre + middle, size - (ne + sw + se + nw)
    return _Sums(least(least(north_east, south_west), least(south_east, north_west)), centre, size)


@inline
def _by_chords(boxes: Floats, node: int, group: Group, lists: Lists, t: Lanes, vectors: Floats) -> _Sums:
    (lowest, estimate, size), axes = _no_sums(), group.sites.shape[1]
    for members, all_count in (lists.counted, True), (lists.undecided, False):
        for start in range(0, len(members), CHUNK):
            chunk = members[start : chunk_end(start, len(members), group.stop)]
            if group.rule.metric == HAVERSINE:
                part = _on_sphere(boxes, node, group, chunk, all_count, t, vectors)
            else:
                part = _in_space(group, chunk, all_count, t, vectors)
            lowest, estimate, size = lowest + part.lowest, estimate + part.estimate, size + part.size
            for axis in range(axes):
                store(load(vectors, _SLOPES, axis) + load(vectors, _CHUNK_SLOPES, axis), vectors, _SLOPES, axis)
    for axis in range(axes):
        lowest = lowest + least_change(boxes, node, axis, load(vectors, _ANCHORS, axis), load(vectors, _SLOPES, axis))
    return _Sums(lowest, estimate, size)


@inline
def _no_sums() -> _Sums:
    return _Sums(splat(0.0), splat(0.0), splat(0.0))


@inline
def _add_tangent(sums: _Sums, height: Lanes, spread: Lanes, counts: bool, t: Lanes, axes: int) -> tuple[_Sums, Lanes]:
    """Add a tangent that stays within `spread` of `height`. Also return the member's share."""
    plane, estimate, total_size = sums
    size = magnitude(height) + spread
    if counts:
        return _Sums(plane + height, estimate + height, total_size + size), splat(1.0)
    spread = spread + rounding(axes) * size
    shortfall = most(t - (height - spread), 0.0)
    share = least(shortfall / (spread + spread), 1.0)
    plane, estimate = plane + (share * spread - shortfall), estimate + least(height - t, 0.0)
    return _Sums(plane, estimate, total_size + (share * size + shortfall)), share


@inline
def _in_space(group: Group, members: Rows, all_count: bool, t: Lanes, vectors: Floats) -> _Sums:
    """Add up a chunk's tangents at the anchors, and write its slopes."""
    sites, anchors, halves, slopes = group.sites, vectors[_ANCHORS], vectors[_HALVES], vectors[_CHUNK_SLOPES]
    sums, axes, metric = _no_sums(), sites.shape[1], group.rule.metric
    for axis in range(axes):
        store(splat(0.0), slopes, axis)
    for row in range(len(members)):
        member = np.uint32(members[row])
        weight, length, spread, directions = group.weights[member], splat(0.0), splat(0.0), splat(0.0)
        for axis in range(axes):
            gap = magnitude(load(anchors, axis) - sites[member, axis])
            length = length + gap * gap if metric == L2 else length + gap if metric == L1 else most(length, gap)
        length = sqrt(length) if metric == L2 else length
        for axis in range(axes):
            steepness = magnitude(_direction(load(anchors, axis) - sites[member, axis], length, metric))
            spread, directions = spread + steepness * load(halves, axis), directions + steepness
        scale = _scale(weight, length, directions, metric)
        sums, share = _add_tangent(sums, weight * (length - TINY), scale * spread, all_count, t, axes)
        for axis in range(axes):
            direction = _direction(load(anchors, axis) - sites[member, axis], length, metric)
            store(load(slopes, axis) + share * scale * direction, slopes, axis)
    return sums


@inline
def _on_sphere(
    boxes: Floats, node: int, group: Group, members: Rows, all_count: bool, t: Lanes, vectors: Floats
) -> _Sums:
    caps, sites = caps_round(boxes, node), group.sites
    half_x, half_y, half_z = load(vectors, _HALVES, 0), load(vectors, _HALVES, 1), load(vectors, _HALVES, 2)
    sums, by_x, by_y, by_z = _no_sums(), splat(0.0), splat(0.0), splat(0.0)
    for row in range(len(members)):
        member = np.uint32(members[row])
        _, height, x, y, z = sphere_tangent(caps, sites[member, 0], sites[member, 1], sites[member, 2])
        weight, spread = group.weights[member], magnitude(x) * half_x + magnitude(y) * half_y + magnitude(z) * half_z
        sums, share = _add_tangent(sums, weight * (height + SPHERE_SLACK), weight * spread, all_count, t, 3)
        by_x, by_y, by_z = by_x + share * weight * x, by_y + share * weight * y, by_z + share * weight * z
    for axis, slope in enumerate((by_x, by_y, by_z)):
        store(slope, vectors, _CHUNK_SLOPES, axis)
    return sums
