"""Closest pairs across shards: merge each shard's own, and then probe across the borders that could beat the k-th."""

from math import inf, nextafter
from typing import Any

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.indexes.tree.partners import Rules
from nearfar.engine.indexes.tree.radii_cache import RADII
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query import planner
from nearfar.engine.query.budget import UNLIMITED, Budget
from nearfar.engine.query.labels import Labels
from nearfar.engine.query.types import PairQuery
from nearfar.engine.results import Pairs
from nearfar.engine.shards.borders import border_rows, with_later_neighbours
from nearfar.engine.shards.directory import by_least_radius, by_number
from nearfar.engine.shards.partners import PartnerSearch
from nearfar.engine.shards.probes import rounds
from nearfar.engine.shards.selection import Points, Selection, points_of
from nearfar.engine.shards.shard_set import (
    Shard,
    ShardSet,
    indexes_of,
    keys_of,
    localised,
    require_thread,
    same_region,
    shard_of,
)
from nearfar.engine.shards.top_k import TopK

_NO_PAIRS = np.empty((0, 2), np.int64)
_INLINE_NODES = 500  # The most that one shard's border may take under a numeric budget.
_SHARDS_AT_A_TIME = 4  # With a cut-off, a border is usually a few points.


def answer(shards: ShardSet, query: PairQuery, method: str, budget: Budget) -> Pairs:
    """The query's labels are `Label`s."""
    first, scan = planner.plan_for(shards.whole, query, method).first.name, method == "scan"
    if scan:
        count = _selection(shards, query, budget).total
        refuse_past_limit(count * (count - 1) // 2)
    # No pair in a shard is closer than its narrowest radius, which the shard tells on its first visit.
    by_lane = shards.cached(("narrowest", query.metric, scan), lambda: np.full(len(shards.sizes), -inf if scan else 0))
    bounds, numbers = by_least_radius(shards.directory, query.region, by_lane)
    best, narrowest = TopK(query.k, 1, bounds.tolist(), numbers.tolist(), _NO_PAIRS, first), by_number(by_lane)
    while visits := best.next_shards():
        calls = [(number, _search, (number, query, method, narrowest.item(number) == 0)) for number in visits]
        for number, (results, radius) in zip(visits, shards.run(calls, budget), strict=True):
            best.add(*results)
            if radius:
                narrowest[number] = radius
    if (reach := _reach(query, best, scan)) >= 0:
        near = with_later_neighbours(shards.directory, query.region, reach, CODES[query.metric])
        for chunk in shards.in_chunks(near.tolist(), _SHARDS_AT_A_TIME if len(best.keys) == query.k else 1):
            terms = query, shards.directory, _reach(query, best, scan)
            borders = shards.run([(number, _border, (number, *terms)) for number in chunk], budget)
            if any(borders):
                _probe_across(_selection(shards, query, budget), [one for one in borders if one], query, best, scan)
    return Pairs(best.keys, best.distances, query.metric, best.method, best.work or 1)


def _selection(shards: ShardSet, query: PairQuery, budget: Budget) -> Selection:
    return Selection(shards, budget, query.subset, query.region, query.labels.own)  # type: ignore[arg-type]


def _reach(query: PairQuery, best: TopK, scan: bool = False) -> float:
    """The greatest distance at which a pair would enter the results. It is negative if none could."""
    reach = min(query.max_distance, inf if best.to_beat == inf else nextafter(best.to_beat, -inf))
    return inf if scan else reach if reach >= query.min_distance else -inf


def _probe_across(points: Selection, borders: list[Points], query: PairQuery, best: TopK, scan: bool) -> None:
    """A pair across two shards is found from the earlier shard."""
    require_thread(points.budget)
    metric, labels, probes = query.metric, query.labels, points.joined(borders)
    rules = Rules(CODES[metric], query.min_distance, query.max_distance, labels.same, labels.different, scan=scan)
    search, origins = PartnerSearch(points, metric, rules), shard_of(probes.keys)
    reach = np.full(len(origins), _reach(query, best, scan))
    for visits in rounds(probes.points, reach, points, metric):
        later = {number: places for number, at in visits.items() if len(places := at[origins[at] < number])}
        search.rules = rules._replace(max_distance=_reach(query, best))
        found = search.closest(later, probes, query.k)
        pairs = np.sort(np.column_stack([probes.keys[found.probes], found.keys]))
        order = np.lexsort((pairs[:, 1], pairs[:, 0], found.distances))[: query.k]
        best.add(pairs[order], found.distances[order], best.method, 0)
        reach[:] = _reach(query, best, scan)
    best.work += search.work


def _search(
    shard: Shard, budget: Budget, number: int, query: PairQuery, method: str, with_radius: bool
) -> tuple[tuple[Ints, Floats, str, int], float | None]:
    indexes, labels = shard.point_set._indexes, query.labels
    if labels.own:
        codes = [label(shard, budget) for label in labels.own]  # type: ignore[operator]
        labels = Labels(codes, codes, labels.same)
    query = localised(query, (min(query.k, indexes.count**2 + 2), labels), shard, budget)
    pairs, radius = planner.answer(indexes, query, {"method": method, "budget": budget}), None
    if with_radius and (radii := indexes.cache.peek(RADII, query.metric)):
        radius = float(radii.narrowest[0, : int(indexes.get(TREE, query.metric).live[0]).bit_length()].min())
    return (keys_of(shard.seq[pairs.rows], number), pairs.distances, pairs.method, pairs.work), radius


def _border(shard: Shard, budget: Budget, number: int, query: Any, directory: Tree, reach: float) -> Points | None:
    indexes, region = indexes_of(shard, query.subset, budget), same_region(query.region)
    tree, cap = indexes.get(TREE, query.metric, budget), UNLIMITED if budget.distances is None else _INLINE_NODES
    rows, work = border_rows(tree, indexes.points, region, directory, number, reach, CODES[query.metric], cap)
    if work > cap:
        raise BudgetExceededError
    return points_of(shard, number, rows, query.labels.own) if len(rows) else None
