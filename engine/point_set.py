"""A set of points, and the queries on it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from nearfar.engine.arrays import Floats, Mask
from nearfar.engine.errors import QueryError
from nearfar.engine.indexes.tree import radii_cache
from nearfar.engine.indexes.tree.build import TREE, subset_view
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.scores import distance_table
from nearfar.engine.query import batches, checks, planner, sites, validate
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.query.joins import Join, collected
from nearfar.engine.query.labels import checked_labels
from nearfar.engine.query.methods import METHODS, TABLE
from nearfar.engine.query.types import new_tuple
from nearfar.engine.query.validate import Options, Ranking, Subset
from nearfar.engine.regions import boxes
from nearfar.engine.results import Box, Cells, Hits, Pairs, ReverseHits, Sites, WeightedReverseHits
from nearfar.engine.runtime.index_cache import IndexCache, IndexStore
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.memory import MemoryBudget

_SHARED_MEMORY = MemoryBudget()
_NEAREST_SUM = Ranking("sum", "nearest")
_FARTHEST_SUM = Ranking("sum", "farthest")
_NEAREST_MAX = Ranking("max", "nearest")


class IndexInfo(NamedTuple):
    """`state` is `building`, `ready` or `failed`."""

    method: str
    metric: str
    state: str
    bytes: int


class PointSet:
    """Points in 1 to 16 dimensions, or [longitude, latitude] in degrees under `haversine`.

    >>> places = PointSet([[0, 0], [0, 4], [0, 6]])
    >>> places.ann_max([[0, 0], [0, 0], [0, 12]]).rows
    array([2])

    The points never change. Indexes are built by `prepare`, or when a query first needs them, and any number
    of threads may query at once. Invalid input raises `QueryError`. Distances are right to 1e-9 relative.
    """

    def __init__(
        self,
        points: ArrayLike,
        metric: str = "l2",
        *,
        store: IndexStore | None = None,
        memory: MemoryBudget | None = None,
    ) -> None:
        self.points, self.metric = checks.checked_points(points, metric), metric
        self.dimensions: int = self.points.shape[1]
        self._indexes = IndexSet(self.points, metric, IndexCache(store, memory or _SHARED_MEMORY))

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def bounds(self) -> Box | None:
        """The least and greatest value on each axis, or None with no points."""
        if not len(self):
            return None
        return Box([float(axis.min()) for axis in self.points.T], [float(axis.max()) for axis in self.points.T])

    def prepare(self, methods: Iterable[str] = ()) -> None:
        """Build what all queries need in this set's metric, and the indexes of `methods` (or `all` that apply)."""
        applicable, names = [row for row in TABLE if row.applies_to(self.dimensions, self.metric)], set(methods)
        if unknown := names - {"all", "auto", *(row.name for row in applicable)}:
            name = min(unknown)
            cause = f"does not apply to {self.dimensions}-D {self.metric} points" if name in METHODS else "is no method"
            choices = ", ".join(dict.fromkeys(row.name for row in applicable))
            raise QueryError(f"`indexes` lists {name!r}, which {cause}. Choose from: all, {choices}.")
        self._indexes.get(TREE, self.metric)
        radii_cache.get_if_cheap(self._indexes, self.metric, 1, None, NO_BUDGET)
        for row in applicable:
            if row.kind and names & {"all", row.name}:
                self._indexes.get(row.kind, self.metric)

    def indexes(self) -> list[IndexInfo]:
        """What is built, stored or under way, by method and metric. Methods that share an index each list it."""
        rows = [TABLE[0]._replace(kind=TREE), TABLE[0]._replace(kind=radii_cache.RADII), *TABLE]
        parts: dict[tuple[str, str], list[tuple[str, int]]] = {}
        states = self._indexes.cache.states()
        for row in rows:
            for key, state in sorted(states.items()):
                if row.kind and key == row.kind.key(key.metric):
                    metric = key.metric if key.metric in row.metrics else min(row.metrics)
                    parts.setdefault((row.name, metric), []).append(state)
        return [IndexInfo(*slot, states[0][0], sum(size for _, size in states)) for slot, states in parts.items()]

    def subset(self, mask: ArrayLike) -> Subset:
        """Narrow queries to the rows where `mask` is true."""
        keep = np.asarray(mask)
        if keep.shape != (len(self),) or keep.dtype != bool:
            raise QueryError(f"`mask` must hold {len(self)} booleans, one for each point.")
        return Subset(self._indexes, subset_view(self._indexes.get(TREE, self.metric), keep))

    def without(self, rows: ArrayLike, subset: Subset | None = None) -> Subset:
        """Narrow queries to all but these rows, of the whole set or of `subset`. Only the first call makes a pass."""
        return validate.subset_without(self._indexes, rows, subset)

    def inside(self, box: Box) -> Mask:
        """Which rows lie in a box."""
        return boxes.inside(self.points, boxes.boxes_of(box, self.dimensions, self.metric))

    def ann(
        self,
        group: ArrayLike,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k points with the smallest sum of weighted distances to the group."""
        return self._rank(group, weights, k, _NEAREST_SUM, member_distances, options)

    def afn(
        self,
        group: ArrayLike,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k points with the largest sum of weighted distances to the group."""
        return self._rank(group, weights, k, _FARTHEST_SUM, member_distances, options)

    def ann_max(
        self,
        group: ArrayLike,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k points whose largest weighted distance to a member is smallest."""
        return self._rank(group, weights, k, _NEAREST_MAX, member_distances, options)

    def group_knn(
        self,
        group: ArrayLike,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        aggregate: str = "sum",
        order: str = "nearest",
        quorum: int | None = None,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k `nearest` or `farthest` points by the `sum`, `max` or `min` of weighted distances.

        A sum takes weights of any sign. With a `quorum`, only that many of the smallest terms count.
        """
        ranking = new_tuple(Ranking, (aggregate, order, quorum, True))
        return self._rank(group, weights, k, ranking, member_distances, options)

    def group_knn_batch(
        self,
        groups: ArrayLike,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        aggregate: str = "sum",
        order: str = "nearest",
        quorum: int | None = None,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> list[Hits]:
        """`group_knn` for each of q groups of one size, on every core: `groups` is q × m × d, and `weights` q × m."""
        ranking = Ranking(aggregate, order, quorum, any_sign=True)
        query, size = validate.group_batch(self._indexes, groups, weights, k, ranking, options)
        answers = batches.answer_batch(self._indexes, query, size, ranking, options)
        if not member_distances:
            return answers
        by_group = zip(answers, query.members.reshape(len(answers), size, -1), strict=True)
        return [self._with_member_distances(hits, members) for hits, members in by_group]

    @overload
    def reverse_nn(
        self,
        point: ArrayLike | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | None" = None,
        rivals_subset: Subset | None = None,
        weights: None = None,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> ReverseHits: ...

    @overload
    def reverse_nn(
        self,
        point: ArrayLike | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | None" = None,
        rivals_subset: Subset | None = None,
        weights: ArrayLike,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> WeightedReverseHits: ...

    def reverse_nn(
        self,
        point: ArrayLike | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | None" = None,
        rivals_subset: Subset | None = None,
        weights: ArrayLike | None = None,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> ReverseHits | WeightedReverseHits:
        """The points for which fewer than k rivals are strictly nearer than the site: the nearest `limit` of them.

        Rivals are this set's other points, or all those of `rivals`; `rivals_subset` narrows either. The site is
        `point`, or the rival at `row`. On the sphere, distances within a micrometre of each other are tied.
        The result is `ReverseHits`, or with `weights` for this set's points, `WeightedReverseHits`.
        """
        among = self._other(rivals, rivals_subset, "rivals", own=True)
        query = validate.reverse_query(self._indexes, point, k, row, among, limit, weights, options)
        return planner.answer(self._indexes, query, options)

    def closest_pair(
        self,
        k: int = 1,
        *,
        same: Sequence[ArrayLike] = (),
        different: Sequence[ArrayLike] = (),
        **options: Unpack[Options],
    ) -> Pairs:
        """The k closest pairs of points. Two points at one place are a pair at distance 0.

        `same` and `different` list columns of labels, on which a pair must agree or must not.
        """
        labels = checked_labels(same, different, self._indexes.count)
        return planner.answer(self._indexes, validate.pair_query(self._indexes, k, labels, options), options)

    def join(self, to: "PointSet | None" = None, k: int | None = None, **arguments: Any) -> Pairs:
        """All the pairs that `iter_join` finds, at once."""
        return collected(self.iter_join(to, k, **arguments))

    def iter_join(
        self,
        to: "PointSet | None" = None,
        k: int | None = None,
        *,
        to_subset: Subset | None = None,
        same: Sequence[Any] = (),
        different: Sequence[Any] = (),
        limit: int | None = None,
        **options: Unpack[Options],
    ) -> Join:
        """Each point's k nearest partners in `to`, or all of those within `max_distance`, a piece at a time.

        With no `to`, the partners are this set's other points, and with no k either, each pair comes once.
        With `to`, each item of `same` and `different` is a pair of columns: this set's labels, and those of `to`.
        """
        return Join(self._indexes, self._other(to, to_subset, "to"), k, same, different, limit, options)

    def best_sites(
        self,
        customers: "PointSet",
        k: int = 1,
        *,
        customers_subset: Subset | None = None,
        weights: ArrayLike | None = None,
        rivals: "PointSet | None" = None,
        rivals_subset: Subset | None = None,
        **options: Unpack[Options],
    ) -> Sites:
        """The k of these points that would each, as a site, win the greatest weight of customers.

        A site wins a customer that is within `max_distance` and has no rival strictly nearer.
        """
        demand = self._other(customers, customers_subset, "customers") or self._indexes
        competition = sites.Competition(demand, weights, self._other(rivals, rivals_subset, "rivals"))
        return sites.best_sites(self._indexes, competition, k, options)

    def reverse_voronoi(
        self,
        extent: Box,
        *,
        rivals: "PointSet | None" = None,
        rivals_subset: Subset | None = None,
        weights: ArrayLike | None = None,
        limit: int = 1000,
        metric: str | None = None,
        subset: Subset | None = None,
        budget: Budget | None = None,
    ) -> Cells:
        """Cut `extent` into the cells in which a new site would win the same points, and return the heaviest."""
        competition = sites.Competition(self._indexes, weights, self._other(rivals, rivals_subset, "rivals", own=True))
        options = Options(metric=metric, subset=subset, budget=budget)
        return sites.reverse_voronoi(self._indexes, extent, competition, limit, options)

    def _other(self, other: "PointSet | None", subset: Subset | None, name: str, own: bool = False) -> IndexSet | None:
        if other is None and subset is None:
            return None
        return validate.other_set(self._indexes, None if other is None else other._indexes, subset, name, own=own)

    def _rank(
        self, group: ArrayLike, weights: ArrayLike | None, k: int, ranking: Ranking, by_member: bool, options: Options
    ) -> Hits:
        query = validate.group_query(self._indexes, group, weights, k, ranking, validate.scope(self._indexes, options))
        hits = planner.answer(self._indexes, query, options)
        return self._with_member_distances(hits, query.members) if by_member else hits

    def _with_member_distances(self, hits: Hits, members: Floats) -> Hits:
        table = distance_table(self.points, hits.rows, members, CODES[hits.metric])
        return new_tuple(Hits, (hits.rows, hits.distances, table, *hits[3:]))
