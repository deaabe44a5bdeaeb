"""SciPy as a peer: a kd-tree, and copies of the points in order of y and of radius."""

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.recipes import Peer

_DISCS = 6
_MIDDLES = ((np.arange(_DISCS) + 0.5) / _DISCS)[:, None]


class SciPy(Peer):
    first_for_sum, first_for_max, first_for_pair = 40, 96, 32

    def __init__(self, given):
        super().__init__(given)
        self._given = given
        # In the tree's own order, the points of a leaf lie side by side in memory.
        order = cKDTree(given.points).indices
        self._tree, self._tree_radii = cKDTree(given.points[order]), given.radii[order]
        self._by_y = given.points[given.points[:, 1].argsort()]
        self._ys = self._by_y[:, 1].copy()

    def near(self, x, y, radius):
        return self._tree.data.take(self._tree.query_ball_point((x, y), radius), axis=0)

    def in_capsule(self, capsule):
        """A row of discs covers it."""
        start, end, radius = capsule
        if start == end:
            return self.near(start.real, start.imag, radius)
        centres = (start + (end - start) * _MIDDLES).view(float)
        discs = self._tree.query_ball_point(centres, radius + abs(end - start) / (2 * _DISCS), return_sorted=False)
        return self._tree.data.take(list(set().union(*discs)), axis=0)

    def hull_layers(self):
        return self._given.hull_layers

    def balls_near(self, x, y):
        rows = self._tree.query_ball_point((x, y), self.widest)
        return self._tree.data.take(rows, axis=0), self._tree_radii.take(rows)

    def in_strip(self, box):
        strip = self._by_y[self._ys.searchsorted(box.min[1]) : self._ys.searchsorted(box.max[1], "right")]
        x = strip[:, 0]
        return strip.compress((x >= box.min[0]) & (x <= box.max[0]), axis=0)

    def in_box_below_rank(self, box, rank):
        points = self._given.points[:rank]
        inside = (points >= box.min) & (points <= box.max)
        return points.compress(inside[:, 0] & inside[:, 1], axis=0)
