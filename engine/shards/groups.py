"""Group queries across shards: visit them by the tree's own bound on their boxes, and merge by score and upload order.

A shard gets the query as it is, with no cut-off from the others, so any method that serves the query serves it there.
"""

from collections.abc import Sequence
from math import inf

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.errors import SearchCancelledError
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.query import planner
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import EVERYWHERE, GroupQuery, new_tuple
from nearfar.engine.results import Hits
from nearfar.engine.shards.directory import by_group_bound
from nearfar.engine.shards.keys import keys_at
from nearfar.engine.shards.selection import Selection
from nearfar.engine.shards.shard_set import Shard, ShardSet, localised
from nearfar.engine.shards.top_k import TopK

_NO_KEYS = np.empty(0, np.int64)


def answer(shards: ShardSet, queries: Sequence[GroupQuery], method: str, budget: Budget) -> list[Hits]:
    """The queries advance together, so a round is one call to the host however many they are."""
    searches = [(query, _start(shards, query, method, budget)) for query in queries]
    if budget.cancelled:  # The bounds may be incomplete.
        raise SearchCancelledError
    while visits := [(number, query, best) for query, best in searches for number in best.next_shards()]:
        found = shards.run([(number, _search, (number, query, method)) for number, query, _ in visits], budget)
        for visit, results in zip(visits, found, strict=True):
            visit[2].add(*results)
    return [
        new_tuple(Hits, (best.keys, best.distances, None, query.metric, best.method, best.work or 1))
        for query, best in searches
    ]


def _start(shards: ShardSet, query: GroupQuery, method: str, budget: Budget) -> TopK:
    members, weights, k, rule, _, _, _, region, subset, low, high = query
    first = planner.plan_for(shards.whole, query, method).first.name
    if method == "scan":
        candidates = Selection(shards, budget, subset, region)  # type: ignore[arg-type]
        refuse_past_limit(candidates.total * len(members))
        return TopK(k, rule.sign, [-inf] * len(candidates.numbers), candidates.numbers.tolist(), _NO_KEYS, first)
    bounds, numbers = by_group_bound(shards.directory, region, members, weights, rule, (low, high), budget.stop)
    return TopK(k, rule.sign, bounds.tolist(), numbers.tolist(), _NO_KEYS, first)


def _search(shard: Shard, budget: Budget, number: int, query: GroupQuery, method: str) -> tuple[Ints, Floats, str, int]:
    indexes = shard.point_set._indexes
    if query.k > indexes.count or query.subset is not None or query.region is not EVERYWHERE:
        query = localised(query, (*query[:2], min(query.k, indexes.count), *query[3:-5]), shard, budget)
    hits = planner.answer(indexes, query, {"method": method, "budget": budget})
    return keys_at(shard.seq, hits.rows, number), hits.distances, hits.method, hits.work
