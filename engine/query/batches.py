"""Answer many group queries of one size, on every core.

Where the planner would start on the tree, that first turn runs in a compiled loop, with no Python between queries.
Any query that this leaves unanswered takes the path of a single query.
"""

from nearfar.engine.errors import BudgetExceededError, QueryError, SearchCancelledError
from nearfar.engine.indexes.tree import group, large_group
from nearfar.engine.query import planner, validate
from nearfar.engine.query.budget import NO_BUDGET
from nearfar.engine.query.types import WORK, GroupQuery
from nearfar.engine.results import Hits
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

# In up to four dimensions the tree is so quick that a thread is only worth starting for this many members and results.
_ITEMS_PER_THREAD, _FEW_DIMENSIONS = 1000, 4


def answer_batch(
    indexes: IndexSet, batch: GroupQuery, size: int, ranking: validate.Ranking, options: validate.Options
) -> list[Hits]:
    """Answer for each run of `size` members of the batch, as `planner.answer` does for one group."""
    method, budget = options.get("method", "auto"), options.get("budget") or NO_BUDGET
    if budget.distances is not None:
        raise BudgetExceededError

    def part(start: int, stop: int) -> GroupQuery:
        members = slice(start * size, stop * size)
        return batch._replace(members=batch.members[members], weights=batch.weights[members])

    def answer_one(position: int) -> Hits:
        members, weights = part(position, position + 1)[:2]
        try:
            query = validate.group_query(indexes, members, weights, batch.k, ranking, batch[-5:])
            return planner.answer(indexes, query, options)
        except QueryError as error:
            error.position = position
            raise

    def answer_span(start: int, stop: int) -> list[Hits]:
        if method not in ("auto", "tree") or large_group.is_large_group(batch.rule, size):
            return list(map(answer_one, range(start, stop)))
        limit = planner.first_limit(indexes, part(0, 1), planner.plan_for(indexes, batch, method))
        results = group.search_batch(indexes, part(start, stop), stop - start, budget, limit)
        if budget.cancelled:
            raise SearchCancelledError
        return [
            batch.result(found, "tree", found[WORK]) if found[WORK] <= limit else answer_one(position)
            for position, found in enumerate(results, start)
        ]

    slow = method == "scan" or indexes.dimensions > _FEW_DIMENSIONS
    fewest = 1 if slow else _ITEMS_PER_THREAD // (size + batch.k) + 1
    parts = in_parallel(answer_span, spans(len(batch.members) // size, fewest))
    return [answer for answers in parts for answer in answers]
