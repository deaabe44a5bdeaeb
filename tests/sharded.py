"""A sharded set with the face of a `PointSet`, so that the brute-force checks apply to it."""

import itertools
import pickle
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nearfar import MemoryBudget, PointSet
from nearfar.engine.results import Pairs
from nearfar.engine.shards import ShardedPointSet, ShardInfo, keys_of, partition, seq_of

_numbers = itertools.count()
_MEMORY = MemoryBudget()
_SEQ_STEP = 29  # Gaps in upload order, as deletes leave them.


class Shard(NamedTuple):
    point_set: PointSet
    seq: np.ndarray
    rows: np.ndarray
    owner: int


@dataclass(frozen=True)
class Column:
    """A recipe for a column by row. As a label, it may have another column for each set."""

    by_owner: dict = field(compare=False)
    number: int = field(default_factory=lambda: next(_numbers))

    def __call__(self, shard, budget):
        return self.by_owner[shard.owner][shard.rows].astype(float)

    def values(self, shard, rows):
        return np.array([None if np.isnan(value) else value for value in self(shard, None)[rows]], object)

    def encode(self, shard, values, budget):
        return values.astype(float)


@dataclass(frozen=True)
class Kept(Column):
    def __call__(self, shard, budget):
        return shard.point_set.subset(self.by_owner[shard.owner][shard.rows])


class Sharded:
    """`rounds` has the shards that each round went to. With `pickled`, calls and results travel as to a cluster."""

    def __init__(self, points, metric="l2", most=37, *, pickled=True):
        self.points, self.metric = PointSet(points, metric).points, metric
        self.rounds, self._owner, self._pickled = [], next(_numbers), pickled
        self.shards = [
            Shard(PointSet(self.points[rows], metric), rows * _SEQ_STEP, rows, self._owner)
            for rows in partition(self.points, metric, most)
        ]
        infos = [ShardInfo.of(shard.point_set) for shard in self.shards]
        self.inner = ShardedPointSet(infos, self.points.shape[1], metric, self._run, self._owner, _MEMORY)

    def __len__(self):
        return len(self.points)

    def subset(self, mask):
        return Kept({self._owner: mask})

    def group_knn(self, *arguments, **options):
        return with_rows(self.inner.group_knn(*arguments, **options))

    def reverse_nn(self, point=None, k=1, *, row=None, rivals=None, **options):
        key = None if row is None else (self if rivals is None else rivals).key_of(row)
        return with_rows(self.inner.reverse_nn(point, k, row=key, **self._translated(options | {"rivals": rivals})))

    def closest_pair(self, k=1, **options):
        return with_rows(self.inner.closest_pair(k, **self._translated(options)))

    def iter_join(self, to=None, k=None, **options):
        return self.inner.iter_join(k=k, **self._translated(options | {"to": to}))

    def join(self, *arguments, **options):
        join = self.iter_join(*arguments, **options)
        pieces = [(np.empty((0, 2), np.int64), np.empty(0)), *(piece[:2] for piece in join)]
        return with_rows(Pairs(*map(np.concatenate, zip(*pieces, strict=True)), join.metric, join.method, join.work))

    def best_sites(self, customers, k=1, **options):
        sites = with_rows(self.inner.best_sites(customers.inner, k, **customers._translated(options)))
        for shares in sites.taken_from:
            shares["row"] = rows_of(shares["row"])
        return sites

    def reverse_voronoi(self, extent, **options):
        cells = self.inner.reverse_voronoi(extent, **self._translated(options))
        return cells._replace(rows=list(map(rows_of, cells.rows)))

    def key_of(self, row):
        return next(keys_of(row * _SEQ_STEP, number) for number, shard in enumerate(self.shards) if row in shard.rows)

    def _translated(self, options):
        def label(item):
            columns = (item,) if options.get("to") is None else item
            return Column(dict(zip([self._owner, getattr(options.get("to"), "_owner", None)], columns, strict=False)))

        changed = {name: list(map(label, options[name])) for name in ("same", "different") if name in options}
        changed |= {name: options[name].inner for name in ("rivals", "to") if options.get(name) is not None}
        if options.get("weights") is not None:
            changed["weights"] = Column({self._owner: np.asarray(options["weights"])})
        return options | changed

    def _run(self, calls, budget):
        self.rounds.append([number for number, _, _ in calls])
        calls = pickle.loads(pickle.dumps(calls, 5)) if self._pickled else calls
        results = [function(self.shards[number], budget, *arguments) for number, function, arguments in calls]
        return pickle.loads(pickle.dumps(results, 5)) if self._pickled else results


def rows_of(keys):
    return seq_of(keys) // _SEQ_STEP


def with_rows(found):
    return found._replace(rows=rows_of(found.rows))
