"""The exact recipes that the peers share, under `l2` in the plane. Each returns distances, best first.

A peer's indexes find a few candidates, a bound proves that no other point can do better, and NumPy scores them.
"""

from abc import ABC, abstractmethod
from math import inf, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree
from scipy.spatial.distance import cdist, pdist

from benchmarks.inputs import K
from benchmarks.regions import MaxRegion, SumRegion

_THIN_STRIP_POINTS, _ALL_PAIRS_POINTS = 2000, 300


class Precomputed(NamedTuple):
    """What every peer is given before the clock starts."""

    points: np.ndarray  # In rising order of radius. A point's place in this order is its rank.
    radii: np.ndarray  # The distance to each point's nearest neighbour.
    hull_layers: np.ndarray  # The points of the K outermost convex layers.


def precompute(points):
    radii = cKDTree(points).query(points, k=2, workers=-1)[0][:, 1]
    order = radii.argsort()
    return Precomputed(points[order], radii[order], _hull_layers(points))


def _hull_layers(points):
    inner = np.ones(len(points), bool)
    for _ in range(K):
        rows = np.flatnonzero(inner)
        try:
            inner[rows[ConvexHull(points[rows]).vertices]] = False
        except (QhullError, ValueError):  # What is left has no area, or is nothing.
            return points
    return points[~inner]


class Peer(ABC):
    """The queries, on top of six ways to fetch points. A fetch gives an array of rows of x and y."""

    # How many points the first fetch of each query aims at. The dearer a fetch, the more it pays to need only one.
    first_for_sum: int
    first_for_max: int
    first_for_pair: int

    def __init__(self, given):
        self._count, self._radii, self.widest = len(given.points), given.radii, float(given.radii[-1])
        width, height = np.ptp(given.points, axis=0).tolist()
        self._spacing = (max(width, height) or 1) / sqrt(self._count)
        self._thin = height * _THIN_STRIP_POINTS / self._count

    @abstractmethod
    def near(self, x, y, radius):
        """The points within `radius` of (x, y)."""

    @abstractmethod
    def in_capsule(self, capsule):
        """At least the points in the capsule, each once."""

    @abstractmethod
    def hull_layers(self):
        """The precomputed layers."""

    @abstractmethod
    def balls_near(self, x, y):
        """At least the points whose radius reaches (x, y), and those radii."""

    @abstractmethod
    def in_strip(self, box):
        """The points in the box, found through their order in y."""

    @abstractmethod
    def in_box_below_rank(self, box, rank):
        """The points in the box whose rank is under `rank`."""

    def ann(self, members, weights):
        return self._least(SumRegion(members, weights), self.first_for_sum)

    def ann_max(self, members, weights):
        return self._least(MaxRegion(members, weights), self.first_for_max)

    def _least(self, region, first):
        """The points round the centre give a score to beat, and so a capsule that holds every better point."""
        x, y, radius = region.centre.real, region.centre.imag, self._spacing * sqrt(first / pi)
        while len(found := self.near(x, y, radius)) < min(K, self._count):
            radius *= 2
        best = _smallest(region.scores(found))
        capsule = region.cover(float(best[-1]), radius)
        return _smallest(region.scores(self.in_capsule(capsule))) if capsule else best

    def afn(self, members, weights):
        """The sum is convex, so each layer has a point that scores at least as much as any point inside it."""
        return -_smallest(cdist(self.hull_layers(), members).dot(-weights))

    def reverse_nn(self, site):
        found, radii = self.balls_near(*site.tolist())
        distances = cdist(site[None], found)[0]
        distances = distances[distances <= radii]
        distances.sort()
        return distances

    def closest_pair(self, box):
        """A thin box holds few points. In any other, no point is in a pair closer than its own radius."""
        if box.max[1] - box.min[1] <= self._thin:
            gap = _least_gap(self.in_strip(box))
        else:
            rank = self.first_for_pair
            while True:
                gap = _least_gap(self.in_box_below_rank(box, rank))
                if rank >= self._count or gap <= self._radii[rank]:
                    break
                rank *= 4
        return [gap] if gap < inf else []


def _smallest(scores):
    if len(scores) > 20 * K:
        scores.partition(K)
        scores = scores[:K]
    scores.sort()
    return scores[:K]


def _least_gap(points):
    if len(points) > _ALL_PAIRS_POINTS:
        return cKDTree(points).query(points, k=2)[0][:, 1].min()
    return sqrt(pdist(points, "sqeuclidean").min(initial=inf))
