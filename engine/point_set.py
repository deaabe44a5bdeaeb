"""A set of points, and the queries on it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from engine import batches, checks, planner, regions
from engine.arrays import Floats, Mask
from engine.budget import NO_BUDGET, Budget
from engine.errors import QueryError
from engine.indexes.tree import radii
from engine.indexes.tree.build import TREE, restricted
from engine.kernels.scores import distance_table
from engine.memory import MemoryBudget
from engine.methods import METHODS, TABLE
from engine.queries import EVERYWHERE, GroupQuery, PairQuery, ReverseQuery
from engine.results import Box, Hits, Pairs, ReverseHits
from engine.shelf import IndexStore, Shelf
from engine.source import IndexKind, Source

_SHARED_MEMORY = MemoryBudget()


class IndexInfo(NamedTuple):
    """`state` is `building`, `ready` or `failed`."""

    method: str
    metric: str
    state: str
    bytes: int


class Subset:
    """Some rows of one point set, from `PointSet.subset`. Keep it: queries on it make no pass over the data."""

    def __init__(self, whole: Source, keep: Mask) -> None:
        tree = restricted(whole.index(TREE, whole.metric), keep)
        self.nbytes: int = tree.live.nbytes + tree.boxes.nbytes
        self._whole, self._source = whole, Source(whole.points, whole.metric, Shelf(None, whole.shelf.memory))
        self._source.essentials |= {(TREE, metric): tree for metric in checks.METRICS}


class Options(TypedDict, total=False):
    """The keywords that every query takes."""

    metric: str | None  # another flat metric than the point set's own
    method: str  # one of METHODS; by default `auto`
    within: Box | None
    subset: Subset | None
    budget: Budget | None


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
        self._source = Source(self.points, metric, Shelf(store, memory or _SHARED_MEMORY))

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
        able, names = [row for row in TABLE if row.applies_to(self.dimensions, self.metric)], set(methods)
        if unfit := names - {"all", "auto", *(row.name for row in able)}:
            name = min(unfit)
            cause = f"does not apply to {self.dimensions}-D {self.metric} points" if name in METHODS else "is no method"
            choices = ", ".join(dict.fromkeys(row.name for row in able))
            raise QueryError(f"`indexes` lists {name!r}, which {cause}. Choose from: all, {choices}.")
        self._source.index(TREE, self.metric)
        radii.if_affordable(self._source, self.metric, 1, None, NO_BUDGET, start=False)
        for row in able:
            if row.kind and names & {"all", row.name}:
                self._source.index(row.kind, self.metric)

    def indexes(self) -> list[IndexInfo]:
        """What is built, stored or under way, by method and metric. Methods that share an index each list it."""
        users: list[tuple[str, IndexKind[Any]]] = [("tree", TREE), ("tree", radii.RADII)]
        users += [(row.name, row.kind) for row in TABLE if row.kind]
        parts: dict[tuple[str, str], list[tuple[str, int]]] = {}
        states = self._source.shelf.states()
        for name, kind in users:
            for key, state in sorted(states.items()):
                if (key.name, key.format) == (kind.name, kind.format):
                    parts.setdefault((name, key.metric), []).append(state)
        return [IndexInfo(*slot, states[0][0], sum(size for _, size in states)) for slot, states in parts.items()]

    def subset(self, mask: ArrayLike) -> Subset:
        """Narrow queries to the rows where `mask` is true."""
        keep = np.asarray(mask)
        if keep.shape != (len(self),) or keep.dtype != bool:
            raise QueryError(f"`mask` must hold {len(self)} booleans, one for each point.")
        return Subset(self._source, keep)

    def inside(self, box: Box) -> Mask:
        """Which rows lie in a box."""
        return regions.inside(self.points, regions.region_of(box, self.dimensions, self.metric))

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
        return self._rank(group, weights, k, "sum", "nearest", None, False, member_distances, options)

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
        return self._rank(group, weights, k, "sum", "farthest", None, False, member_distances, options)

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
        return self._rank(group, weights, k, "max", "nearest", None, False, member_distances, options)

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
        return self._rank(group, weights, k, aggregate, order, quorum, True, member_distances, options)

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
        members = checks.numbers(groups, "groups", copy=None)
        factors = np.ones(members.shape[:2]) if weights is None else checks.numbers(weights, "weights", copy=None)
        if members.ndim != 3 or not len(members) or factors.shape[:1] != members.shape[:1]:
            raise QueryError("`groups` must list at least one group of points, and `weights` a list for each group.")
        settings, size = (k, aggregate, order, quorum, True, options), members.shape[1]
        try:
            first = self._group_query(members[0], factors[0], *settings)
            whole = self._group_query(members.reshape(-1, self.dimensions), factors.ravel(), *settings)
            query = first._replace(members=whole.members, weights=whole.weights)
            answers = batches.answer_many(
                self._source, query, size, options.get("method", "auto"), options.get("budget") or NO_BUDGET
            )
        except QueryError:
            # Find the culprit. Checks come before any search, and a method that cannot serve fails at once.
            for position in range(len(members)):
                try:
                    query = self._group_query(members[position], factors[position], *settings)
                    planner.plan_for(self._source, query, options.get("method", "auto"))
                except QueryError as error:
                    error.position = position
                    raise error from None
            raise
        hits = [Hits(rows, distances, None, query.metric, name, work) for (rows, distances, work), name in answers]
        if not member_distances:
            return hits
        each_group = query.members.reshape(members.shape)
        return [
            hit._replace(member_distances=distance_table(self.points, hit.rows, group, query.rule.metric))
            for hit, group in zip(hits, each_group, strict=True)
        ]

    def reverse_nn(
        self,
        point: ArrayLike | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | None" = None,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> ReverseHits:
        """The points for which fewer than k rivals are strictly nearer than the site: the nearest `limit` of them.

        Rivals are this set's other points, or all those of `rivals`. The site is `point`, or the rival at `row`.
        """
        metric, region, subset = self._scope(options)
        among = self if rivals is None else rivals
        if (among.dimensions, among.metric == "haversine") != (self.dimensions, self.metric == "haversine"):
            raise QueryError(
                f"`rivals` has {among.dimensions}-D {among.metric} points, and this dataset {self.dimensions}-D "
                f"{self.metric} ones. They must match in dimensions, and in being geographic."
            )
        if (point is None) == (row is None):
            raise QueryError("Give either a `point` or a stored point's `row`, and not both.")
        if row is not None and (row := checks.checked_count(row, "row", 0)) >= len(among):
            raise QueryError(f"`row` is {row}, but there are only {len(among)} points.")
        query = ReverseQuery(
            checks.checked_site(among.points[row] if point is None else point, self.dimensions, metric),
            row if row is not None and rivals is None else -1,
            min(checks.checked_count(k, "k"), len(among.points) + 1),
            min(checks.checked_count(limit, "limit"), len(self.points) or 1),
            None if rivals is None else rivals._source,
            metric,
            region,
            subset,
        )
        found, name = planner.answer(
            self._source, query, options.get("method", "auto"), options.get("budget") or NO_BUDGET
        )
        return ReverseHits(found[0], found[1], found[2], found[3], metric, name, found[4])

    def closest_pair(self, k: int = 1, **options: Unpack[Options]) -> Pairs:
        """The k closest pairs of points. Two points at one place are a pair at distance 0."""
        query = PairQuery(min(checks.checked_count(k, "k"), len(self.points) ** 2 + 2), *self._scope(options))
        found, name = planner.answer(
            self._source, query, options.get("method", "auto"), options.get("budget") or NO_BUDGET
        )
        return Pairs(found[0], found[1], query.metric, name, found[2])

    def _scope(self, options: Options) -> tuple[str, Floats, Source | None]:
        if not options:
            return self.metric, EVERYWHERE, None
        if not options.keys() <= Options.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {min(options.keys() - Options.__optional_keys__)!r}")
        metric, within, subset = options.get("metric"), options.get("within"), options.get("subset")
        if subset is not None and subset._whole is not self._source:
            raise QueryError("`subset` was made from another point set.")
        return (
            self.metric if metric is None else checks.checked_metric(metric, self.metric),
            EVERYWHERE if within is None else regions.region_of(within, self.dimensions, self.metric),
            None if subset is None else subset._source,
        )

    def _group_query(
        self,
        group: ArrayLike,
        weights: ArrayLike | None,
        k: int,
        aggregate: str,
        order: str,
        quorum: int | None,
        any_sign: bool,
        options: Options,
    ) -> GroupQuery:
        metric, region, subset = self._scope(options)
        members, factors, findings = checks.checked_group(group, weights, self.dimensions, metric)
        rule = checks.checked_rule(metric, aggregate, order)
        if findings & (checks.NEGATIVE | checks.ZERO):
            checks.refuse_weights(findings, rule, quorum=quorum is not None, any_sign=any_sign)
        if quorum is not None:
            rule = checks.with_quorum(rule, quorum, len(members))
        k = min(checks.checked_count(k, "k"), len(self.points) or 1)
        signed, uniform = findings & checks.NEGATIVE != 0, not findings & checks.UNEQUAL
        return GroupQuery(members, factors, k, rule, signed, uniform, metric, region, subset)

    def _rank(
        self,
        group: ArrayLike,
        weights: ArrayLike | None,
        k: int,
        aggregate: str,
        order: str,
        quorum: int | None,
        any_sign: bool,
        member_distances: bool,
        options: Options,
    ) -> Hits:
        query = self._group_query(group, weights, k, aggregate, order, quorum, any_sign, options)
        found, name = planner.answer(
            self._source, query, options.get("method", "auto"), options.get("budget") or NO_BUDGET
        )
        table = distance_table(self.points, found[0], query.members, query.rule.metric) if member_distances else None
        return Hits(found[0], found[1], table, query.metric, name, found[2])
