"""Sums in the `l1` plane, cell by cell: the methods `skyline` and `cell-sweep`, and the index that they share.

Lines through the members cut the plane into *cells*, and in each cell the sum is linear. A cell's best point is
therefore its extreme point in one direction, which a range tree of hulls finds without looking at the others.
The two methods differ in how they choose the cells to open. `linf` is `l1` rotated by 45°.

| Module | Job |
| --- | --- |
| `hulls` | the range tree of hulls: its arrays, and searches in a rectangle |
| `build` | how it is built |
| `grid` | a group's columns and rows, in the points' ranks |
| `events` | the event queue, and what happens in a cell |
| `skyline`, `sweep` | the two methods |
"""

from collections.abc import Callable
from functools import partial

from nearfar.engine.arrays import Ints
from nearfar.engine.indexes.cells import skyline, sweep
from nearfar.engine.indexes.cells.build import INDEX as INDEX
from nearfar.engine.indexes.prefix_sums import rescored
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import IndexSet


def _search(
    find_rows: Callable[..., tuple[Ints, int]], indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int
) -> GroupFound:
    hulls, rotated = indexes.get(INDEX, query.metric, budget), query.metric == "linf"
    rows, work = find_rows(hulls, query.members, query.weights, query.rule.sign, rotated, query.k, cap, budget.stop)
    return rescored(indexes, query, rows, work, budget, cap)


search_skyline, search_sweep = partial(_search, skyline.find_rows), partial(_search, sweep.find_rows)
