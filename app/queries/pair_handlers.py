"""The handlers of `closest-pair` and `join`, and the labels that their `same` and `different` name."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa

from nearfar.app.answers.answer import Answer, Results
from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import QueryContext, View
from nearfar.app.queries.recipes import Label
from nearfar.app.schemas.queries import JoinQuery, LabelledQuery, PairQuery
from nearfar.app.store import WholeDataset
from nearfar.app.table import PROPERTY_TYPES
from nearfar.engine import Join
from nearfar.engine.shards import ShardedJoin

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
    context = context.with_datasets(to=query.to)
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


def _pieces(pairs: Join | ShardedJoin, summary: dict[str, Any]) -> Iterator[Results]:
    """It adds its work and its time to `summary`."""
    began = perf_counter()
    for piece in pairs:
        summary |= {"work": pairs.work, "took_ms": summary["took_ms"] + (perf_counter() - began) * 1000}
        yield Results(piece.rows, {"distance": piece.distances})
        began = perf_counter()


def _labels(context: QueryContext, query: LabelledQuery, to: View | None) -> dict[str, Any]:
    named = {"same": query.same, "different": query.different}
    return {field: [_label(context, field, name, to) for name in names] for field, names in named.items() if names}


def _label(context: QueryContext, field: str, name: str, to: View | None) -> Any:
    """What the engine takes: a column, or with `to` a pair of columns, or for shards the recipe."""
    dataset, label, budget = context.dataset, Label(name), context.budget
    if to is None:
        label.column_type(dataset.header, field)
    else:
        own, other = (label.column_type(one.header, f"{field}, in {one.name}") for one in (dataset, to))
        if own != other and {own, other} != {pa.int64(), pa.float64()}:
            raise InvalidInputError(
                f"{field}: {quoted(name)} is {PROPERTY_TYPES[own]} in {dataset.name} and {PROPERTY_TYPES[other]} in "
                f"{to.name}, so its values cannot be compared."
            )
    if not isinstance(dataset, WholeDataset):
        return label
    if not isinstance(to, WholeDataset):
        return label(dataset, budget)
    key = label, to.name, to.etag
    own_codes = dataset.cached(key, lambda: label.codes_in(to, label.column(dataset.table), budget), budget)
    return own_codes, label(to, budget)
