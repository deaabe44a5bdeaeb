"""The one table of methods, and what each of them serves. A new method is one module and one row here."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from nearfar.engine.arrays import Floats
from nearfar.engine.indexes import candidate_pairs, dragging, farthest_voronoi, line, quadtree, scan
from nearfar.engine.indexes.cells import skyline, sweep
from nearfar.engine.indexes.tree import group, large_group, pairs, reverse
from nearfar.engine.indexes.tree.bands import BANDS, NO_BANDS
from nearfar.engine.kernels.scores import MAX, MIN, SUM
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.checks import METRICS, MOST_DIMENSIONS
from nearfar.engine.query.types import EVERYWHERE, GroupFound, GroupQuery, PairQuery, Query, ReverseQuery
from nearfar.engine.runtime.index_set import IndexKind, Source


class Method(NamedTuple):
    """`search(source, query, budget, cap)` fetches its own indexes, and gives up past `cap` work.

    `accepts` may look only at what the query's `form()` holds. `turns` says how `auto` hands over to this method:
    the work that the tree gets, then this method, then the tree, and so on. After those, this method finishes.
    """

    name: str
    query_type: type
    search: Callable[[Source, Any, Budget, int], Any]
    kind: IndexKind[Any] | None = None
    dimensions: Collection[int] = range(1, MOST_DIMENSIONS + 1)
    metrics: Collection[str] = METRICS
    accepts: Callable[[Any], bool] = lambda _query: True
    turns: Callable[[Any], tuple[int, ...]] = lambda _query: (0,)

    def applies_to(self, dimensions: int, metric: str) -> bool:
        return dimensions in self.dimensions and metric in self.metrics

    def serves(self, dimensions: int, query: Query) -> bool:
        return type(query) is self.query_type and self.applies_to(dimensions, query.metric) and self.accepts(query)


def _search_group(source: Source, query: GroupQuery, budget: Budget, cap: int, bands: Floats = NO_BANDS) -> GroupFound:
    if large_group.is_crowd(query.rule, len(query.members)):
        return large_group.search(source, query, budget, cap, bands)
    return group.search(source, query, budget, cap, bands)


def _search_bands(source: Source, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    return _search_group(source, query, budget, cap, source.index(BANDS, query.metric, budget).bands)


def _unfiltered(query: Query) -> bool:
    return query.region is EVERYWHERE and query.subset is None


def _no_quorum(query: GroupQuery) -> bool:
    return not query.rule.quorum


def _any_sum(query: GroupQuery) -> bool:
    return query.rule.aggregate == SUM and _no_quorum(query) and _unfiltered(query)


def _convex_sum(query: GroupQuery) -> bool:
    return _any_sum(query) and not query.signed


def _plain_max(query: GroupQuery) -> bool:
    nearest_max = query.rule.aggregate == MAX and query.rule.sign > 0
    return nearest_max and query.uniform and _no_quorum(query) and _unfiltered(query)


def _plain_reverse(query: ReverseQuery) -> bool:
    return query.k == 1 and query.rivals is None and _unfiltered(query)


def _one_pair(query: PairQuery) -> bool:
    return query.k == 1 and query.subset is None


def _after(work: int, *, per_member: int = 0) -> Callable[[GroupQuery], tuple[int]]:
    """One turn for the tree, about as long as the method takes. Some slow down faster than it as groups grow."""
    return lambda query: (work + 20 * query.k + per_member * min(len(query.members), 1000),)


def _band_turns(query: GroupQuery) -> tuple[int]:
    """A nearest `min` has to look round every member, however tight the bounds are."""
    looks = len(query.members) if query.rule.aggregate == MIN and query.rule.sign > 0 else 0
    return (1500 + 20 * query.k + 40 * looks,)


def _dragging_turns(query: GroupQuery) -> tuple[int]:
    """All but four members drop out at once, so for a large group the tree is not worth a try."""
    return (0,) if len(query.members) >= 100 + query.k else (600 + 20 * query.k,)


def _pair_turns(_query: PairQuery) -> tuple[int, int, int]:
    """The tree is quickest for a wide box, the pairs for a track, and the tree again for a thin box elsewhere."""
    return 1000, 300, 30_000


PLANE, FLAT, TAXICAB = (2,), ("l1", "l2", "linf"), ("l1", "linf")

# Where the tree runs long, `auto` turns to the first row that serves the query and has its index built.
# fmt: off
TABLE = (
    Method("tree", GroupQuery, _search_group),
    Method("tree", ReverseQuery, reverse.search),
    Method("tree", PairQuery, pairs.search),
    Method("scan", GroupQuery, scan.search_group),
    Method("scan", ReverseQuery, scan.search_reverse),
    Method("scan", PairQuery, scan.search_pairs),
    Method("line", GroupQuery, line.search, line.INDEX,
           (1,), FLAT, _convex_sum, _after(500)),
    Method("skyline", GroupQuery, skyline.search, skyline.INDEX,
           PLANE, TAXICAB, _convex_sum, _after(400)),
    Method("cell-sweep", GroupQuery, sweep.search, sweep.INDEX,
           PLANE, TAXICAB, _any_sum, _after(400, per_member=100)),
    Method("dragging", GroupQuery, dragging.search, dragging.INDEX,
           PLANE, TAXICAB, _plain_max, _dragging_turns),
    Method("farthest-voronoi", GroupQuery, farthest_voronoi.search, BANDS,
           PLANE, ("l2",), _plain_max, _after(300, per_member=20)),
    Method("tree", GroupQuery, _search_bands, BANDS,
           PLANE, FLAT, _no_quorum, _band_turns),
    Method("quadtree", ReverseQuery, quadtree.search, quadtree.INDEX,
           range(1, 5), METRICS, _plain_reverse, lambda _query: (1000,)),
    Method("candidate-pairs", PairQuery, candidate_pairs.search, candidate_pairs.INDEX,
           PLANE, FLAT, _one_pair, _pair_turns),
)
# fmt: on

METHODS = ("auto", *dict.fromkeys(method.name for method in TABLE))
