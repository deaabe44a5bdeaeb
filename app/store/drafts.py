"""Write a version that nothing points to yet: from a whole table, or by editing the shards of the current one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest.table.ids import drop_default_ids
from nearfar.app.store.dataset import ShardedDataset
from nearfar.app.store.hosts import HostedShard, LocalHost
from nearfar.app.store.shard import write_shard
from nearfar.app.store.version import SHARDED_FORMAT, Manifest, Origin, ShardEntry, shard_number, write_manifest
from nearfar.app.table import PointTable, Rows, concatenated, property_types
from nearfar.engine import Budget, MemoryBudget
from nearfar.engine.runtime.threads import in_parallel
from nearfar.engine.shards import MAX_SHARDS, by_shard, partition, seq_of


@dataclass(frozen=True)
class Draft:
    """`folder` is the version's own. Its new shards are named after its `etag`."""

    name: str
    etag: str
    folder: Path
    origin: Origin
    shard_points: int
    host: LocalHost
    memory: MemoryBudget

    def write_table(self, table: PointTable, methods: Sequence[str]) -> None:
        """A whole table, which is cut into shards if it is too large for one."""
        if len(table) <= self.shard_points:
            write_shard(self.folder, table, self.origin, methods, self.memory)
            return
        self.check_count(len(table))

        def write(number: int, rows: Rows) -> ShardEntry:
            return self.host.write(self.name, self.shard_id(number), table.take(rows), self.origin, methods)

        shards = in_parallel(write, enumerate(partition(table.points, table.metric, self.shard_points)))
        self.write_manifest(shards, table, len(table))

    def write_edit(self, base: ShardedDataset, removed: Rows, added: PointTable, next_seq: int) -> None:
        """The base without the points at the `removed` keys, and with the `added` rows, which set the properties."""
        if (total := base.manifest.count - len(removed) + len(added)) <= self.shard_points:
            self.write_table(_as_one_table(base, removed, added), ())
            return
        self.check_count(total)
        entries, leaving, arriving = base.manifest.shards, by_shard(removed), _destinations(base, removed, added)
        unused, calls = count(1 + max(shard_number(entry.id) for entry in entries)), []
        for at in sorted(leaving.keys() | arriving.keys()):
            gone, new = seq_of(removed[leaving.get(at, removed[:0])]), added.take(arriving.get(at, removed[:0]))
            # The first successor keeps the shard's number, and so stays with the same host.
            parts = -(-(entries[at].count - len(gone) + len(new)) // self.shard_points)
            numbers = [next(unused) if part else shard_number(entries[at].id) for part in range(parts)]
            successors = _Successors(self.name, list(map(self.shard_id, numbers)), self.origin, self.shard_points)
            calls.append((at, _rewrite, (gone, new, successors)))
        written = dict(zip((at for at, _, _ in calls), base.table.run(calls, Budget()), strict=True))
        self.write_manifest([new for at, old in enumerate(entries) for new in written.get(at, [old])], added, next_seq)

    def shard_id(self, number: int) -> str:
        return f"{self.etag}.{number}"

    def check_count(self, points: int) -> None:
        if points > self.shard_points * MAX_SHARDS // 4:  # Edits can leave shards far from full.
            raise TooLargeError(f"{points:,} points would make too many shards. Raise NEARFAR_SHARD_POINTS.")

    def write_manifest(self, shards: Sequence[ShardEntry], header: PointTable, next_seq: int) -> None:
        corners = np.array([shard.bounds for shard in shards])
        manifest = Manifest(
            format=SHARDED_FORMAT,
            origin=self.origin,
            count=sum(shard.count for shard in shards),
            dimensions=header.points.shape[1],
            metric=header.metric,
            bounds=(corners[:, 0].min(axis=0).tolist(), corners[:, 1].max(axis=0).tolist()),
            properties=property_types(header),
            files={},
            shards=tuple(shards),
            next_seq=next_seq,
        )
        self.folder.mkdir()
        write_manifest(self.folder, manifest)


@dataclass(frozen=True)
class _Successors:
    name: str
    ids: list[str]
    origin: Origin
    shard_points: int


def _destinations(base: ShardedDataset, removed: Rows, added: PointTable) -> dict[int, Rows]:
    """Each shard's new rows. A point that has not moved stays where it is, although another box may hold it too."""
    assert added.seq is not None
    numbers, kept = np.empty(len(added), np.int64), removed[np.isin(seq_of(removed), added.seq)]
    for number, rows in base.point_set.nearest_shards(added.points).items():
        numbers[rows] = number
    rows = np.searchsorted(added.seq, seq_of(kept))
    unmoved = (base.point_set.points_at(kept, Budget()) == added.points[rows]).all(axis=1)
    numbers[rows[unmoved]] = kept[unmoved]
    return by_shard(numbers)  # It reads only the bits of a key that hold the shard's number.


def _rewrite(
    shard: HostedShard, _: Budget, removed: Rows, added: PointTable, successors: _Successors
) -> list[ShardEntry]:
    """A copy would hide damage, so the shard is checked before and after."""
    shard.verify()
    table = _merged(shard.table, np.searchsorted(shard.seq, removed), added)
    shard.verify()
    parts = partition(table.points, table.metric, successors.shard_points)
    return [
        shard.host.write(
            successors.name, shard_id, table if len(parts) == 1 else table.take(rows), successors.origin, ()
        )
        for shard_id, rows in zip(successors.ids, parts, strict=True)
    ]


def _merged(table: PointTable, removed_rows: Rows, added: PointTable) -> PointTable:
    """In upload order."""
    if added.ids is not None and added.ids.equals(replace(added, ids=None).all_ids()):
        added = replace(added, ids=None)
    both = concatenated([table.with_types(property_types(added)), added])
    assert both.seq is not None
    rows = np.delete(np.arange(len(both)), removed_rows)
    return both.take(rows[np.argsort(both.seq[rows], kind="stable")])


def _as_one_table(base: ShardedDataset, removed: Rows, added: PointTable) -> PointTable:
    base.verify()
    keys = base.point_set.select(Budget()).keys_at(np.arange(base.manifest.count))
    table = _merged(base.table.take(np.setdiff1d(keys, removed, assume_unique=True)), removed[:0], added)
    base.verify()
    return replace(table, ids=drop_default_ids(table.all_ids()), seq=None)
