"""Estimate the size of a dataset's rows in an answer, so that a long answer can be cut into pieces."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.ingest.arrow.arrays import TEXT, string_buffers
from nearfar.app.table import PointTable

Rows = NDArray[np.integer[Any]]

VALUE_BYTES = 24  # The longest that a number is in JSON.
_BLOCK_ROWS = 1 << 20


class _TextColumn(NamedTuple):
    offsets: NDArray[np.int64]
    longest: int


class RowSizes:
    """About how many bytes each row takes. `texts` has the text properties by name, and the ids under None."""

    def __init__(self, dimensions: int, names: Collection[str], texts: Mapping[str | None, _TextColumn]) -> None:
        self._dimensions, self._texts = dimensions, texts
        self._without_text = VALUE_BYTES * (2 + dimensions + len(names)) + sum(map(len, names))
        self.widest = self._without_text + sum(text.longest for text in texts.values())

    @classmethod
    def measure(cls, table: PointTable) -> "RowSizes":
        """This takes a pass over the table's text lengths."""
        texts = {
            name: _text_column(column)
            for name, column in [*table.properties.items(), (None, table.ids)]
            if column is not None and column.type == TEXT and len(column)
        }
        return cls(table.points.shape[1], table.properties, texts)

    def with_properties(self, names: Collection[str]) -> "RowSizes":
        texts = {name: self._texts[name] for name in (*names, None) if name in self._texts}
        return RowSizes(self._dimensions, names, texts)

    def of(self, rows: Rows) -> NDArray[np.int64]:
        sizes = np.full(len(rows), self._without_text)
        for offsets, _ in self._texts.values():
            sizes += offsets[rows + 1] - offsets[rows]
        return sizes


def _text_column(column: pa.Array) -> _TextColumn:
    offsets, _ = string_buffers(column)
    blocks = (offsets[start : start + _BLOCK_ROWS + 1] for start in range(0, len(column), _BLOCK_ROWS))
    return _TextColumn(offsets, max(int(np.diff(block).max()) for block in blocks))
