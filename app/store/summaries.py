"""Summaries of datasets that are not open, cached so that a listing need not read every manifest again."""

import math
import os
import time
from contextlib import suppress
from typing import NamedTuple

from nearfar.app.store.backend import Backend
from nearfar.app.store.dataset import Summary, summarise
from nearfar.app.store.files import MANIFEST
from nearfar.app.store.folder import PointerFile
from nearfar.app.store.indexes import INDEXES

# How long a summary lasts if its version has shards or is only in the bucket, where indexes can be added unnoticed.
_UNCACHED_SECONDS = 60.0

# The manifest's inode, size and time of change, and the names of the indexes. None if the version is not here.
_Fingerprint = tuple[int, int, int, frozenset[str]] | None


class _Entry(NamedTuple):
    summary: Summary
    pointer: bytes | None
    path: str
    fingerprint: _Fingerprint
    expires_at: float


class SummaryCache:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._entries: dict[str, _Entry] = {}

    def read(self, name: str, file: PointerFile) -> Summary:
        """Summarise the version that a pointer names, and cache the result."""
        path = str(self._backend.folder.version(name, file.pointer.etag))
        fingerprint = _fingerprint(path)  # Taken first, so that a change during the read outdates the entry.
        summary = summarise(self._backend, name, file.pointer.etag)
        expires_at = math.inf if fingerprint and not summary.manifest.shards else time.monotonic() + _UNCACHED_SECONDS
        self._entries[name] = _Entry(summary, file.content, path, fingerprint, expires_at)
        return summary

    def cached(self, name: str) -> Summary | None:
        """The last summary, unless the dataset's pointer, manifest or set of indexes has changed since."""
        entry = self._entries.get(name)
        if entry is None:
            return None
        same_version = self._backend.folder.pointer_content(name) == entry.pointer
        if same_version and _fingerprint(entry.path) == entry.fingerprint and time.monotonic() < entry.expires_at:
            return entry.summary
        self._entries.pop(name, None)
        return None


def _fingerprint(version_path: str) -> _Fingerprint:
    # Plain strings, because pathlib would take longer than the system calls.
    try:
        manifest = os.stat(f"{version_path}/{MANIFEST}")  # noqa: PTH116
    except FileNotFoundError:
        return None
    indexes: frozenset[str] = frozenset()
    with suppress(FileNotFoundError):
        indexes = frozenset(os.listdir(f"{version_path}/{INDEXES}"))  # noqa: PTH208
    return manifest.st_ino, manifest.st_size, manifest.st_ctime_ns, indexes
