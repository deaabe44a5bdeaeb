"""The columns of an answer as a table, which CSV and Arrow share.

In order: a batch's `query`; the id and coordinates of each point, or of `a` and then `b`; the results' other fields;
and the properties. A batch has every column that one of its answers has, with nulls for the others.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.answers.answer import Answer, Column, Results, Source, count_results, rows_by_source
from nearfar.app.answers.pieces import merged, pieces, runs
from nearfar.app.datasets.export import axis_names
from nearfar.app.ingest.arrow.arrays import TEXT
from nearfar.app.table import PointTable, Rows

_QUERY = "query"


class ColumnGroup(NamedTuple):
    """Adjacent columns of one piece, as `take(rows)`. Results with the same row have the same values in them."""

    take: Callable[[Rows], list[pa.Array]]
    rows: Rows


class TableLayout:
    """`schema` has the columns' names and types. An id that is a row number is text there, and a number in `pieces`."""

    def __init__(self, answers: Sequence[Answer], *, batch: bool) -> None:
        """An empty batch has no columns but `query`, since nothing says which the others would be."""
        self._answers, self._batch = answers, batch
        examples = {name: values for answer in answers for name, values in answer.columns.items()}
        self._fields = {name: _arrow(values[:0]).type for name, values in examples.items()}
        all_sources = dict.fromkeys(answer.sources for answer in answers if answer.rows is not None)
        sides = list(zip(*all_sources, strict=True))
        self._properties = [
            {name: column.type for source in side for name, column in source.header.properties.items()}
            for side in sides
        ]
        prefixes = ["a_", "b_"] if len(sides) == 2 else [""] * len(sides)

        columns = {_QUERY: pa.int64()} if batch else {}
        for prefix, side in zip(prefixes, sides, strict=True):
            columns |= {f"{prefix}id": TEXT} | _coordinates(side[0].header, prefix)
        for name, field_type in self._fields.items():
            columns |= _coordinates(answers[0].sources[0].header, "") if name == "point" else {name: field_type}
        for prefix, properties in zip(prefixes, self._properties, strict=True):
            taken = [name.removeprefix(prefix) for name in columns if name.startswith(prefix)]
            names = property_names(properties, taken)
            columns |= {prefix + names[name]: property_type for name, property_type in properties.items()}
        self.schema = pa.schema(columns)

    def pieces(self) -> Iterator[list[ColumnGroup] | None]:
        """Each piece's columns, or None where `pieces.pieces` gives None."""
        for answer in self._with_positions() if self._batch else self._answers:
            for piece in pieces(answer):
                yield None if piece is None else self._column_groups(answer.sources, piece)

    def _with_positions(self) -> Iterator[Answer]:
        position = 0
        for run in runs(self._answers):
            answer, counts = merged(run)
            positions = position + np.repeat(np.arange(len(run)), counts)
            position += len(run)
            yield answer._replace(columns=answer.columns | {_QUERY: positions})

    def _column_groups(self, sources: tuple[Source, ...], piece: Results) -> list[ColumnGroup]:
        sides = [source.table.locate(rows) for source, rows in rows_by_source(sources, piece.rows)]
        every = np.arange(count_results(*piece))
        groups = [ColumnGroup(lambda rows: [pa.array(rows)], piece.columns[_QUERY])] if self._batch else []
        groups += [ColumnGroup(partial(_ids_and_coordinates, table), rows) for table, rows in sides]
        groups.append(ColumnGroup(lambda _: list(self._field_columns(piece)), every))
        for properties, (table, rows) in zip(self._properties, sides, strict=True):
            groups.append(ColumnGroup(partial(_property_columns, table, properties), rows))
        return groups

    def _field_columns(self, piece: Results) -> Iterator[pa.Array]:
        for name, field_type in self._fields.items():
            if name not in piece.columns:
                yield pa.nulls(count_results(*piece), field_type)
            elif name == "point":
                yield from map(pa.array, piece.columns[name].T)
            else:
                yield _arrow(piece.columns[name])


def property_names(properties: Collection[str], taken: Collection[str]) -> dict[str, str]:
    """Each property's name beside other fields. One that is taken gains leading underscores until it is free."""
    names = {name: name for name in properties}
    for name in filter(names.__contains__, taken):
        renamed = name
        while renamed in taken or renamed in names.values():
            renamed = f"_{renamed}"
        names[name] = renamed
    return names


def _coordinates(table: PointTable, prefix: str) -> dict[str, pa.DataType]:
    axes = ["lon", "lat"] if table.metric == "haversine" else axis_names(table)
    return {prefix + axis: pa.float64() for axis in axes}


def _ids_and_coordinates(table: PointTable, rows: Rows) -> list[pa.Array]:
    ids = pa.array(table.seq_at(rows)) if table.ids is None else table.ids.take(rows)
    return [ids, *map(pa.array, table.points.take(rows, axis=0).T)]


def _property_columns(table: PointTable, types: dict[str, pa.DataType], rows: Rows) -> list[pa.Array]:
    shown, indices = table.properties, pa.array(rows)
    return [shown[name].take(indices) if name in shown else pa.nulls(len(rows), types[name]) for name in types]


def _arrow(values: Column) -> pa.Array:
    if not isinstance(values, np.ndarray):
        return values
    if values.ndim == 1:
        infinite = np.isinf(values)
        return pa.array(values, mask=infinite if infinite.any() else None)
    return pa.ListArray.from_arrays(np.arange(len(values) + 1) * values.shape[1], values.ravel())
