"""What a query found, as columns, before it is written in any format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.answers.row_sizes import Rows, RowSizes
from nearfar.app.table import PointTable

# A field of each result. In NumPy, it is a number, which is left out if infinite, or a row of numbers. In Arrow, it is
# any nesting of lists, structs, text, numbers and booleans, or JSON_TEXT. A null is left out.
Column: TypeAlias = NDArray[Any] | pa.Array
Columns = dict[str, Column]

# The type of a column whose values are JSON already, because they differ in shape, as geometries do.
JSON_TEXT = pa.json_(pa.large_string())


@dataclass(frozen=True, eq=False, slots=True)
class Source:
    """A dataset's points, with only the properties that an answer shows."""

    table: PointTable
    sizes: RowSizes

    @classmethod
    def whole(cls, table: PointTable) -> "Source":
        return cls(table, RowSizes.measure(table))

    def with_properties(self, names: Iterable[str]) -> "Source":
        """Those of the named properties that it has, in that order."""
        properties = {name: self.table.properties[name] for name in names if name in self.table.properties}
        return Source(replace(self.table, properties=properties), self.sizes.with_properties(properties))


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
