"""Answer many like group queries at once: one compiled loop for each core, with no Python between queries."""

from typing import Any

import numpy as np

from nearfar.engine.errors import BudgetExceededError, QueryError, SearchCancelledError
from nearfar.engine.indexes.tree import group, large_group
from nearfar.engine.query import planner
from nearfar.engine.query.budget import NO_BUDGET
from nearfar.engine.query.types import GroupQuery
from nearfar.engine.query.validate import Options
from nearfar.engine.runtime.index_set import Source
from nearfar.engine.runtime.threads import in_parallel, spans

# Members and results that repay starting a thread, where the tree prunes well: in a few dimensions.
_SHARE_OF_A_THREAD, _FEW_DIMENSIONS = 1000, 4


def answer_many(source: Source, query: GroupQuery, size: int, options: Options) -> list[tuple[Any, str]]:
    """Answer for each run of `size` members of the query, as `planner.answer` does for one."""
    method, budget = options.get("method", "auto"), options.get("budget") or NO_BUDGET
    if budget.distances is not None:
        raise BudgetExceededError

    def part(start: int, stop: int) -> GroupQuery:
        members = slice(start * size, stop * size)
        return query._replace(members=query.members[members], weights=query.weights[members])

    def singly(position: int) -> tuple[Any, str]:
        one = part(position, position + 1)
        weights = one.weights
        one = one._replace(signed=bool(weights.min() < 0), uniform=bool(weights.min() == weights.max()))
        try:
            return planner.answer(source, one, options)
        except QueryError as error:
            error.position = position
            raise

    def together(start: int, stop: int) -> list[tuple[Any, str]]:
        if method not in ("auto", "tree") or large_group.is_crowd(query.rule, size):
            return list(map(singly, range(start, stop)))
        limit = planner.turns(source, part(0, 1), planner.plan_for(source, query, method).rescuers)[0]
        works = np.empty(stop - start, np.int64)
        rows, distances, _ = group.search(source, part(start, stop), budget, limit, works=works)
        if budget.cancelled:
            raise SearchCancelledError
        answers = zip(rows.reshape(stop - start, -1), distances.reshape(stop - start, -1), works.tolist(), strict=True)
        return [
            (found, "tree") if found[-1] <= limit else singly(position) for position, found in enumerate(answers, start)
        ]

    slow = method == "scan" or source.dimensions > _FEW_DIMENSIONS
    fewest = 1 if slow else _SHARE_OF_A_THREAD // (size + query.k) + 1
    parts = in_parallel(together, spans(len(query.members) // size, fewest))
    return [answer for answers in parts for answer in answers]
