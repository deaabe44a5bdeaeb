"""What a query found, as columns, before it is written in any format."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.store import ShardedTable
from nearfar.app.table import PointTable, Rows

# A field of each result. In NumPy, it is a number, which is left out if infinite, or a row of numbers. In Arrow, it is
# any nesting of lists, structs, text, numbers and booleans, or JSON_TEXT. A null is left out.
Column: TypeAlias = NDArray[Any] | pa.Array
Columns = dict[str, Column]

# The type of a column whose values are JSON already, because they differ in shape, as geometries do.
JSON_TEXT = pa.json_(pa.large_string())

VALUE_BYTES = 24  # The longest that a number is in JSON.
# If no row has more text than this, all count as the widest, and none has to be looked at.
_SHORT_TEXT_BYTES = 64


class Source:
    """A dataset's points, with only the properties that an answer shows. `header` has their names and types."""

    __slots__ = ("_longest", "_without_text", "header", "table", "widest")

    def __init__(self, table: PointTable | ShardedTable, longest: Mapping[str | None, int] | None = None) -> None:
        """Without `longest`, this takes a pass over the table's text lengths."""
        self.table, self._longest = table, table.longest_texts() if longest is None else longest
        self.header = header = table.header if isinstance(table, ShardedTable) else table
        names = header.properties
        self._without_text = VALUE_BYTES * (2 + header.points.shape[1] + len(names)) + sum(map(len, names))
        self.widest = self._without_text + sum(self._longest.get(name, 0) for name in (*names, None))

    def with_properties(self, names: Iterable[str]) -> "Source":
        """Those of the named properties that it has, in that order."""
        return Source(self.table.with_properties(names), self._longest)

    def sizes(self, rows: Rows) -> NDArray[np.int64]:
        """About how many bytes each row takes in an answer."""
        if self.widest - self._without_text <= _SHORT_TEXT_BYTES:
            return np.full(len(rows), self.widest)
        sizes: NDArray[np.int64] = self.table.text_sizes(rows) + self._without_text
        return sizes


class Results(NamedTuple):
    """Consecutive results of one answer."""

    rows: Rows | None
    columns: Columns


class Answer(NamedTuple):
    """`sources` has one item if the results are points, and one for `a` and one for `b` if they are pairs.

    `rows` holds a row for each point, or two for each pair. It is None for results that are not stored points, which
    have one source to say what their coordinates mean, and may have a column `point`. `columns` holds the results'
    other fields, such as `distance`, and `summary` the fields that stand beside the results, such as `work`.

    A *lazy* answer has `more`, which computes further results with the same columns while the answer is being sent.
    Its own `rows` and `columns` may be empty. Its `summary` is read last, so `more` may fill that in as it ends.
    """

    sources: tuple[Source, ...]
    rows: Rows | None
    columns: Columns
    summary: dict[str, Any]
    more: Iterator[Results] | None = None


def count_results(rows: Rows | None, columns: Columns) -> int:
    return len(next(iter(columns.values())) if rows is None else rows)


def rows_by_source(sources: tuple[Source, ...], rows: Rows | None) -> list[tuple[Source, Rows]]:
    """The rows of the points, or those of the `a` and the `b` of the pairs."""
    if rows is None:
        return []
    return list(zip(sources, [rows] if rows.ndim == 1 else rows.T, strict=True))
