"""Write a version that nothing points to yet: from a whole table, or as a list of shards."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nearfar.app.errors import TooLargeError
from nearfar.app.store.hosts import LocalHost
from nearfar.app.store.shard import write_shard
from nearfar.app.store.version import SHARDED_FORMAT, Manifest, Origin, ShardEntry, shard_id_of, write_manifest
from nearfar.app.table import PointTable, Rows, property_types
from nearfar.engine import MemoryBudget
from nearfar.engine.runtime.threads import in_parallel
from nearfar.engine.shards import MAX_SHARDS, partition

# Writing a small shard is mostly waiting for the disk or the bucket, so more are written at once than there are cores.
_SMALL_SHARD_POINTS = 10_000
_SMALL_SHARD_THREADS = 16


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

        threads = _SMALL_SHARD_THREADS if self.shard_points <= _SMALL_SHARD_POINTS else 0
        shards = in_parallel(write, enumerate(partition(table.points, table.metric, self.shard_points)), threads)
        self.write_manifest(shards, table, len(table))

    def shard_id(self, number: int) -> str:
        return shard_id_of(self.etag, number)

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
