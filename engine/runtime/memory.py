"""One memory budget for everything that is cached and can be made again."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil

from nearfar.engine.errors import NotEnoughMemoryError
from nearfar.engine.runtime import cgroups

# Charged for each entry besides its arrays, so that countless tiny ones cannot add up unseen.
_ENTRY_BYTES = 2048
# Finding out how much memory is free takes longer than a build of this size.
_UNCHECKED_BYTES = 256 << 10


def _installed_bytes() -> int:
    return min([psutil.virtual_memory().total, *(limit.total for limit in cgroups.memory_limits())])


def _available_bytes() -> int:
    return min([psutil.virtual_memory().available, *(limit.available for limit in cgroups.memory_limits())])


def _refuse_past(room: int, needed: int, what: str, where: str) -> None:
    if needed > room:
        raise NotEnoughMemoryError(
            f"Building {what} needs about {needed / 2**20:,.1f} MiB of memory, but {where} "
            f"{room / 2**20:,.1f} MiB. Use another method or fewer points, or allow more memory."
        )


class MemoryBudget:
    """A cache that drops its least recently used entries past `limit` bytes: by default, half the memory.

    Point sets that share one also build one after another, when their builds would not fit side by side.
    An entry belongs to an owner, and goes when the owner is collected. Safe to use from any thread.
    """

    def __init__(self, limit_bytes: int | None = None) -> None:
        self.limit = _installed_bytes() // 2 if limit_bytes is None else limit_bytes
        self.on_build: Callable[[str, str, float, bool], None] | None = None
        self._tables: dict[int, dict[Hashable, Any]] = {}  # by the owner's id
        self._sizes: OrderedDict[tuple[int, Hashable], int] = OrderedDict()  # least recently used first
        self._used = self._reserved = 0
        # Re-entrant, because garbage collection may call `_forget` while this thread holds the lock.
        self._lock = threading.RLock()
        self._room_freed = threading.Condition(self._lock)

    @property
    def used(self) -> int:
        return self._used

    def get(self, owner: object, key: Hashable) -> Any:
        """Return the entry's value, or None."""
        with self._lock:
            if (id(owner), key) not in self._sizes:
                return None
            self._sizes.move_to_end((id(owner), key))
            return self._tables[id(owner)][key]

    def put(self, owner: object, key: Hashable, value: object, nbytes: int) -> None:
        """Keep a value, unless it is larger than the whole budget. It must not refer to its owner."""
        with self._lock:
            table = self._table_of(owner)
            self._drop(id(owner), key)
            if (nbytes := nbytes + _ENTRY_BYTES) <= self.limit:
                self._used += nbytes
                table[key], self._sizes[id(owner), key] = value, nbytes
                self._make_room()

    def _table_of(self, owner: object) -> dict[Hashable, Any]:
        """The owner's entries, which it may read without the lock. Any that it adds itself are never evicted."""
        with self._lock:
            if id(owner) not in self._tables:
                self._tables[id(owner)] = {}
                weakref.finalize(owner, self._forget, id(owner)).atexit = False
            return self._tables[id(owner)]

    @contextmanager
    def _reserving(self, nbytes: int, what: str, *, pinned: bool) -> Iterator[None]:
        """Hold room for a build. A pinned index is not charged to the budget, and needs only free memory."""
        share = 0 if pinned else nbytes
        _refuse_past(self.limit, share, what, "the memory budget is")
        with self._lock:
            self._room_freed.wait_for(lambda: self._reserved + share <= self.limit)
            self._reserved += share
            self._make_room()
        try:
            if nbytes > _UNCHECKED_BYTES:
                _refuse_past(_available_bytes(), nbytes, what, "the free memory is")
            yield
        finally:
            with self._lock:
                self._reserved -= share
                self._room_freed.notify_all()

    def _make_room(self) -> None:
        while self._sizes and self._used + self._reserved > self.limit:
            self._drop(*next(iter(self._sizes)))

    def _drop(self, owner: int, key: Hashable) -> None:
        nbytes = self._sizes.pop((owner, key), 0)
        self._used -= nbytes
        self._tables.get(owner, {}).pop(key, None)

    def _forget(self, owner: int) -> None:
        with self._lock:
            for key in self._tables.pop(owner):
                self._drop(owner, key)
