"""Answer a batch, a slice of its queries at a time, so that the parsed form of a long one is never whole in memory.

Each query is validated and answered as it would be alone. There is one fast path: group queries that differ only in
their members and weights are validated once, and searched in one compiled loop.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from time import perf_counter
from typing import Any

import numpy as np

from nearfar.app.answers.json_writer import Answer
from nearfar.app.answers.row_sizes import Floats
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import TOO_SLOW_INLINE, Search
from nearfar.app.queries.handlers import check_group, count_member_distances, group_answer
from nearfar.app.queries.query_table import Kind
from nearfar.app.schemas.incremental import batch_slices
from nearfar.app.schemas.parsing import validate
from nearfar.app.schemas.queries import GroupKnnQuery, GroupQuery, Query, ReverseQuery
from nearfar.engine import QueryError
from nearfar.engine.runtime.threads import in_parallel

_REFUSALS = (InvalidInputError, QueryError)


def answer_batch(search: Search, kind: Kind, body: bytes) -> list[Answer]:
    batch = _Batch(search, kind)
    answers: list[Answer] = []
    for queries in batch_slices(body, kind.models.batch, search.settings):
        answers += batch.answer(dict(enumerate(queries, len(answers))))
    return answers


class _Batch:
    def __init__(self, search: Search, kind: Kind) -> None:
        self._search, self._kind = search, kind
        self._results = self._member_distances = 0
        self._counting = threading.Lock()

    def answer(self, queries: dict[int, Any]) -> list[Answer]:
        """Answer parsed JSON, given by its position in the batch."""
        answers: dict[int, Answer] = {}
        if issubclass(self._kind.models.query, GroupQuery):
            for run in _alike(queries):
                answers |= self._together(self._kind.models.query, run)
        answers |= self._singly({position: query for position, query in queries.items() if position not in answers})
        return [answers[position] for position in queries]

    def _singly(self, queries: dict[int, Any]) -> dict[int, Answer]:
        """Short searches run in this thread, since handing one over takes longer than it does."""
        inline, answers, slow = self._search.as_inline(), {}, {}
        for position, parsed in queries.items():
            query = validate(self._kind.models.query, parsed, ("queries", position))
            self._admit(query, 1)
            try:
                answers[position] = self._one(inline, position, query)
            except TOO_SLOW_INLINE:
                slow[position] = query
        found = in_parallel(self._one, [(self._search, position, query) for position, query in slow.items()])
        return answers | dict(zip(slow, found, strict=True))

    def _one(self, search: Search, position: int, query: Query) -> Answer:
        self._search.check_time()
        try:
            answer = self._kind.ask(search, query)
        except _REFUSALS as error:
            raise InvalidInputError(f"queries[{position}]: {error}") from None
        if isinstance(query, ReverseQuery):  # Its results can only be counted as they come.
            self._count_results(len(answer.rows))
        return answer

    def _together(self, model: type[GroupQuery], run: dict[int, Any]) -> dict[int, Answer]:
        """The fast path. It gives no answers if it has any doubt, and each query then gets its own answer or error."""
        search, queries = self._search, list(run.values())
        search.check_time()
        try:
            first = validate(model, queries[0])
            check_group(search, first)
            options = search.options(first)
            size = len(first.group)
            groups = _array([query["group"] for query in queries], size, search.dataset.point_set.dimensions)
            weights = None if first.weights is None else _array([query["weights"] for query in queries], size)
            search.check_numbers("group", groups.reshape(len(run), -1))
            search.check_numbers("weights", () if weights is None else weights)
        except (*_REFUSALS, ValueError, TypeError, OverflowError):
            return {}
        ranking = self._kind.ranking
        if isinstance(first, GroupKnnQuery):
            ranking = {"aggregate": first.aggregate, "order": first.order, "quorum": first.quorum}
        elif weights is not None and not (weights > 0).all():
            return {}  # The compiled loop is `group-knn`, which takes weights that this query may refuse.
        self._admit(first, len(run))
        began = perf_counter()
        try:
            found = search.dataset.point_set.group_knn_batch(
                groups, weights, first.k, member_distances=first.member_distances, **ranking, **options
            )
        except QueryError:
            self._admit(first, -len(run))
            return {}
        seconds = (perf_counter() - began) / len(run)
        return {position: group_answer(search, hits, seconds) for position, hits in zip(run, found, strict=True)}

    def _admit(self, query: Any, times: int) -> None:
        """Count what queries will return against the limits on a batch, before they run."""
        if isinstance(query, GroupQuery):
            self._member_distances += times * count_member_distances(self._search, query)
            what = "The number of member_distances in the batch so far"
            self._search.check_size(what, self._member_distances, "max_member_distances")
        if not isinstance(query, ReverseQuery):
            self._count_results(times * query.k)

    def _count_results(self, count: int) -> None:
        with self._counting:
            self._results += count
            self._search.check_size("The number of results in the batch so far", self._results, "max_batch_results")


def _alike(queries: dict[int, Any]) -> Iterator[dict[int, Any]]:
    """Sets of two or more queries that have as many members, and whose other fields are the same JSON."""
    runs: dict[tuple[int, bool, str], dict[int, Any]] = defaultdict(dict)
    for position, query in queries.items():
        with suppress(TypeError, KeyError, RecursionError):  # Not a valid query, as validation will say.
            others = {**query}
            members, weights = others.pop("group"), others.pop("weights", None)
            runs[len(members), weights is None, repr(others)][position] = query
    return (run for run in runs.values() if len(run) > 1)


def _array(lists: list[Any], *shape: int) -> Floats:
    """Nested JSON arrays of numbers, each of the given shape. Anything else raises."""
    items = lists
    for length in shape:
        if set(map(len, items)) != {length}:
            raise ValueError
        items = list(chain.from_iterable(items))
    if not set(map(type, items)) <= {float, int}:
        raise TypeError
    return np.fromiter(items, np.float64, len(items)).reshape(len(lists), *shape)
