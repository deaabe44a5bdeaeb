"""Where the calls on a dataset's shards run: here, on the shards that this process opens, or on a cluster."""

import errno
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from nearfar.app.budgets import check_cancelled, require_thread
from nearfar.app.store.backend import Backend
from nearfar.app.store.files import MANIFEST, SMALL_FILE_BYTES, DamagedError, flush, reporting_disk_errors
from nearfar.app.store.indexes import StoredIndexes
from nearfar.app.store.shard import Shard, write_shard
from nearfar.app.store.version import Origin, ShardEntry, is_complete, remove_version, shard_folder
from nearfar.app.table import PointTable, large_integer_counts, value_counts
from nearfar.engine import Budget, MemoryBudget
from nearfar.engine.runtime.threads import in_parallel
from nearfar.engine.shards import ShardInfo

T = TypeVar("T")

# An open shard takes about 15 of the 65,530 mappings that Linux allows a process, unless its files are small enough
# to be read. So this many small shards stay open, and any other counts as several.
_MAX_OPEN = 10_000
_MAPPED_WEIGHT = 5
# Each call may use all of a budget's limit, so a round on the event loop has only this many.
_INLINE_CALLS = 4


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
        """All the results of one round of calls, or an error. Under a budget with a limit it must not wait."""

    def together(self, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> list[T]:
        """work(*task) for each task of a batch, as `in_parallel` gives it, with their calls sent in the best way."""

    def close(self) -> None: ...


class HostedShard(Shard):
    """`host` is where it is open, and where an edit writes its successors."""

    host: "LocalHost"


@dataclass(slots=True)
class _OpenShard:
    """`views` has the shard with each of the dataset's latest two sets of properties, by `ShardAddress.key`."""

    stored: HostedShard
    weight: int
    views: dict[str, HostedShard] = field(default_factory=dict)
    recently_used: bool = True


class LocalHost:
    """Opens a shard on first use. All the versions that share it then share its indexes and cached filters."""

    def __init__(self, backend: Backend, memory: MemoryBudget) -> None:
        self._backend, self._memory = backend, memory
        self._open: OrderedDict[tuple[str, str], _OpenShard] = OrderedDict()  # by name and id, oldest use first
        self._weight = 0
        self._lock = threading.Lock()
        self._opening_locks = [threading.Lock() for _ in range(64)]

    def run(self, calls: Sequence[HostCall], budget: Budget) -> list[Any]:
        if len(calls) > _INLINE_CALLS:
            require_thread(budget)
        results = []
        for address, function, arguments in calls:
            check_cancelled(budget)
            try:
                results.append(function(self._peek(address) or self._load(address, budget), budget, *arguments))
            except DamagedError:
                self._close([address[:2]])  # Queries must not go on reading the same bytes.
                raise
        return results

    def together(self, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> list[T]:
        return in_parallel(work, tasks)

    def close(self) -> None:
        self._close(list(self._open))

    def close_removed(self) -> None:
        """Close the shards whose files are gone, to free their space, and tell the cache which others are in use."""
        with self._lock:
            shards = list(self._open.items())
        stored = {name: self._backend.folder.shard_ids(name) for name in {name for (name, _), _ in shards}}
        self._close([(name, shard_id) for (name, shard_id), _ in shards if shard_id not in stored[name]])
        for (name, shard_id), shard in shards:
            if shard.recently_used:
                shard.recently_used = False
                self._backend.mark_used(name, shard_folder(shard_id))

    def write(self, name: str, shard_id: str, table: PointTable, origin: Origin, methods: Sequence[str]) -> ShardEntry:
        """Store a new shard, which no version refers to yet. Its rows must rise by `seq`."""
        table = table.with_properties(values := value_counts(table))
        folder = self._backend.folder.path(name, shard_folder(shard_id))
        with self._backend.folder.scratch() as scratch:
            point_set = write_shard(scratch / shard_id, table, origin, methods, self._memory)
            _move_into_place(scratch / shard_id, folder)
        self._backend.share_shard(folder)
        info = ShardInfo.of(point_set)
        return ShardEntry(
            id=shard_id,
            count=len(table),
            bounds=info.bounds,
            box=info.box if table.metric == "haversine" else None,
            bytes=table.nbytes,
            longest_text=sum(table.longest_texts().values()),
            values=values,
            large_integers=large_integer_counts(table),
        )

    def evict(self, name: str, shard_id: str) -> None:
        """Free the local disk of a written shard, if a bucket has it."""
        self._backend.evict_shard(self._backend.folder.path(name, shard_folder(shard_id)))

    def discard(self, name: str, etag: str) -> None:
        """Remove from a bucket the shards of a draft that failed before its commit."""
        self._backend.discard_shards(name, etag)

    def _peek(self, address: ShardAddress) -> HostedShard | None:
        with self._lock:
            if (shard := self._open.get(key := address[:2])) is None:
                return None
            self._open.move_to_end(key)
            shard.recently_used = True
            return shard.views.get(address.key)

    def _load(self, address: ShardAddress, budget: Budget) -> HostedShard:
        require_thread(budget)
        with self._opening_locks[hash(address.id) % len(self._opening_locks)], reporting_disk_errors():
            if view := self._peek(address):
                return view
            shard = self._open.get(address[:2]) or self._map(address.name, shard_folder(address.id))
            view = shard.stored.with_types(address.types)
            shard.views = dict([*shard.views.items(), (address.key, view)][-2:])
            with self._lock:
                self._weight += 0 if address[:2] in self._open else shard.weight
                self._open[address[:2]], closed = shard, []
                while self._weight > _MAX_OPEN:
                    closed.append(self._open.popitem(last=False)[1])  # It is unmapped later, outside the lock.
                    self._weight -= closed[-1].weight
            return view

    def _map(self, name: str, subfolder: str) -> _OpenShard:
        backend = self._backend
        version = backend.load(name, subfolder)
        stored = HostedShard(version, StoredIndexes(backend.folder, name, subfolder, backend.share_index), self._memory)
        stored.host = self
        is_small = sum(map(len, version.mapped_files.values())) <= SMALL_FILE_BYTES
        return _OpenShard(stored, 1 if is_small else _MAPPED_WEIGHT)

    def _close(self, keys: Iterable[tuple[str, str]]) -> None:
        with self._lock:
            closed = [self._open.pop(key) for key in keys if key in self._open]
            self._weight -= sum(shard.weight for shard in closed)
        del closed  # Only now, outside the lock: unmapping takes a while.


def _move_into_place(written: Path, folder: Path) -> None:
    """A call to a cluster may be repeated while its first run goes on, and the later must not harm the same shard."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        written.rename(folder)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
        if not is_complete(folder) or (folder / MANIFEST).read_bytes() != (written / MANIFEST).read_bytes():
            remove_version(folder)
            written.rename(folder)
    for parent in folder.parents[:3]:
        flush(parent)
