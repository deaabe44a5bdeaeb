"""Where a point set keeps its indexes. Each is loaded or built once, however many queries ask for it."""

import threading
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from numpy.typing import NDArray

from nearfar.engine.arrays import frozen
from nearfar.engine.errors import NotLoadedError, SearchCancelledError
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.runtime.memory import MemoryBudget
from nearfar.engine.runtime.threads import in_background

if TYPE_CHECKING:
    from nearfar.engine.runtime.index_set import IndexKind

Index = TypeVar("Index")

# An index in memory: its kind's name, its metric unless it serves all, and its variant.
Slot = tuple[str, str | None, int | None]

_CANCEL_CHECK_SECONDS = 0.02
_ONE_AUTOMATIC_BUILD = threading.Lock()


class IndexKey(NamedTuple):
    """Names an index of one point set. The strings are safe in file names."""

    name: str
    metric: str
    format: int


class IndexStore(Protocol):
    """Keeps one point set's indexes between runs. The engine itself reads and writes no files."""

    def load(self, key: IndexKey) -> Mapping[str, NDArray[Any]] | None:
        """Return the arrays as they were saved, or None if they are missing or damaged."""

    def save(self, key: IndexKey, arrays: Mapping[str, NDArray[Any]]) -> None: ...

    def sizes(self) -> Mapping[IndexKey, int]:
        """Return the bytes that each stored index takes."""

    def lock(self, key: IndexKey) -> AbstractContextManager[object]:
        """Held around loading or building, so that processes can share one build.

        If it raises, nothing is built, and the queries that wait for the index get the error.
        """


class BuildJob(NamedTuple, Generic[Index]):
    """How to make one index. One with a `variant` depends on more than the points, and is never stored or pinned."""

    kind: "IndexKind[Index]"
    key: IndexKey
    build: Callable[[], Index]
    peak_bytes: int
    variant: int | None = None

    @property
    def pinned(self) -> bool:
        return self.kind.pinned and self.variant is None

    @property
    def slot(self) -> Slot:
        return self.kind.slot(self.key.metric, self.variant)


def _bytes_of(index: tuple[NDArray[Any], ...]) -> int:
    return sum(array.nbytes for array in index)


def _load(store: IndexStore, job: BuildJob[Any]) -> Any:
    arrays = store.load(job.key)
    if arrays is None or set(arrays) != set(job.kind.layout._fields):
        return None
    return job.kind.layout(**{name: frozen(array) for name, array in arrays.items()})


class IndexCache:
    """`loaded` holds every index that is in memory. The memory budget evicts from it those that are not pinned."""

    def __init__(self, store: IndexStore | None, memory: MemoryBudget) -> None:
        self.memory = memory
        self._store = store
        self.loaded = memory._table_of(self)
        self._pending: dict[Slot, Future[Any]] = {}
        self._requested: dict[IndexKey, Slot] = {}  # without the variants
        self._failed: set[Slot] = set()
        self._lock = threading.Lock()

    def peek(self, kind: "IndexKind[Index]", metric: str, variant: int | None = None) -> Index | None:
        """Return an index if it is in memory, and mark it as recently used."""
        slot = kind.slot(metric, variant)
        index: Index | None = self.loaded.get(slot)
        if index and (variant or not kind.pinned):
            self.memory.get(self, slot)
        return index

    def derived(self, name: Hashable, arrays: Sequence[NDArray[Any]], make: Callable[[], tuple[Index, int]]) -> Index:
        """What `make` derives from a caller's arrays, with its size. It is kept if they are all read-only."""
        key = name, *map(id, arrays)
        entry: tuple[Index, object] | None = self.memory.get(self, key)
        if entry is None:
            value, size = make()
            entry = value, arrays  # It holds the arrays, so that no others can take their ids.
            if not any(array.flags.writeable for array in arrays):
                self.memory.put(self, key, entry, size + sum(array.nbytes for array in arrays))
        return entry[0]

    def is_stored(self, job: BuildJob[Any]) -> bool:
        return job.variant is None and job.key in self._stored_sizes()

    def is_building(self, job: BuildJob[Any]) -> bool:
        return job.slot in self._pending

    def may_fit(self, job: BuildJob[Any]) -> bool:
        return job.pinned or job.peak_bytes <= self.memory.limit

    def load_or_build(self, job: BuildJob[Index], budget: Budget) -> Index:
        """Wait for an index that `peek` did not find, if the budget allows waiting."""
        if budget.distances is not None:
            raise NotLoadedError
        # A caller that can be cancelled leaves the build to another thread, where it goes on regardless.
        pending = self._begin(job, background=budget is not NO_BUDGET)
        while not wait([pending], _CANCEL_CHECK_SECONDS).done:
            if budget.cancelled:
                raise SearchCancelledError(building=True)
        return pending.result()

    def start_build(self, job: BuildJob[Any]) -> None:
        """Build an index in the background, unless that has failed, cannot fit, or another such build is running."""
        if job.slot not in self._failed and self.may_fit(job) and _ONE_AUTOMATIC_BUILD.acquire(blocking=False):
            self._begin(job, background=True).add_done_callback(lambda _: _ONE_AUTOMATIC_BUILD.release())

    def states(self) -> dict[IndexKey, tuple[str, int]]:
        """Return the state and size of each index that depends on the points alone."""
        states = {key: ("ready", size) for key, size in self._stored_sizes().items()}
        with self._lock:
            for key, slot in self._requested.items():
                if index := self.loaded.get(slot):
                    states[key] = "ready", _bytes_of(index)
                elif slot in self._pending or slot in self._failed:
                    states.setdefault(key, ("building" if slot in self._pending else "failed", 0))
        return states

    def _stored_sizes(self) -> Mapping[IndexKey, int]:
        return {} if self._store is None else self._store.sizes()

    def _begin(self, job: BuildJob[Index], *, background: bool) -> Future[Index]:
        with self._lock:
            if job.slot in self._pending:
                return self._pending[job.slot]
            pending: Future[Index] = Future()
            if index := self.peek(job.kind, job.key.metric, job.variant):
                pending.set_result(index)
                return pending
            self._pending[job.slot] = pending
            if job.variant is None:
                self._requested[job.key] = job.slot
        if background:
            in_background("nearfar-build", lambda: self._run(job, pending))
        else:
            self._run(job, pending)
        return pending

    def _run(self, job: BuildJob[Any], pending: Future[Any]) -> None:
        try:
            index = self._from_store(job)
        except BaseException as error:
            with self._lock:
                del self._pending[job.slot]
                if job.variant is None:
                    self._failed.add(job.slot)
            pending.set_exception(error)
            return
        with self._lock:
            if job.pinned:
                self.loaded[job.slot] = index
            else:
                self.memory.put(self, job.slot, index, _bytes_of(index))
            del self._pending[job.slot]
            self._failed.discard(job.slot)
        pending.set_result(index)

    def _from_store(self, job: BuildJob[Any]) -> Any:
        """Load the index, or else build and save it. With no store to use, just build it."""
        store = self._store
        if store is None or job.variant is not None:
            return self._build(job)
        with store.lock(job.key):
            if index := _load(store, job):
                return index
            index = self._build(job)
            store.save(job.key, index._asdict())
            # The store's copy is mapped, and so shared with other processes.
            return _load(store, job) or index

    def _build(self, job: BuildJob[Any]) -> Any:
        with self.memory._reserving(job.peak_bytes, f"the {job.key.name} index", pinned=job.pinned):
            started, succeeded = time.perf_counter(), False
            try:
                index = job.kind.layout(*map(frozen, job.build()))
                succeeded = True
            finally:
                if report := self.memory.on_build:
                    report(job.key.name, job.key.metric, time.perf_counter() - started, succeeded)
        return index
