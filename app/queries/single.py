"""Each query, from its model to its answer."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from app.errors import InvalidInputError
from app.ingest.wording import quoted
from app.queries.results import Answer, group_answers, pair_answers, reverse_answers
from app.queries.search import Search
from app.schemas.queries import GroupKnnQuery, GroupQuery, PairQuery, ReverseQuery
from engine import BudgetExceededError, Hits, Pairs, PointSet, ReverseHits

# Writing more points and properties than this would hold up the event loop for over half a millisecond.
_INLINE_VALUES = 2000


def _group(ask: Callable[..., Hits], search: Search, query: GroupQuery, **form: Any) -> Answer:
    check_group(search, query)
    dataset, options = search.dataset, search.options(query)
    began = perf_counter()
    hits = ask(
        dataset.point_set,
        query.group,
        query.weights,
        query.k,
        member_distances=query.member_distances,
        **form,
        **options,
    )
    seconds = perf_counter() - began
    _check_rows(search, hits)
    return group_answers(dataset, [(hits, seconds)])[0]


ann = partial(_group, PointSet.ann)
afn = partial(_group, PointSet.afn)
ann_max = partial(_group, PointSet.ann_max)


def group_knn(search: Search, query: GroupKnnQuery) -> Answer:
    return _group(PointSet.group_knn, search, query, aggregate=query.aggregate, order=query.order, quorum=query.quorum)


def reverse_nn(search: Search, query: ReverseQuery) -> Answer:
    return reverse_answers(search.dataset, [find_reverse(search, query)])[0]


def closest_pair(search: Search, query: PairQuery) -> Answer:
    return pair_answers(search.dataset, [find_pairs(search, query)])[0]


def find_reverse(search: Search, query: ReverseQuery) -> tuple[ReverseHits, float]:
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
    seconds = perf_counter() - began
    _check_rows(search, hits)
    return hits, seconds


def find_pairs(search: Search, query: PairQuery) -> tuple[Pairs, float]:
    search.check_size("k", query.k, "max_k")
    dataset, options = search.dataset, search.options(query)
    began = perf_counter()
    pairs = dataset.point_set.closest_pair(query.k, **options)
    seconds = perf_counter() - began
    _check_rows(search, pairs)
    return pairs, seconds


def check_group(search: Search, query: GroupQuery) -> None:
    search.check_size("k", query.k, "max_k")
    search.check_size("The size of group", len(query.group), "max_group")
    search.check_numbers("group", query.group)
    search.check_numbers("weights", [query.weights or ()])
    if query.member_distances:
        search.check_size(
            "The number of member_distances", count_member_distances(search, query), "max_member_distances"
        )


def count_member_distances(search: Search, query: GroupQuery) -> int:
    return min(query.k, len(search.dataset.table)) * len(query.group)


def _check_rows(search: Search, found: Hits | ReverseHits | Pairs) -> None:
    if search.inline and found.rows.size * (2 + len(search.dataset.table.properties)) > _INLINE_VALUES:
        raise BudgetExceededError
