"""Where the calls on a dataset's shards run: here, on the shards that this process opens, or on a cluster."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.store.backend import Backend
from nearfar.app.store.files import DamagedError, reporting_disk_errors
from nearfar.app.store.indexes import StoredIndexes
from nearfar.app.store.shard import Shard, write_shard
from nearfar.app.store.version import Origin, ShardEntry, is_complete, remove_version, shard_folder
from nearfar.app.table import PointTable
from nearfar.engine import Budget, BudgetExceededError, MemoryBudget, SearchCancelledError
from nearfar.engine.runtime.threads import in_parallel
from nearfar.engine.shards import ShardInfo

T = TypeVar("T")

# An open shard takes about 15 of the 65,530 mappings that Linux allows a process.
_MAX_OPEN = 2000
# Each call may use all of a numeric budget, so a round on the event loop has only this many.
_INLINE_CALLS = 4
_EXACT_INTEGERS = 2**53


class ShardAddress(NamedTuple):
    """`types` are the dataset's properties, which edits elsewhere may have added to. `key` stands for all three."""

    name: str
    id: str
    types: dict[str, str]
    key: str


# A function of a module, with the shard that it runs on and its arguments after that shard and the budget.
HostCall = tuple[ShardAddress, Callable[..., Any], tuple[Any, ...]]


class ShardHost(Protocol):
    def run(self, calls: Sequence[HostCall], budget: Budget) -> list[Any]:
        """All the results of one round of calls, or an error. Under a numeric budget it must not wait."""

    def together(self, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> list[T]:
        """work(*task) for each task of a batch, as `in_parallel` gives it, with their calls sent in the best way."""

    def close(self) -> None: ...


class HostedShard(Shard):
    """`host` is where it is open, and where an edit writes its successors."""

    host: "LocalHost"


class LocalHost:
    """Opens a shard on first use. All the versions that share it then share its indexes and cached filters."""

    def __init__(self, backend: Backend, memory: MemoryBudget) -> None:
        self._backend, self._memory = backend, memory
        self._open: OrderedDict[str, tuple[ShardAddress, HostedShard]] = OrderedDict()  # least recently used first
        self._lock = threading.Lock()
        self._opening_locks = [threading.Lock() for _ in range(64)]

    def run(self, calls: Sequence[HostCall], budget: Budget) -> list[Any]:
        if budget.distances is not None and len(calls) > _INLINE_CALLS:
            raise BudgetExceededError
        results = []
        for address, function, arguments in calls:
            if budget.cancelled:
                raise SearchCancelledError
            try:
                results.append(function(self._peek(address) or self._load(address, budget), budget, *arguments))
            except DamagedError:
                self._close([address.key])  # Queries must not go on reading the same bytes.
                raise
        return results

    def together(self, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> list[T]:
        return in_parallel(work, tasks)

    def close(self) -> None:
        self._close(list(self._open))

    def close_removed(self) -> None:
        """Close the shards whose files are gone, so that their space is freed."""
        with self._lock:
            addresses = [address for address, _ in self._open.values()]
        folder = self._backend.folder
        self._close([one.key for one in addresses if not is_complete(folder.version(one.name, shard_folder(one.id)))])

    def write(self, name: str, shard_id: str, table: PointTable, origin: Origin, methods: Sequence[str]) -> ShardEntry:
        """Store a new shard, which no version refers to yet. Its rows must rise by `seq`."""
        filled = {name: column for name, column in table.properties.items() if column.null_count < len(column)}
        folder = self._backend.folder.version(name, shard_folder(shard_id))
        remove_version(folder)  # A call to a cluster may be repeated.
        point_set = write_shard(folder, replace(table, properties=filled), origin, methods, self._memory)
        self._backend.share_shard(folder)
        info = ShardInfo.of(point_set)
        return ShardEntry(
            id=shard_id,
            count=len(table),
            bounds=info.bounds,
            box=info.box,
            bytes=table.nbytes,
            longest_text=sum(table.longest_texts().values()),
            properties=tuple(filled),
            large_integers=tuple(name for name, column in filled.items() if _has_large_integers(column)),
        )

    def _peek(self, address: ShardAddress) -> HostedShard | None:
        with self._lock:
            if entry := self._open.get(address.key):
                self._open.move_to_end(address.key)
                return entry[1]
        return None

    def _load(self, address: ShardAddress, budget: Budget) -> HostedShard:
        if budget.distances is not None:
            raise BudgetExceededError
        backend, (name, shard_id, types, key) = self._backend, address
        with self._opening_locks[hash(key) % len(self._opening_locks)], reporting_disk_errors():
            if shard := self._peek(address):
                return shard
            version = backend.load(name, part := shard_folder(shard_id))
            indexes = StoredIndexes(backend.folder, name, part, backend.share_index)
            shard = HostedShard(version._replace(table=version.table.with_types(types)), indexes, self._memory)
            shard.host = self
            with self._lock:
                self._open[key] = address, shard
                excess = list(islice(self._open, max(0, len(self._open) - _MAX_OPEN)))
            self._close(excess)
            return shard

    def _close(self, keys: Iterable[str]) -> None:
        with self._lock:
            closed = [self._open.pop(key, None) for key in keys]
        del closed  # Only now, outside the lock: unmapping takes a while.


def _has_large_integers(column: pa.Array) -> bool:
    return bool(column.type == pa.int64() and max(map(abs, pc.min_max(column).as_py().values())) > _EXACT_INTEGERS)
