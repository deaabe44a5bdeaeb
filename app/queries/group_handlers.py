"""The handlers of the group queries. Each checks the server's limits, calls the engine, and returns an `Answer`."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from nearfar.app.answers.answer import Answer, Source
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.groups import Group, group_of
from nearfar.app.schemas.queries import GroupKnnQuery, GroupQuery
from nearfar.engine import Hits, PointSet, QueryError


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
    return Answer(sources, hits.rows, columns, context.summary(hits, seconds))
