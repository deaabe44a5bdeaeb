"""Find, count or rank the partners that probes have across shards, with the search that joins use in each shard."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, frozen
from nearfar.engine.indexes.tree import partners_count, partners_list
from nearfar.engine.indexes.tree.build import tree_of
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES, Summary, summarise
from nearfar.engine.indexes.tree.partners import Rules, Side
from nearfar.engine.indexes.tree.partners_setup import labelled_side, side
from nearfar.engine.query.budget import UNLIMITED, Budget
from nearfar.engine.query.types import EVERYWHERE, PairsFound
from nearfar.engine.shards.keys import keys_of
from nearfar.engine.shards.probes import Round, rounds
from nearfar.engine.shards.selection import Filter, Points, Selection
from nearfar.engine.shards.shard_set import Label, Shard, indexes_of, same_region


class Found(NamedTuple):
    """Pairs of a probe, by its place, and a partner."""

    probes: Ints
    keys: Ints
    distances: Floats

    def take(self, places: Any) -> "Found":
        return Found(self.probes[places], self.keys[places], self.distances[places])

    def ranks(self) -> Ints:
        """Each pair's place among those of its probe."""
        places = np.arange(len(self.probes))
        return places - np.maximum.accumulate(np.where(np.diff(self.probes, prepend=-1) != 0, places, 0))


NOTHING = Found(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_FEW_PROBES = 1000
_EVERY_POINT = Filter(None, EVERYWHERE, None)


class _Terms(NamedTuple):
    """What a shard is told besides the probes."""

    passing: Filter
    labels: tuple[Label, ...]
    metric: str
    rules: Rules


class PartnerSearch:
    """`work` adds up what its searches have taken."""

    def __init__(self, among: Selection, metric: str, rules: Rules) -> None:
        self.among, self.metric, self.rules, self.work = among, metric, rules, 0

    def nearest(self, probes: Points, k: int) -> Found:
        """Each probe's k nearest partners: by probe, then nearest first, then in upload order."""
        found, reach = NOTHING, self._reach(probes)
        for visits in rounds(probes.points, reach, self.among, self.metric, results=1 if k == UNLIMITED else k):
            parts = [found]
            for number, (rows, distances, work) in zip(visits, self.ask(visits, probes, _nearest, k), strict=True):
                parts.append(Found(visits[number][rows[:, 0]], keys_of(rows[:, 1], number), distances))
                self.work += work
            found = _merged(parts)
            if k < UNLIMITED:
                ranks = found.ranks()
                kth, found = found.take(ranks == k - 1), found.take(ranks < k)
                if not self.rules.scan:
                    ties = self.rules.earliest_of_ties
                    reach[kth.probes] = kth.distances if ties else np.nextafter(kth.distances, -np.inf)
        return found

    def counts(self, probes: Points, enough: int) -> Ints:
        """How many partners each probe has, up to `enough`."""
        counts, reach = np.zeros(len(probes.keys), np.int64), self._reach(probes)
        for visits in rounds(probes.points, reach, self.among, self.metric):
            for places, (found, work) in zip(visits.values(), self.ask(visits, probes, _counts, enough), strict=True):
                counts[places] += found
                self.work += work
            reach[counts >= enough] = -np.inf
        return np.minimum(counts, enough)

    def closest(self, visits: Round, probes: Points, k: int) -> Found:
        """The k closest pairs that each of a round's shards has with its probes, in no order."""
        parts = [NOTHING]
        for number, (rows, distances, work) in zip(visits, self.ask(visits, probes, _closest, k), strict=True):
            parts.append(Found(visits[number][rows[:, 0]], keys_of(rows[:, 1], number), distances))
            self.work += work
        return Found(*map(np.concatenate, zip(*parts, strict=True)))

    def ask(self, visits: Round, probes: Points, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        terms = _Terms(self.among.filter, self.among.labels, self.metric, self.rules)
        calls = [(number, function, (probes.take(places), terms, *arguments)) for number, places in visits.items()]
        return self.among.shards.run(calls, self.among.budget)

    def _reach(self, probes: Points) -> Floats:
        return np.full(len(probes.keys), np.inf if self.rules.scan else self.rules.max_distance)


def _merged(parts: list[Found]) -> Found:
    """Each part is in order already, so only the probes that occur in several need their partners sorted."""
    parts = [part for part in parts if len(part.probes)] or [NOTHING]
    if len(parts) == 1:
        return parts[0]
    found = Found(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(found.probes, kind="stable")
    probes, origins = found.probes[order], np.repeat(np.arange(len(parts)), [len(part.probes) for part in parts])[order]
    is_mixed = np.zeros(probes[-1] + 1, bool)
    is_mixed[probes[1:][(np.diff(probes) == 0) & (np.diff(origins) != 0)]] = True
    places = np.flatnonzero(is_mixed[probes])
    mixed = found.take(order[places])
    order[places] = order[places][np.lexsort((mixed.keys, mixed.distances, mixed.probes))]
    return found.take(order)


def sides(shard: Shard, budget: Budget, probes: Points, terms: _Terms) -> tuple[Side, Side]:
    passing, labels, metric, rules = terms

    def make() -> tuple[Side, int]:
        indexes, codes = indexes_of(shard, passing.subset, budget), [label(shard, budget) for label in labels]
        made = labelled_side(indexes, same_region(passing.region), metric, codes, rules.same, budget)
        return made, made.tree.live.nbytes + (len(labels) and sum(array.nbytes for array in (*made.tree, made.labels)))

    # Without a region, `labelled_side` does its own caching.
    cache, key = indexes_of(shard, None, budget).cache, ("partners", passing.key, labels, rules.same)
    partners = cache.derived(key, [], make) if len(passing.region) else make()[0]
    codes = [label.encode(shard, values, budget) for label, values in zip(labels, probes.labels, strict=True)]
    return side(tree_of(frozen(probes.points), metric), codes), partners


def _with_seq(shard: Shard, found: PairsFound) -> PairsFound:
    rows, distances, work = found
    return np.column_stack([rows[:, 0], shard.seq[rows[:, 1]]]), distances, work


def _nearest(shard: Shard, budget: Budget, probes: Points, terms: _Terms, k: int) -> PairsFound:
    pieces = partners_list.in_pieces(*sides(shard, budget, probes, terms), terms.rules, min(k, len(shard.seq)), budget)
    rows, distances, works = zip(*pieces, strict=True)
    return _with_seq(shard, (np.concatenate(rows), np.concatenate(distances), sum(works)))


def _closest(shard: Shard, budget: Budget, probes: Points, terms: _Terms, k: int) -> PairsFound:
    most = min(k, len(probes.keys) * len(shard.seq))
    if len(probes.keys) <= _FEW_PROBES and (terms.labels or len(terms.passing.region)) and not terms.rules.scan:
        # Marking a region or arranging labels takes a pass. Often no probe has any point within reach, and needs none.
        anywhere = _Terms(_EVERY_POINT, (), terms.metric, terms.rules._replace(same=0, different=0))
        if not len((found := _closest(shard, budget, probes._replace(labels=[]), anywhere, 1))[0]):
            return found
    return _with_seq(
        shard, partners_list.closest(*sides(shard, budget, probes, terms), terms.rules, most, budget, UNLIMITED)
    )


def _counts(shard: Shard, budget: Budget, probes: Points, terms: _Terms, enough: int) -> tuple[Ints, int]:
    own, partners = sides(shard, budget, probes, terms)

    def make() -> tuple[Summary, int]:
        summary = summarise(partners.tree, NO_VALUES)
        return summary, sum(array.nbytes for array in summary)

    sizes = indexes_of(shard, None, budget).cache.derived("sizes", [partners.tree.live], make)
    totals = partners_count.count(own, partners, terms.rules, sizes, sizes, budget, enough=enough)
    counts = np.empty(len(probes.keys), np.int64)
    counts[totals.rows] = totals.counts
    return counts, totals.work
