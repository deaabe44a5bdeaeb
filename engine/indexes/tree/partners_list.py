"""List partners: each probe's in upload order, a bounded piece at a time, or the closest pairs of all."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, Rows
from nearfar.engine.indexes.tree import partners_by_leaf
from nearfar.engine.indexes.tree.layout import NO_NODE, first_leaf
from nearfar.engine.indexes.tree.partners import Rules, Side, Visit, new_search, next_partners, start_probe
from nearfar.engine.indexes.tree.partners_setup import Part, probe_leaves, spread
from nearfar.engine.kernels.heap import Heap, cutoff, drain_into, new_heap, offer, pack, size, unpack
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import WIDTH, first_lane, integer, lane
from nearfar.engine.query.budget import UNLIMITED, Budget, should_stop
from nearfar.engine.query.types import PairsFound
from nearfar.engine.runtime.threads import in_parallel

_PIECE_PAIRS = 1 << 20
_PIECE_WORK = 10**8  # About a second, so that a slow join still yields often.
# A piece is a range of rows. Each after the first is sized by the pairs and the work of the last.
_FIRST_ROWS, _MAX_ROWS, _MAX_GROWTH, _TARGET_FILL = 16, 1 << 22, 256, 0.7


class _Options(NamedTuple):
    k: int
    room: int  # for this many pairs in all. A search that finds more gives up.
    overall: bool = False  # keep the k best pairs of all probes, and not of each
    cap: int = UNLIMITED  # on the work


def in_pieces(
    probes: Side, partners: Side, rules: Rules, k: int, budget: Budget, *, lazy: bool = False
) -> Iterator[PairsFound]:
    """Each probe's k nearest partners: by the probe's row, then nearest first, then by the partner's row.

    A `lazy` caller may not want them all, or wants the first soon, and so gets short pieces first.
    """
    start, end, work = 0, int(probes.tree.rows.max(initial=-1)) + 1, 0
    rows = _FIRST_ROWS if lazy else max(_FIRST_ROWS, _PIECE_PAIRS // k)
    while start < end:
        rows = min(rows, end - start)
        parts = probe_leaves(probes.tree, start, start + rows)
        if k * rows <= _PIECE_PAIRS:
            room = k * rows
        else:  # One probe's partners are never cut, so a piece of one row has room for them all.
            room = _PIECE_PAIRS // len(parts) if rows > 1 else min(k, len(partners.tree.rows))
        # One partner more than there is room for is enough to tell that they do not fit.
        found = _listed(parts, probes, partners, rules, min(k, room + 1), room, budget)
        items, distances, works, fits = zip(*found, strict=True)
        work += sum(works)
        if not all(fits):
            rows = max(1, rows // 4)
            continue
        yield *_in_row_order(items, distances, start, rows), work
        fill = max(1, *map(len, items)) * len(parts) / _PIECE_PAIRS
        fitting = max(rows * _TARGET_FILL / fill, _PIECE_PAIRS // k)
        most = rows * min(_PIECE_WORK / (sum(works) + 1), _MAX_GROWTH)
        start, rows, work = start + rows, max(1, int(min(fitting, most, _MAX_ROWS))), 0


def _listed(
    parts: list[Part], probes: Side, partners: Side, rules: Rules, k: int, room: int, budget: Budget
) -> list[tuple[Ints, Floats, int, bool]]:
    if not partners_by_leaf.suits(probes, partners, rules):
        return spread(_list, parts, budget, probes, partners, rules, _Options(k, room))
    trees = probes.tree, partners.tree, probes.tree is partners.tree
    return spread(partners_by_leaf.list_partners, parts, budget, *trees, rules, k, room)


def closest(probes: Side, partners: Side, rules: Rules, k: int, budget: Budget, cap: int) -> PairsFound:
    """The k closest pairs of a probe and one of its partners."""
    found = spread(
        _list, probe_leaves(probes.tree), budget, probes, partners, rules, _Options(k, room=k, overall=True, cap=cap)
    )
    items, distances = (np.concatenate([one[field] for one in found]) for field in (0, 1))
    best = np.lexsort((items, distances))[:k]
    return np.column_stack(divmod(items[best], 1 << 32)), distances[best], sum(one[2] for one in found)


@kernel
def _list(
    leaves: Ints,
    lanes: Bits,
    stop: Bits,
    probes: Side,
    partners: Side,
    rules: Rules,
    options: _Options,
) -> tuple[Ints, Floats, int, bool]:
    """Return the pairs as packed rows, their distances, the work, and whether they all fit."""
    k, room, overall, cap = options
    search, top_k = new_search(probes), new_heap(k)
    items, distances, count, work = np.empty(room, np.int64), np.empty(room), 0, 0
    for at in range(len(leaves)):
        if should_stop(work, cap, stop):
            break
        leaf, bits = leaves[at], integer(lanes[at])
        while bits:
            place, bits = first_lane(bits), bits & bits - 1
            row = integer(probes.tree.rows[WIDTH * leaf + place])
            visit = start_probe(search, probes, leaf, place)
            while visit.found != NO_NODE:
                visit = next_partners(search, visit, row, partners, rules, cutoff(top_k), False)
                _offer_all(top_k, row, partners, visit)
            work += visit.work
            if not overall and size(top_k):
                if count + size(top_k) > room:
                    return items[:0], distances[:0], work, False
                first, count = count, count + size(top_k)
                drain_into(top_k, distances, items, first)
    count += size(top_k)
    drain_into(top_k, distances, items, 0)
    return items[:count], distances[:count], work, True


@inline
def _offer_all(top_k: Heap, row: int, partners: Side, visit: Visit) -> None:
    bits, first = visit.bits, WIDTH * (visit.found - first_leaf(partners.tree))
    while bits:
        place, bits = first_lane(bits), bits & bits - 1
        offer(top_k, lane(visit.distances, place), pack(row, integer(partners.tree.rows[first + place])))


def _in_row_order(items: Sequence[Ints], distances: Sequence[Floats], first_row: int, rows: int) -> tuple[Ints, Floats]:
    """A counting sort by the probe's row, which keeps each probe's partners in their order.

    Each probe is in one part, so the parts can be placed at the same time.
    """
    places = np.zeros(rows + 1, np.int32)
    for part in items:
        _count_by_row(part, first_row, places[1:])
    np.cumsum(places, out=places)
    pairs, ordered = np.empty((places[-1], 2), np.int64), np.empty(places[-1])
    in_parallel(_place, [(*part, first_row, places, pairs, ordered) for part in zip(items, distances, strict=True)])
    return pairs, ordered


@kernel
def _count_by_row(items: Ints, first_row: int, counts: Rows) -> None:
    for item in items:
        counts[unpack(item)[0] - first_row] += 1


@kernel
def _place(items: Ints, distances: Floats, first_row: int, places: Rows, pairs: Ints, ordered: Floats) -> None:
    last_row, place = -1, 0
    for at in range(len(items)):
        row, partner = unpack(items[at])
        last_row, place = row, place + 1 if row == last_row else integer(places[row - first_row])
        pairs[place, 0], pairs[place, 1], ordered[place] = row, partner, distances[at]
