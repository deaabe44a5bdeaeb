"""One version of a dataset, ready for queries: whole in this process, or in shards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from nearfar.app.errors import UnreadableDatasetError
from nearfar.app.store.backend import Backend
from nearfar.app.store.files import DamagedError, NewerFormatError, checksum, reporting_disk_errors
from nearfar.app.store.hosts import ShardAddress, ShardHost
from nearfar.app.store.indexes import StoredIndexes, VersionReplacedError
from nearfar.app.store.pointer import version_of
from nearfar.app.store.shard import Shard
from nearfar.app.store.sharded_table import ShardedTable
from nearfar.app.store.summaries import Summary, summarise_shards
from nearfar.app.store.version import Manifest, Version, damaged_error, newer_format_error, pin
from nearfar.app.table import PointTable, empty_table
from nearfar.engine import Budget, MemoryBudget
from nearfar.engine.shards import Call, ShardedPointSet, ShardInfo

_MAX_ROWS_AT_A_TIME = 1 << 20


class WholeDataset(Shard):
    """A dataset of one shard. `header` has its metric, dimensions and properties, as a sharded one's does."""

    def __init__(self, backend: Backend, name: str, etag: str, version: Version, memory: MemoryBudget) -> None:
        super().__init__(version, StoredIndexes(backend.folder, name, etag, backend.share_index), memory)
        self.name, self.etag, self.version = name, etag, version_of(etag)
        self.path, self.header = backend.folder.version(name, etag), self.table

    def summary(self) -> Summary:
        return Summary(self.name, self.version, self.etag, self.manifest, self.point_set.indexes())

    def prepare(self, methods: Sequence[str]) -> None:
        self.point_set.prepare(methods)

    def tables(self, size: int) -> Iterator[PointTable]:
        """All the rows in upload order, about `size` bytes at a time."""
        step = rows_in(size, len(self.table), self.table.nbytes)
        for start in range(0, len(self.table), step):
            yield self.table.take(np.arange(start, min(start + step, len(self.table))))

    def as_shards(self) -> "Shards":
        """For a query that also names a sharded dataset."""

        def run(calls: Sequence[Call], budget: Budget) -> list[Any]:
            return [function(self, budget, *arguments) for _, function, arguments in calls]

        infos = [self._info] if len(self.table) else []
        return Shards(self.name, self.etag, self.manifest, infos, run, self._longest_text, self._memory)

    @cached_property
    def _info(self) -> ShardInfo:
        return ShardInfo.of(self.point_set)

    @cached_property
    def _longest_text(self) -> int:
        return sum(self.table.longest_texts().values())


class Shards:
    """A dataset whose points are reached only through calls on its shards. Its rows are the engine's keys."""

    def __init__(
        self,
        name: str,
        etag: str,
        manifest: Manifest,
        infos: Sequence[ShardInfo],
        run: Callable[[Sequence[Call], Budget], list[Any]],
        longest_text: int,
        memory: MemoryBudget,
    ) -> None:
        self.name, self.etag, self.version, self.manifest = name, etag, version_of(etag), manifest
        self.header = empty_table(manifest.dimensions, manifest.metric, manifest.properties)
        self.point_set = ShardedPointSet(infos, manifest.dimensions, manifest.metric, run, (name, etag), memory)
        self.table = ShardedTable(self.header, len(infos), run, longest_text)
        self.rows_of = self.table.keys_of


class ShardedDataset(Shards):
    """A stored version that lists shards. While it is in use, no write removes them from the folder."""

    def __init__(
        self, backend: Backend, name: str, etag: str, manifest: Manifest, host: ShardHost, memory: MemoryBudget
    ) -> None:
        self.path, self.host, self._backend = backend.folder.version(name, etag), host, backend
        entries = manifest.shards
        types = checksum(orjson.dumps(manifest.properties))
        addresses = [ShardAddress(name, one.id, manifest.properties, f"{name}/{one.id}/{types}") for one in entries]

        def run(calls: Sequence[Call], budget: Budget) -> list[Any]:
            try:
                return host.run([(addresses[number], function, rest) for number, function, rest in calls], budget)
            except NewerFormatError:
                raise newer_format_error(name) from None
            except DamagedError as error:
                with reporting_disk_errors():
                    is_replaced = backend.latest(name).etag != etag
                if is_replaced:
                    raise VersionReplacedError(f"Dataset {name!r} changed meanwhile. Send the request again.") from None
                raise damaged_error(name, str(error)) from error

        pin(self.path, run)  # A lazy answer may outlive this object, but not its way to the shards.
        infos = [ShardInfo(entry.count, entry.box or entry.bounds, entry.bounds) for entry in entries]
        super().__init__(name, etag, manifest, infos, run, max(entry.longest_text for entry in entries), memory)

    def summary(self) -> Summary:
        return summarise_shards(self._backend, self.name, self.etag, self.manifest)

    def prepare(self, methods: Sequence[str]) -> None:
        self.table.each(_prepare, Budget(), methods)

    def verify(self) -> None:
        self.table.each(_verify, Budget())

    def reopen_damaged(self, numbers: Iterable[int]) -> None:
        """Verify these shards before they are copied. One that fails is opened anew, so a replica downloads it."""
        calls: list[Call] = [(number, _verify, ()) for number in numbers]
        with suppress(UnreadableDatasetError):
            self.table.run(calls, Budget())
            return
        for call in calls:
            try:
                self.table.run([call], Budget())
            except UnreadableDatasetError:  # The host has closed it.
                self.table.run([call], Budget())

    def tables(self, size: int) -> Iterator[PointTable]:
        """All the rows in upload order, about `size` bytes at a time."""
        count, everything = self.manifest.count, self.point_set.select(Budget())
        step = rows_in(size, count, sum(entry.bytes for entry in self.manifest.shards))
        for start in range(0, count, step):
            yield self.table.take(everything.keys_at(np.arange(start, min(start + step, count))))


Dataset = WholeDataset | ShardedDataset


def rows_in(size: int, count: int, total_bytes: int) -> int:
    return max(1, min(_MAX_ROWS_AT_A_TIME, count * size // max(total_bytes, 1)))


def open_dataset(backend: Backend, name: str, etag: str, host: ShardHost, memory: MemoryBudget) -> Dataset:
    version = backend.load(name, etag)
    if version.manifest.shards:
        return ShardedDataset(backend, name, etag, version.manifest, host, memory)
    return WholeDataset(backend, name, etag, version, memory)


def _prepare(shard: Shard, _: Budget, methods: Sequence[str]) -> None:
    shard.point_set.prepare(methods)


def _verify(shard: Shard, _: Budget) -> None:
    shard.verify()
