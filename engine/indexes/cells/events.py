"""The event queue of a search over cells, and what happens inside a cell.

An event's key is the least score that it can lead to. A cell goes through three kinds:

| Event | What it does |
| --- | --- |
| CORNER | Drags a segment in from each of the cell's two best sides, to learn whether it has points, and how good. |
| OPEN | Cuts the cell into pieces, and offers the extreme point of each to the top k. |
| POINT | Reports such a point, and splits the rest of its piece into lower pieces that are searched in turn. |

The split takes the place of the papers' deletions, and leaves the index as it is. A search is over when no event
can beat the k-th score, so it has at most k POINT events, however many points tie.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.cells.grid import Slabs, new_slabs, rises, score_of, slab_of
from nearfar.engine.indexes.cells.hulls import (
    END,
    LEAF_HEIGHT,
    LEFT,
    MAX_TIERS,
    RIGHT,
    START,
    TIER,
    Hulls,
    X,
    Y,
    cover,
    drag_horizontally,
    drag_vertically,
    extreme_leaf,
    put_run,
    slope_key,
)
from nearfar.engine.indexes.prefix_sums import HEAD, SLOPE, TAIL, score_at
from nearfar.engine.kernels.heap import Heap, cutoff, drain, new_heap, offer, pack, push, top_key, unpack
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import first_lane, integer

# Among equal keys the deepest kind goes first, so that a plateau of cells is not explored in breadth.
# COLUMN belongs to `skyline`: a drag along a column to its next cell with points.
POINT, OPEN, CORNER, COLUMN = range(4)

# The most events that one event can add: two runs on each tier, and two pieces of each lower height in a run.
MAX_NEW_EVENTS = 2 * MAX_TIERS * MAX_TIERS

# Scores this close count as tied, so that rounding alone cannot keep a search going.
_TIE = 1e-12


class Search(NamedTuple):
    columns: Slabs
    rows: Slabs
    top_k: Heap  # its items are y-ranks
    runs: Ints  # scratch space for `cover`


@allocating
def new_search(lines: Floats, members: Floats, weights: Floats, sign: int, rotated: bool, k: int) -> Search:
    columns = new_slabs(lines, members, weights, sign, X, rotated)
    rows = new_slabs(lines, members, weights, sign, Y, rotated)
    return Search(columns, rows, new_heap(k), np.empty((3 * MAX_TIERS, 3), np.int64))


@allocating
def found_rows(hulls: Hulls, search: Search) -> Ints:
    found = drain(search.top_k)[1]
    for place in range(len(found)):
        found[place] = hulls.rows[found[place]]
    return found


@inline
def schedule(queue: Heap, key: float, kind: int, first: int, second: int) -> None:
    """Queue an event with its two numbers: a column and a row, or for a POINT its piece and its position."""
    push(queue, key, pack(kind << 28 | first, second))


@inline
def decoded(event: int) -> tuple[int, int, int]:
    high, second = unpack(event)
    return high >> 28, high & (1 << 28) - 1, second


@inline
def is_pending(queue: Heap, top_k: Heap) -> bool:
    """Whether the next event could still change the top k."""
    key = top_key(queue)
    return key + _TIE * abs(key) < cutoff(top_k)


@inline
def score_in(spots: Floats, search: Search, column: int, row: int, rank: int) -> float:
    """The score of the point with this y-rank, which lies in the given cell."""
    across = score_at(search.columns.profile, column, spots[rank, X, HEAD], spots[rank, X, TAIL])
    return across + score_at(search.rows.profile, row, spots[rank, Y, HEAD], spots[rank, Y, TAIL])


@inline
def _cover_cell(hulls: Hulls, search: Search, column: int, row: int) -> tuple[int, int]:
    x_ranks, y_ranks = search.columns.starts, search.rows.starts
    return cover(hulls, x_ranks[column], x_ranks[column + 1], y_ranks[row], y_ranks[row + 1], search.runs)


@helper
def enter_cell(hulls: Hulls, search: Search, queue: Heap, column: int, row: int) -> tuple[bool, int]:
    """Carry out a CORNER event. Return whether the cell has points, and the work."""
    count, work = _cover_cell(hulls, search, column, row)
    if count:
        columns, rows = search.columns.profile, search.rows.profile
        x_rank, steps = drag_horizontally(hulls.turns, search.runs, count, rises(columns, column))
        y_rank = drag_vertically(hulls.tiers, search.runs, count, rises(rows, row))
        key = score_of(columns, column, hulls.lines, X, x_rank) + score_of(rows, row, hulls.lines, Y, y_rank)
        schedule(queue, key, OPEN, column, row)
        work += steps
    return count > 0, work + 1


@helper
def search_cell(hulls: Hulls, search: Search, queue: Heap, kind: int, first: int, second: int) -> int:
    """Carry out an OPEN or POINT event, and return the work."""
    if kind == OPEN:
        column, row = first, second
        count, work = _cover_cell(hulls, search, column, row)
    else:
        (tier, height), position = divmod(first, MAX_TIERS), second
        # A slab's positions are its x-ranks, so the position tells the column.
        column = slab_of(search.columns.starts, position)
        row = slab_of(search.rows.starts, integer(hulls.tiers[tier, position]))
        count, work = _split(search.runs, tier, height, position), 0
    return work + _search_runs(hulls, search, queue, count, column, row)


@inline
def _split(runs: Ints, tier: int, height: int, position: int) -> int:
    """List the runs of a piece that lie below and above one of its points."""
    start = position >> height << height
    put_run(runs, 0, tier, start, position)
    put_run(runs, 1, tier, position + 1, start + (1 << height))
    return 2


@inline
def _run_bound(hulls: Hulls, search: Search, column: int, row: int, tier: int, start: int, end: int) -> float:
    """The score at the best corner of a box round a run."""
    columns, rows, origin = search.columns.profile, search.rows.profile, start >> tier << tier
    x_rank = origin if rises(columns, column) else min(origin + (1 << tier), len(hulls.rows)) - 1
    y_rank = integer(hulls.tiers[tier, start if rises(rows, row) else end - 1])
    return score_of(columns, column, hulls.lines, X, x_rank) + score_of(rows, row, hulls.lines, Y, y_rank)


@inline
def _search_runs(hulls: Hulls, search: Search, queue: Heap, count: int, column: int, row: int) -> int:
    """Offer the extreme point of each piece of the listed runs, and queue those that enter the top k."""
    across, up = search.columns.profile[column, SLOPE], search.rows.profile[row, SLOPE]
    side, target, work = RIGHT if across < 0 else LEFT, slope_key(-up, across), 0
    for run in range(count):
        tier, start, end = search.runs[run, TIER], search.runs[run, START], search.runs[run, END]
        work += 1
        if start == end or _run_bound(hulls, search, column, row, tier, start, end) >= cutoff(search.top_k):
            continue
        while start < end:
            height = first_lane(start | end)  # the lowest piece is at one end or the other
            if start >> height & 1:
                piece, start = start, start + (1 << height)
            else:
                piece = end = end - (1 << height)
            leaf, size = extreme_leaf(hulls.bridges, tier, piece, height, side, target), 1 << min(height, LEAF_HEIGHT)
            least, best = np.inf, leaf
            for position in range(leaf, leaf + size):
                score = score_in(hulls.spots, search, column, row, integer(hulls.tiers[tier, position]))
                least, best = (score, position) if score < least else (least, best)
            if least < cutoff(search.top_k):
                offer(search.top_k, least, integer(hulls.tiers[tier, best]))
                schedule(queue, least, POINT, tier * MAX_TIERS + height, best)
            work += size
    return work
