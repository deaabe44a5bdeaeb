"""`skyline`: sums with weights ≥ 0, by opening only the cells on the skyline (Wang and Zhang, §3 and §4).

The sum grows along every path that leads away from the weighted median on both axes. So the next nearest point
is one that no unreported point hides from the median: it is on the *skyline*. The farthest are on the skyline
that is seen from outside.

Each column keeps one *live* cell on either side of the median row, found by dragging a segment along the
column past any empty cells. A cell that an unreported point hides has a key no better than that point's score,
and waits. Every cell that is opened therefore holds one of the k results, or is crossed by the contour of the
k-th score, which makes O(m + k) cells in all.

A query takes O(m log m + (m + k) log³ n), and O(km) to score its results. `hulls` describes the index.
"""

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.cells import events
from nearfar.engine.indexes.cells.events import COLUMN, CORNER, MAX_NEW_EVENTS, Search, schedule
from nearfar.engine.indexes.cells.grid import Slabs, score_of, slab_of
from nearfar.engine.indexes.cells.hulls import Hulls, Y, cover, drag_vertically
from nearfar.engine.kernels.heap import Heap, grown, new_heap, pop, room
from nearfar.engine.kernels.jit import helper, hot_kernel, inline
from nearfar.engine.query.budget import should_stop


@hot_kernel
def find_rows(
    hulls: Hulls, members: Floats, weights: Floats, sign: int, rotated: bool, k: int, cap: int, stop: Bits
) -> tuple[Ints, int]:
    search = events.new_search(hulls.lines, members, weights, sign, rotated, k)
    columns, rows, work = search.columns, search.rows, 2 * len(members)
    queue = new_heap(2 * len(columns.minima) + 2 * MAX_NEW_EVENTS)
    for column in range(len(columns.minima)):
        _schedule_cell(search, queue, COLUMN, column, rows.middle - 1 if sign > 0 else 0, False)
        _schedule_cell(search, queue, COLUMN, column, rows.middle if sign > 0 else len(rows.minima) - 1, True)

    while events.is_pending(queue, search.top_k) and not should_stop(work, cap, stop):
        if room(queue) < MAX_NEW_EVENTS:
            queue = grown(queue)
        kind, first, second = events.decoded(pop(queue)[1])
        if kind == COLUMN:
            work += _find_live_cell(hulls, search, queue, first, second, sign)
        elif kind == CORNER:
            has_points, steps = events.enter_cell(hulls, search, queue, first, second)
            above, work = second >= rows.middle, work + steps
            # Cells with points tend to be adjacent, where a drag would skip nothing.
            next_row = second + (sign if above else -sign)
            _schedule_cell(search, queue, CORNER if has_points else COLUMN, first, next_row, above)
        else:
            work += events.search_cell(hulls, search, queue, kind, first, second)
    return events.found_rows(hulls, search), work


@inline
def _half(rows: Slabs, above: bool) -> tuple[int, int]:
    """The range of the rows above the median, or of those below it."""
    return (rows.middle, len(rows.minima)) if above else (0, rows.middle)


@inline
def _schedule_cell(search: Search, queue: Heap, kind: int, column: int, row: int, above: bool) -> None:
    """Queue an event for a column's cell in `row`, unless that is past the end of its half."""
    first, end = _half(search.rows, above)
    if first <= row < end:
        schedule(queue, search.columns.minima[column] + search.rows.minima[row], kind, column, row)


@helper
def _find_live_cell(hulls: Hulls, search: Search, queue: Heap, column: int, row: int, sign: int) -> int:
    """Drag a segment along a column from `row`, the way that scores rise, and queue the cell of the point it hits."""
    columns, rows = search.columns, search.rows
    first, end = _half(rows, row >= rows.middle)
    upward = (row >= rows.middle) == (sign > 0)
    bottom, top = rows.starts[row if upward else first], rows.starts[end if upward else row + 1]
    count, work = cover(hulls, columns.starts[column], columns.starts[column + 1], bottom, top, search.runs)
    if count:
        rank = drag_vertically(hulls.tiers, search.runs, count, upward)
        row = slab_of(rows.starts, rank)
        schedule(queue, columns.minima[column] + score_of(rows.profile, row, hulls.lines, Y, rank), CORNER, column, row)
    return work + 1
