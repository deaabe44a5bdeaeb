"""Each query, from its model to its answer."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from nearfar.app.answers.json_writer import Answer
from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import Search
from nearfar.app.schemas.queries import GroupKnnQuery, GroupQuery, PairQuery, ReverseQuery
from nearfar.engine import Hits, Pairs, PointSet, ReverseHits


def _group(ask: Callable[..., Hits], search: Search, query: GroupQuery, **form: Any) -> Answer:
    check_group(search, query)
    options = search.options(query)
    began = perf_counter()
    hits = ask(
        search.dataset.point_set,
        query.group,
        query.weights,
        query.k,
        member_distances=query.member_distances,
        **form,
        **options,
    )
    return group_answer(search, hits, perf_counter() - began)


ann = partial(_group, PointSet.ann)
afn = partial(_group, PointSet.afn)
ann_max = partial(_group, PointSet.ann_max)


def group_knn(search: Search, query: GroupKnnQuery) -> Answer:
    return _group(PointSet.group_knn, search, query, aggregate=query.aggregate, order=query.order, quorum=query.quorum)


def reverse_nn(search: Search, query: ReverseQuery) -> Answer:
    search.check_size("k", query.k, "max_reverse_k")
    # An operator's lower limit must not turn the default into an error.
    limit = query.limit if "limit" in query.model_fields_set else min(query.limit, search.settings.max_k)
    search.check_size("limit", limit, "max_k")
    search.check_numbers("point", [query.point or ()])
    dataset, options = search.dataset, search.options(query)
    rivals = None if query.rivals is None else search.rivals(query.rivals)
    row = None if query.id is None else search.row_of(rivals or dataset, query.id)
    if query.id is not None and row is None:
        raise InvalidInputError(f"id: the dataset {(rivals or dataset).name} has no point {quoted(query.id)}.")
    began = perf_counter()
    hits = dataset.point_set.reverse_nn(
        query.point, query.k, row=row, rivals=rivals.point_set if rivals else None, limit=limit, **options
    )
    summary = _summary(search, hits, perf_counter() - began) | {"total": hits.total}
    return Answer(hits.rows, {"distance": hits.distances, "radius": hits.radii}, summary)


def closest_pair(search: Search, query: PairQuery) -> Answer:
    search.check_size("k", query.k, "max_k")
    options = search.options(query)
    began = perf_counter()
    pairs = search.dataset.point_set.closest_pair(query.k, **options)
    return Answer(pairs.rows, {"distance": pairs.distances}, _summary(search, pairs, perf_counter() - began))


def check_group(search: Search, query: GroupQuery) -> None:
    search.check_size("k", query.k, "max_k")
    search.check_size("The size of group", len(query.group), "max_group")
    search.check_numbers("group", query.group)
    search.check_numbers("weights", [query.weights or ()])
    search.check_size("The number of member_distances", count_member_distances(search, query), "max_member_distances")


def count_member_distances(search: Search, query: GroupQuery) -> int:
    return min(query.k, len(search.dataset.table)) * len(query.group) if query.member_distances else 0


def group_answer(search: Search, hits: Hits, seconds: float) -> Answer:
    columns = {"distance": hits.distances}
    if hits.member_distances is not None:
        columns["member_distances"] = hits.member_distances
    return Answer(hits.rows, columns, _summary(search, hits, seconds))


def _summary(search: Search, found: Hits | ReverseHits | Pairs, seconds: float) -> dict[str, Any]:
    return {
        "metric": found.metric,
        "method": found.method,
        "version": search.dataset.version,
        "work": found.work,
        "took_ms": seconds * 1000,
    }
