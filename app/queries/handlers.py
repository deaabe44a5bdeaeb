"""A handler for each query: it checks the server's limits, calls the engine, and returns an `Answer`."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from nearfar.app.answers.answer import Answer, Source
from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.groups import Group, group_of
from nearfar.app.schemas.queries import GroupKnnQuery, GroupQuery, PairQuery, ReverseQuery
from nearfar.engine import Hits, Pairs, PointSet, QueryError, ReverseHits


def _rank(method: Callable[..., Hits], context: QueryContext, query: GroupQuery, **ranking: Any) -> Answer:
    members, weights = checked_group(context, query)
    sources, options = context.sources(query.properties, context.dataset), context.options(query)
    began = perf_counter()
    try:
        hits = method(
            context.dataset.point_set,
            members,
            weights,
            query.k,
            member_distances=query.member_distances,
            **ranking,
            **options,
        )
    except QueryError as error:
        if query.group_from is None:
            raise
        message = str(error).replace("`weights", "The values of `group_from.weight").replace("`group`", "`group_from`")
        raise InvalidInputError(message) from None
    return group_answer(context, sources, hits, perf_counter() - began)


ann = partial(_rank, PointSet.ann)
afn = partial(_rank, PointSet.afn)
ann_max = partial(_rank, PointSet.ann_max)


def group_knn(context: QueryContext, query: GroupKnnQuery) -> Answer:
    return _rank(PointSet.group_knn, context, query, aggregate=query.aggregate, order=query.order, quorum=query.quorum)


def reverse_nn(context: QueryContext, query: ReverseQuery) -> Answer:
    context.check_size("k", query.k, "max_reverse_k")
    # An operator's lower limit must not turn the default into an error.
    limit = query.limit if "limit" in query.model_fields_set else min(query.limit, context.settings.max_k)
    context.check_size("limit", limit, "max_k")
    context.check_numbers("point", [query.point or ()])
    dataset, options = context.dataset, context.options(query)
    sources = context.sources(query.properties, dataset)
    rivals = None if query.rivals is None else context.other_dataset("rivals", query.rivals)
    row = None
    if query.id is not None:
        if not len(rows := context.rows_of(rivals or dataset, [query.id])):
            raise InvalidInputError(f"id: the dataset {(rivals or dataset).name} has no point {quoted(query.id)}.")
        row = int(rows[0])
    began = perf_counter()
    hits = dataset.point_set.reverse_nn(
        query.point, query.k, row=row, rivals=rivals.point_set if rivals else None, limit=limit, **options
    )
    summary = _summary(context, hits, perf_counter() - began) | {"total": hits.total}
    return Answer(sources, hits.rows, {"distance": hits.distances, "radius": hits.radii}, summary)


def closest_pair(context: QueryContext, query: PairQuery) -> Answer:
    context.check_size("k", query.k, "max_k")
    dataset, options = context.dataset, context.options(query)
    sources = context.sources(query.properties, dataset, dataset)
    began = perf_counter()
    pairs = dataset.point_set.closest_pair(query.k, **options)
    return Answer(sources, pairs.rows, {"distance": pairs.distances}, _summary(context, pairs, perf_counter() - began))


def checked_group(context: QueryContext, query: GroupQuery) -> Group:
    context.check_size("k", query.k, "max_k")
    members, weights = group_of(context, query)
    if query.member_distances:
        count = count_member_distances(context, query, len(members))
        context.check_size("The number of member_distances", count, "max_member_distances")
    return members, weights


def count_member_distances(context: QueryContext, query: GroupQuery, members: int) -> int:
    return min(query.k, len(context.dataset.table)) * members


def group_answer(context: QueryContext, sources: tuple[Source, ...], hits: Hits, seconds: float) -> Answer:
    columns = {"distance": hits.distances}
    if hits.member_distances is not None:
        columns["member_distances"] = hits.member_distances
    return Answer(sources, hits.rows, columns, _summary(context, hits, seconds))


def _summary(context: QueryContext, found: Hits | ReverseHits | Pairs, seconds: float) -> dict[str, Any]:
    return {
        "metric": found.metric,
        "method": found.method,
        "version": context.dataset.version,
        "work": found.work,
        "took_ms": seconds * 1000,
    }
