"""Answer many group queries of one size, on every core.

Where the planner would start on the tree, that first turn runs in a compiled loop, with no Python between queries.
Any query that this leaves unanswered takes the path of a single query.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.errors import BudgetExceededError, QueryError, SearchCancelledError
from nearfar.engine.indexes.tree import group, large_group
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.scores import distance_table
from nearfar.engine.query import planner, validate
from nearfar.engine.query.budget import NO_BUDGET
from nearfar.engine.query.types import BatchFound, GroupQuery
from nearfar.engine.results import BatchHits, Hits
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

# In up to four dimensions the tree is so quick that a thread is only worth starting for this many members and results.
_ITEMS_PER_THREAD, _FEW_DIMENSIONS = 1000, 4

# Member distances can fill much of the memory, so they are not computed whole and then copied.
_DISTANCES_AT_A_TIME = 1 << 15


def answer_batch(
    indexes: IndexSet, batch: GroupQuery, size: int, ranking: validate.Ranking, options: validate.Options
) -> BatchHits:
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

    def first_turns(start: int, stop: int) -> BatchFound:
        return group.search_batch(indexes, part(start, stop), stop - start, budget, limit)

    count = len(batch.members) // size
    if method not in ("auto", "tree") or large_group.is_large_group(batch.rule, size):
        return stacked(in_parallel(answer_one, zip(range(count))))
    limit = planner.first_limit(indexes, part(0, 1), planner.plan_for(indexes, batch, method))
    fewest = 1 if indexes.dimensions > _FEW_DIMENSIONS else _ITEMS_PER_THREAD // (size + batch.k) + 1
    rows, distances, counts, work = map(
        np.concatenate, zip(*in_parallel(first_turns, spans(count, fewest)), strict=True)
    )
    if budget.cancelled:
        raise SearchCancelledError
    unfinished = np.flatnonzero(work > limit).tolist()
    later = dict(zip(unfinished, in_parallel(answer_one, zip(unfinished)), strict=True))
    return _tabulated((rows, distances, counts, work), later, batch.metric)


def stacked(answers: list[Hits]) -> BatchHits:
    counts = np.zeros(len(answers), np.int64)
    nothing = np.empty(0, np.int64), np.empty(0), counts, counts.copy()
    return _tabulated(nothing, dict(enumerate(answers)), answers[0].metric)


def with_member_distances(found: BatchHits, members: Floats, points: Floats, rows: Ints) -> BatchHits:
    """`members` has all the groups' members in order, and `rows` says where each result is in `points`."""
    groups, metric = members.reshape(len(rows), -1, points.shape[1]), CODES[found.metric]
    table = np.full((*rows.shape, groups.shape[1]), np.nan)
    step = _DISTANCES_AT_A_TIME // groups.shape[1] + 1
    for position, count in enumerate(found.counts.tolist()):
        for start in range(0, count, step):
            places = position, slice(start, min(start + step, count))
            table[places] = distance_table(points, rows[places], groups[position], metric)
    return found._replace(member_distances=table)


def _tabulated(found: BatchFound, others: Mapping[int, Hits], metric: str) -> BatchHits:
    """`others` has, by position, the answers of the groups for which `found` has none."""
    rows, distances, counts, work = found
    width, methods = max([counts.max(), *(len(hits.rows) for hits in others.values())]), ["tree"] * len(counts)
    rows, distances = _padded(rows, counts, width, -1), _padded(distances, counts, width, np.nan)
    for position, hits in others.items():
        counts[position], methods[position], work[position] = len(hits.rows), hits.method, hits.work
        rows[position, : len(hits.rows)], distances[position, : len(hits.rows)] = hits.rows, hits.distances
    return BatchHits(rows, distances, None, counts, metric, methods, work)


def _padded(values: NDArray[Any], counts: Ints, width: int, filler: float) -> NDArray[Any]:
    if len(values) == len(counts) * width:
        return values.reshape(len(counts), width)
    table = np.full((len(counts), width), filler, values.dtype)
    table[np.arange(width) < counts[:, None]] = values
    return table
