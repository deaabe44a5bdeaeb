"""The best sites across shards. The sites, their customers and their rivals may each be sharded."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, frozen
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree import partners_count
from nearfar.engine.indexes.tree.build import TREE, tree_of
from nearfar.engine.indexes.tree.node_summaries import cached_weights
from nearfar.engine.indexes.tree.partners import Rules, Side
from nearfar.engine.indexes.tree.partners_count import COUNT, GROUP, NO_GROUP, WEIGHT
from nearfar.engine.indexes.tree.partners_setup import side
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.sites import RIVALS_LISTED, check_not_negative, rounded, side_by_rival
from nearfar.engine.query.validate import Subset
from nearfar.engine.results import RIVAL_SHARE, Sites
from nearfar.engine.shards.probes import rounds
from nearfar.engine.shards.radii import Derived, Rivals, run_with
from nearfar.engine.shards.selection import Points, Selection
from nearfar.engine.shards.shard_set import Recipe, Shard, indexes_of

_NO_RIVAL = -1
_SHARE = np.dtype([("site", np.int64), *RIVAL_SHARE.descr])


class _Terms(NamedTuple):
    """What a shard of customers is told besides the sites."""

    subset: Recipe[Subset] | None
    weights: Recipe[Floats] | None
    metric: str
    rules: Rules


class _ByRival(NamedTuple):
    """A shard's customers with their radii. Their label is the place of their nearest rival among `rivals`."""

    customers: Side
    rivals: Ints


class SiteSearch:
    """Sites are the probes. Each shard of customers counts what they win there, and the counts add up."""

    def __init__(self, customers: Selection, weights: Any, rivals: Rivals | None, metric: str, rules: Rules) -> None:
        self._customers, self._rivals, self._work = customers, rivals, 0
        self._terms = _Terms(customers.filter.subset, weights, metric, rules)
        if weights is not None:
            customers.shards.each(customers.numbers, _check_weights, customers.budget, weights)

    def best(self, sites: Selection, k: int) -> Sites:
        rivals, rules = self._rivals, self._terms.rules
        if rules.scan:
            rival_count = rivals.shards.whole.count if rivals else 0
            refuse_past_limit(self._customers.total * (sites.total + rival_count))
        best, counts, weights = sites.joined([]), np.empty(0, np.int64), np.empty(0)
        for chunk in sites.in_chunks():
            won, weight = np.zeros(len(chunk.keys), np.int64), np.zeros(len(chunk.keys))
            for places, found in self._visit(chunk, _totals):
                won[places] += found[0]
                weight[places] += found[1]
            best, counts, weights = (
                sites.joined([best, chunk]),
                np.append(counts, won),
                np.append(weights, rounded(weight)),
            )
            order = np.lexsort((best.keys, -weights))[:k]
            best, counts, weights = best.take(order), counts[order], weights[order]
        shares = self._taken_from(best) if rivals else [np.empty(0, RIVAL_SHARE)] * len(counts)
        work = self._work + (rivals.work if rivals else 0)
        return Sites(best.keys, counts, weights, shares, self._terms.metric, "scan" if rules.scan else "tree", work)

    def _taken_from(self, sites: Points) -> list[np.ndarray]:
        """A rival's customers may lie in several shards, so each lists every rival that loses any."""
        parts = [np.empty(0, _SHARE)]
        for places, (shares,) in self._visit(sites, _shares):
            shares["site"] = places[shares["site"]]
            parts.append(shares)
        shares = np.concatenate(parts)
        shares = shares[np.lexsort((shares["row"], shares["site"]))]
        starts = np.flatnonzero(np.diff(shares["site"], prepend=-1) | np.diff(shares["row"], prepend=-1))
        totals = shares[starts]
        totals["count"], totals["weight"] = (np.add.reduceat(shares[field], starts) for field in ("count", "weight"))
        totals["weight"] = rounded(totals["weight"])
        totals = totals[np.lexsort((totals["row"], -totals["weight"], totals["site"]))]
        by_site = np.split(totals, np.searchsorted(totals["site"], np.arange(1, len(sites.keys))))
        return [
            one[["row", "count", "weight"]][:RIVALS_LISTED].astype(RIVAL_SHARE) for one in by_site[: len(sites.keys)]
        ]

    def _visit(self, sites: Points, function: Any) -> Iterator[tuple[Ints, list[Any]]]:
        """What `function` finds in each shard of customers, after the places of the sites that went there."""
        customers, rivals, terms = self._customers, self._rivals, self._terms
        reach = np.full(len(sites.keys), np.inf if terms.rules.scan else terms.rules.max_distance)
        radii = rivals.widest().by_lane if rivals else None
        for visits in rounds(sites.points, reach, customers, terms.metric, radii=radii):
            calls = {number: (frozen(sites.points[places]), terms) for number, places in visits.items()}
            if rivals:
                derived = Derived(
                    ("nearest rivals", rivals.key, terms.subset), self._nearest_rivals, partial(_by_rival, terms.subset)
                )
                found = run_with(
                    derived, customers.shards, {n: (function, *call) for n, call in calls.items()}, customers.budget
                )
            else:
                found = customers.shards.run(
                    [(n, function, (None, *call)) for n, call in calls.items()], customers.budget
                )
            for places, (*results, work) in zip(visits.values(), found, strict=True):
                self._work += work
                yield places, results

    def _nearest_rivals(self, customers: Points) -> tuple[Any, ...]:
        assert self._rivals
        found = self._rivals.search.nearest(customers, 1)
        keys, distances = np.full(len(customers.keys), _NO_RIVAL), np.full(len(customers.keys), np.inf)
        keys[found.probes], distances[found.probes] = found.keys, found.distances
        return keys, distances


def _check_weights(shard: Shard, budget: Budget, weights: Recipe[Floats]) -> None:
    check_not_negative(weights(shard, budget))


def _by_rival(subset: Any, shard: Shard, budget: Budget, keys: Ints, distances: Floats) -> tuple[_ByRival, int]:
    indexes, (rivals, groups) = indexes_of(shard, subset, budget), np.unique(keys, return_inverse=True)
    tree = indexes.get(TREE, indexes.metric, budget)
    customers, size = side_by_rival(tree, np.where(keys == _NO_RIVAL, np.nan, groups), distances)
    return _ByRival(customers, rivals), size + rivals.nbytes


def _count(
    shard: Shard, budget: Budget, by_rival: _ByRival | None, sites: Floats, terms: _Terms, listed: int = 0
) -> partners_count.Totals:
    indexes = indexes_of(shard, terms.subset, budget)
    tree, weights = indexes.get(TREE, terms.metric, budget), terms.weights(shard, budget) if terms.weights else None
    amounts = cached_weights(indexes, tree, None), cached_weights(indexes, tree, weights)
    customers = (
        side(tree) if by_rival is None else by_rival.customers if listed else side(tree, radii=by_rival.customers.radii)
    )
    groups = len(by_rival.rivals) if by_rival and listed else 0
    probes = side(tree_of(frozen(sites), terms.metric))
    return partners_count.count(probes, customers, terms.rules, *amounts, budget, groups=groups, listed=listed)


def _totals(
    shard: Shard, budget: Budget, by_rival: _ByRival | None, sites: Floats, terms: _Terms
) -> tuple[Ints, Floats, int]:
    totals = _count(shard, budget, by_rival, sites, terms)
    order = np.argsort(totals.rows)
    return totals.counts[order], totals.weights[order], totals.work


def _shares(shard: Shard, budget: Budget, by_rival: _ByRival, sites: Floats, terms: _Terms) -> tuple[np.ndarray, int]:
    """A site that fills its list of rivals may have more, and is counted again with a longer one."""
    parts, places, listed, work = [], np.arange(len(sites)), RIVALS_LISTED, 0
    while len(places):
        totals = _count(shard, budget, by_rival, sites[places], terms, listed)
        is_full = totals.groups[:, -1, GROUP] != NO_GROUP
        probes, ranks = np.nonzero((totals.groups[:, :, GROUP] != NO_GROUP) & ~is_full[:, None])
        groups, shares = totals.groups[probes, ranks], np.empty(len(probes), _SHARE)
        shares["site"], shares["row"] = places[totals.rows[probes]], by_rival.rivals[groups[:, GROUP].astype(np.int64)]
        shares["count"], shares["weight"] = groups[:, COUNT], groups[:, WEIGHT]
        parts.append(shares)
        places, listed, work = places[totals.rows[is_full]], 8 * listed, work + totals.work
    return np.concatenate(parts), work
