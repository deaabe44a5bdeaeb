"""Compile the kernels that choose shards. A query under a numeric budget uses them, and must not wait for that."""

from functools import cache

import numpy as np

from nearfar.engine.arrays import frozen
from nearfar.engine.indexes.tree.build import embedded, tree_of
from nearfar.engine.kernels.distances import L2
from nearfar.engine.kernels.scores import SUM, Rule
from nearfar.engine.query.budget import NO_BUDGET
from nearfar.engine.query.types import EVERYWHERE, NO_CUTOFFS
from nearfar.engine.regions.build import region_of
from nearfar.engine.results import Box
from nearfar.engine.shards import borders, directory
from nearfar.engine.shards.keys import keys_at
from nearfar.engine.shards.pair_bounds import PairBounds


@cache
def load_kernels() -> None:
    corners, site, points = ([0.0], [0.0]), np.zeros((1, 1)), frozen(np.zeros((1, 1)))
    boxes = directory.directory_of([directory.ShardInfo(1, corners, corners)], 1, "l2")
    radii = directory.by_lane(np.zeros(1))
    directory.by_group_bound(boxes, EVERYWHERE, site, np.ones(1), Rule(L2, SUM, 1, 0), NO_CUTOFFS, NO_BUDGET.stop)
    directory.reached_by_site(boxes, EVERYWHERE, site, radii, 0.0, L2)
    PairBounds(boxes, 1).in_order(EVERYWHERE)
    keys_at(frozen(np.zeros(1, np.int64)), np.zeros(1, np.int64), 0)
    embedded(frozen(np.zeros((1, 2))))
    directory.farthest_corners(boxes, points, L2)
    directory.narrowed(boxes, region_of(Box(*corners), None, None, 1, "l2"))
    directory.next_shards(boxes, points, np.zeros(1), radii, (np.zeros(1), np.zeros(1, np.int64)), 1, L2)
    borders.with_later_neighbours(boxes, EVERYWHERE, np.zeros(1), 0.0, L2)
    borders.border_rows(tree_of(points, "l2"), points, EVERYWHERE, boxes, 0, 0.0, L2, 1)
