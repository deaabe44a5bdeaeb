"""`cell-sweep`: sums with weights of any sign, by an event queue over all cells (Son, Bae and Ahn, §3 to §5).

A contour of the sum sweeps the plane, from the best score on. It has a corner event where it enters a cell, and
a point event where it meets a point. With negative weights the contour falls into many parts, so all cells
compete at once. A cell's corner scores its column's floor plus its row's, so with the rows in order of their
floors, each column needs only its next corner in the queue.

A column that has had many corner events for its few points is finished point by point. That holds the number of
cells visited to c = O(min(m², n)). A query takes O(m log m + c log³ n + k log² n), and O(km) to measure its
results. The index is that of `skyline`, which `hulls` describes.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.cells.build import INDEX as INDEX
from nearfar.engine.indexes.cells.events import (
    CORNER,
    MOST_NEW_EVENTS,
    Search,
    decoded,
    enter_cell,
    found_rows,
    is_pending,
    new_search,
    schedule,
    score_in,
    search_cell,
)
from nearfar.engine.indexes.cells.grid import slab_of
from nearfar.engine.indexes.cells.hulls import Hulls
from nearfar.engine.indexes.prefix_sums import measured
from nearfar.engine.kernels.heap import grown, new_heap, offer, pop, room
from nearfar.engine.kernels.jit import helper, hot_kernel
from nearfar.engine.kernels.selection import sort
from nearfar.engine.kernels.simd import integer
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import GroupFound, GroupQuery
from nearfar.engine.runtime.index_set import Source

# A corner event costs about as much as scoring this many points.
_POINTS_FOR_A_CORNER = 4


def search(source: Source, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    hulls, turned = source.index(INDEX, query.metric, budget), query.metric == "linf"
    rows, work = _search(hulls, query.members, query.weights, query.rule.sign, turned, query.k, cap, budget.stop)
    return measured(source, query, rows, work, budget, cap)


@hot_kernel
def _search(
    hulls: Hulls, members: Floats, weights: Floats, sign: int, turned: bool, k: int, cap: int, stop: Bits
) -> tuple[Ints, int]:
    search = new_search(hulls.lines, members, weights, sign, turned, k)
    columns, work = search.columns, 2 * len(members)
    floors, order = sort(search.rows.floors)
    places = np.empty(len(order), np.int64)
    for place in range(len(order)):
        places[order[place]] = place
    queue = new_heap(len(columns.floors) + 2 * MOST_NEW_EVENTS)
    for column in range(len(columns.floors)):
        schedule(queue, columns.floors[column] + floors[0], CORNER, column, order[0])

    while is_pending(queue, search.shortlist) and not exhausted(work, cap, stop):
        if room(queue) < MOST_NEW_EVENTS:
            queue = grown(queue)
        kind, first, second = decoded(pop(queue)[1])
        if kind != CORNER:
            work += search_cell(hulls, search, queue, kind, first, second)
            continue
        column, row, place = first, second, places[second]
        if columns.starts[column + 1] - columns.starts[column] <= _POINTS_FOR_A_CORNER * place:
            work += _finish_column(hulls, search, column, places, place)
            continue
        work += enter_cell(hulls, search, queue, column, row)[1]
        if place + 1 < len(order):
            schedule(queue, columns.floors[column] + floors[place + 1], CORNER, column, order[place + 1])
    return found_rows(hulls, search), work


@helper
def _finish_column(hulls: Hulls, search: Search, column: int, places: Ints, place: int) -> int:
    """Offer a column's points in the rows from `place` on, which its corner events have not reached."""
    start, end = search.columns.starts[column], search.columns.starts[column + 1]
    for x_rank in range(start, end):
        rank = integer(hulls.tiers[0, x_rank])
        row = slab_of(search.rows.starts, rank)
        if places[row] >= place:
            offer(search.shortlist, score_in(hulls.spots, search, column, row, rank), rank)
    return int(end - start)
