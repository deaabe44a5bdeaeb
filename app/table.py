"""The table of points that uploads produce, edits change and the store keeps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

PROPERTY_TYPES = {
    pa.large_string(): "string",
    pa.int64(): "integer",
    pa.float64(): "number",
    pa.bool_(): "boolean",
}
ARROW_TYPES = {name: arrow_type for arrow_type, name in PROPERTY_TYPES.items()}

Rows = NDArray[np.int64]
Corners = tuple[list[float], list[float]]

_BLOCK_ROWS = 1 << 20
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class PointTable:
    """A dataset's rows in upload order, already checked.

    `points` is n × dimensions, C-ordered and finite, with longitudes wrapped. `ids` are unique large
    strings, or None when each id is its row's place in upload order. Each property is a column of n values in one of
    `PROPERTY_TYPES`, with null for a missing value and never NaN or infinity.

    A part of a dataset, such as a shard, has those places in `seq`. In a whole table they are the row numbers.
    """

    points: NDArray[np.float64]
    metric: str
    ids: pa.Array | None
    properties: dict[str, pa.Array]
    seq: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in (self.points, self.ids, *self.properties.values()) if column is not None)

    def bounds(self) -> Corners | None:
        """The least and the greatest value on each axis. It takes a pass."""
        axes = self.points.T
        return ([float(axis.min()) for axis in axes], [float(axis.max()) for axis in axes]) if len(self) else None

    def seq_at(self, rows: Rows) -> Rows:
        return rows if self.seq is None else self.seq.take(rows)

    def ids_at(self, rows: Rows) -> pa.Array:
        return row_number_ids(self.seq_at(rows)) if self.ids is None else self.ids.take(rows)

    def all_ids(self) -> pa.Array:
        return self.ids_at(np.arange(len(self))) if self.ids is None else self.ids

    def text_sizes(self, rows: Rows) -> NDArray[np.int64]:
        """The bytes in each row's id and text properties."""
        sizes = np.zeros(len(rows), np.int64)
        for offsets in self._text_offsets().values():
            sizes += offsets[rows + 1] - offsets[rows]
        return sizes

    def longest_texts(self) -> dict[str | None, int]:
        """The bytes in the longest value of each text property, and under None, of the ids. It takes a pass."""
        blocks = [slice(start, start + _BLOCK_ROWS + 1) for start in range(0, len(self), _BLOCK_ROWS)]
        return {
            name: max(int(np.diff(offsets[block]).max()) for block in blocks)
            for name, offsets in self._text_offsets().items()
        }

    def locate(self, rows: Rows) -> tuple["PointTable", Rows]:
        """As `ShardedTable.locate`."""
        return self, rows

    def take(self, rows: Rows) -> "PointTable":
        indices = pa.array(rows)
        return PointTable(
            self.points.take(rows, axis=0),
            self.metric,
            None if self.ids is None else self.ids.take(indices),
            {name: column.take(indices) for name, column in self.properties.items()},
            self.seq_at(rows),
        )

    def with_properties(self, names: Iterable[str]) -> "PointTable":
        """With those of the named properties that it has, in that order."""
        return replace(self, properties={name: self.properties[name] for name in names if name in self.properties})

    def with_types(self, types: dict[str, str]) -> "PointTable":
        """With just these properties. One that it lacks is all null, and integers become numbers where asked."""
        return replace(self, properties={name: self._column(name, ARROW_TYPES[types[name]]) for name in types})

    def without_default_ids(self) -> "PointTable":
        return self if self.ids is None else replace(self, ids=drop_default_ids(self.ids, self.seq))

    def as_whole(self) -> "PointTable":
        """Without `seq`, for a table that holds all of its dataset in upload order. Its points keep their ids."""
        has_gaps = self.seq is not None and len(self) and self.seq[-1] != len(self) - 1
        return replace(self, ids=self.all_ids() if has_gaps else self.ids, seq=None).without_default_ids()

    def _text_offsets(self) -> dict[str | None, NDArray[np.int64]]:
        return {
            name: np.frombuffer(column.buffers()[1], np.int64, len(column) + 1, 8 * column.offset)
            for name, column in [(None, self.ids), *self.properties.items()]
            if column is not None and column.type == pa.large_string() and len(column)
        }

    def _column(self, name: str, wanted: pa.DataType) -> pa.Array:
        column = self.properties.get(name)
        if column is not None and column.null_count < len(column):
            return column if column.type == wanted else column.cast(wanted)
        # Unlike `pa.nulls`, this never touches its pages, so they take no memory.
        zeros = pa.py_buffer(np.zeros(len(self) + 1, np.int64))
        return pa.Array.from_buffers(wanted, len(self), [zeros] * wanted.num_buffers, len(self))


@dataclass(frozen=True)
class OtherRows:
    """What an edit has to know of the dataset outside the table that it is given. By default there is nothing."""

    count: int = 0
    in_largest_shard: int = 0
    next_seq: int = 0  # for the first point that is added
    filled: frozenset[str] = frozenset()  # the properties that have a value there
    large_integers: frozenset[str] = frozenset()  # those with an integer that a number cannot hold exactly
    unlimited: bool = False  # the limit on points does not apply


def row_number_ids(rows: Rows) -> pa.Array:
    return pa.array(rows).cast(pa.large_string())


def drop_default_ids(ids: pa.Array, seq: Rows | None = None) -> pa.Array | None:
    """None if each id is its place in upload order, which need not be stored. By default those are 0, 1, 2…"""
    if len(ids) and ids[-1].as_py() != str(len(ids) - 1 if seq is None else seq[-1]):
        return ids
    return None if ids.equals(row_number_ids(np.arange(len(ids)) if seq is None else seq)) else ids


def empty_table(dimensions: int, metric: str, types: dict[str, str]) -> PointTable:
    return PointTable(np.empty((0, dimensions)), metric, None, {}, np.empty(0, np.int64)).with_types(types)


def property_types(table: PointTable) -> dict[str, str]:
    return {name: PROPERTY_TYPES[column.type] for name, column in table.properties.items()}


def value_counts(table: PointTable) -> dict[str, int]:
    """How many values each property has, if it has any."""
    return {name: count for name, column in table.properties.items() if (count := len(column) - column.null_count)}


def large_integer_counts(table: PointTable) -> dict[str, int]:
    """How many integers of each property are too large to become numbers exactly, if any are."""
    return {
        name: count
        for name, column in table.properties.items()
        if column.type == pa.int64()
        and (count := pc.or_(pc.less(column, -_EXACT_INTEGERS), pc.greater(column, _EXACT_INTEGERS)).true_count)
    }


def concatenated(parts: Sequence[PointTable]) -> PointTable:
    """Parts of one dataset, with the same properties, end to end."""
    if len(parts) == 1:
        return parts[0]
    return PointTable(
        np.concatenate([part.points for part in parts]),
        parts[0].metric,
        None if all(part.ids is None for part in parts) else pa.concat_arrays([part.all_ids() for part in parts]),
        {name: pa.concat_arrays([part.properties[name] for part in parts]) for name in parts[0].properties},
        np.concatenate([part.seq_at(np.arange(len(part))) for part in parts]),
    )


def in_upload_order(parts: Sequence[PointTable]) -> PointTable:
    """Parts of one dataset, each in upload order, merged."""
    table = concatenated(parts)
    return table if len(parts) == 1 else table.take(np.argsort(table.seq_at(np.arange(len(table))), kind="stable"))
