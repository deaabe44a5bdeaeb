"""Describe a version without its points. A cache spares a listing from reading every manifest again."""

import math
import os
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from nearfar.app.store.backend import Backend, IndexSizes
from nearfar.app.store.files import MANIFEST
from nearfar.app.store.folder import PointerFile
from nearfar.app.store.index_files import index_names, index_sizes
from nearfar.app.store.indexes import ListedIndexes
from nearfar.app.store.pointer import version_of
from nearfar.app.store.version import Manifest
from nearfar.engine import IndexInfo, IndexKey, PointSet

# How long a summary lasts if its version has shards or is only in the bucket, where indexes can be added unnoticed.
_UNCACHED_SECONDS = 60.0

# The manifest's inode, size and time of change, and the names of the indexes. None if the version is not here.
_Fingerprint = tuple[int, int, int, frozenset[str]] | None


class Summary(NamedTuple):
    """A description of one version, without its points."""

    name: str
    version: int
    etag: str
    manifest: Manifest
    indexes: list[IndexInfo]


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


def summarise(backend: Backend, name: str, etag: str) -> Summary:
    """Describe a version that is not open."""
    manifest, files = backend.inspect(name, etag)
    if manifest.shards:
        return summarise_shards(backend, name, etag, manifest)
    return _summary(name, etag, manifest, index_sizes(files))


def summarise_shards(backend: Backend, name: str, etag: str, manifest: Manifest) -> Summary:
    """An index counts as ready once any shard has it. The others build theirs on first use."""
    total: Counter[IndexKey] = Counter()
    for sizes in backend.shard_indexes(name, [entry.id for entry in manifest.shards]).values():
        total.update(sizes)
    return _summary(name, etag, manifest, total)


def _summary(name: str, etag: str, manifest: Manifest, sizes: IndexSizes) -> Summary:
    # Only the engine knows which stored indexes it can use, and it needs no points to say so.
    empty_set = PointSet(np.empty((0, manifest.dimensions)), manifest.metric, store=ListedIndexes(sizes))
    return Summary(name, version_of(etag), etag, manifest, empty_set.indexes())


def _fingerprint(version_path: str) -> _Fingerprint:
    # Plain strings, because pathlib would take longer than the system calls.
    try:
        manifest = os.stat(f"{version_path}/{MANIFEST}")  # noqa: PTH116
    except FileNotFoundError:
        return None
    return manifest.st_ino, manifest.st_size, manifest.st_ctime_ns, index_names(version_path)
