"""Where the best points for a group must lie, under `l2` in the plane. The peers search only there.

Each class has `scores(points)`, the `centre` at which the score is about least, and `cover(score, searched)`. Given
that some point within `searched` of the centre has that score, `cover` gives a `Capsule` that holds every point that
is as good, or None if they all lie within `searched`. A poor centre costs time, never exactness.

Positions are complex numbers, which takes the fewest NumPy calls.
"""

from itertools import combinations
from math import cos, pi, sin, sqrt
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

_ARCS = 16
_DIRECTIONS = np.exp(2j * pi * np.arange(_ARCS) / _ARCS)
_ARC_DEPTH, _ARC_HALF_WIDTH = 1 - cos(pi / _ARCS), sin(pi / _ARCS)
_TINY = 1e-100  # Keeps a distance of zero out of a divisor.
_ROUNDING = 1e-12


class Capsule(NamedTuple):
    """The points within `radius` of the segment from `start` to `end`."""

    start: complex
    end: complex
    radius: float


def as_complex(points):
    return np.ascontiguousarray(points).view(complex)[:, 0]


class SumRegion:
    """For the weighted sum of distances. The centre is the geometric median, by over-relaxed Weiszfeld steps."""

    def __init__(self, members, weights):
        self._members, self._weights, self._positions = members, weights, as_complex(members)
        centre = weights.dot(self._positions) / weights.sum()
        for _ in range(4):
            offsets = self._positions - centre
            pulls = weights / (abs(offsets) + _TINY)
            centre += 1.7 * pulls.dot(offsets) / pulls.sum()
        self.centre = complex(centre)

    def scores(self, points):
        return cdist(points, self._members).dot(self._weights)

    def cover(self, score, searched):
        """The sum is convex, so if it exceeds the score all round a circle, it does so beyond the circle too."""
        radius = searched
        while self._least_on_circle(radius) <= score * (1 + _ROUNDING):
            radius *= 1.5
        return Capsule(self.centre, self.centre, radius) if radius > searched else None

    def _least_on_circle(self, radius):
        """A lower bound, from the tangent plane at the middle of each arc."""
        offsets = (self.centre + radius * _DIRECTIONS)[:, None] - self._positions
        distances = abs(offsets)
        slopes = (offsets / (distances + _TINY)).dot(self._weights) / _DIRECTIONS  # Outwards, and along the arc.
        falls = abs(slopes.real) * (radius * _ARC_DEPTH) + abs(slopes.imag) * (radius * _ARC_HALF_WIDTH)
        return (distances.dot(self._weights) - falls).min()


class MaxRegion:
    """For the greatest weighted distance. The centre is that of the smallest weighted enclosing circle.

    The squared score is at least any average of the members' squared weighted distances, and such an average is
    `floor + growth · |point − centre|²`. The highest floor comes from the two or three members that fix the circle,
    which are found by bringing in the worst-off member until the floor stops rising.
    """

    def __init__(self, members, weights):
        self._members, self._weights, positions = members, weights[:, None], as_complex(members)
        everyone = list(zip(positions.tolist(), weights.tolist(), strict=True))
        basis = [everyone[weights.argmax()]]
        self._floor, self._growth, self.centre = _average(basis, [1.0])
        while True:
            worst = everyone[(abs(positions - self.centre) * weights).argmax()]
            if worst in basis:
                break
            trials = [(worst, *kept) for size in (1, 2) for kept in combinations(basis, size)]
            bound, basis = max(((_average(trial, _shares(trial)), trial) for trial in trials), key=lambda t: t[0][0])
            if bound[0] <= self._floor:
                break
            self._floor, self._growth, self.centre = bound
        self._basis = basis

    def scores(self, points):
        distances = cdist(self._members, points)
        distances *= self._weights
        return distances.max(axis=0)

    def cover(self, score, searched):
        """The average gives a square, which each fixing member's own circle cuts along a tangent.

        Two members leave a long thin lens, so the square is turned to face the member who pulls hardest.
        """
        score *= 1 + _ROUNDING
        half = sqrt(max(score * score - self._floor, 0) / self._growth)
        if half <= searched:
            return None
        offsets = [self.centre - position for position, _ in self._basis]
        pulls = [share * offset for share, offset in zip(_shares(self._basis), offsets, strict=True)]
        facing = _unit(max(pulls, key=abs))
        corners = [half * corner for corner in (1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j)]
        for offset, (_, weight) in zip(offsets, self._basis, strict=True):
            corners = _clipped(corners, _unit(offset) / facing, score / weight - abs(offset))
        if max(map(abs, corners), default=0) <= searched:
            return None
        across, along = sorted(corner.real for corner in corners), sorted(corner.imag for corner in corners)
        middle = (across[0] + across[-1]) / 2
        start, end = (self.centre + facing * complex(middle, along[at]) for at in (0, -1))
        return Capsule(start, end, across[-1] - middle + _ROUNDING * (half + abs(self.centre)))


def _unit(offset):
    return offset / abs(offset) if offset else 1


def _clipped(corners, direction, limit):
    """The part of a convex polygon that reaches no farther than `limit` in `direction`."""
    kept, excesses = [], [(corner / direction).real - limit for corner in corners]
    for at, corner in enumerate(corners):
        before, here = excesses[at - 1], excesses[at]
        if (before > 0) != (here > 0):
            kept.append(corner + (corners[at - 1] - corner) * here / (here - before))
        if here <= 0:
            kept.append(corner)
    return kept


def _average(members, shares):
    """(floor, growth, centre) of the average whose centre is the members' mean by `shares`, which are ≥ 0."""
    total = scale = centre = floor = 0
    for (position, weight), share in zip(members, shares, strict=True):
        total, scale, centre = total + share, scale + share / weight**2, centre + share * position
    centre /= total
    for (position, _), share in zip(members, shares, strict=True):
        floor += share * abs(position - centre) ** 2
    return floor / scale, total / scale, centre


def _shares(members):
    """The barycentric coordinates of the point at which two or three members are equally well off.

    Where their triangle holds no such point, the first member's own position stands in, with a floor of zero.
    """
    if len(members) == 2:
        return [weight for _, weight in members]
    (origin, u), (b, v), (c, w) = members
    b, c = b - origin, c - origin
    if area := _cross(b, c):
        # At a squared score of t, the point is `fixed + t · moving`, and its squared length is t / u².
        fixed = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * area)
        moving = ((u**-2 - v**-2) * c - (u**-2 - w**-2) * b) / (2j * area)
        half = u**-2 / 2 - (fixed * moving.conjugate()).real
        if half > (product := abs(fixed * moving)):
            point = fixed + moving * abs(fixed) ** 2 / (half + sqrt(half * half - product * product))
            second, third = _cross(point, c) / area, _cross(b, point) / area
            if min(shares := [1 - second - third, second, third]) >= 0:
                return shares
    return [1.0, 0.0, 0.0]


def _cross(a, b):
    return (a.conjugate() * b).imag
