"""The one table of methods, and what each of them serves. A new method is one module and one row here."""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

from engine.budget import Budget
from engine.checks import METRICS, MOST_DIMENSIONS
from engine.indexes import scan
from engine.indexes.tree import crowd, group, pairs, reverse
from engine.indexes.tree.bands import BANDS
from engine.queries import GroupQuery, PairQuery, Query, ReverseQuery
from engine.source import IndexKind, Source

PLANE, FLAT = (2,), ("l1", "l2", "linf")


class Method(NamedTuple):
    """`search(source, query, budget, cap)` fetches its own indexes, and gives up past `cap` work."""

    name: str
    query_type: type
    search: Callable[[Source, Any, Budget, int], Any]
    kind: IndexKind[Any] | None = None
    dimensions: Container[int] = range(1, MOST_DIMENSIONS + 1)
    metrics: Container[str] = METRICS
    accepts: Callable[[Any], bool] = lambda _query: True

    def applies_to(self, dimensions: int, metric: str) -> bool:
        return dimensions in self.dimensions and metric in self.metrics

    def serves(self, dimensions: int, query: Query) -> bool:
        return type(query) is self.query_type and self.applies_to(dimensions, query.metric) and self.accepts(query)


def _search_group(source: Source, query: GroupQuery, budget: Budget, cap: int) -> Any:
    module = crowd if crowd.is_crowd(query.rule, len(query.members)) else group
    return module.search(source, query, budget, cap)


# Where the tree runs long, `auto` turns to the first row with an index that serves the query.
TABLE = (
    Method("tree", GroupQuery, _search_group),
    Method("tree", ReverseQuery, reverse.search),
    Method("tree", PairQuery, pairs.search),
    Method("tree", GroupQuery, group.search_bands, BANDS, PLANE, FLAT, lambda query: not query.rule.quorum),
    Method("scan", GroupQuery, scan.search_group),
    Method("scan", ReverseQuery, scan.search_reverse),
    Method("scan", PairQuery, scan.search_pairs),
)

METHODS = ("auto", *dict.fromkeys(method.name for method in TABLE))
