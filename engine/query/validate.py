"""Turn a caller's arguments into a checked query. This is the hot path, so it does each thing once."""

from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from nearfar.engine.arrays import Floats, Mask
from nearfar.engine.errors import QueryError
from nearfar.engine.indexes.tree.build import TREE, restricted
from nearfar.engine.query import checks, regions
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import EVERYWHERE, GroupQuery, PairQuery, ReverseQuery
from nearfar.engine.results import Box
from nearfar.engine.runtime.index_cache import Shelf
from nearfar.engine.runtime.index_set import Source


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


_OPTION_NAMES = Options.__optional_keys__

# The aggregate, the order, the quorum, and whether a sum's weights may be negative or all zero.
Ranking = tuple[str, str, int | None, bool]


def _scope(source: Source, options: Options) -> tuple[str, Floats, Source | None]:
    if not options:
        return source.metric, EVERYWHERE, None
    if not _OPTION_NAMES.issuperset(options):
        raise TypeError(f"unexpected keyword argument {min(options.keys() - _OPTION_NAMES)!r}")
    metric, within, subset = options.get("metric"), options.get("within"), options.get("subset")
    if subset is not None and subset._whole is not source:
        raise QueryError("`subset` was made from another point set.")
    return (
        source.metric if metric is None else checks.checked_metric(metric, source.metric),
        EVERYWHERE if within is None else regions.region_of(within, source.dimensions, source.metric),
        None if subset is None else subset._source,
    )


def group_query(
    source: Source, group: ArrayLike, weights: ArrayLike | None, k: int, ranking: Ranking, options: Options
) -> GroupQuery:
    metric, region, subset = _scope(source, options)
    aggregate, order, quorum, any_sign = ranking
    members, factors, findings = checks.checked_group(group, weights, source.dimensions, metric)
    rule = checks.checked_rule(metric, aggregate, order)
    if findings & checks.NOT_POSITIVE:
        checks.refuse_weights(findings, rule, quorum=quorum is not None, any_sign=any_sign)
    if quorum is not None:
        rule = checks.with_quorum(rule, quorum, len(members))
    k = checks.checked_count(k, "k", source.count or 1)
    signed, uniform = findings & checks.NEGATIVE != 0, not findings & checks.UNEQUAL
    return _new(GroupQuery, (members, factors, k, rule, signed, uniform, metric, region, subset))


def group_queries(
    source: Source, groups: ArrayLike, weights: ArrayLike | None, k: int, ranking: Ranking, options: Options
) -> tuple[GroupQuery, int]:
    """One query that holds all the groups' members end to end, and the size of a group."""
    members = checks.numbers(groups, "groups")
    factors = np.ones(members.shape[:2]) if weights is None else checks.numbers(weights, "weights")
    if members.ndim != 3 or not len(members) or factors.shape[:1] != members.shape[:1]:
        raise QueryError("`groups` must list at least one group of points, and `weights` a list for each group.")
    position = 0
    try:
        first = group_query(source, members[0], factors[0], k, ranking, options)
        try:
            whole = group_query(source, members.reshape(-1, source.dimensions), factors.ravel(), k, ranking, options)
        except QueryError:
            for position in range(len(members)):
                group_query(source, members[position], factors[position], k, ranking, options)
            raise
    except QueryError as error:
        error.position = position
        raise
    return whole._replace(rule=first.rule), members.shape[1]


def reverse_query(
    source: Source,
    point: ArrayLike | None,
    k: int,
    row: int | None,
    rivals: Source | None,
    limit: int,
    options: Options,
) -> ReverseQuery:
    metric, region, subset = _scope(source, options)
    among, own_row = rivals or source, -1
    if rivals and (rivals.dimensions, rivals.metric == "haversine") != (source.dimensions, metric == "haversine"):
        raise QueryError(
            f"`rivals` has {rivals.dimensions}-D {rivals.metric} points, and this dataset {source.dimensions}-D "
            f"{source.metric} ones. They must match in dimensions, and in being geographic."
        )
    if (point is None) == (row is None):
        raise QueryError("Give either a `point` or a stored point's `row`, and not both.")
    if row is not None:
        if (row := checks.checked_count(row, "row", among.count, least=0)) == among.count:
            raise QueryError(f"`row` must be under {among.count}, the number of points.")
        point, own_row = among.points[row], -1 if rivals else row
    site = checks.checked_site(point, source.dimensions, metric)
    k, limit = (
        checks.checked_count(k, "k", among.count + 1),
        checks.checked_count(limit, "limit", source.count or 1),
    )
    return _new(ReverseQuery, (site, own_row, k, limit, rivals, metric, region, subset))


def pair_query(source: Source, k: int, options: Options) -> PairQuery:
    # A k of 2 or more stays so, so that which methods serve a query does not depend on the data.
    return _new(PairQuery, (checks.checked_count(k, "k", source.count**2 + 2), *_scope(source, options)))


# Makes a NamedTuple without its Python-level constructor, in half the time.
_new = tuple.__new__
