"""A set of points, and the queries on it."""

import io
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, Unpack, overload

from numpy.typing import ArrayLike

from nearfar.engine import saving
from nearfar.engine.arrays import Floats, Mask
from nearfar.engine.errors import QueryError
from nearfar.engine.frames.axes import Axes, checked_points, is_plain, read_points
from nearfar.engine.frames.columns import index_of, plain_column, plain_labels
from nearfar.engine.indexes.tree import radii_cache
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.scores import distance_table
from nearfar.engine.query import batches, planner, sites, validate
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.query.joins import Join, collected
from nearfar.engine.query.labels import NO_LABELS, checked_labels
from nearfar.engine.query.methods import METHODS, TABLE
from nearfar.engine.query.shortcuts import Shortcuts
from nearfar.engine.query.types import new_tuple
from nearfar.engine.query.validate import FARTHEST_SUM, NEAREST_MAX, NEAREST_SUM, Narrowing, Options, Ranking, Subset
from nearfar.engine.regions import boxes
from nearfar.engine.results import BatchHits, Box, Cells, Hits, Pairs, ReverseHits, Sites, WeightedReverseHits
from nearfar.engine.runtime.index_cache import IndexCache, IndexStore
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.memory import MemoryBudget

_SHARED_MEMORY = MemoryBudget()
# Attributes that a pickle leaves out, since they are made again from what `save` writes.
_DERIVED = {"points", "metric", "dimensions", "bounds", "_indexes", "_axes", "_frame_index", "_shortcuts"}


class _Shape(Protocol):
    @property
    def __geo_interface__(self) -> Any: ...


# Rows of numbers, a DataFrame, anything from GeoPandas, or shapely points.
Points = ArrayLike | _Shape | Sequence[_Shape]
# Columns of labels, or in a join with `to`, pairs of them.
JoinLabels = Sequence[ArrayLike] | Sequence[tuple[ArrayLike, ArrayLike]]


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

    The points may be a DataFrame, a GeoDataFrame, a GeoSeries or shapely points too, here and in every query.
    The metric is `l2` by default, or `haversine` for a geographic coordinate system.

    The points never change. Indexes are built by `prepare`, or when a query first needs them, and any number
    of threads may query at once. Invalid input raises `QueryError`. Distances are right to 1e-9 relative.
    """

    def __init__(
        self,
        points: Points,
        metric: str | None = None,
        *,
        store: IndexStore | None = None,
        memory: MemoryBudget | None = None,
    ) -> None:
        array, metric, axes = read_points(points, metric)
        self._adopt(IndexSet(array, metric, IndexCache(store, memory or _SHARED_MEMORY)), axes)
        self._frame_index = index_of(points)

    def _adopt(self, indexes: IndexSet, axes: Axes) -> None:
        self.points: Floats = indexes.points
        self.metric: str = indexes.metric
        self.dimensions: int = indexes.dimensions
        self._indexes, self._axes, self._frame_index = indexes, axes, None
        self._shortcuts = Shortcuts(indexes)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        facts = [f"{len(self):,} point{'s' * (len(self) != 1)}", f"{self.dimensions}-D", self.metric]
        facts += [f"columns {list(self._axes.columns)}"] if self._axes.columns else []
        facts += [f"{self._axes.crs:.40}"] if self._axes.crs else []
        return f"<{type(self).__name__}: {', '.join(facts)}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the points and the indexes built so far to one file, which replaces any other only once it is whole."""
        saving.write_atomically(Path(path), lambda file: saving.write(file, self._indexes, self._axes))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, memory: MemoryBudget | None = None) -> Self:
        """Read what `save` wrote, in this release or an earlier one."""
        loaded = cls.__new__(cls)
        with Path(path).open("rb") as file:
            loaded._adopt(*saving.read(file, repr(os.fspath(path)), memory or _SHARED_MEMORY))
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds what `save` writes, and any attributes that a subclass has added."""
        saving.write(file := io.BytesIO(), self._indexes, self._axes)
        added = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return added | {"_saved": file.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(*saving.read(io.BytesIO(state.pop("_saved")), "The pickle", _SHARED_MEMORY))
        vars(self).update(state)

    def __copy__(self) -> Self:
        """It shares the indexes, so the original's subsets suit it too."""
        copied = type(self).__new__(type(self))
        vars(copied).update(vars(self))
        return copied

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
        return self._subset(mask, "mask")

    def without(self, rows: ArrayLike, subset: Narrowing = None) -> Subset:
        """Narrow queries to all but these rows, of the whole set or of `subset`. Only the first call makes a pass."""
        return validate.subset_without(self._indexes, rows, None if subset is None else self._subset(subset, "subset"))

    def inside(self, box: Box) -> Mask:
        """Which rows lie in a box."""
        return boxes.inside(self.points, boxes.boxes_of(box, self.dimensions, self.metric))

    def ann(
        self,
        group: Points,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k points with the smallest sum of weighted distances to the group."""
        return self._rank(group, weights, k, NEAREST_SUM, member_distances, options)

    def afn(
        self,
        group: Points,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k points with the largest sum of weighted distances to the group."""
        return self._rank(group, weights, k, FARTHEST_SUM, member_distances, options)

    def ann_max(
        self,
        group: Points,
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> Hits:
        """The k points whose largest weighted distance to a member is smallest."""
        return self._rank(group, weights, k, NEAREST_MAX, member_distances, options)

    def group_knn(
        self,
        group: Points,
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

    def group_knn_arrays(
        self,
        groups: Points | Sequence[Points],
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        aggregate: str = "sum",
        order: str = "nearest",
        quorum: int | None = None,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> BatchHits:
        """`group_knn` for each of q groups of one size, on every core: `groups` is q × m × d, and `weights` q × m."""
        ranking = Ranking(aggregate, order, quorum, any_sign=True)
        self._read_options(options)
        query, size = validate.group_batch(self._indexes, self._axes.groups(groups), weights, k, ranking, options)
        found = batches.answer_batch(self._indexes, query, size, ranking, options)
        return (
            batches.with_member_distances(found, query.members, self.points, found.rows) if member_distances else found
        )

    def group_knn_batch(
        self,
        groups: Points | Sequence[Points],
        weights: ArrayLike | None = None,
        k: int = 1,
        *,
        aggregate: str = "sum",
        order: str = "nearest",
        quorum: int | None = None,
        member_distances: bool = False,
        **options: Unpack[Options],
    ) -> list[Hits]:
        """`group_knn_arrays`, as a `Hits` for each group."""
        return self.group_knn_arrays(
            groups,
            weights,
            k,
            aggregate=aggregate,
            order=order,
            quorum=quorum,
            member_distances=member_distances,
            **options,
        ).split()

    @overload
    def reverse_nn(
        self,
        point: Points | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | Points | None" = None,
        rivals_subset: Narrowing = None,
        weights: None = None,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> ReverseHits: ...

    @overload
    def reverse_nn(
        self,
        point: Points | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | Points | None" = None,
        rivals_subset: Narrowing = None,
        weights: ArrayLike,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> WeightedReverseHits: ...

    def reverse_nn(
        self,
        point: Points | None = None,
        k: int = 1,
        *,
        row: int | None = None,
        rivals: "PointSet | Points | None" = None,
        rivals_subset: Narrowing = None,
        weights: ArrayLike | None = None,
        limit: int = 1000,
        **options: Unpack[Options],
    ) -> ReverseHits | WeightedReverseHits:
        """The points for which fewer than k rivals are strictly nearer than the site: the nearest `limit` of them.

        Rivals are this set's other points, or all those of `rivals`; `rivals_subset` narrows either. The site is
        `point`, or the rival at `row`. On the sphere, distances within a micrometre of each other are tied.
        The result is `ReverseHits`, or with `weights` for this set's points, `WeightedReverseHits`.
        """
        among = None
        if rivals is not None or rivals_subset is not None:
            among = self._other(rivals, rivals_subset, "rivals", own=True)
        site: Any = point if point is None or is_plain(point) else self._axes.point(point, "point")
        if weights is not None:
            weights = plain_column(weights, "weights", self._frame_index)
        if options:
            self._read_options(options)
        elif among is weights is row is None and site is not None and type(k) is type(limit) is int and k == 1:
            return self._shortcuts.reverse(site, limit)
        query = validate.reverse_query(self._indexes, site, k, row, among, limit, weights, options)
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
        labels = NO_LABELS
        if len(same) or len(different):
            same = plain_labels(same, "same", self._frame_index)
            labels = checked_labels(same, plain_labels(different, "different", self._frame_index), len(self))
        elif type(k) is int and (not options or (len(options) == 1 and "within" in options)):
            return self._shortcuts.pairs(k, options.get("within"))
        self._read_options(options)
        return planner.answer(self._indexes, validate.pair_query(self._indexes, k, labels, options), options)

    def join(
        self,
        to: "PointSet | Points | None" = None,
        k: int | None = None,
        *,
        to_subset: Narrowing = None,
        same: JoinLabels = (),
        different: JoinLabels = (),
        limit: int | None = None,
        **options: Unpack[Options],
    ) -> Pairs:
        """All the pairs that `iter_join` finds, at once."""
        return collected(
            self.iter_join(to, k, to_subset=to_subset, same=same, different=different, limit=limit, **options)
        )

    def iter_join(
        self,
        to: "PointSet | Points | None" = None,
        k: int | None = None,
        *,
        to_subset: Narrowing = None,
        same: JoinLabels = (),
        different: JoinLabels = (),
        limit: int | None = None,
        **options: Unpack[Options],
    ) -> Join:
        """Each point's k nearest partners in `to`, or all of those within `max_distance`, a piece at a time.

        With no `to`, the partners are this set's other points, and with no k either, each pair comes once.
        With `to`, each item of `same` and `different` is a pair of columns: this set's labels, and those of `to`.
        """
        partners = self._as_set(to, "to")
        row_labels = self._frame_index, None if partners is None else partners._frame_index
        same = plain_labels(same, "same", *row_labels, paired=partners is not None)
        different = plain_labels(different, "different", *row_labels, paired=partners is not None)
        self._read_options(options)
        return Join(self._indexes, self._other(partners, to_subset, "to"), k, same, different, limit, options)

    def best_sites(
        self,
        customers: "PointSet | Points",
        k: int = 1,
        *,
        customers_subset: Narrowing = None,
        weights: ArrayLike | None = None,
        rivals: "PointSet | Points | None" = None,
        rivals_subset: Narrowing = None,
        **options: Unpack[Options],
    ) -> Sites:
        """The k of these points that would each, as a site, win the greatest weight of customers.

        A site wins a customer that is within `max_distance` and has no rival strictly nearer.
        """
        won = self._as_set(customers, "customers")
        demand = self._other(won, customers_subset, "customers") or self._indexes
        weights = plain_column(weights, "weights", (self if won is None else won)._frame_index)
        self._read_options(options)
        competition = sites.Competition(demand, weights, self._other(rivals, rivals_subset, "rivals"))
        return sites.best_sites(self._indexes, competition, k, options)

    def reverse_voronoi(
        self,
        extent: Box,
        *,
        rivals: "PointSet | Points | None" = None,
        rivals_subset: Narrowing = None,
        weights: ArrayLike | None = None,
        limit: int = 1000,
        metric: str | None = None,
        subset: Narrowing = None,
        budget: Budget | None = None,
    ) -> Cells:
        """Cut `extent` into the cells in which a new site would win the same points, and return the heaviest."""
        weights = plain_column(weights, "weights", self._frame_index)
        competition = sites.Competition(self._indexes, weights, self._other(rivals, rivals_subset, "rivals", own=True))
        options = Options(metric=metric, subset=subset, budget=budget)
        self._read_options(options)
        return sites.reverse_voronoi(self._indexes, extent, competition, limit, options)

    def _subset(self, given: Any, name: str) -> Subset:
        if isinstance(given, Subset):
            return given
        return validate.subset_of(self._indexes, plain_column(given, name, self._frame_index), name)

    def _read_options(self, options: Options) -> None:
        """Replace a mask by a subset, and frames and shapes by coordinates."""
        if "subset" in options and (subset := options["subset"]) is not None and type(subset) is not Subset:
            options["subset"] = self._subset(subset, "subset")
        if "polygon" in options or "circles" in options:
            self._axes.read_regions(options)

    def _as_set(self, other: "PointSet | Points | None", name: str) -> "PointSet | None":
        """Points that are no set yet become one, for this query alone, in this set's coordinates."""
        if other is None:
            return None
        if isinstance(other, PointSet):
            if other._axes != self._axes:
                self._axes.check_match(other._axes, name)
            return other
        points = checked_points(self._axes.points(other, name), self.metric, name)
        made = PointSet(points, self.metric, memory=self._indexes.cache.memory)
        made._frame_index = index_of(other)
        return made

    def _other(
        self, given: "PointSet | Points | None", subset: Narrowing, name: str, own: bool = False
    ) -> IndexSet | None:
        other = self._as_set(given, name)
        kept = None if subset is None else (self if other is None else other)._subset(subset, f"{name}_subset")
        return validate.other_set(self._indexes, None if other is None else other._indexes, kept, name, own=own)

    def _rank(self, group: Any, weights: Any, k: int, ranking: Ranking, by_member: bool, options: Options) -> Hits:
        if not is_plain(group):
            weights = plain_column(weights, "weights", index_of(group))
            group = self._axes.points(group, "group")
        if not (options or by_member) and ranking.quorum is None and type(k) is int:
            return self._shortcuts.group(group, weights, k, ranking)
        self._read_options(options)
        query = validate.group_query(self._indexes, group, weights, k, ranking, validate.scope(self._indexes, options))
        hits = planner.answer(self._indexes, query, options)
        if not by_member:
            return hits
        table = distance_table(self.points, hits.rows, query.members, CODES[hits.metric])
        return new_tuple(Hits, (hits.rows, hits.distances, table, *hits[3:]))
