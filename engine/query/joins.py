"""Joins: every point's partners, in its own set or in another."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nearfar.engine.errors import QueryError
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree import partners_count, partners_list
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES, summarise
from nearfar.engine.indexes.tree.partners import NO_ROW, OWN_ROW, ROWS_UP_TO_OWN, Rules
from nearfar.engine.indexes.tree.partners_setup import in_region, live_count, pair_sides
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query import checks, planner, validate
from nearfar.engine.query.budget import UNLIMITED
from nearfar.engine.query.labels import checked_labels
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
        options: Options,
    ) -> None:
        self.metric, region, subset, low, high = validate.scope(indexes, options)
        self.method, self._budget = planner.tree_or_scan(options)
        self.work = 0
        if k is None and options.get("max_distance") is None:
            raise QueryError(
                "A join needs `max_distance` or `k`. Without either, every point is every other's partner."
            )
        self._k = UNLIMITED if k is None else checks.checked_count(k, "k", (to or indexes).count or 1)
        labels = checked_labels(same, different, indexes.count, to.count if to else None)
        tree = in_region((subset or indexes).get(TREE, self.metric, self._budget), indexes.points, region)
        others = to.get(TREE, self.metric, self._budget) if to else None
        if self.method == "scan":
            refuse_past_limit(live_count(tree) * live_count(others or tree))
        self._sides = pair_sides(tree, others, (to or indexes).points, self.metric, labels)
        skip = NO_ROW if to else ROWS_UP_TO_OWN if k is None else OWN_ROW
        self._rules = Rules(CODES[self.metric], low, high, labels.same, labels.different, skip, self.method == "scan")

    def __iter__(self) -> Iterator[Pairs]:
        for rows, distances, work in partners_list.in_pieces(*self._sides, self._rules, self._k, self._budget):
            self.work += work
            yield Pairs(rows, distances, self.metric, self.method, work)

    def count(self) -> int:
        """How many pairs there are. That takes far less than listing them where each point has many partners."""
        probes, partners = self._sides
        # Whole nodes cannot be counted by their rows, so each pair is counted from both ends.
        twice = self._rules.skip == ROWS_UP_TO_OWN
        rules, sizes = self._rules._replace(skip=OWN_ROW) if twice else self._rules, summarise(partners.tree, NO_VALUES)
        total, work = partners_count.total(probes, partners, rules, sizes, self._k, self._budget)
        self.work += work
        return total // 2 if twice else total


def collected(join: Join) -> Pairs:
    pieces = [Pairs(np.empty((0, 2), np.int64), np.empty(0), join.metric, join.method, 0), *join]
    rows, distances = (np.concatenate([piece[field] for piece in pieces]) for field in (0, 1))
    return Pairs(rows, distances, join.metric, join.method, join.work)
