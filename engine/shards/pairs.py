"""Closest pairs across shards: merge each shard's own, and then probe across the borders that could beat the k-th."""

from math import inf, nextafter

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.indexes.tree.partners import Rules
from nearfar.engine.indexes.tree.radii_cache import RADII
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query import planner
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.labels import Labels
from nearfar.engine.query.types import PairQuery
from nearfar.engine.results import Pairs
from nearfar.engine.shards.borders import border_rows, with_later_neighbours
from nearfar.engine.shards.directory import by_lane, by_least_radius
from nearfar.engine.shards.partners import PartnerSearch
from nearfar.engine.shards.probes import rounds
from nearfar.engine.shards.selection import Filter, Points, Selection, points_of
from nearfar.engine.shards.shard_set import (
    Label,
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


def answer(shards: ShardSet, query: PairQuery, method: str, budget: Budget) -> Pairs:
    """The query's labels are `Label`s."""
    first, scan = planner.plan_for(shards.whole, query, method).first.name, method == "scan"
    if scan:
        count = _selection(shards, query, budget).total
        refuse_past_limit(count * (count - 1) // 2)
    # No pair in a shard is closer than its narrowest radius, which the shard tells on its first visit.
    narrowest = shards.cached(
        ("narrowest", query.metric, scan), lambda: by_lane(np.full(len(shards.sizes), -inf if scan else 0.0))
    )
    bounds, numbers = by_least_radius(shards.directory, query.region, narrowest)
    best, by_number = TopK(query.k, 1, bounds.tolist(), numbers.tolist(), _NO_PAIRS, first), narrowest[1:].ravel()
    while visits := best.next_shards():
        calls = [(number, _search, (number, query, method, by_number[number] == 0)) for number in visits]
        for number, (*results, radius) in zip(visits, shards.run(calls, budget), strict=True):
            best.add(*results)
            if radius is not None:
                by_number[number] = radius
    reach = inf if scan else _reach(query, best)
    if reach >= 0 and len(near := with_later_neighbours(shards.directory, query.region, reach, CODES[query.metric])):
        _probe_across(_selection(shards, query, budget), near, query, best, scan)
    return Pairs(best.keys, best.distances, query.metric, best.method, best.work or 1)


def _selection(shards: ShardSet, query: PairQuery, budget: Budget) -> Selection:
    return Selection(shards, budget, query.subset, query.region, query.labels.own)  # type: ignore[arg-type]


def _reach(query: PairQuery, best: TopK) -> float:
    """The greatest distance at which a pair would enter the results. It is negative if none could."""
    reach = min(query.max_distance, inf if best.to_beat == inf else nextafter(best.to_beat, -inf))
    return reach if reach >= query.min_distance else -inf


def _probe_across(points: Selection, numbers: Ints, query: PairQuery, best: TopK, scan: bool) -> None:
    """A pair across two shards is found from the earlier shard."""
    require_thread(points.budget)
    metric, labels = query.metric, query.labels
    rules = Rules(CODES[metric], query.min_distance, query.max_distance, labels.same, labels.different, scan=scan)
    search = PartnerSearch(points, metric, rules)
    for chunk in points.shards.in_chunks(numbers):
        terms = points.filter, points.labels, points.shards.directory, inf if scan else _reach(query, best), metric
        probes = points.joined(points.shards.run([(n, _border, (n, *terms)) for n in chunk.tolist()], points.budget))
        origins, reach = shard_of(probes.keys), np.full(len(probes.keys), terms[3])
        for visits in rounds(probes.points, reach, points, metric):
            later = {n: places for n, at in visits.items() if len(places := at[origins[at] < n])}
            search.rules = rules._replace(max_distance=_reach(query, best))
            found = search.closest(later, probes, query.k)
            pairs = np.sort(np.column_stack([probes.keys[found.probes], found.keys]))
            order = np.lexsort((pairs[:, 1], pairs[:, 0], found.distances))[: query.k]
            best.add(pairs[order], found.distances[order], best.method, 0)
            if not scan:
                reach[:] = _reach(query, best)
    best.work += search.work


def _search(
    shard: Shard, budget: Budget, number: int, query: PairQuery, method: str, with_radius: bool
) -> tuple[Ints, Floats, str, int, float | None]:
    indexes, labels = shard.point_set._indexes, query.labels
    if labels.own:
        codes = [label(shard, budget) for label in labels.own]  # type: ignore[operator]
        labels = Labels(codes, codes, labels.same)
    query = localised(query, (min(query.k, indexes.count**2 + 2), labels), shard, budget)
    pairs, radius = planner.answer(indexes, query, {"method": method, "budget": budget}), None
    if with_radius and (radii := indexes.cache.peek(RADII, query.metric)):
        radius = float(radii.narrowest[0, : int(indexes.get(TREE, query.metric).live[0]).bit_length()].min())
    return keys_of(shard.seq[pairs.rows], number), pairs.distances, pairs.method, pairs.work, radius


def _border(
    shard: Shard,
    budget: Budget,
    number: int,
    passing: Filter,
    labels: tuple[Label, ...],
    directory: Tree,
    reach: float,
    metric: str,
) -> Points:
    indexes = indexes_of(shard, passing.subset, budget)
    tree, region = indexes.get(TREE, metric, budget), same_region(passing.region)
    return points_of(
        shard, number, border_rows(tree, indexes.points, region, directory, number, reach, CODES[metric]), labels
    )
