"""Answer a batch. Each query is validated and answered as it would be alone, a slice of the body at a time.

There is one fast path, for the commonest batch: see `uniform_batch`.
"""

import threading
from collections.abc import Collection
from contextlib import suppress
from time import perf_counter
from typing import Any

from nearfar.app.answers.answer import Answer, count_results
from nearfar.app.errors import InvalidInputError, ServiceError
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.group_handlers import count_member_distances
from nearfar.app.queries.groups import group_of
from nearfar.app.queries.query_table import QueryType
from nearfar.app.queries.uniform_batch import answer_uniform
from nearfar.app.schemas.incremental import batch_slices
from nearfar.app.schemas.parsing import validate
from nearfar.app.schemas.queries import GroupQuery, ReverseQuery
from nearfar.app.store import WholeDataset
from nearfar.engine import BudgetExceededError, QueryError
from nearfar.engine.runtime.threads import in_parallel


def answer_batch(context: QueryContext, query_type: QueryType, body: bytes) -> list[Answer]:
    if answers := answer_uniform(context, query_type, body):
        return answers
    assert query_type.models.batch
    batch = _Batch(context, query_type)
    for queries in batch_slices(body, query_type.models.batch, context.settings):
        answers += batch.answer(queries, len(answers))
    return answers


class _Batch:
    def __init__(self, context: QueryContext, query_type: QueryType) -> None:
        self._context, self._query_type = context, query_type
        self._results = self._member_distances = 0
        self._count_lock = threading.Lock()

    def answer(self, queries: list[Any], first_position: int) -> list[Answer]:
        """Short searches run in this thread, since handing one over takes longer than it does."""
        inline, answers, slow = self._context.as_inline(), {}, {}
        for position, parsed in enumerate(queries, first_position):
            query = validate(self._query_type.models.query, parsed, ("queries", position))
            self._check_limits(position, query)
            try:
                answers[position] = self._answer_one(inline, position, query)
            except BudgetExceededError:
                slow[position] = query
        answers.update(zip(slow, self._answer_slow(slow), strict=True))
        return [answers[position] for position in sorted(answers)]

    def _answer_slow(self, queries: dict[int, Any]) -> list[Answer]:
        tasks = [(self._context, position, query) for position, query in queries.items()]
        if not self._waits_for_shards(queries.values()):
            return in_parallel(self._answer_one, tasks)
        began = perf_counter()
        answers = self._context.service.catalog.host.together(self._answer_one, tasks)
        # Queries that share their rounds have each timed the others too.
        took, counted = (perf_counter() - began) * 1000, sum(answer.summary["took_ms"] for answer in answers)
        if counted > took:
            for answer in answers:
                answer.summary["took_ms"] *= took / counted
        return answers

    def _waits_for_shards(self, queries: Collection[Any]) -> bool:
        """With `travel`, queries wait far longer for the router, and need threads of their own for that."""
        if any(isinstance(query, GroupQuery) and query.travel is not None for query in queries):
            return False
        datasets = [self._context.dataset]
        for name in {query.rivals for query in queries if isinstance(query, ReverseQuery) and query.rivals}:
            with suppress(ServiceError):  # Its query reports that, with its position.
                datasets.append(self._context.other_dataset("rivals", name))
        return not all(isinstance(dataset, WholeDataset) for dataset in datasets)

    def _answer_one(self, context: QueryContext, position: int, query: Any) -> Answer:
        self._context.check_time()
        try:
            answer = self._query_type.handler(context, query)
        except (InvalidInputError, QueryError) as error:
            raise _at_position(position, error) from None
        if isinstance(query, ReverseQuery):  # Its results can only be counted as they come.
            self._count_results(count_results(answer.rows, answer.columns))
        return answer

    def _check_limits(self, position: int, query: Any) -> None:
        """Count what a query will return against the limits on a batch, before it runs."""
        if isinstance(query, GroupQuery) and query.member_distances:
            try:
                members, _ = group_of(self._context, query)
            except (InvalidInputError, QueryError) as error:
                raise _at_position(position, error) from None
            self._member_distances += count_member_distances(self._context, query, len(members))
            what = "The number of member_distances in the batch so far"
            self._context.check_size(what, self._member_distances, "max_member_distances")
        if not isinstance(query, ReverseQuery):
            self._count_results(query.k)

    def _count_results(self, count: int) -> None:
        with self._count_lock:
            self._results += count
            self._context.check_size("The number of results in the batch so far", self._results, "max_batch_results")


def _at_position(position: int, error: Exception) -> InvalidInputError:
    return InvalidInputError(f"queries[{position}]: {error}")
