"""The handlers of `closest-pair` and `join`, and the labels that their `same` and `different` name."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearfar.app.answers.answer import Answer, Results
from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.properties import check_properties
from nearfar.app.schemas.queries import JoinQuery, LabelledQuery, PairQuery
from nearfar.app.store import Dataset
from nearfar.app.table import PROPERTY_TYPES, PointTable
from nearfar.engine import Join

_JSON_JOIN_LIMIT = 1000


def closest_pair(context: QueryContext, query: PairQuery) -> Answer:
    context.check_size("k", query.k, "max_k")
    dataset, options = context.dataset, context.options(query) | _labels(context, query, None)
    sources = context.sources(query.properties, dataset, dataset)
    began = perf_counter()
    pairs = dataset.point_set.closest_pair(query.k, **options)
    return Answer(sources, pairs.rows, {"distance": pairs.distances}, context.summary(pairs, perf_counter() - began))


def join(context: QueryContext, query: JoinQuery) -> Answer:
    context.require_thread()
    context.check_size("k", query.k or 0, "max_k")
    dataset, to = context.dataset, None if query.to is None else context.other_dataset("to", query.to)
    options = context.options(query) | _labels(context, query, to)
    if to:
        options |= {"to": to.point_set, "to_subset": context.subset(to, "to_where", query.to_where)}
    sources = context.sources(query.properties, dataset, to or dataset)
    began = perf_counter()
    limit = _JSON_JOIN_LIMIT if query.limit is None and not context.as_table else query.limit
    pairs = dataset.point_set.iter_join(k=query.k, limit=limit, **options)
    # Counted first, so that passing the time limit is still an error with a status. A table has no total.
    totals = {} if context.as_table else {"total": pairs.count()}
    summary = context.summary(pairs, perf_counter() - began) | totals
    no_results = np.empty((0, 2), np.int64), {"distance": np.empty(0)}
    return Answer(sources, *no_results, summary, iter(()) if totals.get("total") == 0 else _pieces(pairs, summary))


def _pieces(pairs: Join, summary: dict[str, Any]) -> Iterator[Results]:
    """It adds its work and its time to `summary`."""
    began = perf_counter()
    for piece in pairs:
        summary |= {"work": pairs.work, "took_ms": summary["took_ms"] + (perf_counter() - began) * 1000}
        yield Results(piece.rows, {"distance": piece.distances})
        began = perf_counter()


def _labels(context: QueryContext, query: LabelledQuery, to: Dataset | None) -> dict[str, Any]:
    """The engine's keywords: a column for each name, or with `to`, a pair of columns."""
    datasets = [context.dataset] if to is None else [context.dataset, to]

    def columns(field: str, name: str) -> Any:
        key = "labels", name, to and (to.name, to.etag)
        codes = context.cached(context.dataset, key, lambda: _encoded(field, name, datasets))
        return codes if to else codes[0]

    named = {"same": query.same, "different": query.different}
    return {field: [columns(field, name) for name in names] for field, names in named.items() if names}


def _encoded(field: str, name: str, datasets: list[Dataset]) -> tuple[list[NDArray[np.float64]], int]:
    """For each dataset, numbers that are equal where the property's values are, and NaN where it has none."""
    columns = [_column(f"{field}, in {one.name}" if len(datasets) > 1 else field, name, one.table) for one in datasets]
    types = {column.type for column in columns}
    if len(types) > 1 and types != {pa.int64(), pa.float64()}:
        held = (f"{PROPERTY_TYPES[one.type]} in {dataset.name}" for one, dataset in zip(columns, datasets, strict=True))
        raise InvalidInputError(f"{field}: {quoted(name)} is {' and '.join(held)}, so its values cannot be compared.")
    if pa.float64() not in types:
        values = pa.chunked_array(columns).unique()
        columns = [pc.index_in(column, values, skip_nulls=True) for column in columns]
    codes = [_as_numbers(column) for column in columns]
    return codes, sum(column.nbytes for column in codes)


def _column(field: str, name: str, table: PointTable) -> pa.Array:
    if name == "id" and name not in table.properties:
        return pa.array(np.arange(len(table))).cast(pa.large_string()) if table.ids is None else table.ids
    check_properties(field, [name], [table])
    return table.properties[name]


def _as_numbers(column: pa.Array) -> NDArray[np.float64]:
    numbers = column.cast(pa.float64(), safe=False)
    if column.type == pa.int64():  # An integer that no double holds equals none of the other dataset's numbers.
        numbers = pc.if_else(pc.equal(numbers.cast(pa.int64(), safe=False), column), numbers, None)
    codes: NDArray[np.float64] = numbers.to_numpy(zero_copy_only=False)
    codes.flags.writeable = False  # The engine then keeps its index of them.
    return codes
