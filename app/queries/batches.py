"""Answer a batch. Each query is validated and answered as it would be alone, a slice of the body at a time.

There is one fast path, for the commonest batch: see `uniform_batch`.
"""

import threading
from typing import Any

from nearfar.app.answers.json_writer import Answer
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import TOO_SLOW_INLINE, Search
from nearfar.app.queries.handlers import count_member_distances
from nearfar.app.queries.query_table import Kind
from nearfar.app.queries.uniform_batch import answer_uniform
from nearfar.app.schemas.incremental import batch_slices
from nearfar.app.schemas.parsing import validate
from nearfar.app.schemas.queries import GroupQuery, Query, ReverseQuery
from nearfar.engine import QueryError
from nearfar.engine.runtime.threads import in_parallel


def answer_batch(search: Search, kind: Kind, body: bytes) -> list[Answer]:
    if answers := answer_uniform(search, kind, body):
        return answers
    batch = _Batch(search, kind)
    for queries in batch_slices(body, kind.models.batch, search.settings):
        answers += batch.answer(queries, len(answers))
    return answers


class _Batch:
    def __init__(self, search: Search, kind: Kind) -> None:
        self._search, self._kind = search, kind
        self._results = self._member_distances = 0
        self._counting = threading.Lock()

    def answer(self, queries: list[Any], first_position: int) -> list[Answer]:
        """Short searches run in this thread, since handing one over takes longer than it does."""
        inline, answers, slow = self._search.as_inline(), {}, {}
        for position, parsed in enumerate(queries, first_position):
            query = validate(self._kind.models.query, parsed, ("queries", position))
            self._admit(query)
            try:
                answers[position] = self._one(inline, position, query)
            except TOO_SLOW_INLINE:
                slow[position] = query
        found = in_parallel(self._one, [(self._search, position, query) for position, query in slow.items()])
        answers.update(zip(slow, found, strict=True))
        return [answers[position] for position in sorted(answers)]

    def _one(self, search: Search, position: int, query: Query) -> Answer:
        self._search.check_time()
        try:
            answer = self._kind.ask(search, query)
        except (InvalidInputError, QueryError) as error:
            raise InvalidInputError(f"queries[{position}]: {error}") from None
        if isinstance(query, ReverseQuery):  # Its results can only be counted as they come.
            self._count_results(len(answer.rows))
        return answer

    def _admit(self, query: Any) -> None:
        """Count what a query will return against the limits on a batch, before it runs."""
        if isinstance(query, GroupQuery):
            self._member_distances += count_member_distances(self._search, query)
            what = "The number of member_distances in the batch so far"
            self._search.check_size(what, self._member_distances, "max_member_distances")
        if not isinstance(query, ReverseQuery):
            self._count_results(query.k)

    def _count_results(self, count: int) -> None:
        with self._counting:
            self._results += count
            self._search.check_size("The number of results in the batch so far", self._results, "max_batch_results")
