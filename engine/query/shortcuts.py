"""The fast path for queries with no keywords, of which checking and planning would take a third.

All that the planner decides for such a query depends only on its kind: its ranking, its k and so on. So the first of
a kind takes the general path, which leaves a *shortcut*: the planner's first turn, as a call of the tree's kernel that
lacks only the query's own numbers. A later query takes the general path too if that turn does not finish, or if there
is an index for `auto` to switch to. The answers and errors are the same either way.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from nearfar.engine.indexes.tree import group, large_group, pairs, reverse
from nearfar.engine.query import planner, validate
from nearfar.engine.query.checks import checked_group, checked_site
from nearfar.engine.query.labels import NO_LABELS
from nearfar.engine.query.types import new_tuple
from nearfar.engine.query.validate import Ranking
from nearfar.engine.regions.build import region_of
from nearfar.engine.results import Box, Hits, Pairs, ReverseHits
from nearfar.engine.runtime.index_cache import Slot
from nearfar.engine.runtime.index_set import IndexSet

Kernel = Callable[..., Any]

_MAX_KINDS = 256


@dataclass(frozen=True, slots=True)
class _Shortcut:
    search: Kernel
    limit: int  # on its work
    fallbacks: list[Slot]


class Shortcuts:
    """One point set's shortcuts. Counts must be of type `int`, since a float that equals one is an error."""

    def __init__(self, indexes: IndexSet) -> None:
        self._indexes, self._dimensions, self._metric = indexes, indexes.dimensions, indexes.metric
        self._none_loaded = indexes.cache.loaded.keys().isdisjoint
        self._by_kind: dict[Hashable, _Shortcut] = {}

    def group(self, members: Any, weights: Any, k: int, ranking: Ranking) -> Hits:
        """The ranking has no quorum."""
        members, weights, flags = checked_group(members, weights, self._dimensions, self._metric)
        kind = ranking, flags, k, len(members) < large_group.MIN_SIZE
        if (shortcut := self._by_kind.get(kind)) and self._none_loaded(shortcut.fallbacks):
            rows, distances, work = shortcut.search(members, weights)
            if work <= shortcut.limit:
                return new_tuple(Hits, (rows, distances, None, self._metric, "tree", work))
        query = validate.group_query(self._indexes, members, weights, k, ranking, validate.scope(self._indexes, {}))
        hits: Hits = self._answer(query, kind, group.partial_search)
        return hits

    def reverse(self, point: Any, limit: int) -> ReverseHits:
        site, kind = checked_site(point, self._dimensions, self._metric), ("reverse", limit)
        if (shortcut := self._by_kind.get(kind)) and self._none_loaded(shortcut.fallbacks):
            rows, distances, radii, total, work = shortcut.search(site)
            if work <= shortcut.limit and total <= limit + reverse.MAX_COUNTED:
                return new_tuple(ReverseHits, (rows, distances, radii, total, self._metric, "tree", work))
        query = validate.reverse_query(self._indexes, site[0], 1, None, None, limit, None, {})
        hits: ReverseHits = self._answer(query, kind, reverse.partial_search)
        return hits

    def pairs(self, k: int, within: Box | None) -> Pairs:
        kind = "pairs", k
        if (shortcut := self._by_kind.get(kind)) and self._none_loaded(shortcut.fallbacks):
            region = region_of(within, None, None, self._dimensions, self._metric)
            rows, distances, work, gave_up = shortcut.search(region)
            if work <= shortcut.limit and not gave_up:
                return new_tuple(Pairs, (rows, distances, self._metric, "tree", work))
        query = validate.pair_query(self._indexes, k, NO_LABELS, {"within": within})
        found: Pairs = self._answer(query, kind, pairs.partial_search)
        return found

    def _answer(self, query: Any, kind: Hashable, partial_search: Callable[..., Kernel | None]) -> Any:
        """Take the general path, and leave a shortcut unless `partial_search` has none for the query."""
        result = planner.answer(self._indexes, query, {})
        if kind not in self._by_kind and len(self._by_kind) < _MAX_KINDS:
            plan = planner.plan_for(self._indexes, query, "auto")
            limit, fallbacks = planner.limit_alone(plan, query.k), [slot for _, slot in plan.fallbacks]
            if search := partial_search(self._indexes, query, limit):
                self._by_kind[kind] = _Shortcut(search, limit, fallbacks)
        return result
