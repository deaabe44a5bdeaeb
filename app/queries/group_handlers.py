"""The handlers of the group queries. Each checks the server's limits, calls the engine, and returns an `Answer`."""

from functools import partial
from time import perf_counter
from typing import Any

from nearfar.app.answers.answer import Answer, Source
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.groups import Group, group_of
from nearfar.app.queries.travel import rank_by_travel
from nearfar.app.schemas.queries import GroupKnnQuery, GroupQuery
from nearfar.engine import Hits, QueryError

# The fields of `group-knn` that the other group queries stand for.
NEAREST_SUM = {"aggregate": "sum", "order": "nearest"}
FARTHEST_SUM = {"aggregate": "sum", "order": "farthest"}
NEAREST_MAX = {"aggregate": "max", "order": "nearest"}


def _rank(name: str, ranking: dict[str, Any], context: QueryContext, query: GroupQuery) -> Answer:
    group = checked_group(context, query)
    sources, options = context.sources(query.properties, context.dataset), context.options(query)
    if name == "group_knn":
        options |= ranking
    method = getattr(context.dataset.point_set, name)
    began = perf_counter()
    try:
        if query.travel is None:
            hits = method(*group, query.k, member_distances=query.member_distances, **options)
        else:
            hits = rank_by_travel(context, query, group, partial(method, *group), options, **ranking)
    except QueryError as error:
        if query.group_from is None:
            raise
        message = str(error).replace("`weights", "The values of `group_from.weight").replace("`group`", "`group_from`")
        raise InvalidInputError(message) from None
    return group_answer(context, sources, hits, perf_counter() - began)


ann = partial(_rank, "ann", NEAREST_SUM)
afn = partial(_rank, "afn", FARTHEST_SUM)
ann_max = partial(_rank, "ann_max", NEAREST_MAX)


def group_knn(context: QueryContext, query: GroupKnnQuery) -> Answer:
    ranking: dict[str, Any] = {"aggregate": query.aggregate, "order": query.order, "quorum": query.quorum}
    return _rank("group_knn", ranking, context, query)


def checked_group(context: QueryContext, query: GroupQuery) -> Group:
    context.check_size("k", query.k, "max_k")
    members, weights = group_of(context, query)
    if query.member_distances:
        count = count_member_distances(context, query, len(members))
        context.check_size("The number of member_distances", count, "max_member_distances")
    return members, weights


def count_member_distances(context: QueryContext, query: GroupQuery, members: int) -> int:
    return min(query.k, context.dataset.manifest.count) * members


def group_answer(context: QueryContext, sources: tuple[Source, ...], hits: Hits, seconds: float) -> Answer:
    columns = {"distance": hits.distances}
    if hits.member_distances is not None:
        columns["member_distances"] = hits.member_distances
    return Answer(sources, hits.rows, columns, context.summary(hits, seconds))
