"""The handlers of the queries about a new site: `reverse-nn`, `best-sites` and `reverse-voronoi`."""

from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.answers.answer import JSON_TEXT, Answer, Columns, Results
from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import QueryContext, View
from nearfar.app.queries.recipes import Weights
from nearfar.app.schemas.queries import BestSitesQuery, Competition, ReverseQuery, ReverseVoronoiQuery
from nearfar.engine import Box, Cells

# A cell may list a thousand ids, so only this many cells' are gathered at a time.
_CELLS_AT_A_TIME = 64


def reverse_nn(context: QueryContext, query: ReverseQuery) -> Answer:
    context.check_size("k", query.k, "max_reverse_k")
    context.check_numbers("point", [query.point or ()])
    if query.rivals is not None:
        context = context.with_datasets(rivals=query.rivals)
    dataset, limit, options = context.dataset, _limit(context, query), context.options(query)
    sources = context.sources(query.properties, dataset)
    rivals, competition = _competition(context, query, dataset)
    row = None
    if query.id is not None:
        if not len(rows := context.rows_of(rivals, [query.id])):
            raise InvalidInputError(f"id: the dataset {rivals.name} has no point {quoted(query.id)}.")
        row = int(rows[0])
    began = perf_counter()
    hits: Any = dataset.point_set.reverse_nn(query.point, query.k, row=row, limit=limit, **competition, **options)
    summary = context.summary(hits, perf_counter() - began) | {"total": hits.total}
    if query.weight is not None:
        summary["total_weight"] = hits.total_weight
    return Answer(sources, hits.rows, {"distance": hits.distances, "radius": hits.radii}, summary)


def best_sites(context: QueryContext, query: BestSitesQuery) -> Answer:
    context.require_thread()
    context.check_size("k", query.k, "max_k")
    context = context.with_datasets(customers=query.customers, rivals=query.rivals)
    customers, options = context.other_dataset("customers", query.customers), context.options(query)
    sources = context.sources(query.properties, context.dataset)
    rivals, competition = _competition(context, query, customers)
    options |= {
        "customers": customers.point_set,
        "customers_subset": context.subset(customers, "customers_where", query.customers_where),
    }
    began = perf_counter()
    sites = context.dataset.point_set.best_sites(k=query.k, **competition, **options)
    summary = context.summary(sites, perf_counter() - began)
    shares = {name: _joined([one[name] for one in sites.taken_from]) for name in ("row", "count", "weight")}
    fields = [
        _ids(rivals, shares["row"]),
        pa.array(shares["count"], pa.int64()),
        pa.array(shares["weight"], pa.float64()),
    ]
    taken_from = _lists(sites.taken_from, pa.StructArray.from_arrays(fields, ["id", "count", "weight"]))
    columns = {"count": sites.counts, "weight": sites.weights, "taken_from": taken_from}
    return Answer(sources, sites.rows, columns, summary)


def reverse_voronoi(context: QueryContext, query: ReverseVoronoiQuery) -> Answer:
    context.require_thread()
    context.check_numbers("extent", extent := Box(query.extent.min, query.extent.max))
    context = context.with_datasets(rivals=query.rivals)
    dataset, limit = context.dataset, _limit(context, query)
    subset, (_, competition) = context.subset(dataset, "where", query.where), _competition(context, query, dataset)
    began = perf_counter()
    cells = dataset.point_set.reverse_voronoi(
        extent, limit=limit, metric=query.metric, subset=subset, budget=context.budget, **competition
    )
    summary = context.summary(cells, perf_counter() - began) | {"total": cells.total}

    def in_slices() -> Iterator[Results]:
        for start in range(0, len(cells.rows), _CELLS_AT_A_TIME):
            yield Results(None, _cell_columns(dataset, cells, slice(start, start + _CELLS_AT_A_TIME)))

    return Answer(context.sources((), dataset), None, _cell_columns(dataset, cells, slice(0)), summary, in_slices())


def _limit(context: QueryContext, query: ReverseQuery | ReverseVoronoiQuery) -> int:
    # An operator's lower limit must not turn the default into an error.
    limit = query.limit if "limit" in query.model_fields_set else min(query.limit, context.settings.max_k)
    context.check_size("limit", limit, "max_k")
    return limit


def _competition(context: QueryContext, query: Competition, customers: View) -> tuple[View, dict[str, Any]]:
    """The dataset that the rivals come from, and the engine's keywords for them and for the customers' weights."""
    rivals, keywords = customers, dict[str, Any]()
    if query.rivals is not None:
        rivals = context.other_dataset("rivals", query.rivals)
        keywords["rivals"] = rivals.point_set
    if query.rivals_where:
        keywords["rivals_subset"] = context.subset(rivals, "rivals_where", query.rivals_where)
    if (name := query.weight) is not None:
        settings = context.settings
        keywords["weights"] = context.for_engine(
            customers, Weights(name, settings.max_number, settings.over_limit("max_number"))
        )
    return rivals, keywords


def _cell_columns(dataset: View, cells: Cells, part: slice) -> Columns:
    geometries = [orjson.dumps(polygon.__geo_interface__).decode() for polygon in cells.polygons[part]]
    return {
        "polygon": pa.ExtensionArray.from_storage(JSON_TEXT, pa.array(geometries, pa.large_string())),
        "point": cells.points[part],
        "ids": _lists(cells.rows[part], _ids(dataset, _joined(cells.rows[part]))),
        "weight": cells.weights[part],
    }


def _ids(dataset: View, rows: NDArray[Any]) -> pa.Array:
    table, rows = dataset.table.with_properties(()).locate(rows)
    return table.ids_at(rows)


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(arrays) if arrays else np.empty(0, np.int64)


def _lists(parts: Sequence[NDArray[Any]], values: pa.Array) -> pa.Array:
    """`values`, cut into lists as long as `parts`."""
    return pa.ListArray.from_arrays(np.cumsum([0, *map(len, parts)]), values)
