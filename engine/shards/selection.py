"""The points that pass a filter, across shards: counting them, and fetching them by shard or in upload order."""

import hashlib
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints, frozen
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.partners_setup import in_region, live_rows
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.query.validate import Subset
from nearfar.engine.shards.directory import live_shards, narrowed
from nearfar.engine.shards.keys import by_shard, keys_of, seq_of
from nearfar.engine.shards.shard_set import CHUNK, Label, Recipe, Shard, ShardSet, indexes_of, same_region

# Points are counted by *bucket*, a range of seq, so that a page has to fetch the keys of only a few buckets.
_BUCKET_BITS = 12


class Filter(NamedTuple):
    """`key` stands for the other two in a cache."""

    subset: Recipe[Subset] | None
    region: Floats
    key: Hashable


class Points(NamedTuple):
    """Points that have left their shards, with a column of values for each label."""

    keys: Ints
    points: Floats
    labels: list[NDArray[np.object_]]

    def take(self, places: Ints | slice) -> "Points":
        return Points(self.keys[places], frozen(self.points[places]), [column[places] for column in self.labels])


class Selection:
    def __init__(
        self,
        shards: ShardSet,
        budget: Budget,
        subset: Recipe[Subset] | None = None,
        region: Floats = EVERYWHERE,
        labels: Sequence[Label] = (),
    ) -> None:
        self.shards, self.budget, self.labels = shards, budget, tuple(labels)
        self.filter = Filter(subset, region, (subset, hashlib.sha256(region.data).digest() if len(region) else None))
        self.directory = narrowed(shards.directory, region)
        self.numbers = live_shards(self.directory) if len(region) else shards.numbers
        # Not a `cached_property`, which in Python 3.11 would make all selections wait for this one's calls.
        self._starts: Ints | None = None

    @property
    def total(self) -> int:
        is_whole = self.filter.subset is None and not len(self.filter.region)
        return self.shards.whole.count if is_whole else int(self._bucket_starts()[-1])

    def in_chunks(self, numbers: Ints | None = None) -> Iterator[Points]:
        """The points of these shards, or of all, a few whole shards at a time."""
        for chunk in self.shards.in_chunks((self.numbers if numbers is None else numbers).tolist()):
            yield self.joined(
                self.shards.run([(n, _live_points, (n, self.filter, self.labels)) for n in chunk], self.budget)
            )

    def keys_at(self, positions: Ints) -> Ints:
        """The points at these rising positions, counted in upload order from 0."""
        starts, keys = self._bucket_starts(), [np.empty(0, np.int64)]
        while len(positions):
            first = int(np.searchsorted(starts, positions[0], "right")) - 1
            wanted, positions = np.split(positions, [np.searchsorted(positions, positions[0] + CHUNK)])
            span = first << _BUCKET_BITS, int(np.searchsorted(starts, wanted[-1], "right")) << _BUCKET_BITS
            found = self.shards.each(self.numbers, _live_between, self.budget, self.filter, span)
            keys.append(np.sort(np.concatenate(list(map(keys_of, found, self.numbers))))[wanted - starts[first]])
        return np.concatenate(keys)

    def points_at(self, keys: Ints) -> Points:
        places = by_shard(keys)
        calls = [(number, _points_at, (number, seq_of(keys[at]), self.labels)) for number, at in places.items()]
        order = np.empty(len(keys), np.int64)
        order[np.concatenate([order[:0], *places.values()])] = np.arange(len(keys))
        return self.joined(self.shards.run(calls, self.budget)).take(order)

    def joined(self, parts: list[Points]) -> Points:
        none = np.empty(0, np.int64), self.shards.whole.points, [np.empty(0, object)] * len(self.labels)
        keys, points, labels = zip(none, *parts, strict=True)
        columns = [np.concatenate(column) for column in zip(*labels, strict=True)]
        return Points(np.concatenate(keys), frozen(np.concatenate(points)), columns)

    def _bucket_starts(self) -> Ints:
        """How many points come before each bucket, and then their total."""
        if self._starts is None:
            found = self.shards.each(self.numbers, _bucket_counts, self.budget, self.filter)
            counts = np.zeros(max(map(len, found), default=0) + 1, np.int64)
            for part in found:
                counts[1 : len(part) + 1] += part
            self._starts = np.cumsum(counts)
        return self._starts


def points_of(shard: Shard, number: int, rows: Ints | slice, labels: Sequence[Label]) -> Points:
    values = [
        label.values(shard, np.arange(len(shard.seq))[rows] if isinstance(rows, slice) else rows) for label in labels
    ]
    return Points(keys_of(shard.seq[rows], number), shard.point_set.points[rows], values)


def passing_rows(shard: Shard, budget: Budget, passing: Filter) -> Ints | slice:
    """The rising rows that pass."""
    if passing.subset is None and not len(passing.region):
        return slice(None)

    def make() -> tuple[Ints, int]:
        indexes = indexes_of(shard, passing.subset, budget)
        tree = indexes.get(TREE, indexes.metric, budget)
        rows = np.sort(live_rows(in_region(tree, indexes.points, same_region(passing.region)))).astype(np.int64)
        return rows, rows.nbytes

    return indexes_of(shard, None, budget).cache.derived(("rows", passing.key), [], make)


def _live_points(shard: Shard, budget: Budget, number: int, passing: Filter, labels: Sequence[Label]) -> Points:
    return points_of(shard, number, passing_rows(shard, budget, passing), labels)


def _points_at(shard: Shard, _: Budget, number: int, seq: Ints, labels: Sequence[Label]) -> Points:
    return points_of(shard, number, np.searchsorted(shard.seq, seq), labels)


def _bucket_counts(shard: Shard, budget: Budget, passing: Filter) -> Ints:
    edges = np.searchsorted(shard.seq, np.arange((shard.seq[-1] >> _BUCKET_BITS) + 2) << _BUCKET_BITS)
    rows = passing_rows(shard, budget, passing)
    return np.diff(edges if isinstance(rows, slice) else np.searchsorted(rows, edges))


def _live_between(shard: Shard, budget: Budget, passing: Filter, span: tuple[int, int]) -> Ints:
    rows, edges = passing_rows(shard, budget, passing), np.searchsorted(shard.seq, span)
    return shard.seq[slice(*edges) if isinstance(rows, slice) else rows[slice(*np.searchsorted(rows, edges))]]
