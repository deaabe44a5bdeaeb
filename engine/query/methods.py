"""The one table of methods, and what each of them serves. A new method is one module and one row here."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from nearfar.engine.indexes import candidate_pairs, cells, dragging, farthest_voronoi, line, quadtree, scan
from nearfar.engine.indexes.tree import group, pairs, reverse
from nearfar.engine.indexes.tree.bands import BANDS
from nearfar.engine.kernels.scores import MAX, MIN, SUM
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.checks import MAX_DIMENSIONS, METRICS
from nearfar.engine.query.types import Found, GroupQuery, PairQuery, Query, ReverseQuery, has_only_a_box, is_unfiltered
from nearfar.engine.runtime.index_set import IndexKind, IndexSet


class Retry(NamedTuple):
    """The work that a method gets for a first try, and the work that the tree then gets for a second."""

    method_limit: int
    tree_limit: int


class Method(NamedTuple):
    """`search(indexes, query, budget, cap)` fetches its own indexes, and gives up past `cap` work.

    `accepts` may look only at what the query's `plan_key()` holds. `tree_limit` is the work that `auto` gives the tree
    before it switches to this method. With a `retry`, each then gets one more limited turn before this method finishes.
    """

    name: str
    query_type: type
    search: Callable[[IndexSet, Any, Budget, int], Found]
    kind: IndexKind[Any] | None = None
    dimensions: Collection[int] = range(1, MAX_DIMENSIONS + 1)
    metrics: Collection[str] = METRICS
    accepts: Callable[[Any], bool] = lambda _query: True
    tree_limit: Callable[[Any], int] = lambda _query: 0
    retry: Retry | None = None

    def applies_to(self, dimensions: int, metric: str) -> bool:
        return dimensions in self.dimensions and metric in self.metrics

    def serves(self, dimensions: int, query: Query) -> bool:
        return type(query) is self.query_type and self.applies_to(dimensions, query.metric) and self.accepts(query)


def _no_quorum(query: GroupQuery) -> bool:
    return not query.rule.quorum


def _any_sum(query: GroupQuery) -> bool:
    return query.rule.aggregate == SUM and _no_quorum(query) and is_unfiltered(query)


def _convex_sum(query: GroupQuery) -> bool:
    return _any_sum(query) and not query.signed


def _plain_max(query: GroupQuery) -> bool:
    nearest_max = query.rule.aggregate == MAX and query.rule.sign > 0
    return nearest_max and query.uniform and _no_quorum(query) and is_unfiltered(query)


def _plain_reverse(query: ReverseQuery) -> bool:
    lists_only = query.weights is None and query.limit > 0
    return query.k == 1 and query.rivals is None and lists_only and is_unfiltered(query)


def _one_pair(query: PairQuery) -> bool:
    return query.k == 1 and not query.labels.own and has_only_a_box(query)


def _limit(work: int, *, per_member: int = 0) -> Callable[[GroupQuery], int]:
    """The tree's work in the time that a method takes. Some methods slow down more than the tree as groups grow."""
    return lambda query: work + 20 * query.k + per_member * min(len(query.members), 1000)


def _bands_limit(query: GroupQuery) -> int:
    """A nearest `min` has to search near every member, however tight the bounds are."""
    searches = len(query.members) if query.rule.aggregate == MIN and query.rule.sign > 0 else 0
    return 1500 + 20 * query.k + 40 * searches


def _dragging_limit(query: GroupQuery) -> int:
    """Dragging uses only four members, so for a large group the tree is not worth a try."""
    return 0 if len(query.members) >= 100 + query.k else 600 + 20 * query.k


# The tree is quickest for a wide box, candidate pairs for a box along a row of points, and the tree again for any
# other thin box.
_PAIRS_RETRY = Retry(method_limit=300, tree_limit=30_000)

PLANE, FLAT, RECTILINEAR = (2,), ("l1", "l2", "linf"), ("l1", "linf")

# Where the tree runs long, `auto` switches to the first row that serves the query and has its index built.
# fmt: off
TABLE = (
    Method("tree", GroupQuery, group.search),
    Method("tree", ReverseQuery, reverse.search),
    Method("tree", PairQuery, pairs.search),
    Method("scan", GroupQuery, scan.search_group),
    Method("scan", ReverseQuery, scan.search_reverse),
    Method("scan", PairQuery, scan.search_pairs),
    Method("line", GroupQuery, line.search, line.INDEX,
           (1,), FLAT, _convex_sum, _limit(500)),
    Method("skyline", GroupQuery, cells.search_skyline, cells.INDEX,
           PLANE, RECTILINEAR, _convex_sum, _limit(400)),
    Method("cell-sweep", GroupQuery, cells.search_sweep, cells.INDEX,
           PLANE, RECTILINEAR, _any_sum, _limit(400, per_member=100)),
    Method("dragging", GroupQuery, dragging.search, dragging.INDEX,
           PLANE, RECTILINEAR, _plain_max, _dragging_limit),
    Method("farthest-voronoi", GroupQuery, farthest_voronoi.search, farthest_voronoi.INDEX,
           PLANE, ("l2",), _plain_max, _limit(300, per_member=20)),
    Method("tree", GroupQuery, group.search_with_bands, BANDS,
           PLANE, FLAT, _no_quorum, _bands_limit),
    Method("quadtree", ReverseQuery, quadtree.search, quadtree.INDEX,
           range(1, 5), METRICS, _plain_reverse, lambda _query: 1000),
    Method("candidate-pairs", PairQuery, candidate_pairs.search, candidate_pairs.INDEX,
           PLANE, FLAT, _one_pair, lambda _query: 1000, _PAIRS_RETRY),
)
# fmt: on

METHODS = ("auto", *dict.fromkeys(method.name for method in TABLE))
