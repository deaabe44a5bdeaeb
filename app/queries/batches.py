"""Batches. Group queries that differ only in their members and weights run together, in one compiled loop."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from operator import attrgetter
from time import perf_counter
from typing import Any

import numpy as np

from app.errors import InvalidInputError
from app.queries.results import Answer, Floats, answer, group_results
from app.queries.search import Search
from app.queries.single import check_group, count_member_distances
from app.schemas.queries import GroupKnnQuery, GroupQuery
from engine import QueryError

Ask = Callable[[Search, Any], Answer]
Numbered = Iterator[tuple[int, Answer]]

# Results are written a run at a time, so this bounds the Python objects that a batch holds.
_RUN_RESULTS = 20_000
_SHARED_FIELDS = [name for name in GroupQuery.model_fields if name not in ("group", "weights")]
_FORM_FIELDS = [name for name in GroupKnnQuery.model_fields if name not in GroupQuery.model_fields]


def one_by_one(ask: Ask, search: Search, queries: Sequence[Any], positions: Iterable[int] | None = None) -> Numbered:
    for position in range(len(queries)) if positions is None else positions:
        search.check_time()
        try:
            yield position, ask(search, queries[position])
        except (InvalidInputError, QueryError) as error:
            raise InvalidInputError(f"queries[{position}]: {error}") from None


def in_runs(ask: Ask, form: dict[str, str] | None, search: Search, queries: Sequence[GroupQuery]) -> Numbered:
    """`form` is the aggregate and order that the route stands for, or None if each query has its own."""
    spelt_out = sum(count_member_distances(search, query) for query in queries if query.member_distances)
    search.check_size("The number of member_distances in the batch", spelt_out, "max_member_distances")
    for positions in _runs(queries, _SHARED_FIELDS if form else _SHARED_FIELDS + _FORM_FIELDS):
        search.check_time()
        try:
            answers = _together(search, [queries[position] for position in positions], form)
        except (InvalidInputError, QueryError, _IrregularError):
            # Asked alone, the query at fault gets the very message that it would outside a batch.
            yield from one_by_one(ask, search, queries, positions)
        else:
            yield from zip(positions, answers, strict=True)


class _IrregularError(Exception):
    """A run is better asked one by one: it is a lone query, or has points or weights that may be invalid."""


def _runs(queries: Sequence[GroupQuery], shared_fields: list[str]) -> Iterator[list[int]]:
    shared = attrgetter(*shared_fields)
    alike: dict[object, list[int]] = defaultdict(list)
    for position, query in enumerate(queries):
        alike[shared(query), len(query.group), query.weights is None].append(position)
    for positions in alike.values():
        size = max(1, _RUN_RESULTS // queries[positions[0]].k)
        for start in range(0, len(positions), size):
            yield positions[start : start + size]


def _together(search: Search, run: list[GroupQuery], form: dict[str, str] | None) -> list[Answer]:
    first, table = run[0], search.dataset.table
    if len(run) == 1:
        raise _IrregularError
    for query in run if search.settings.limits_numbers else run[:1]:
        check_group(search, query)
    members = list(chain.from_iterable([query.group for query in run]))
    groups = _matrix(members, table.points.shape[1]).reshape(len(run), len(first.group), -1)
    weights = None if first.weights is None else _matrix([query.weights for query in run], len(first.group))
    if form and weights is not None and (weights.min() < 0 or not weights.any(axis=1).all()):
        raise _IrregularError
    options: dict[str, Any] = (form or {name: getattr(first, name) for name in _FORM_FIELDS}) | search.options(first)

    began = perf_counter()
    found = search.dataset.point_set.group_knn_batch(
        groups, weights, first.k, member_distances=first.member_distances, **options
    )
    seconds = (perf_counter() - began) / len(run)

    rows, distances, to_members, *_ = zip(*found, strict=True)
    results = group_results(
        table,
        np.concatenate(rows),
        np.concatenate(distances),
        np.concatenate(to_members) if first.member_distances else None,
    )
    each, version = len(results) // len(run), search.dataset.version  # All have the same candidates.
    return [answer(results[at * each : (at + 1) * each], hits, version, seconds) for at, hits in enumerate(found)]


def _matrix(lists: list[Any], width: int) -> Floats:
    if set(map(len, lists)) != {width}:
        raise _IrregularError
    return np.fromiter(chain.from_iterable(lists), np.float64, len(lists) * width).reshape(-1, width)
