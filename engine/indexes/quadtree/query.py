"""Locate the site's cell, and report the balls on its list that hold the site."""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, Rows
from nearfar.engine.indexes.quadtree.build import INDEX
from nearfar.engine.indexes.quadtree.cells import EQUAL, NO_BIT, code_of, compared
from nearfar.engine.indexes.quadtree.layout import ROOT, Quadtree, enclosing_cell
from nearfar.engine.kernels.distances import CODES, between, embedded_site, winning_radius
from nearfar.engine.kernels.heap import drain, new_heap, offer, pack, unpack
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import integer
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import ReverseFound, ReverseQuery
from nearfar.engine.runtime.index_set import IndexSet


def search(indexes: IndexSet, query: ReverseQuery, budget: Budget, cap: int) -> ReverseFound:
    quadtree = indexes.get(INDEX, query.metric, budget)
    return _search(quadtree, query.site, query.own_row, query.limit, CODES[query.metric], cap, budget.stop)


@kernel
def _search(
    quadtree: Quadtree, site: Floats, own_row: int, limit: int, metric: int, cap: int, stop: Bits
) -> ReverseFound:
    sites, top_k = embedded_site(site, quadtree.centres.shape[1], metric), new_heap(limit)
    cell, work = _locate(quadtree.corners, quadtree.links, sites)
    # A stored site lies in its own ball, and does not count.
    total = -1 if own_row >= 0 else 0
    for place in range(quadtree.list_starts[cell], quadtree.list_starts[cell + 1]):
        if should_stop(work, cap, stop):
            break
        ball = integer(quadtree.lists[place])
        distance, work = between(quadtree.centres, ball, sites, 0, metric), work + 1
        if winning_radius(distance, metric) <= quadtree.radii[ball]:
            first, last = integer(quadtree.row_starts[ball]), integer(quadtree.row_starts[ball + 1])
            total += last - first
            # Only a ball's first rows can make the limit. Taken last to first, each enters the heap in O(1).
            for position in range(min(last, first + limit + 1) - 1, first - 1, -1):
                row, work = integer(quadtree.rows[position]), work + 1
                if row != own_row:
                    offer(top_k, distance, pack(row, ball))
    distances, rows = drain(top_k)
    radii = np.empty(len(rows))
    for place in range(len(rows)):
        rows[place], ball = unpack(rows[place])
        radii[place] = quadtree.radii[ball]
    return rows, distances, radii, total, work


@inline
def _locate(corners: Ints, links: Rows, sites: Floats) -> tuple[int, int]:
    """The smallest cell that holds the site, and the work. It is the site's predecessor in Z-order, or an ancestor."""
    low, high, low_bit, work = ROOT, len(corners), NO_BIT, 0
    while high - low > 1:
        middle, work = (low + high) // 2, work + 1
        bit, before = EQUAL
        for axis in range(sites.shape[1]):
            bit, before = compared((bit, before), code_of(sites[0, axis]), corners[middle, axis])
        if before:
            high = middle
        else:
            low, low_bit = middle, bit
    cell, steps = enclosing_cell(links, low, low_bit)
    return cell, work + steps
