"""Copies ids and properties from rows to points, checking the size limit before each copy is allocated."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import Column, Rows, as_one_array, is_text
from nearfar.app.ingest.arrow.nested_sizes import nested_size, small_slices
from nearfar.app.ingest.limits import CELL_BYTES, UploadLimits


class RowCopier:
    """Keeps one running total of the bytes that an upload's ids and properties expand to.

    `rows` gives the row of each point, in order, or is None if they match one to one. A row is absent if it
    was skipped, and comes once for each position if it has a MultiPoint.
    """

    def __init__(self, rows: Rows | None, limits: UploadLimits) -> None:
        self.rows = self._kept_rows = rows
        self._limits = limits
        self._bytes = 0
        self._point_counts: Rows | None = None  # Points per kept row, if any row has several.
        if rows is not None and (rows[1:] == rows[:-1]).any():
            self._kept_rows, self._point_counts = np.unique(rows, return_counts=True)

    def select(self, column: Column) -> pa.Array:
        """One value for each row that has a point."""
        return as_one_array(column if self._kept_rows is None else column.take(self._kept_rows))

    def repeat_for_points(self, columns: list[pa.Array]) -> list[pa.Array]:
        """Expands columns from one value per kept row to one per point."""
        if self._point_counts is None:
            return columns
        extra = self._point_counts - 1
        size = CELL_BYTES * int(extra.sum()) * len(columns)
        size += sum(int(pc.binary_length(text).fill_null(0).to_numpy() @ extra) for text in filter(is_text, columns))
        self._add_bytes(size, "each position of a MultiPoint gets a copy of its row's id and properties")
        sources = pa.array(np.repeat(np.arange(len(extra)), self._point_counts))
        return [column.take(sources) for column in columns]

    def check_json_size(self, columns: Sequence[Column]) -> None:
        """Checks the size that nested columns will have as JSON text, once they are ids or properties."""
        cause = "lists are turned into JSON text, with the name of every field"
        for column in columns:
            if pa.types.is_nested(column.type):
                for part in small_slices(column):
                    size = nested_size(part)
                    if len(part) == 1:  # A row cannot be split, so all of it becomes Python objects at once.
                        self._limits.check_memory(size.object_bytes, cause)
                    self._add_bytes(size.name_bytes, cause)

    def _add_bytes(self, size: int, cause: str) -> None:
        self._bytes += size
        self._limits.check_memory(self._bytes, cause)
