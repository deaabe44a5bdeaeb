"""Radii across shards: a point's distance to its k-th nearest rival, wherever that rival is stored.

A shard's radii against given rivals are computed through the coordinator on first use, and the shard then keeps them.
They depend on no other shard of its own set, unless that set is the rivals, so they outlast edits elsewhere.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Mask, frozen
from nearfar.engine.errors import SearchCancelledError
from nearfar.engine.indexes.tree.bisectors import NO_REFERENCES, References, references_of
from nearfar.engine.indexes.tree.build import TREE, tree_of
from nearfar.engine.indexes.tree.node_summaries import by_leaf
from nearfar.engine.indexes.tree.partners import Rules
from nearfar.engine.indexes.tree.radii import QueryScope, Radii, RadiusParams, compute_radii, summarised
from nearfar.engine.kernels.distances import CODES, SPHERE_TIE, embedded_site
from nearfar.engine.kernels.scores import distance_table
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.shards.directory import by_lane, by_number
from nearfar.engine.shards.keys import by_shard, seq_of
from nearfar.engine.shards.partners import PartnerSearch, sides
from nearfar.engine.shards.probes import rounds
from nearfar.engine.shards.selection import Filter, Points, Selection, passing_rows
from nearfar.engine.shards.shard_set import CHUNK, Shard, ShardSet, indexes_of, require_thread

# Covers the rounding in a bound that comes from the triangle inequality.
MARGIN = 1 + 1e-9


class Widest:
    """At least each shard's widest radius, by lane, and the shards that have told their true one."""

    def __init__(self, radii: Floats) -> None:
        self.by_lane = by_lane(radii)
        self.told: set[int] = set()
        self.nbytes = self.by_lane.nbytes

    def learn(self, shard: int, radius: float) -> None:
        radii = by_number(self.by_lane)
        radii[shard] = min(radii[shard], radius)
        self.told.add(shard)


class Rivals:
    """The rivals of the `customers`. If they are its `own` points, none is a rival to itself."""

    def __init__(
        self, customers: ShardSet, rivals: ShardSet | None, subset: Any, metric: str, k: int, scan: bool, budget: Budget
    ) -> None:
        self.customers, self.metric, self.k, self.budget, self.own = customers, metric, k, budget, rivals is None
        self.shards, self.subset, self.scan = rivals or customers, subset, scan
        self.key = self.shards.token, subset, self.own, metric, k, scan
        self._search: PartnerSearch | None = None

    @property
    def search(self) -> PartnerSearch:
        """Most reverse queries never need it."""
        if self._search is None:
            rules = Rules(CODES[self.metric], -np.inf, np.inf, scan=self.scan)
            self._search = PartnerSearch(Selection(self.shards, self.budget, self.subset), self.metric, rules)
        return self._search

    @property
    def work(self) -> int:
        return self._search.work if self._search else 0

    def widest(self) -> Widest:
        return self.customers.cached(self.key, lambda: Widest(self._widest()))

    def _widest(self) -> Floats:
        shards, half = self.customers, self.customers.half_diagonals(self.metric)
        if self.scan:
            return np.full(len(half), np.inf)
        if self.own and self.subset is None:
            return np.where(shards.sizes > self.k, 2 * half * MARGIN, np.inf)
        require_thread(self.budget)
        return (half + self._kth(Points(shards.numbers, shards.centres, []), self.k + self.own)) * MARGIN

    def radii_of(self, points: Points, site: Floats | None = None) -> Floats:
        """With a `site`, a point that it does not win may get any radius that is too small for a win."""
        require_thread(self.budget)
        radii, is_rival = np.empty(len(points.keys)), self._are_rivals(points.keys)
        for places, k in (np.flatnonzero(~is_rival), self.k), (np.flatnonzero(is_rival), self.k + 1):
            radii[places] = self._kth(points.take(places), k, site)
        return radii

    def all_if_few(self) -> Floats:
        """The rivals' points, or none if they are too many to send to a shard."""
        among = self.search.among
        return among.joined(list(among.in_chunks()) if among.total <= CHUNK else []).points

    def wins(self, distances: Floats, radii: Floats) -> Mask:
        return distances - (SPHERE_TIE if self.metric == "haversine" else 0.0) <= radii

    def distances_to(self, site: Floats, points: Floats) -> Floats:
        return distance_table(points, np.arange(len(points)), site, CODES[self.metric])[:, 0]

    def _are_rivals(self, keys: Ints) -> Mask:
        is_rival = np.full(len(keys), self.own)
        if self.own and self.subset is not None:
            places = by_shard(keys)
            calls = [(number, _pass, (self.search.among.filter, seq_of(keys[at]))) for number, at in places.items()]
            for at, passes in zip(places.values(), self.customers.run(calls, self.budget), strict=True):
                is_rival[at] = passes
        return is_rival

    def _kth(self, points: Points, k: int, site: Floats | None = None) -> Floats:
        """The nearest shard gives an upper bound. Only a point whose ball then reaches another needs its k listed."""
        radii, unsettled = np.full(len(points.keys), np.inf), np.arange(len(points.keys))
        if not self.scan:
            reach = radii.copy()
            visiting = rounds(points.points, reach, self.search.among, self.metric)
            visits = next(visiting, {})
            for places, (found, work) in zip(
                visits.values(), self.search.ask(visits, points, _upper_bounds, k, site), strict=True
            ):
                radii[places] = found
                self.search.work += work
            may_matter = (
                radii > 0 if site is None else (radii > 0) & self.wins(self.distances_to(site, points.points), radii)
            )
            reach[:] = np.where(may_matter, radii, -np.inf)
            unsettled = np.unique(np.concatenate([unsettled[:0], *next(visiting, {}).values()]))
        for start in range(0, len(unsettled), step := CHUNK // k + 1):
            places = unsettled[start : start + step]
            found = self.search.nearest(points.take(places), k)
            kth = found.take(found.ranks() == k - 1)
            radii[places[kth.probes]] = kth.distances
        return radii


class Derived(NamedTuple):
    """Something that a shard keeps, and makes by `build(shard, budget, *columns, *common)`.

    The coordinator computes those: `columns(points)` by row, and `common()` for all shards alike. `build` returns it
    with its size in bytes.
    """

    key: Hashable
    columns: Callable[[Points], tuple[np.ndarray, ...]]
    build: Callable[..., tuple[Any, int]]
    common: Callable[[], tuple[Any, ...]] = tuple


class ExactRadii(NamedTuple):
    radii: Radii
    references: References


def exact_radii(rivals: Rivals) -> Derived:
    return Derived(
        ("radii", rivals.key),
        lambda points: (rivals.radii_of(points),),
        _as_radii,
        lambda: (rivals.all_if_few(), rivals.metric),
    )


def run_with(derived: Derived, shards: ShardSet, calls: dict[int, tuple[Any, ...]], budget: Budget) -> list[Any]:
    """`calls` has for each shard a function, and its arguments after the shard, the budget and what is derived."""
    known = derived.key, derived.build
    results = dict(
        zip(calls, shards.run([(n, _with, (*known, None, *call)) for n, call in calls.items()], budget), strict=True)
    )
    if missing := [number for number, result in results.items() if result is None]:
        require_thread(budget)
        common = derived.common()
        for points in Selection(shards, budget).in_chunks(np.array(missing)):
            columns, places = derived.columns(points), by_shard(points.keys)
            inputs = {n: [*(column[at] for column in columns), *common] for n, at in places.items()}
            again = [(n, _with, (*known, inputs[n], *calls[n])) for n in places]
            results.update(zip(places, shards.run(again, budget), strict=True))
    return list(results.values())


def widest_of(radii: Radii) -> float:
    return float(max(radii.widest[0].tolist()))  # A lane without points has 0.


def _with(
    shard: Shard,
    budget: Budget,
    key: Hashable,
    build: Callable[..., tuple[Any, int]],
    inputs: list[Any] | None,
    function: Callable[..., Any],
    *arguments: Any,
) -> Any:
    """None if the shard does not have what is derived, and is not given the inputs for it."""
    cache = indexes_of(shard, None, budget).cache
    if (value := cache.memory.get(cache, key)) is None:
        if inputs is None:
            return None
        value, size = build(shard, budget, *inputs)
        cache.memory.put(cache, key, value, size)
    return function(shard, budget, value, *arguments)


def _as_radii(shard: Shard, budget: Budget, by_row: Floats, rivals: Floats, metric: str) -> tuple[ExactRadii, int]:
    indexes = shard.point_set._indexes
    tree = indexes.get(TREE, indexes.metric, budget)
    radii, references = summarised(tree, by_leaf(tree, by_row, np.inf)), NO_REFERENCES
    if len(rivals):
        references = references_of(tree, radii.radii, tree_of(frozen(rivals), metric), CODES[metric], budget)
    return ExactRadii(radii, references), sum(array.nbytes for array in (*radii, *references))


def _pass(shard: Shard, budget: Budget, passing: Filter, seq: Ints) -> Mask:
    passes = np.zeros(len(shard.seq), bool)
    passes[passing_rows(shard, budget, passing)] = True
    return passes[np.searchsorted(shard.seq, seq)]


def _upper_bounds(
    shard: Shard, budget: Budget, probes: Points, terms: Any, k: int, site: Floats | None
) -> tuple[Floats, int]:
    if k > len(shard.seq):
        return np.full(len(probes.keys), np.inf), 0
    (own, rivals), metric = sides(shard, budget, probes, terms), CODES[terms.metric]
    axes = own.tree.blocks.shape[1]
    scope = QueryScope(np.empty((0, 0)) if site is None else embedded_site(site, axes, metric), EVERYWHERE)
    radii, work = compute_radii(
        own.tree, frozen(probes.points), RadiusParams(rivals.tree, metric, k, False), scope, budget
    )
    if budget.cancelled:
        raise SearchCancelledError
    by_row = np.empty(count := len(probes.keys))
    by_row[own.tree.rows[:count]] = radii.radii.ravel()[:count]
    return by_row, work
