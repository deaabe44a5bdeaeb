"""Counts what a table repeats of its file against the limit on bytes, before the copies are made."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import Column, Rows, is_text, whole
from nearfar.app.ingest.arrow.nested_sizes import nested_size, small_slices
from nearfar.app.ingest.options import CELL_BYTES, UploadLimits


class Copies:
    """One running total for an upload's ids and properties.

    `rows` gives the row of each point, in order, or is None if they match one to one. A row is absent if it
    was skipped, and comes once for each position if it has a MultiPoint.
    """

    def __init__(self, rows: Rows | None, limits: UploadLimits) -> None:
        self.rows = self._kept_rows = rows
        self._limits = limits
        self._bytes = 0
        self._positions: Rows | None = None  # How many each kept row has, if any has several.
        if rows is not None and (rows[1:] == rows[:-1]).any():
            self._kept_rows, self._positions = np.unique(rows, return_counts=True)

    def kept(self, column: Column) -> pa.Array:
        """One value for each row that has a point."""
        return whole(column if self._kept_rows is None else column.take(self._kept_rows))

    def repeated(self, columns: list[pa.Array]) -> list[pa.Array]:
        """From one value for each kept row to one for each point."""
        if self._positions is None:
            return columns
        extra = self._positions - 1
        size = CELL_BYTES * int(extra.sum()) * len(columns)
        size += sum(int(pc.binary_length(text).fill_null(0).to_numpy() @ extra) for text in filter(is_text, columns))
        self._count(size, "each position of a MultiPoint gets a copy of its row's id and properties")
        sources = pa.array(np.repeat(np.arange(len(extra)), self._positions))
        return [column.take(sources) for column in columns]

    def count_as_text(self, columns: Sequence[Column]) -> None:
        """For columns that are about to become ids or properties, where lists turn into JSON."""
        cause = "lists are turned into JSON text, with the name of every field"
        for column in columns:
            if pa.types.is_nested(column.type):
                for part in small_slices(column):
                    size = nested_size(part)
                    if len(part) == 1:  # A row cannot be cut, so all of it is in memory as objects.
                        self._limits.check_copies(size.object_bytes, cause)
                    self._count(size.name_bytes, cause)

    def _count(self, size: int, cause: str) -> None:
        self._bytes += size
        self._limits.check_copies(self._bytes, cause)
