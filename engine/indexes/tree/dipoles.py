"""Tighter bounds for sums whose weights nearly cancel.

A tangent bound gives up about r²/2D for each unit of negative weight, in a box of radius r at a distance D. A *dipole*
is an equal amount of positive and of negative weight, a gap s apart. Its two distances curve alike, so their difference
stays within about s·r²/D² of its tangent. A dipole's *credit* is what the tangent bound gave up for it, less that.

The difference is an integral, from one member to the other, of the cosine of a bearing. In any direction that cosine's
second derivative is at most 2/√3 / D², where D is the distance to the nearest singularity. On the sphere D is the sine
of the angle, since the antipode is singular too.
"""

import math

import numpy as np
from numba import typeof
from numba.core.types import boolean, int64, none
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes.tree.tangent_bounds import TINY, caps_round, squared_chords
from nearfar.engine.kernels.distances import EARTH_RADIUS, between, slack_of
from nearfar.engine.kernels.jit import allocating, external, inline
from nearfar.engine.kernels.scores import GROUP_TYPE, Group
from nearfar.engine.kernels.scratch import Space, scratch
from nearfar.engine.kernels.simd import Lanes, below, largest, load, most, splat, sqrt, where
from nearfar.engine.kernels.simd_lowering import LANES, READ_ONLY_BLOCKS

Dipoles = NDArray[np.void]

# By member. Each dipole takes the last of some member's weight, and is stored with that member: `weight` is the amount,
# with its sign. Until then, `weight` is what the member has left, and `partner` is _NOBODY.
_ENTRY = np.dtype([("weight", np.float64), ("gap", np.float64), ("partner", np.int64), ("previous", np.int64)])
_NOBODY = -1

_DIPOLES_TYPE, _SITES_TYPE, _WEIGHTS_TYPE = map(typeof, (np.empty(1, _ENTRY), np.empty((1, 1)), np.empty(1)))

# Matching takes O(m²).
_MAX_MEMBERS = 512

# One dipole is narrow if its gap is under this share of the widest of the root's boxes.
_NARROW = 1 / 32

# Half of 2/√3, and 1/24 more on the sphere, where the tangent is linear in the sine of a step and not in the step.
_CURVATURE = 0.62

# Keeps a box that is clear of a singularity only by rounding from getting credit.
_CLEARANCE = 1e-9


@allocating
def new_dipoles(space: Space, members: int) -> Dipoles:
    """Room for all the members, or for none if they are too many to match."""
    return scratch(space, members if members <= _MAX_MEMBERS else 0, _ENTRY)


@external(boolean, READ_ONLY_BLOCKS, _SITES_TYPE, _WEIGHTS_TYPE)
def has_narrow_dipoles(boxes: Floats, sites: Floats, weights: Floats) -> bool:
    """Whether negative members lie, on average, so near positive ones that matching them will repay its cost."""
    widths, count, total = splat(0.0), 0, 0.0
    for axis in range(sites.shape[1]):
        widths = widths + (load(boxes, 0, 2 * axis + 1) - load(boxes, 0, 2 * axis))
    for weight in weights:
        count, total = count + (weight < 0), total - min(weight, 0.0)
    # In any mixed group, the gaps shrink with the root of its size.
    allowance = total * _NARROW * largest(widths) / math.sqrt(count)
    for member in range(len(weights)):
        if weights[member] < 0 <= allowance:
            square = np.inf
            for other in range(len(weights)):
                square = min(square, _squared_gap(sites, member, other) if weights[other] > 0 else np.inf)
            allowance += weights[member] * math.sqrt(square)
    return allowance >= 0


@inline
def _squared_gap(sites: Floats, member: int, other: int) -> float:
    square = 0.0
    for axis in range(sites.shape[1]):
        square += (sites[member, axis] - sites[other, axis]) ** 2
    return square


@external(none, _DIPOLES_TYPE, GROUP_TYPE, _WEIGHTS_TYPE)
def match_dipoles(dipoles: Dipoles, group: Group, weights: Floats) -> None:
    """Match positive with negative weight, closest first, by a nearest-neighbour chain."""
    for member in range(len(weights)):
        dipoles[member]["weight"], dipoles[member]["partner"] = weights[member], _NOBODY
    for first in range(len(weights)):
        last, dipoles[first]["previous"] = first, _NOBODY
        while last != _NOBODY:
            nearest, square = _nearest_opposite(dipoles, group.sites, last)
            previous = dipoles[last]["previous"]
            if nearest == _NOBODY:
                last = previous
            elif previous == _NOBODY or square < _squared_gap(group.sites, last, previous):
                dipoles[nearest]["previous"], last = last, nearest
            else:
                lighter = abs(dipoles[last]["weight"]) < abs(dipoles[previous]["weight"])
                spent, other = (last, previous) if lighter else (previous, last)
                gap = between(group.sites, spent, group.sites, other, group.rule.metric) + slack_of(group.rule.metric)
                dipoles[spent]["partner"], dipoles[spent]["gap"] = other, gap
                dipoles[other]["weight"] += dipoles[spent]["weight"]
                last = previous


@inline
def _nearest_opposite(dipoles: Dipoles, sites: Floats, member: int) -> tuple[int, float]:
    """The nearest member with weight of the other sign left, if this one has any left itself, and its squared gap."""
    nearest, least, sign = _NOBODY, np.inf, np.sign(dipoles[member]["weight"])
    for other in range(len(dipoles) if dipoles[member]["partner"] == _NOBODY else 0):
        if dipoles[other]["partner"] == _NOBODY and sign * dipoles[other]["weight"] < 0:
            square = _squared_gap(sites, member, other)
            if square < least:
                nearest, least = other, square
    return nearest, least


@inline
def _ends(dipoles: Dipoles, member: int) -> tuple[int, int]:
    """The positive and the negative member of the dipole that is stored with `member`."""
    partner = dipoles[member]["partner"]
    return (member, partner) if dipoles[member]["weight"] > 0 else (partner, member)


@inline
def _credit(given_up: Lanes, gap: float, radius: Lanes, to_singularity: Lanes) -> Lanes:
    """For a unit of weight. `to_singularity` is measured from the anchor, for the negative member."""
    clearance = to_singularity - radius - gap
    ratio = radius / clearance
    return where(below(0.0, clearance), most(given_up - _CURVATURE * gap * (ratio * ratio), 0.0), 0.0)


@external(LANES, READ_ONLY_BLOCKS, int64, _SITES_TYPE, _DIPOLES_TYPE)
def flat_credit(boxes: Floats, node: int, sites: Floats, dipoles: Dipoles) -> Lanes:
    """What may be added to `euclidean_bounds`, which anchors a sum that is not convex at the boxes' centres."""
    total = reach_squared = splat(0.0)
    for axis in range(sites.shape[1]):
        low, high = load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
        half = most(high - 0.5 * (low + high), 0.5 * (low + high) - low)
        reach_squared = reach_squared + half * half
    reach = sqrt(reach_squared) + TINY
    for member in range(len(dipoles)):
        if dipoles[member]["partner"] != _NOBODY:
            negative, square = _ends(dipoles, member)[1], splat(0.0)
            for axis in range(sites.shape[1]):
                offset = 0.5 * (load(boxes, node, 2 * axis) + load(boxes, node, 2 * axis + 1)) - sites[negative, axis]
                square = square + offset * offset
            length = sqrt(square)
            credit = _credit(0.5 * reach_squared / length, dipoles[member]["gap"], reach, (1 - _CLEARANCE) * length)
            total = total + abs(dipoles[member]["weight"]) * credit
    return total


@external(LANES, READ_ONLY_BLOCKS, int64, _SITES_TYPE, _DIPOLES_TYPE)
def sphere_credit(boxes: Floats, node: int, sites: Floats, dipoles: Dipoles) -> Lanes:
    """The credit for `sphere_bounds`, which gives up tan(θ/2)·r²/2 for a member at an angle θ, or its antipode."""
    caps, total = caps_round(boxes, node), splat(0.0)
    for member in range(len(dipoles)):
        if dipoles[member]["partner"] != _NOBODY:
            positive, negative = _ends(dipoles, member)
            chord, antipode = squared_chords(caps, sites[positive, 0], sites[positive, 1], sites[positive, 2])
            tangents = sqrt(chord / antipode)
            chord, antipode = squared_chords(caps, sites[negative, 0], sites[negative, 1], sites[negative, 2])
            tangents, sine = tangents + sqrt(antipode / chord), 0.5 * sqrt(chord * antipode)
            given_up = 0.5 * EARTH_RADIUS * tangents * caps.reach_squared
            credit = _credit(given_up, dipoles[member]["gap"], caps.radius, EARTH_RADIUS * (sine - _CLEARANCE))
            total = total + abs(dipoles[member]["weight"]) * credit
    return total
