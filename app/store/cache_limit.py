"""Keep a replica's cache within its size, by evicting the least recently used versions and shards."""

import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import Timeout

from nearfar.app.store.files import MANIFEST, file_sizes
from nearfar.app.store.folder import Folder
from nearfar.app.store.version import remove_version

# A measurement of the cache serves one further download for every so many entries that it found.
# Otherwise fetching a dataset's shards would take time quadratic in their number.
_ENTRIES_PER_REUSE = 16


class _Entry(NamedTuple):
    used_at: float
    name: str
    path: Path
    size: int


class CacheLimit:
    """A sharded version's own folder is never evicted: it is small, and no cached shard can be used without it."""

    def __init__(self, folder: Folder, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._lock = threading.Lock()
        self._entries: deque[_Entry] = deque()  # least recently used first
        self._total = self._reuses = 0

    def make_room(self, size: int) -> None:
        """Evict until a download of this many bytes fits."""
        with self._lock:
            self._reuses -= 1
            if self._reuses < 0:
                self._measure()
            self._total += size
            self._evict(keep=0)

    def enforce(self) -> None:
        """Evict until the cache fits, or only one entry is left."""
        with self._lock:
            self._measure()
            self._evict(keep=1)

    def _measure(self) -> None:
        folder, entries, self._total = self._folder, [], 0
        for name in folder.names_with_versions():
            for path in (*folder.versions(name), *folder.shards(name)):
                sizes = file_sizes(path)
                self._total += (size := sum(sizes.values()))
                if sizes.keys() != {MANIFEST}:
                    with suppress(FileNotFoundError):
                        entries.append(_Entry(path.stat().st_mtime, name, path, size))
        self._entries, self._reuses = deque(sorted(entries)), len(entries) // _ENTRIES_PER_REUSE

    def _evict(self, keep: int) -> None:
        while self._total > self._limit and len(self._entries) > keep:
            entry = self._entries.popleft()
            with suppress(Timeout), self._folder.lock(f"{entry.name}.write", wait=False):
                remove_version(entry.path)
                self._total -= entry.size
