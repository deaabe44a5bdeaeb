"""Merge the best results of shards, visiting them in the order of a bound until none could improve on the k-th."""

from bisect import bisect_left
from math import inf

import numpy as np

from nearfar.engine.arrays import Floats, Ints


class TopK:
    """`bounds` rise, one for each of `shards`. A result is one key or two, and scores `sign` × its distance."""

    __slots__ = ("_bounds", "_k", "_shards", "_sign", "_visited", "distances", "keys", "method", "to_beat", "work")

    def __init__(self, k: int, sign: int, bounds: list[float], shards: list[int], none: Ints, method: str) -> None:
        self._k, self._sign, self._bounds, self._shards, self._visited = k, sign, bounds, shards, 0
        self.keys, self.distances = none, _NO_DISTANCES
        self.to_beat, self.method, self.work = inf, method, len(shards)

    def next_shards(self) -> list[int]:
        """Until there are k results, rounds double in size. Then one takes all the shards that could matter."""
        start = self._visited
        self._visited = stop = 2 * start + 1 if self.to_beat == inf else bisect_left(self._bounds, self.to_beat, start)
        return self._shards[start:stop]

    def add(self, keys: Ints, distances: Floats, method: str, work: int) -> None:
        """Take in one shard's results, which are in order."""
        self.work += work
        if not len(keys) or self._sign * distances.item(0) > self.to_beat:
            return
        if len(self.keys) and (len(keys) < self._k or self._sign * (distances.item(-1) - self.distances.item(0)) >= 0):
            keys, distances = np.concatenate([self.keys, keys]), np.concatenate([self.distances, distances])
            columns = (keys,) if keys.ndim == 1 else (keys[:, 1], keys[:, 0])
            best = np.lexsort((*columns, distances if self._sign > 0 else -distances))[: self._k]
            keys, distances = keys[best], distances[best]
        if not len(self.keys) or method != "tree":
            self.method = method
        self.keys, self.distances = keys, distances
        if len(keys) == self._k:
            self.to_beat = self._sign * distances.item(-1)


_NO_DISTANCES = np.empty(0)
