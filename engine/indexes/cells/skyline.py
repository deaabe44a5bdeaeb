"""`skyline`: sums with weights ≥ 0, by opening only the cells on the skyline (Wang and Zhang, §3 and §4).

The sum grows along every path that leads away from the weighted median on both axes. So the next nearest point
is one that no unreported point hides from the median: it is on the *skyline*. The farthest are on the skyline
that is seen from outside.

Each column keeps one *live* cell on either side of the median row, found by dragging a segment along the
column past any empty cells. A cell that an unreported point hides has a key no better than that point's score,
and waits. Every cell that is opened therefore holds one of the k results, or is crossed by the contour of the
k-th score, which makes O(m + k) cells in all.

A query takes O(m log m + (m + k) log³ n), and O(km) to measure its results. `hulls` describes the index.
"""

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.cells.build import INDEX as INDEX
from nearfar.engine.indexes.cells.events import (
    COLUMN,
    CORNER,
    MOST_NEW_EVENTS,
    Search,
    decoded,
    enter_cell,
    found_rows,
    is_pending,
    new_search,
    schedule,
    search_cell,
)
from nearfar.engine.indexes.cells.grid import Slabs, score_of, slab_of
from nearfar.engine.indexes.cells.hulls import Hulls, Y, cover, drag_upright
from nearfar.engine.indexes.prefix_sums import measured
from nearfar.engine.kernels.heap import Heap, grown, new_heap, pop, room
from nearfar.engine.kernels.jit import helper, hot_kernel, inline
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import Source


def search(source: Source, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    hulls, turned = source.index(INDEX, query.metric, budget), query.metric == "linf"
    rows, work = _search(hulls, query.members, query.weights, query.rule.sign, turned, query.k, cap, budget.stop)
    return measured(source, query, rows, work, budget, cap)


@hot_kernel
def _search(
    hulls: Hulls, members: Floats, weights: Floats, sign: int, turned: bool, k: int, cap: int, stop: Bits
) -> tuple[Ints, int]:
    search = new_search(hulls.lines, members, weights, sign, turned, k)
    columns, rows, work = search.columns, search.rows, 2 * len(members)
    queue = new_heap(2 * len(columns.floors) + 2 * MOST_NEW_EVENTS)
    for column in range(len(columns.floors)):
        _resume(search, queue, COLUMN, column, rows.middle - 1 if sign > 0 else 0, False)
        _resume(search, queue, COLUMN, column, rows.middle if sign > 0 else len(rows.floors) - 1, True)

    while is_pending(queue, search.shortlist) and not exhausted(work, cap, stop):
        if room(queue) < MOST_NEW_EVENTS:
            queue = grown(queue)
        kind, first, second = decoded(pop(queue)[1])
        if kind == COLUMN:
            work += _find_live_cell(hulls, search, queue, first, second, sign)
        elif kind == CORNER:
            has_points, steps = enter_cell(hulls, search, queue, first, second)
            above, work = second >= rows.middle, work + steps
            # Cells with points come in stretches, where a drag would skip nothing.
            _resume(search, queue, CORNER if has_points else COLUMN, first, second + (sign if above else -sign), above)
        else:
            work += search_cell(hulls, search, queue, kind, first, second)
    return found_rows(hulls, search), work


@inline
def _half(rows: Slabs, above: bool) -> tuple[int, int]:
    """The range of the rows above the median, or of those below it."""
    return (rows.middle, len(rows.floors)) if above else (0, rows.middle)


@inline
def _resume(search: Search, queue: Heap, kind: int, column: int, row: int, above: bool) -> None:
    """Queue an event for a column's cell in `row`, unless that is past the end of its half."""
    first, end = _half(search.rows, above)
    if first <= row < end:
        schedule(queue, search.columns.floors[column] + search.rows.floors[row], kind, column, row)


@helper
def _find_live_cell(hulls: Hulls, search: Search, queue: Heap, column: int, row: int, sign: int) -> int:
    """Drag a segment along a column from `row`, the way that scores rise, and queue the cell of the point it hits."""
    columns, rows = search.columns, search.rows
    first, end = _half(rows, row >= rows.middle)
    upward = (row >= rows.middle) == (sign > 0)
    bottom, top = rows.starts[row if upward else first], rows.starts[end if upward else row + 1]
    count, work = cover(hulls, columns.starts[column], columns.starts[column + 1], bottom, top, search.runs)
    if count:
        rank = drag_upright(hulls.tiers, search.runs, count, upward)
        row = slab_of(rows.starts, rank)
        schedule(queue, columns.floors[column] + score_of(rows.profile, row, hulls.lines, Y, rank), CORNER, column, row)
    return work + 1
