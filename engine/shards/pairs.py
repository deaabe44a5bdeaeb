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
from nearfar.engine.kernels.simd import WIDTH
from nearfar.engine.query import planner
from nearfar.engine.query.budget import UNLIMITED, Budget
from nearfar.engine.query.labels import NO_LABELS, Labels
from nearfar.engine.query.types import EVERYWHERE, PairQuery, new_tuple
from nearfar.engine.results import Pairs
from nearfar.engine.shards.borders import border_rows, with_later_neighbours
from nearfar.engine.shards.keys import keys_at, shard_of
from nearfar.engine.shards.pair_bounds import ClosestPairs, PairBounds
from nearfar.engine.shards.partners import PartnerSearch
from nearfar.engine.shards.probes import rounds
from nearfar.engine.shards.selection import Points, Selection, points_of
from nearfar.engine.shards.shard_set import Shard, ShardSet, indexes_of, localised, require_thread, same_region
from nearfar.engine.shards.top_k import TopK

_NO_PAIRS = np.empty((0, 2), np.int64)
_INLINE_NODES = 500  # The most that one shard's border may take under a numeric budget.
_SHARDS_AT_A_TIME = 4  # With a cut-off, a border is usually a few points.


def answer(shards: ShardSet, query: PairQuery, method: str, budget: Budget) -> Pairs:
    """The query's labels are `Label`s."""
    first, scan, metric = planner.plan_for(shards.whole, query, method).first.name, method == "scan", query.metric
    known = shards.cached(("pairs", metric), lambda: PairBounds(shards.directory, len(shards.sizes)))
    bounds, numbers = known.in_order(query.region)
    if scan:
        count, bounds[:] = _selection(shards, query, budget).total, -inf
        refuse_past_limit(count * (count - 1) // 2)
    best = TopK(query.k, 1, bounds.tolist(), numbers.tolist(), _NO_PAIRS, first)
    while visits := best.next_shards():
        # A pair that is farther than the k-th so far cannot matter, and a shard finds that out quickly.
        narrowed = query if scan or best.to_beat == inf else new_tuple(PairQuery, (*query[:-1], best.to_beat))
        calls = [(number, _search, (number, narrowed, method, number not in known.reach)) for number in visits]
        for number, (results, closest) in zip(visits, shards.run(calls, budget), strict=True):
            best.add(*results)
            if closest:
                known.learn(number, closest)
    if (reach := _reach(query, best, scan)) >= 0:
        near = with_later_neighbours(shards.directory, query.region, known.clearances, reach, CODES[metric]).tolist()
        if near:
            best.work += _learn_clearances(shards, known, near, reach, metric, budget)
            _search_borders(shards, [n for n in near if known.clearances[n] <= reach], query, best, scan, budget)
    return new_tuple(Pairs, (best.keys, best.distances, metric, best.method, best.work or 1))


def _learn_clearances(
    shards: ShardSet, known: PairBounds, numbers: list[int], reach: float, metric: str, budget: Budget
) -> int:
    """Search, once and with no filter, the borders that might then prove clear of `reach`. Return the work."""
    work = 0
    for number in numbers:
        if known.clearances[number] < 0 and reach < (limit := known.reach.get(number, 0)):
            across = TopK(1, 1, [], [], _NO_PAIRS, "tree")
            _search_borders(shards, [number], _unfiltered(1, metric, limit), across, False, budget)
            known.clearances[number], work = min(across.to_beat, limit), work + across.work
    return work


def _search_borders(
    shards: ShardSet, numbers: list[int], query: PairQuery, best: TopK, scan: bool, budget: Budget
) -> None:
    for chunk in shards.in_chunks(numbers, _SHARDS_AT_A_TIME if len(best.keys) == query.k else 1):
        terms = query, shards.directory, _reach(query, best, scan)
        borders = shards.run([(number, _border, (number, *terms)) for number in chunk], budget)
        if any(borders):
            _probe_across(_selection(shards, query, budget), [one for one in borders if one], query, best, scan)


def _unfiltered(k: int, metric: str, max_distance: float = inf) -> PairQuery:
    return PairQuery(k, NO_LABELS, metric, EVERYWHERE, None, -inf, max_distance)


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
    shard: Shard, budget: Budget, number: int, query: PairQuery, method: str, with_closest: bool
) -> tuple[tuple[Ints, Floats, str, int], ClosestPairs | None]:
    indexes, labels, closest = shard.point_set._indexes, query.labels, None
    if labels.own:
        codes = [label(shard, budget) for label in labels.own]  # type: ignore[operator]
        labels = Labels(codes, codes, labels.same)
    if labels.own or query.k > indexes.count or query.subset is not None or not len(query.region):
        query = localised(query, (min(query.k, indexes.count**2 + 2), labels), shard, budget)
    rows, distances, _, method, work = planner.answer(indexes, query, {"method": method, "budget": budget})
    if with_closest and RADII.slot(query.metric) in indexes.cache.loaded:  # Without radii, they would take a pass.
        pairs = planner.answer(indexes, _unfiltered(WIDTH, query.metric), {"method": "tree", "budget": budget})
        closest, work = ClosestPairs(indexes.points[pairs.rows[:, 0]], pairs.distances), work + pairs.work
    return (keys_at(shard.seq, rows.ravel(), number).reshape(-1, 2), distances, method, work), closest


def _border(shard: Shard, budget: Budget, number: int, query: Any, directory: Tree, reach: float) -> Points | None:
    indexes, region = indexes_of(shard, query.subset, budget), same_region(query.region)
    tree, cap = indexes.get(TREE, query.metric, budget), UNLIMITED if budget.distances is None else _INLINE_NODES
    rows, work = border_rows(tree, indexes.points, region, directory, number, reach, CODES[query.metric], cap)
    if work > cap:
        raise BudgetExceededError
    return points_of(shard, number, rows, query.labels.own) if len(rows) else None
