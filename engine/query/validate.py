"""Turn a caller's arguments into a checked query. This is the hot path, so it does each thing once."""

from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from nearfar.engine.errors import QueryError
from nearfar.engine.indexes.tree.build import TREE, subset_view
from nearfar.engine.indexes.tree.exclusion import view_without
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.indexes.tree.partners_setup import live_count
from nearfar.engine.query import checks
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.labels import Labels
from nearfar.engine.query.same_kind import check_same_kind
from nearfar.engine.query.types import EVERYWHERE, NO_CUTOFFS, GroupQuery, PairQuery, ReverseQuery, Scope, new_tuple
from nearfar.engine.regions.build import region_of
from nearfar.engine.regions.circles import Circles
from nearfar.engine.regions.polygon import Geometry, Polygon
from nearfar.engine.results import Box
from nearfar.engine.runtime.index_cache import IndexCache
from nearfar.engine.runtime.index_set import IndexSet


class Subset:
    """Some rows of one point set, from `PointSet.subset` or `without`. Queries on it make no pass over the data."""

    def __init__(self, whole: IndexSet, tree: Tree, base: IndexSet | None = None) -> None:
        self.nbytes: int = tree.live.nbytes + (0 if base else tree.boxes.nbytes)
        self._whole, self._indexes = whole, IndexSet(whole.points, whole.metric, IndexCache(None, whole.cache.memory))
        self._indexes.base = base
        self._indexes.cache.loaded[TREE.slot(whole.metric)] = tree

    def __repr__(self) -> str:
        kept = live_count(self._indexes.get(TREE, self._whole.metric))
        return f"<Subset: {kept:,} of {self._whole.count:,} points>"

    @cached_property
    def _as_own_rivals(self) -> IndexSet:
        return IndexSet(self._whole.points, self._whole.metric, self._indexes.cache, own_rivals=True)


# Rows to keep: a `Subset`, or a mask, which costs a pass over the points on each call.
Narrowing = Subset | ArrayLike | None


def subset_of(whole: IndexSet, mask: ArrayLike, name: str = "mask") -> Subset:
    with suppress(ValueError):
        keep = np.asarray(mask)
        if keep.shape == (whole.count,) and keep.dtype == bool:
            return Subset(whole, subset_view(whole.get(TREE, whole.metric), keep))
    raise QueryError(f"`{name}` must hold {whole.count} booleans, one for each point.")


def subset_without(whole: IndexSet, rows: ArrayLike, subset: Subset | None) -> Subset:
    start = whole if subset is None else _indexes_of(subset, whole)
    tree = view_without(whole, start.get(TREE, whole.metric), checks.checked_rows(rows, whole.count))
    return Subset(whole, tree, start.base or start)


def _indexes_of(subset: Any, whole: IndexSet) -> IndexSet:
    if subset._whole is not whole:
        raise QueryError("`subset` was made from another point set.")
    indexes: IndexSet = subset._indexes
    return indexes


class Options(TypedDict, total=False):
    """The keywords that every query takes."""

    metric: str | None  # another flat metric than the point set's own
    method: str  # one of METHODS; by default `auto`
    within: Box | None
    polygon: Polygon | Geometry | None
    circles: Circles | None
    min_distance: float | None
    max_distance: float | None
    subset: Narrowing
    budget: Budget | None


_OPTION_NAMES = Options.__optional_keys__


class Ranking(NamedTuple):
    aggregate: str
    order: str
    quorum: int | None = None
    any_sign: bool = False  # a sum's weights may be negative, or all zero


NEAREST_SUM, FARTHEST_SUM, NEAREST_MAX = (
    Ranking("sum", "nearest"),
    Ranking("sum", "farthest"),
    Ranking("max", "nearest"),
)


def scope(indexes: IndexSet, options: Options) -> Scope:
    """Check the keywords that every query takes."""
    if not options:
        return indexes.metric, EVERYWHERE, None, -inf, inf
    if not _OPTION_NAMES.issuperset(options):
        raise TypeError(f"unexpected keyword argument {min(options.keys() - _OPTION_NAMES)!r}")
    metric, subset = options.get("metric"), options.get("subset")
    metric = indexes.metric if metric is None else checks.checked_metric(metric, indexes.metric)
    within, circles, polygon = options.get("within"), options.get("circles"), options.get("polygon")
    low, high = options.get("min_distance"), options.get("max_distance")
    has_region = within is not None or circles is not None or polygon is not None
    region = region_of(within, circles, polygon, indexes.dimensions, metric) if has_region else EVERYWHERE
    low, high = NO_CUTOFFS if low is None and high is None else checks.checked_cutoffs(low, high)
    return metric, region, None if subset is None else _indexes_of(subset, indexes), low, high


def group_query(
    indexes: IndexSet, group: ArrayLike, weights: ArrayLike | None, k: int, ranking: Ranking, narrowed: Scope
) -> GroupQuery:
    metric, region, subset, low, high = narrowed
    members, factors, flags = checks.checked_group(group, weights, indexes.dimensions, metric)
    rule, quorum = checks.checked_rule(metric, ranking.aggregate, ranking.order), ranking.quorum
    if flags & checks.NOT_POSITIVE:
        checks.check_weight_signs(flags, rule, quorum=quorum is not None, any_sign=ranking.any_sign)
    if quorum is not None:
        rule = checks.with_quorum(rule, quorum, len(members))
    k = checks.checked_count(k, "k", indexes.count or 1)
    signed, uniform = flags & checks.NEGATIVE != 0, not flags & checks.UNEQUAL
    return new_tuple(GroupQuery, (members, factors, k, rule, signed, uniform, metric, region, subset, low, high))


def group_batch(
    indexes: IndexSet, groups: ArrayLike, weights: ArrayLike | None, k: int, ranking: Ranking, options: Options
) -> tuple[GroupQuery, int]:
    """One query that holds all the groups' members end to end, and the size of a group."""
    members = checks.numbers(groups, "groups")
    factors = np.ones(members.shape[:2]) if weights is None else checks.numbers(weights, "weights")
    if members.ndim != 3 or not len(members) or factors.shape[:1] != members.shape[:1]:
        raise QueryError("`groups` must list at least one group of points, and `weights` a list for each group.")

    narrowed = scope(indexes, options)

    def one(position: int) -> GroupQuery:
        try:
            return group_query(indexes, members[position], factors[position], k, ranking, narrowed)
        except QueryError as error:
            error.position = position
            raise

    rule = one(0).rule
    try:
        whole = group_query(indexes, members.reshape(-1, indexes.dimensions), factors.ravel(), k, ranking, narrowed)
    except QueryError:
        for position in range(len(members)):  # to name the group at fault
            one(position)
        raise
    return whole._replace(rule=rule), members.shape[1]


def other_set(
    indexes: IndexSet, other: IndexSet | None, subset: Subset | None, name: str, *, own: bool = False
) -> IndexSet | None:
    """The set that the argument `name` gives, narrowed by its subset. With `own`, a subset alone is of this set."""
    if other:
        check_same_kind(f"`{name}`", other, "this dataset", indexes)
    if subset is None:
        return other
    if other is None and not own:
        raise QueryError(f"`{name}_subset` needs `{name}`.")
    if subset._whole is not (other or indexes):
        raise QueryError(f"`{name}_subset` was made from another point set.")
    return subset._indexes if other else subset._as_own_rivals


def reverse_query(
    indexes: IndexSet,
    point: ArrayLike | None,
    k: int,
    row: int | None,
    rivals: IndexSet | None,
    limit: int,
    weights: ArrayLike | None,
    options: Options,
) -> ReverseQuery:
    narrowed = scope(indexes, options)
    metric, among, own_row = narrowed[0], rivals or indexes, -1
    if (point is None) == (row is None):
        raise QueryError("Give either a `point` or a stored point's `row`, and not both.")
    if row is not None:
        if (row := checks.checked_count(row, "row", among.count, least=0)) == among.count:
            raise QueryError(f"`row` must be under {among.count}, the number of points.")
        point, own_row = among.points[row], -1 if rivals and not rivals.own_rivals else row
    site = checks.checked_site(point, indexes.dimensions, metric)
    k = checks.checked_count(k, "k", among.count + 1)
    limit = checks.checked_count(limit, "limit", indexes.count or 1, 0)
    amounts = None if weights is None else checks.checked_weights(weights, indexes.count)
    return new_tuple(ReverseQuery, (site, own_row, k, limit, rivals, amounts, *narrowed))


def pair_query(indexes: IndexSet, k: int, labels: Labels, options: Options) -> PairQuery:
    # A k of 2 or more is never cut down to 1, so that which methods serve a query does not depend on the data.
    return new_tuple(PairQuery, (checks.checked_count(k, "k", indexes.count**2 + 2), labels, *scope(indexes, options)))
