"""The queries of `PointSet`, on shards."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nearfar.engine.arrays import Floats, Ints, frozen
from nearfar.engine.indexes.tree.partners import Rules
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query import batches, checks, joins, planner, sites, validate
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.query.labels import Labels
from nearfar.engine.query.types import EVERYWHERE, GroupQuery, PairQuery, ReverseQuery, new_tuple
from nearfar.engine.query.validate import Ranking
from nearfar.engine.regions.build import region_of
from nearfar.engine.results import BatchHits, Box, Cells, Hits, Pairs, ReverseHits, Sites, WeightedReverseHits
from nearfar.engine.runtime.memory import MemoryBudget
from nearfar.engine.shards import cells, groups, pairs, reverse
from nearfar.engine.shards.directory import ShardInfo
from nearfar.engine.shards.joins import ShardedJoin
from nearfar.engine.shards.probes import rounds
from nearfar.engine.shards.radii import Rivals
from nearfar.engine.shards.selection import Selection
from nearfar.engine.shards.shard_set import Host, Label, ShardSet, require_thread
from nearfar.engine.shards.sites import SiteSearch

# Bounding the shards for a larger group takes longer than a numeric budget means to allow.
_INLINE_MEMBERS = 256


class ShardedPointSet:
    """Its rows are keys. Subsets and weights are given as a `Recipe`, and labels as a `Label`."""

    def __init__(
        self,
        infos: Sequence[ShardInfo],
        dimensions: int,
        metric: str,
        host: Host,
        token: Hashable,
        memory: MemoryBudget,
    ) -> None:
        self.dimensions, self.metric = dimensions, metric
        self._shards = ShardSet(infos, dimensions, metric, host, token, memory)
        self._whole = self._shards.whole

    def __len__(self) -> int:
        return self._whole.count

    def select(self, budget: Budget, subset: Any = None, within: Box | None = None) -> Selection:
        return Selection(self._shards, budget, subset, region_of(within, None, None, self.dimensions, self.metric))

    def points_at(self, keys: Ints, budget: Budget) -> Floats:
        return Selection(self._shards, budget).points_at(keys).points

    def nearest_shards(self, points: Floats) -> dict[int, Ints]:
        """Each shard with the places of the points that are nearest to its box."""
        everywhere = Selection(self._shards, NO_BUDGET)
        return next(rounds(frozen(points.copy()), np.full(len(points), np.inf), everywhere, self.metric), {})

    def _rank(
        self,
        ranking: Ranking,
        group: ArrayLike,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Any,
    ) -> Hits:
        query = validate.group_query(self._whole, group, weights, k, ranking, self._scope(options))
        answers = self._ranked([query], options)
        return self._with_member_distances([query], answers, options).split()[0] if member_distances else answers[0]

    def ann(self, *group: Any, **options: Any) -> Hits:
        return self._rank(validate.NEAREST_SUM, *group, **options)

    def afn(self, *group: Any, **options: Any) -> Hits:
        return self._rank(validate.FARTHEST_SUM, *group, **options)

    def ann_max(self, *group: Any, **options: Any) -> Hits:
        return self._rank(validate.NEAREST_MAX, *group, **options)

    def group_knn(
        self, *group: Any, aggregate: str = "sum", order: str = "nearest", quorum: int | None = None, **options: Any
    ) -> Hits:
        return self._rank(Ranking(aggregate, order, quorum, any_sign=True), *group, **options)

    def group_knn_arrays(
        self,
        groups: Floats,
        weights: Floats,
        k: int = 1,
        *,
        aggregate: str = "sum",
        order: str = "nearest",
        quorum: int | None = None,
        member_distances: bool = False,
        **options: Any,
    ) -> BatchHits:
        ranking, scope = Ranking(aggregate, order, quorum, any_sign=True), self._scope(options)
        queries = [
            validate.group_query(self._whole, *one, k, ranking, scope) for one in zip(groups, weights, strict=True)
        ]
        answers = self._ranked(queries, options)
        return self._with_member_distances(queries, answers, options) if member_distances else batches.stacked(answers)

    def reverse_nn(
        self,
        point: ArrayLike | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "ShardedPointSet | None" = None,
        rivals_subset: Any = None,
        weights: Any = None,
        limit: int = 1000,
        **options: Any,
    ) -> ReverseHits | WeightedReverseHits:
        others, scope = self._other(rivals, "rivals"), self._scope(options)
        among, budget = self if rivals is None else rivals, options.get("budget") or NO_BUDGET
        point = point if row is None else among.points_at(np.array([row]), budget)[0]
        site, own = checks.checked_site(point, self.dimensions, scope[0]), -1 if row is None or others else row
        k = checks.checked_count(k, "k", among._whole.count + 1)
        limit = checks.checked_count(limit, "limit", self._whole.count or 1, 0)
        stand_in = None if others is None and rivals_subset is None else among._whole
        query = new_tuple(ReverseQuery, (site, own, k, limit, stand_in, weights, *scope))
        return reverse.answer(self._shards, query, others, rivals_subset, options.get("method", "auto"), budget)

    def closest_pair(
        self, k: int = 1, *, same: Sequence[Any] = (), different: Sequence[Any] = (), **options: Any
    ) -> Pairs:
        labels = Labels([*same, *different], [], len(same))
        query = new_tuple(PairQuery, (checks.checked_count(k, "k", len(self) ** 2 + 2), labels, *self._scope(options)))
        return pairs.answer(self._shards, query, options.get("method", "auto"), options.get("budget") or NO_BUDGET)

    def iter_join(
        self,
        to: "ShardedPointSet | None" = None,
        k: int | None = None,
        *,
        to_subset: Any = None,
        same: Sequence[Label] = (),
        different: Sequence[Label] = (),
        limit: int | None = None,
        **options: Any,
    ) -> ShardedJoin:
        """A label serves both sets."""
        others, (metric, region, subset, low, high) = self._other(to, "to"), self._scope(options)
        method, budget = planner.tree_or_scan(options)  # type: ignore[arg-type]
        most, listed = joins.checked_sizes(k, limit, (others or self._shards).whole.count, options)  # type: ignore[arg-type]
        labels = [*same, *different]
        partners = Selection(others, budget, to_subset, EVERYWHERE, labels) if others else None
        rules = Rules(CODES[metric], low, high, len(same), len(different), scan=method == "scan")
        return ShardedJoin(
            Selection(self._shards, budget, subset, region, labels), partners, metric, rules, most, listed
        )

    def best_sites(
        self,
        customers: "ShardedPointSet",
        k: int = 1,
        *,
        customers_subset: Any = None,
        weights: Any = None,
        rivals: "ShardedPointSet | None" = None,
        rivals_subset: Any = None,
        **options: Any,
    ) -> Sites:
        demand, others = self._other(customers, "customers") or self._shards, self._other(rivals, "rivals")
        metric, region, subset, low, high = self._scope(options)
        method, budget = planner.tree_or_scan(options)  # type: ignore[arg-type]
        sites.check_bounded(others is not None, options)  # type: ignore[arg-type]
        rules = Rules(CODES[metric], low, high, scan=method == "scan")
        nearest = Rivals(demand, others, rivals_subset, metric, 1, rules.scan, budget) if others else None
        search = SiteSearch(Selection(demand, budget, customers_subset), weights, nearest, metric, rules)
        return search.best(
            Selection(self._shards, budget, subset, region), checks.checked_count(k, "k", len(self) or 1)
        )

    def reverse_voronoi(
        self,
        extent: Box,
        *,
        rivals: "ShardedPointSet | None" = None,
        rivals_subset: Any = None,
        weights: Any = None,
        limit: int = 1000,
        **options: Any,
    ) -> Cells:
        others, (metric, _, subset, _, _) = self._other(rivals, "rivals"), self._scope(options)
        _, budget = planner.tree_or_scan(options)  # type: ignore[arg-type]
        rectangles = sites.checked_extent(extent, self.dimensions, metric)
        nearest = Rivals(self._shards, others, rivals_subset, metric, 1, False, budget)
        return cells.reverse_voronoi(
            nearest, subset, weights, rectangles, checks.checked_count(limit, "limit", 2**31, least=0)
        )

    def _scope(self, options: Any) -> tuple[str, Floats, Any, float, float]:
        """A `Scope` with the subset's recipe in place of the subset."""
        if (subset := options.pop("subset", None)) is None:
            return validate.scope(self._whole, options)
        metric, region, _, low, high = validate.scope(self._whole, options)
        return metric, region, subset, low, high

    def _other(self, other: "ShardedPointSet | None", name: str) -> ShardSet | None:
        if other is None:
            return None
        validate.other_set(self._whole, other._whole, None, name)
        return other._shards

    def _ranked(self, queries: list[GroupQuery], options: Any) -> list[Hits]:
        budget = options.get("budget") or NO_BUDGET
        if len(queries[0].members) > _INLINE_MEMBERS:
            require_thread(budget)
        return groups.answer(self._shards, queries, options.get("method", "auto"), budget)

    def _with_member_distances(self, queries: list[GroupQuery], answers: list[Hits], options: Any) -> BatchHits:
        found = batches.stacked(answers)
        is_result = found.rows >= 0
        points = self.points_at(found.rows[is_result], options.get("budget") or NO_BUDGET)
        places = is_result.cumsum().reshape(is_result.shape) - 1
        return batches.with_member_distances(found, np.array([query.members for query in queries]), points, places)
