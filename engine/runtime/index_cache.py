"""Where a point set keeps its indexes. Each is loaded or built once, however many queries ask for it."""

import threading
import time
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from nearfar.engine.arrays import frozen
from nearfar.engine.errors import BudgetExceededError, SearchCancelledError
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.runtime.memory import MemoryBudget

_CANCEL_CHECK_SECONDS = 0.02
_ONE_UNASKED_BUILD = threading.Lock()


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


class Recipe(NamedTuple):
    """How to make an index: a NamedTuple of arrays, of type `layout`.

    An `essential` one stays in memory, outside the budget; only essential indexes may be asked for during a
    build. One with a `variant` depends on more than the points, and so is never stored.
    """

    key: IndexKey
    layout: Any
    build: Callable[[], Any]
    peak_bytes: int
    essential: bool = False
    variant: Hashable = None


def bytes_of(index: tuple[NDArray[Any], ...]) -> int:
    return sum(array.nbytes for array in index)


def _load(store: IndexStore, recipe: Recipe) -> Any:
    arrays = store.load(recipe.key)
    if arrays is None or set(arrays) != set(recipe.layout._fields):
        return None
    return recipe.layout(**{name: frozen(array) for name, array in arrays.items()})


class Shelf:
    def __init__(self, store: IndexStore | None, memory: MemoryBudget) -> None:
        self.memory = memory
        self._store = store
        self._essential: dict[tuple[IndexKey, Hashable], Any] = {}
        self._pending: dict[tuple[IndexKey, Hashable], Future[Any]] = {}
        self._failed: set[IndexKey] = set()
        self._seen: set[IndexKey] = set()
        self._lock = threading.Lock()

    def peek(self, key: IndexKey, variant: Hashable = None) -> Any:
        """Return the index if it is in memory, or else None."""
        return self._essential.get((key, variant)) or self.memory.get(self, (key, variant))

    def is_stored(self, key: IndexKey) -> bool:
        return key in self._stored_sizes()

    def is_building(self, recipe: Recipe) -> bool:
        return (recipe.key, recipe.variant) in self._pending

    def _stored_sizes(self) -> Mapping[IndexKey, int]:
        return {} if self._store is None else self._store.sizes()

    def may_fit(self, recipe: Recipe) -> bool:
        return recipe.essential or recipe.peak_bytes <= self.memory.limit

    def get(self, recipe: Recipe, budget: Budget) -> Any:
        """Return the index, after loading or building it if the budget allows."""
        if budget.distances is not None:
            raise BudgetExceededError
        # A caller that can be cancelled leaves the build to another thread, where it goes on regardless.
        pending = self._begin(recipe, in_background=budget is not NO_BUDGET)
        while not wait([pending], _CANCEL_CHECK_SECONDS).done:
            if budget.cancelled:
                raise SearchCancelledError(building=True)
        return pending.result()

    def start(self, recipe: Recipe) -> None:
        """Have the index built in the background, unless that has failed, cannot fit, or another is under way."""
        if recipe.key not in self._failed and self.may_fit(recipe) and _ONE_UNASKED_BUILD.acquire(blocking=False):
            self._begin(recipe, in_background=True).add_done_callback(lambda _: _ONE_UNASKED_BUILD.release())

    def states(self) -> dict[IndexKey, tuple[str, int]]:
        """Return the state and size of each index that depends on the points alone."""
        with self._lock:
            states = dict.fromkeys(self._failed, ("failed", 0))
            states |= {key: ("building", 0) for key, variant in self._pending if variant is None}
            seen = list(self._seen)
        states |= {key: ("ready", size) for key, size in self._stored_sizes().items()}
        return states | {key: ("ready", bytes_of(index)) for key in seen if (index := self.peek(key))}

    def _begin(self, recipe: Recipe, *, in_background: bool) -> Future[Any]:
        slot = recipe.key, recipe.variant
        with self._lock:
            if slot in self._pending:
                return self._pending[slot]
            pending: Future[Any] = Future()
            if index := self.peek(*slot):
                pending.set_result(index)
                return pending
            self._pending[slot] = pending
        if in_background:
            threading.Thread(target=self._fulfil, args=(recipe, pending), name="nearfar-build", daemon=True).start()
        else:
            self._fulfil(recipe, pending)
        return pending

    def _fulfil(self, recipe: Recipe, pending: Future[Any]) -> None:
        slot = recipe.key, recipe.variant
        try:
            index = self._load_or_build(recipe)
        except BaseException as error:
            with self._lock:
                del self._pending[slot]
                if recipe.variant is None:
                    self._failed.add(recipe.key)
            pending.set_exception(error)
            return
        with self._lock:
            if recipe.essential:
                self._essential[slot] = index
            else:
                self.memory.put(self, slot, index, bytes_of(index))
            del self._pending[slot]
            self._seen.add(recipe.key)
            self._failed.discard(recipe.key)
        pending.set_result(index)

    def _load_or_build(self, recipe: Recipe) -> Any:
        store = self._store
        if store is None or recipe.variant is not None:
            return self._build(recipe)
        with store.lock(recipe.key):
            if index := _load(store, recipe):
                return index
            index = self._build(recipe)
            store.save(recipe.key, index._asdict())
            # The store's copy is mapped, and so shared with other processes.
            return _load(store, recipe) or index

    def _build(self, recipe: Recipe) -> Any:
        what = f"the {recipe.key.name} index"
        with self.memory._reserving(recipe.peak_bytes, what, essential=recipe.essential):
            started, succeeded = time.perf_counter(), False
            try:
                index = recipe.layout(*map(frozen, recipe.build()))
                succeeded = True
            finally:
                if report := self.memory.on_build:
                    report(recipe.key.name, recipe.key.metric, time.perf_counter() - started, succeeded)
        return index
