"""Reverse nearest neighbours across shards. A query goes to the shards whose box, widened by its radii, holds the site.

Any subset of the rivals gives an upper bound on a radius. So among a set's own points, each shard finds *candidates* by
the radii that it has stored, and those whose ball leaves the shard are verified. Against other rivals, a shard gets its
exact radii, and then answers alone. Where those would take too long, all its points are candidates.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.errors import BudgetExceededError, SearchCancelledError
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree import reverse
from nearfar.engine.indexes.tree.radii_cache import RADII
from nearfar.engine.kernels.distances import CODES, SPHERE_TIE
from nearfar.engine.query import planner
from nearfar.engine.query.budget import UNLIMITED, Budget
from nearfar.engine.query.types import ReverseQuery, new_tuple
from nearfar.engine.query.validate import Options
from nearfar.engine.results import ReverseHits, WeightedReverseHits
from nearfar.engine.shards.directory import reached_by_site
from nearfar.engine.shards.keys import by_shard, keys_at, seq_of, shard_of
from nearfar.engine.shards.radii import MARGIN, ExactRadii, Rivals, exact_radii, run_with, widest_of
from nearfar.engine.shards.selection import Points, Selection
from nearfar.engine.shards.shard_set import Recipe, Shard, ShardSet, localised

# Past this value of k·2^dimensions, a shard's exact radii take longer than a query may wait.
_MAX_RADII_COST = 128
_FIRST_CANDIDATES = 1000


class _Won(NamedTuple):
    """The nearest of the `total` points that the site wins in some part of the set."""

    keys: Ints
    distances: Floats
    radii: Floats
    total: int
    weight: float


_NONE_WON = _Won(np.empty(0, np.int64), np.empty(0), np.empty(0), 0, 0.0)


def answer(
    shards: ShardSet, query: ReverseQuery, rivals: ShardSet | None, subset: Any, method: str, budget: Budget
) -> ReverseHits | WeightedReverseHits:
    """The query's `own_row` is a key, and its `weights` a recipe. `subset` narrows the rivals."""
    search = _Search(shards, query, rivals, subset, method, budget)
    if method == "scan":
        parts = search.by_every_point()
    elif rivals is None and subset is None:
        parts = search.by_candidates()
    elif query.k * 2**shards.whole.dimensions <= _MAX_RADII_COST:
        parts = search.by_exact_radii()
    else:
        parts = search.by_every_point()
    keys, distances, radii, total, weight = _merged(parts, query.limit)
    found = keys, distances, radii, total, query.metric, search.method, search.work + search.rivals.work or 1
    return new_tuple(ReverseHits, found) if query.weights is None else WeightedReverseHits(*found, weight)


class _Search:
    def __init__(
        self, shards: ShardSet, query: ReverseQuery, rivals: ShardSet | None, subset: Any, method: str, budget: Budget
    ) -> None:
        self.method = planner.plan_for(shards.whole, query, method).first.name
        self.rivals = Rivals(shards, rivals, subset, query.metric, query.k, method == "scan", budget)
        self._shards, self._query, self._asked, self._budget = shards, query, method, budget
        if query.rivals is not None:  # It only stood in for them, and a call to a cluster could not carry it.
            self._query = query._replace(rivals=None)
        self._widest = self.rivals.widest()
        self._numbers, self._nearest, self._clearance = reached_by_site(
            shards.directory, query.region, query.site, self._widest.by_lane, query.max_distance, CODES[query.metric]
        )
        self.work = len(self._numbers)

    def by_candidates(self) -> Iterator[_Won]:
        numbers, told, unverified = self._numbers.tolist(), self._widest.told, []
        calls = [(number, _candidates, (number, self._query, self._asked, number not in told)) for number in numbers]
        for number, (won, method, work, widest) in zip(numbers, self._shards.run(calls, self._budget), strict=True):
            if widest is not None:
                self._widest.learn(number, widest)
            self.work += work
            self.method = self.method if method == "tree" else method
            if not won.total:
                continue
            if number == self._nearest and self._balls_stay_inside(won):
                yield won
            else:
                unverified.append(won.keys)
        if unverified:
            yield self._verified(Selection(self._shards, self._budget).points_at(np.concatenate(unverified)))

    def by_exact_radii(self) -> Iterator[_Won]:
        calls = {number: (_with_radii, number, self._query) for number in self._numbers.tolist()}
        found = run_with(exact_radii(self.rivals), self._shards, calls, self._budget)
        for number, (won, work, widest) in zip(calls, found, strict=True):
            self._widest.learn(number, widest)
            self.work += work
            yield won

    def by_every_point(self) -> Iterator[_Won]:
        candidates = Selection(self._shards, self._budget, self._query.subset, self._query.region)  # type: ignore[arg-type]
        if self._asked == "scan":
            refuse_past_limit(candidates.total * self.rivals.shards.whole.count)
        return map(self._verified, candidates.in_chunks(self._numbers))

    def _balls_stay_inside(self, won: _Won) -> bool:
        """Whether the nearest shard's candidates are all too near the site for their balls to reach another shard."""
        tie = SPHERE_TIE if self._query.metric == "haversine" else 0.0
        return bool((won.distances.item(-1) + max(won.radii.tolist()) + tie) * MARGIN < self._clearance)

    def _verified(self, points: Points) -> _Won:
        query = self._query
        distances = self.rivals.distances_to(query.site, points.points)
        wanted = (query.min_distance <= distances) & (distances <= query.max_distance) & (points.keys != query.own_row)
        points, distances = points.take(np.flatnonzero(wanted)), distances[wanted]
        radii = self.rivals.radii_of(points, query.site)
        won = np.flatnonzero(self.rivals.wins(distances, radii))
        weight, keys = 0.0, points.keys[won]
        if query.weights is not None:
            calls = [(number, _weight, (query.weights, seq_of(keys[at]))) for number, at in by_shard(keys).items()]
            weight = sum(self._shards.run(calls, self._budget), 0.0)
        listed = won[np.lexsort((keys, distances[won]))[: query.limit]]
        return _Won(points.keys[listed], distances[listed], radii[listed], len(won), weight)


def _merged(parts: Iterable[_Won], limit: int) -> _Won:
    found = [part for part in parts if part.total] or [_NONE_WON]
    if len(found) == 1 and len(found[0].keys) <= limit:
        return found[0]
    *arrays, totals, weights = zip(*found, strict=True)
    keys, distances, radii = map(np.concatenate, arrays)
    listed = np.lexsort((keys, distances))[:limit]
    return _Won(keys[listed], distances[listed], radii[listed], sum(totals), sum(weights))


def _in_shard(shard: Shard, budget: Budget, number: int, query: ReverseQuery, limit: int, weights: Any) -> ReverseQuery:
    own_row, count = -1, len(shard.seq)
    if query.own_row >= 0 and shard_of(key := np.array(query.own_row)) == number:
        own_row = int(np.searchsorted(shard.seq, seq_of(key)))
    head = query.site, own_row, min(query.k, count + 1), min(limit, count), None, weights
    local: ReverseQuery = localised(query, head, shard, budget)
    return local


def _candidates(
    shard: Shard, budget: Budget, number: int, query: ReverseQuery, method: str, with_widest: bool
) -> tuple[_Won, str, int, float | None]:
    """All that the site wins among this shard's points alone."""
    indexes, local = shard.point_set._indexes, _in_shard(shard, budget, number, query, _FIRST_CANDIDATES, None)
    options: Options = {"method": method, "budget": budget}
    hits, work = planner.answer(indexes, local, options), 0
    if hits.total > len(hits.rows):
        work, hits = hits.work, planner.answer(indexes, local._replace(limit=hits.total), options)
    weight = 0.0 if query.weights is None else float(np.nansum(query.weights(shard, budget)[hits.rows]))  # type: ignore[operator]
    radii = indexes.cache.peek(RADII, query.metric, None if local.k == 1 else local.k) if with_widest else None
    rows, distances, found_radii, total, _, method, last_work = hits[:7]
    won = new_tuple(_Won, (keys_at(shard.seq, rows, number), distances, found_radii, total, weight))
    return won, method, work + last_work, widest_of(radii) if radii else None


def _with_radii(
    shard: Shard, budget: Budget, exact: ExactRadii, number: int, query: ReverseQuery
) -> tuple[_Won, int, float]:
    weights = None if query.weights is None else query.weights(shard, budget)  # type: ignore[operator]
    local, cap = _in_shard(shard, budget, number, query, query.limit, weights), budget.distances or UNLIMITED
    rows, distances, found_radii, total, *weight, work = reverse.search(
        shard.point_set._indexes, local, budget, cap, *exact
    )
    if work > cap:
        raise BudgetExceededError
    if budget.cancelled:
        raise SearchCancelledError
    return (
        _Won(keys_at(shard.seq, rows, number), distances, found_radii, total, sum(weight)),
        work,
        widest_of(exact.radii),
    )


def _weight(shard: Shard, budget: Budget, weights: Recipe[Floats], seq: Ints) -> float:
    return float(np.nansum(weights(shard, budget)[np.searchsorted(shard.seq, seq)]))
