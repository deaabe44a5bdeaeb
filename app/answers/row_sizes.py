"""Estimate the size of results before they are written, so that a long answer can be cut into pieces."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.table import PointTable

Rows = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]

PIECE_BYTES = 2 << 20
_VALUE_BYTES = 24  # The longest that a number is in JSON.
_SUMMARY_BYTES = 128
_BLOCK_ROWS = 1 << 20


class RowSizes:
    """About how many bytes each row of a table takes in an answer. Making one takes a pass over its text lengths."""

    nbytes = 0  # It only refers to the table's own buffers.

    def __init__(self, table: PointTable) -> None:
        columns = [*table.properties.values(), *([] if table.ids is None else [table.ids])]
        self._offsets = [_offsets(column) for column in columns if column.type == pa.large_string() and len(column)]
        values = 2 + table.points.shape[1] + len(table.properties)
        self._without_text = _VALUE_BYTES * values + sum(map(len, table.properties))
        self._widest = self._without_text + sum(map(_longest_text, self._offsets))

    def upper_bound(self, rows: Rows, columns: dict[str, Floats]) -> int:
        size: int = _SUMMARY_BYTES + rows.size * self._widest
        for values in columns.values():
            size += _VALUE_BYTES * values.size
        return size

    def exceeds(self, rows: Rows, columns: dict[str, Floats], size: int) -> bool:
        return self.upper_bound(rows, columns) > size and self._cumulative_sizes(rows, columns)[-1] > size

    def spans(self, rows: Rows, columns: dict[str, Floats]) -> list[slice]:
        """Cut results into at least one span, each of about PIECE_BYTES, or of one result if that is longer."""
        if self.upper_bound(rows, columns) <= PIECE_BYTES:
            return [slice(0, len(rows))]
        cuts = np.flatnonzero(np.diff(self._cumulative_sizes(rows, columns) // PIECE_BYTES)) + 1
        return [slice(start, stop) for start, stop in pairwise([0, *cuts.tolist(), len(rows)])]

    def _cumulative_sizes(self, rows: Rows, columns: dict[str, Floats]) -> NDArray[np.int64]:
        """The size of the results up to and including each one."""
        sizes = np.full(rows.shape, self._without_text)
        for offsets in self._offsets:
            sizes += offsets[rows + 1] - offsets[rows]
        numbers = sum(values[0].size for values in columns.values())
        return np.cumsum(sizes.reshape(len(rows), -1).sum(axis=1) + _VALUE_BYTES * numbers)


def _offsets(column: pa.Array) -> NDArray[np.int64]:
    return np.frombuffer(column.buffers()[1], np.int64, len(column) + 1, 8 * column.offset)


def _longest_text(offsets: NDArray[np.int64]) -> int:
    blocks = (offsets[start : start + _BLOCK_ROWS + 1] for start in range(0, len(offsets) - 1, _BLOCK_ROWS))
    return max(int(np.diff(block).max()) for block in blocks)
