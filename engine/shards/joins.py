"""Joins across shards: the probes leave their shards a piece at a time, and go to the shards within their reach."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from nearfar.engine.arrays import Mask
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree.partners import Rules
from nearfar.engine.query.budget import UNLIMITED
from nearfar.engine.results import Pairs
from nearfar.engine.shards.partners import Found, PartnerSearch
from nearfar.engine.shards.selection import Points, Selection
from nearfar.engine.shards.shard_set import CHUNK

# The first piece is short, so that a small `limit` costs little. Each next one has this many times the probes.
_FIRST_PROBES, _GROWTH, _MAX_PROBES = 256, 8, CHUNK // 4
# With more partners to a probe than this, they are counted first, to size the pieces.
_FEW_PARTNERS = 16


class ShardedJoin:
    """As `Join`. With no `to`, the probes are their own partners."""

    def __init__(self, probes: Selection, to: Selection | None, metric: str, rules: Rules, k: int, limit: int) -> None:
        self.metric, self.method = metric, "scan" if rules.scan else "tree"
        self._probes, self._k, self._limit, self._is_own = probes, k, limit, to is None
        self._once = to is None and k == UNLIMITED
        self._search = PartnerSearch(to or probes, metric, rules._replace(earliest_of_ties=limit < k))
        if rules.scan:
            refuse_past_limit(probes.total * (to or probes).total)

    @property
    def work(self) -> int:
        return self._search.work

    def __iter__(self) -> Iterator[Pairs]:
        left, start, size = self._limit, 0, _FIRST_PROBES
        while left > 0 and start < self._probes.total:
            stop = min(start + size, self._probes.total)
            # A shard lists partners that are then dropped: the probe itself, or if each pair comes once, any before it.
            wanted = min(min(self._k, left) + (stop if self._once else self._is_own), UNLIMITED)
            for probes in self._cut(self._probes.points_at(self._probes.keys_at(np.arange(start, stop))), wanted):
                work, found = self.work, self._partners(probes, wanted).take(slice(left))
                pairs = np.column_stack([probes.keys[found.probes], found.keys])
                yield Pairs(pairs, found.distances, self.metric, self.method, self.work - work)
                if (left := left - len(pairs)) <= 0:
                    return
            start, size = stop, min(size * _GROWTH, _MAX_PROBES)

    def count(self) -> int:
        total = 0
        for probes in self._probes.in_chunks():
            counts = self._search.counts(probes, min(self._k + 1, UNLIMITED)) - self._count_themselves(probes)
            total += int(np.minimum(counts, self._k).sum())
        return total // 2 if self._once else total

    def _cut(self, probes: Points, wanted: int) -> Iterator[Points]:
        """Runs of probes that have about CHUNK partners at most. One probe's partners are never cut."""
        count = len(probes.keys)
        counts = np.full(count, wanted) if wanted <= _FEW_PARTNERS else self._search.counts(probes, wanted)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // CHUNK)) + 1
        return (probes.take(slice(*span)) for span in pairwise([0, *cuts.tolist(), count]))

    def _partners(self, probes: Points, wanted: int) -> Found:
        found = self._search.nearest(probes, wanted)
        if not self._is_own:
            return found
        own = probes.keys[found.probes]
        found = found.take(own < found.keys if self._once else own != found.keys)
        return found if self._once else found.take(found.ranks() < self._k)

    def _count_themselves(self, probes: Points) -> Mask:
        rules = self._search.rules
        counted = np.full(len(probes.keys), self._is_own and rules.min_distance <= 0 <= rules.max_distance)
        for column, values in enumerate(probes.labels):
            is_missing = np.equal(values, np.array(None))  # A missing label agrees with nothing, not even itself.
            counted &= ~is_missing if column < rules.same else is_missing
        return counted
