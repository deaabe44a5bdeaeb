"""A stored table with its indexes: one shard of a dataset, or all of a small one. How it is opened, and written."""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import wait
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearfar.app.budgets import cached
from nearfar.app.store.id_index import ID_INDEX_FORMAT, Hashes, WantedIds, build_id_index
from nearfar.app.store.indexes import DraftIndexes
from nearfar.app.store.version import SHARDED_FORMAT, Manifest, Origin, Version, write_manifest, write_table
from nearfar.app.table import PointTable, Rows, property_types
from nearfar.engine import Budget, IndexKey, IndexStore, MemoryBudget, PointSet
from nearfar.engine.runtime.threads import in_background

T = TypeVar("T")

_ID_INDEX = IndexKey("ids", "any", ID_INDEX_FORMAT)


class Shard:
    """Mapped from its files. It stays usable after a later write has removed them."""

    def __init__(self, version: Version, indexes: IndexStore, memory: MemoryBudget) -> None:
        self.manifest, self.table, self._mapped_files = version
        self._indexes, self._memory = indexes, memory
        self.point_set = PointSet(self.table.points, self.table.metric, store=indexes, memory=memory)

    @cached_property
    def seq(self) -> NDArray[np.int64]:
        return np.arange(len(self.table)) if self.table.seq is None else self.table.seq

    def with_types(self, types: dict[str, str]) -> Self:
        """A view with just these properties, which shares the files and the indexes."""
        view = copy(self)
        view.table = self.table.with_types(types)
        return view

    def verify(self) -> None:
        """Raise `DamagedError` if its files have changed since they were mapped."""
        self.manifest.verify(self._mapped_files)

    def cached(self, key: Hashable, make: Callable[[], tuple[T, int]], budget: Budget) -> T:
        return cached(self._memory, self, key, make, budget)

    def rows_of(self, wanted: WantedIds, budget: Budget) -> Rows:
        """An unknown id is left out."""
        if self.table.ids is None:
            return wanted.rows_in(self.table, None)
        # Its owner is the store of indexes, which all the views from `with_types` share.
        return wanted.rows_in(self.table, cached(self._memory, self._indexes, _ID_INDEX, self._id_index, budget))

    def _id_index(self) -> tuple[Hashes, int]:
        if stored := self._indexes.load(_ID_INDEX):
            return stored["entries"], 0
        self._indexes.save(_ID_INDEX, {"entries": (index := build_id_index(self.table.ids))})
        return index, index.nbytes


def write_shard(
    folder: Path, table: PointTable, origin: Origin, methods: Sequence[str], memory: MemoryBudget
) -> PointSet:
    """Write a table with its manifest and indexes, and return its points. The files go to disk while those build."""
    folder.mkdir(parents=True)
    # The engine copies an array that its caller could still change.
    points = table.points.view()
    points.flags.writeable = False
    indexes, is_part = DraftIndexes(folder), table.seq is not None

    def write_files() -> dict[str, str]:
        if is_part and table.ids is not None:  # Every edit looks its ids up in every shard.
            indexes.save(_ID_INDEX, {"entries": build_id_index(table.ids)})
        return write_table(folder, table)

    checksums = in_background("write-table", write_files)
    try:
        point_set = PointSet(points, table.metric, store=indexes, memory=memory)
        measured = in_background("measure-bounds", table.bounds)
        point_set.prepare(methods)
        manifest = Manifest(
            format=SHARDED_FORMAT if is_part else 1,
            origin=origin,
            count=len(table),
            dimensions=points.shape[1],
            metric=table.metric,
            bounds=measured.result(),
            properties=property_types(table),
            files=checksums.result(),
        )
        write_manifest(folder, manifest)
        for save in indexes.saves:
            save.result()
        return point_set
    finally:
        # After a failure the folder is removed, so nothing may still be writing to it.
        wait([checksums])
        wait(indexes.saves)
