"""Locate the site's cell, and report the balls on its list that hold the site."""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, Rows
from nearfar.engine.indexes.quadtree.build import INDEX
from nearfar.engine.indexes.quadtree.cells import ALIKE, NO_BIT, code_of, compared
from nearfar.engine.indexes.quadtree.layout import ROOT, Quadtree, climb
from nearfar.engine.kernels.distances import CODES, between, embed, winning_radius
from nearfar.engine.kernels.heap import drain, new_heap, offer, pack, unpack
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import integer
from nearfar.engine.query.budget import Budget, exhausted
from nearfar.engine.query.types import ReverseFound, ReverseQuery
from nearfar.engine.runtime.index_set import Source


def search(source: Source, query: ReverseQuery, budget: Budget, cap: int) -> ReverseFound:
    quadtree = source.index(INDEX, query.metric, budget)
    return _search(quadtree, query.site, query.own_row, query.limit, CODES[query.metric], cap, budget.stop)


@kernel
def _search(
    quadtree: Quadtree, site: Floats, own_row: int, limit: int, metric: int, cap: int, stop: Bits
) -> ReverseFound:
    sites, shortlist = np.empty((1, quadtree.centres.shape[1])), new_heap(limit)
    embed(site, 0, metric, sites, 0)
    cell, work = _locate(quadtree.corners, quadtree.links, sites)
    # A stored site lies in its own ball, and does not count.
    total = -1 if own_row >= 0 else 0
    for place in range(quadtree.list_starts[cell], quadtree.list_starts[cell + 1]):
        if exhausted(work, cap, stop):
            break
        ball = integer(quadtree.lists[place])
        distance, work = between(quadtree.centres, ball, sites, 0, metric), work + 1
        if winning_radius(distance, metric) <= quadtree.radii[ball]:
            first, last = integer(quadtree.row_starts[ball]), integer(quadtree.row_starts[ball + 1])
            total += last - first
            # Only a ball's first rows can make the limit. Taken last to first, each settles in the heap at once.
            for position in range(min(last, first + limit + 1) - 1, first - 1, -1):
                row, work = integer(quadtree.rows[position]), work + 1
                if row != own_row:
                    offer(shortlist, distance, pack(row, ball))
    distances, rows = drain(shortlist)
    radii = np.empty(len(rows))
    for place in range(len(rows)):
        rows[place], ball = unpack(rows[place])
        radii[place] = quadtree.radii[ball]
    return rows, distances, radii, total, work


@inline
def _locate(corners: Ints, links: Rows, sites: Floats) -> tuple[int, int]:
    """The smallest cell that holds the site, and the work done. It is at or above the last to begin by the site."""
    low, high, low_bit, work = ROOT, len(corners), NO_BIT, 0
    while high - low > 1:
        middle, work = (low + high) // 2, work + 1
        bit, before = ALIKE
        for axis in range(sites.shape[1]):
            bit, before = compared((bit, before), code_of(sites[0, axis]), corners[middle, axis])
        if before:
            high = middle
        else:
            low, low_bit = middle, bit
    cell, steps = climb(links, low, low_bit)
    return cell, work + steps
