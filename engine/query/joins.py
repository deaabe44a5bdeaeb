"""Joins: every point's partners, in its own set or in another."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nearfar.engine.errors import QueryError
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree import partners_count, partners_list
from nearfar.engine.indexes.tree.partners import NO_ROW, OWN_ROW, ROWS_UP_TO_OWN, Rules
from nearfar.engine.indexes.tree.partners_setup import labelled_side, live_count
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query import checks, planner, validate
from nearfar.engine.query.budget import UNLIMITED
from nearfar.engine.query.labels import checked_labels
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.query.validate import Options
from nearfar.engine.results import Pairs
from nearfar.engine.runtime.index_set import IndexSet


class Join:
    """The pairs of a join, from `PointSet.iter_join`. Iterating finds them, as `Pairs` of about a million at most.

    `work` adds up what the pieces and `count` have taken so far.
    """

    def __init__(
        self,
        indexes: IndexSet,
        to: IndexSet | None,
        k: int | None,
        same: Sequence[Any],
        different: Sequence[Any],
        limit: int | None,
        options: Options,
    ) -> None:
        self.metric, region, subset, low, high = validate.scope(indexes, options)
        self.method, self._budget = planner.tree_or_scan(options)
        self.work = 0
        self._k, self._limit = checked_sizes(k, limit, (to or indexes).count, options)
        self._labels = labels = checked_labels(same, different, indexes.count, to.count if to else None)
        self._count, metric, budget = indexes.count, self.metric, self._budget
        self._probes = labelled_side(subset or indexes, region, metric, labels.own, 0 if to else labels.same, budget)
        self._partners = (
            labelled_side(to, EVERYWHERE, metric, labels.others, labels.same, budget) if to else self._probes
        )
        if self.method == "scan":
            refuse_past_limit(live_count(self._probes.tree) * live_count(self._partners.tree))
        skip = NO_ROW if to else ROWS_UP_TO_OWN if k is None else OWN_ROW
        self._rules = Rules(CODES[metric], low, high, labels.same, labels.different, skip, self.method == "scan")

    def __iter__(self) -> Iterator[Pairs]:
        return self._pieces(lazy=True)

    def _pieces(self, lazy: bool) -> Iterator[Pairs]:
        # No point needs more partners than are listed in all, but they must be the first that it would have had.
        left, rules = self._limit, self._rules._replace(earliest_of_ties=self._limit < self._k)
        sides = self._probes, self._partners
        pieces = partners_list.in_pieces(*sides, rules, min(self._k, left), self._budget, lazy=lazy)
        while left > 0 and (piece := next(pieces, None)):
            rows, distances, work = piece
            self.work += work
            yield Pairs(rows[:left], distances[:left], self.metric, self.method, work)
            left -= len(rows)

    def count(self) -> int:
        """How many pairs there are, `limit` aside. With many partners to a point, that is quicker than listing."""
        rules, own = self._rules, None
        if rules.skip != NO_ROW and rules.min_distance <= 0 <= rules.max_distance:
            own = np.ones(self._count, bool)
            for column in self._labels.own[rules.same :]:
                own &= np.isnan(column)  # Only a missing label differs from itself.
        counted, work = partners_count.total(
            self._probes, self._partners, rules._replace(skip=NO_ROW), self._k, own, self._budget
        )
        self.work += work
        return counted // 2 if rules.skip == ROWS_UP_TO_OWN else counted  # Those were counted from both ends.


def checked_sizes(k: int | None, limit: int | None, partners: int, options: Options) -> tuple[int, int]:
    """A join's k and limit, which are UNLIMITED if not given."""
    if k is None and options.get("max_distance") is None:
        raise QueryError("A join needs `max_distance` or `k`. Without either, every point is every other's partner.")
    return (
        UNLIMITED if k is None else checks.checked_count(k, "k", partners or 1),
        UNLIMITED if limit is None else checks.checked_count(limit, "limit", UNLIMITED, least=0),
    )


def collected(join: Join) -> Pairs:
    pieces = list(join._pieces(lazy=join._limit < UNLIMITED))
    if len(pieces) == 1:
        return pieces[0]
    pieces.append(Pairs(np.empty((0, 2), np.int64), np.empty(0), join.metric, join.method, 0))
    rows, distances = (np.concatenate([piece[field] for piece in pieces]) for field in (0, 1))
    return Pairs(rows, distances, join.metric, join.method, join.work)
