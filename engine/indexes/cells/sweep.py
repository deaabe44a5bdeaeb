"""`cell-sweep`: sums with weights of any sign, by an event queue over all cells (Son, Bae and Ahn, §3 to §5).

A contour of the sum sweeps the plane, from the best score on. It has a corner event where it enters a cell, and
a point event where it meets a point. With negative weights the contour falls into many parts, so all cells
compete at once. A cell's corner scores its column's minimum plus its row's, so with the rows in order of their
minima, each column needs only its next corner in the queue.

A column that has had many corner events for its few points is finished point by point. That holds the number of
cells visited to c = O(min(m², n)). A query takes O(m log m + c log³ n + k log² n), and O(km) to score its
results. The index is that of `skyline`, which `hulls` describes.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.cells import events
from nearfar.engine.indexes.cells.events import CORNER, MAX_NEW_EVENTS, Search, schedule
from nearfar.engine.indexes.cells.grid import slab_of
from nearfar.engine.indexes.cells.hulls import Hulls
from nearfar.engine.kernels.heap import grown, new_heap, offer, pop, room
from nearfar.engine.kernels.jit import helper, hot_kernel
from nearfar.engine.kernels.selection import sort
from nearfar.engine.kernels.simd import integer
from nearfar.engine.query.budget import should_stop

# A corner event costs about as much as scoring this many points.
_POINTS_PER_CORNER = 4


@hot_kernel
def find_rows(
    hulls: Hulls, members: Floats, weights: Floats, sign: int, rotated: bool, k: int, cap: int, stop: Bits
) -> tuple[Ints, int]:
    search = events.new_search(hulls.lines, members, weights, sign, rotated, k)
    columns, work = search.columns, 2 * len(members)
    minima, order = sort(search.rows.minima)
    places = np.empty(len(order), np.int64)
    for place in range(len(order)):
        places[order[place]] = place
    queue = new_heap(len(columns.minima) + 2 * MAX_NEW_EVENTS)
    for column in range(len(columns.minima)):
        schedule(queue, columns.minima[column] + minima[0], CORNER, column, order[0])

    while events.is_pending(queue, search.top_k) and not should_stop(work, cap, stop):
        if room(queue) < MAX_NEW_EVENTS:
            queue = grown(queue)
        kind, first, second = events.decoded(pop(queue)[1])
        if kind != CORNER:
            work += events.search_cell(hulls, search, queue, kind, first, second)
            continue
        column, row, place = first, second, places[second]
        if columns.starts[column + 1] - columns.starts[column] <= _POINTS_PER_CORNER * place:
            work += _finish_column(hulls, search, column, places, place)
            continue
        work += events.enter_cell(hulls, search, queue, column, row)[1]
        if place + 1 < len(order):
            schedule(queue, columns.minima[column] + minima[place + 1], CORNER, column, order[place + 1])
    return events.found_rows(hulls, search), work


@helper
def _finish_column(hulls: Hulls, search: Search, column: int, places: Ints, place: int) -> int:
    """Offer a column's points in the rows from `place` on, which its corner events have not reached."""
    start, end = search.columns.starts[column], search.columns.starts[column + 1]
    for x_rank in range(start, end):
        rank = integer(hulls.tiers[0, x_rank])
        row = slab_of(search.rows.starts, rank)
        if places[row] >= place:
            offer(search.top_k, events.score_in(hulls.spots, search, column, row, rank), rank)
    return int(end - start)
