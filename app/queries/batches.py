"""Batches.

Group queries that differ only in their members and weights run together, in one compiled loop: `all_at_once` if
the whole batch is so, else `in_runs`. Any other query is tried under a small budget, and one that proves slow goes to
a pool with a thread for each core.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from operator import attrgetter
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from app.errors import InvalidInputError
from app.queries.results import Answer, Floats, group_answers
from app.queries.search import Search
from app.queries.single import check_group, count_member_distances
from app.queries.uniform import Uniform, read_uniform
from app.schemas.queries import GroupKnnQuery, GroupQuery
from app.store import Dataset
from engine import BudgetExceededError, QueryError

T = TypeVar("T")
Ask = Callable[[Search, Any], Answer]
Numbered = Iterator[tuple[int, Answer]]

# Results are written a run at a time, so this bounds the Python objects that a batch holds.
_RUN_RESULTS = 20_000
_RUN_MEMBERS = 200_000  # Other threads wait while a run's members become an array.
_ROUND_QUERIES = 256
_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_SHARED_FIELDS = [name for name in GroupQuery.model_fields if name not in ("group", "weights")]
_FORM_FIELDS = [name for name in GroupKnnQuery.model_fields if name not in GroupQuery.model_fields]


def all_at_once(model: type[GroupQuery], form: dict[str, str] | None, search: Search, body: bytes) -> list[Answer]:
    """The answers to a valid uniform batch within the limits. For any other, none: `in_runs` then takes it."""
    batch, settings = read_uniform(model, body), search.settings
    if batch is None or settings.limits_numbers:
        return []
    first, groups, weights = batch
    if (
        len(groups) > settings.max_batch
        or len(groups) * first.k > settings.max_batch_results
        or first.member_distances * len(groups) * count_member_distances(search, first) > settings.max_member_distances
    ):
        return []
    answers, size = [], _run_size(first)
    try:
        check_group(search, first)
        for run in (slice(start, start + size) for start in range(0, len(groups), size)):
            answers += _ranked(search, Uniform(first, groups[run], None if weights is None else weights[run]), form)
    except (InvalidInputError, QueryError, _IrregularError):
        return []
    return answers


def one_by_one(
    find: Callable[[Search, Any], Any],
    write: Callable[[Dataset, list[Any]], list[Answer]],
    search: Search,
    queries: Sequence[Any],
) -> Numbered:
    """Each query has a search of its own, but results are written for many at a time."""
    run, results = [], 0
    for position, found in _each(find, search, queries, range(len(queries))):
        run.append(found)
        results += 1 + len(found[0].rows)
        if results >= _RUN_RESULTS or position == len(queries) - 1:
            yield from enumerate(write(search.dataset, run), position + 1 - len(run))
            run, results = [], 0


def in_runs(ask: Ask, form: dict[str, str] | None, search: Search, queries: Sequence[GroupQuery]) -> Numbered:
    """`form` is the aggregate and order that the route stands for, or None if each query has its own."""
    spelt_out = sum(count_member_distances(search, query) for query in queries if query.member_distances)
    search.check_size("The number of member_distances in the batch", spelt_out, "max_member_distances")
    lone = []
    for positions in _runs(queries, _SHARED_FIELDS if form else _SHARED_FIELDS + _FORM_FIELDS):
        if len(positions) == 1:
            lone += positions
            continue
        try:
            answers = _ranked(search, _as_arrays(search, [queries[position] for position in positions]), form)
        except (InvalidInputError, QueryError, _IrregularError):
            # Asked alone, the query at fault gets the very message that it would outside a batch.
            yield from _each(ask, search, queries, positions)
        else:
            yield from zip(positions, answers, strict=True)
    yield from _each(ask, search, queries, sorted(lone))


def _each(
    ask: Callable[[Search, Any], T], search: Search, queries: Sequence[Any], positions: Sequence[int]
) -> Iterator[tuple[int, T]]:
    """In order. Short queries stay in this thread, since handing one over takes longer than it does."""
    hurried = search.hurried()

    def in_full(position: int) -> T:
        search.check_time()
        try:
            return ask(search, queries[position])
        except (InvalidInputError, QueryError) as error:
            raise InvalidInputError(f"queries[{position}]: {error}") from None

    def start(position: int) -> T | Future[T]:
        search.check_time()
        try:
            return ask(hurried, queries[position])
        except (BudgetExceededError, InvalidInputError, QueryError):  # An error waits its turn, so the first is told.
            return pool.submit(in_full, position)

    pool = ThreadPoolExecutor(_CORES, "batch")
    try:
        for first in range(0, len(positions), _ROUND_QUERIES):
            started = [(position, start(position)) for position in positions[first : first + _ROUND_QUERIES]]
            for position, outcome in started:
                yield position, outcome.result() if isinstance(outcome, Future) else outcome
    except BaseException:
        search.budget.cancel()  # The batch has failed, so its other searches may stop.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


class _IrregularError(Exception):
    """A run has points or weights that may be invalid."""


def _runs(queries: Sequence[GroupQuery], shared_fields: list[str]) -> Iterator[list[int]]:
    shared = attrgetter(*shared_fields)
    alike: dict[object, list[int]] = defaultdict(list)
    for position, query in enumerate(queries):
        alike[shared(query), len(query.group), query.weights is None].append(position)
    for positions in alike.values():
        size = _run_size(queries[positions[0]])
        for start in range(0, len(positions), size):
            yield positions[start : start + size]


def _run_size(query: GroupQuery) -> int:
    return max(1, min(_RUN_RESULTS // query.k, _RUN_MEMBERS // len(query.group)))


def _as_arrays(search: Search, run: list[GroupQuery]) -> Uniform:
    first, table = run[0], search.dataset.table
    for query in run if search.settings.limits_numbers else run[:1]:
        check_group(search, query)
    members = list(chain.from_iterable([query.group for query in run]))
    groups = _matrix(members, table.points.shape[1]).reshape(len(run), len(first.group), -1)
    weights = None if first.weights is None else _matrix([query.weights for query in run], len(first.group))
    return Uniform(first, groups, weights)


def _ranked(search: Search, run: Uniform, form: dict[str, str] | None) -> list[Answer]:
    search.check_time()
    first, groups, weights = run
    if form and weights is not None and (weights.min() < 0 or not weights.any(axis=1).all()):
        raise _IrregularError
    options: dict[str, Any] = (form or {name: getattr(first, name) for name in _FORM_FIELDS}) | search.options(first)

    began = perf_counter()
    found = search.dataset.point_set.group_knn_batch(
        groups, weights, first.k, member_distances=first.member_distances, **options
    )
    seconds = (perf_counter() - began) / len(groups)
    return group_answers(search.dataset, [(hits, seconds) for hits in found])


def _matrix(lists: list[Any], width: int) -> Floats:
    if set(map(len, lists)) != {width}:
        raise _IrregularError
    return np.fromiter(chain.from_iterable(lists), np.float64, len(lists) * width).reshape(-1, width)
