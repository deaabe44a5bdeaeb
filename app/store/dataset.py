"""One version of a dataset, ready for queries, and how a table becomes one."""

from collections.abc import Sequence
from concurrent.futures import wait
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nearfar.app.store.backend import Backend
from nearfar.app.store.indexes import DraftIndexes, ListedIndexes, StoredIndexes
from nearfar.app.store.pointer import version_of
from nearfar.app.store.version import Manifest, Origin, write_manifest, write_table
from nearfar.app.table import PROPERTY_TYPES, PointTable
from nearfar.engine import IndexInfo, MemoryBudget, PointSet
from nearfar.engine.runtime.threads import in_background


class Summary(NamedTuple):
    """A description of one version, without its points."""

    name: str
    version: int
    etag: str
    manifest: Manifest
    indexes: list[IndexInfo]


class Dataset:
    """One version, mapped from its files. It stays usable after a later write has removed them."""

    def __init__(self, backend: Backend, name: str, etag: str, memory: MemoryBudget) -> None:
        self.name = name
        self.etag = etag
        self.version = version_of(etag)
        self.path = backend.folder.version(name, etag)
        self.manifest, self.table, _ = backend.load(name, etag)
        indexes = StoredIndexes(backend.folder, name, etag, backend.share_index)
        self.point_set = PointSet(self.table.points, self.table.metric, store=indexes, memory=memory)

    def summary(self) -> Summary:
        return Summary(self.name, self.version, self.etag, self.manifest, self.point_set.indexes())


def summarise(backend: Backend, name: str, etag: str) -> Summary:
    """Describe a version that is not open."""
    manifest, files = backend.inspect(name, etag)
    # Only the engine knows which stored indexes it can use, and it needs no points to say so.
    empty_set = PointSet(np.empty((0, manifest.dimensions)), manifest.metric, store=ListedIndexes(files))
    return Summary(name, version_of(etag), etag, manifest, empty_set.indexes())


def write_version(
    folder: Path, table: PointTable, origin: Origin, methods: Sequence[str], memory: MemoryBudget
) -> None:
    """Write a whole version. The files go to disk while the indexes build."""
    folder.mkdir(parents=True)
    # The engine copies an array that its caller could still change.
    points = table.points.view()
    points.flags.writeable = False
    checksums = in_background("write-table", lambda: write_table(folder, table))
    indexes = DraftIndexes(folder)
    try:
        point_set = PointSet(points, table.metric, store=indexes, memory=memory)
        measured = in_background("measure-bounds", lambda: point_set.bounds)
        point_set.prepare(methods)
        bounds = measured.result()
        manifest = Manifest(
            origin=origin,
            count=len(table),
            dimensions=points.shape[1],
            metric=table.metric,
            bounds=None if bounds is None else (list(bounds.min), list(bounds.max)),
            properties={name: PROPERTY_TYPES[column.type] for name, column in table.properties.items()},
            files=checksums.result(),
        )
        write_manifest(folder, manifest)
        for save in indexes.saves:
            save.result()
    finally:
        # After a failure the folder is removed, so nothing may still be writing to it.
        wait([checksums])
        wait(indexes.saves)
