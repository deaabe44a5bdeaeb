"""What the coordinator learns of each shard's pairs, so that later closest-pair queries visit fewer shards.

On its first visit a shard tells its eight closest pairs, and one end of each. No pair in a region is closer than the
first of those whose end lies there, or else than the eighth. A shard's *clearance* is a distance that no pair across
its border with a later shard is under. Both hold under any filter, since they come from all the points.
"""

import threading
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, aligned_zeros, frozen
from nearfar.engine.indexes.tree.build import embedded
from nearfar.engine.indexes.tree.in_region import children_in
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.kernels.heap import drain, new_heap, offer
from nearfar.engine.kernels.jit import hot_kernel
from nearfar.engine.kernels.simd import ALL_LANES, WIDTH, first_lane
from nearfar.engine.shards.directory import shard_at


class ClosestPairs(NamedTuple):
    """Up to WIDTH of a shard's pairs, closest first."""

    ends: Floats
    distances: Floats


class PairBounds:
    """The ends are laid out as a tree's boxes are, with a node for each shard, so that its region tests apply."""

    def __init__(self, directory: Tree, count: int) -> None:
        self.clearances = np.full(count, -np.inf)
        self.reach: dict[int, float] = {}  # For each shard that has told its pairs, the distance of the last.
        self._directory, self._distances, self._lock = directory, np.zeros((count, WIDTH)), threading.Lock()
        self._boxes = aligned_zeros(count, directory.boxes.shape[1], WIDTH)
        self._map_boxes = aligned_zeros(count if len(directory.map_boxes) else 0, 4, WIDTH)
        live, boxes, map_boxes = np.full(count, ALL_LANES, np.uint8), self._boxes.view(), self._map_boxes.view()
        self._ends = directory._replace(live=frozen(live), boxes=frozen(boxes), map_boxes=frozen(map_boxes))
        self.nbytes = sum(array.nbytes for array in (self.clearances, self._distances, *self._ends))

    def in_order(self, region: Floats) -> tuple[Floats, Ints]:
        """The shards that meet the region, best first, after a distance for each that none of its pairs is under."""
        with self._lock:
            return _in_order(self._directory, self._ends, self._distances, region)

    def learn(self, shard: int, pairs: ClosestPairs) -> None:
        count, geographic = len(pairs.distances), len(self._map_boxes) > 0
        sites = embedded(frozen(pairs.ends)) if geographic else pairs.ends
        with self._lock:
            self._boxes[shard, :, :count] = sites.T.repeat(2, axis=0)
            if geographic:
                self._map_boxes[shard, :, :count] = pairs.ends.T.repeat(2, axis=0)
            self._distances[shard] = [*pairs.distances, *[np.inf] * (WIDTH - count)]
        self.reach[shard] = pairs.distances.max(initial=0)


@hot_kernel
def _in_order(directory: Tree, ends: Tree, distances: Floats, region: Floats) -> tuple[Floats, Ints]:
    found = new_heap(WIDTH * len(directory.live))
    for node in range(1, len(directory.live)):
        bits = children_in(directory, node, region)
        while bits:
            shard, bits = shard_at(node, first_lane(bits)), bits & bits - 1
            offer(found, distances[shard, first_lane(children_in(ends, shard, region) | 1 << WIDTH - 1)], shard)
    return drain(found)
