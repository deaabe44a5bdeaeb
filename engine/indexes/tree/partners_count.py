"""Count and weigh each probe's partners without listing them, in all or by group."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, Mask
from nearfar.engine.indexes.tree.layout import NO_NODE, first_leaf
from nearfar.engine.indexes.tree.node_summaries import NO_VALUES, Summary, lane_sum, summarise
from nearfar.engine.indexes.tree.partners import Rules, Side, Visit, new_search, next_partners, start_probe
from nearfar.engine.indexes.tree.partners_setup import probe_leaves, spread
from nearfar.engine.kernels.heap import Heap, drain_into, new_heap, offer, size
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import WIDTH, Lanes, first_lane, integer, lane, load, splat, where
from nearfar.engine.query.budget import UNLIMITED, Budget, should_stop

GROUP, COUNT, WEIGHT = range(3)
NO_GROUP = -1


class Totals(NamedTuple):
    """For each probe, in tree order."""

    rows: Ints
    counts: Ints
    weights: Floats
    groups: Floats  # [probe, place, GROUP or COUNT or WEIGHT]: the heaviest groups first, and then NO_GROUP
    work: int


class _Options(NamedTuple):
    enough: int = UNLIMITED
    groups: int = 0
    listed: int = 0
    cap: int = UNLIMITED


class _Groups(NamedTuple):
    """Scratch space: one probe's totals by group, and which groups have any."""

    totals: Floats  # [group, COUNT or WEIGHT]
    touched: Ints
    heaviest: Heap
    order: Ints
    keys: Floats


def count(
    probes: Side,
    partners: Side,
    rules: Rules,
    sizes: Summary,
    weights: Summary,
    budget: Budget,
    *,
    enough: int = UNLIMITED,
    groups: int = 0,
    listed: int = 0,
    cap: int = UNLIMITED,
) -> Totals:
    """`sizes` and `weights` summarise the partners. A probe's count stops at `enough`.

    With `groups`, the partners' last label is a group from 0 up to that, and the `listed` heaviest are totalled too.
    """
    arguments = probes, partners, rules, sizes, weights, _Options(enough, groups, listed, cap)
    *arrays, works = zip(*spread(_count, probe_leaves(probes.tree), budget, *arguments), strict=True)
    rows, counts, totals, by_group = map(np.concatenate, arrays)
    return Totals(rows, counts, totals, by_group, sum(works))


def total(probes: Side, partners: Side, rules: Rules, enough: int, own: Mask | None, budget: Budget) -> tuple[int, int]:
    """The sum of the probes' counts, of which each stops at `enough`, and the work.

    `own` says by row which probes will count themselves. Taking those off afterwards lets every node count whole.
    """
    sizes = summarise(partners.tree, NO_VALUES)

    def of_part(leaves: Ints, lanes: Bits, stop: Bits) -> tuple[int, int]:
        options = _Options(enough=min(enough + 1, UNLIMITED))
        rows, counts, _, _, work = _count(leaves, lanes, stop, probes, partners, rules, sizes, sizes, options)
        return int(np.minimum(counts if own is None else counts - own[rows], enough).sum()), work

    counts, works = zip(*spread(of_part, probe_leaves(probes.tree), budget), strict=True)
    return sum(counts), sum(works)


@kernel
def _count(
    leaves: Ints,
    lanes: Bits,
    stop: Bits,
    probes: Side,
    partners: Side,
    rules: Rules,
    sizes: Summary,
    weights: Summary,
    options: _Options,
) -> tuple[Ints, Ints, Floats, Floats, int]:
    enough, group_count, listed, cap = options
    search, most = new_search(probes), WIDTH * len(leaves)
    rows, counts, totals = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    by_group, done, work = np.empty((most, listed, 3)), 0, 0
    groups = _Groups(
        np.zeros((group_count, 3)),
        np.empty(group_count, np.int64),
        new_heap(listed),
        np.empty(listed, np.int64),
        np.empty(listed),
    )
    for at in range(len(leaves)):
        if should_stop(work, cap, stop):
            break
        leaf, bits = leaves[at], integer(lanes[at])
        while bits:
            place, bits = first_lane(bits), bits & bits - 1
            row = integer(probes.tree.rows[WIDTH * leaf + place])
            visit = start_probe(search, probes, leaf, place)
            number, weight, touched = splat(0.0), splat(0.0), 0
            while enough == UNLIMITED or lane_sum(number) < enough:
                visit = next_partners(search, visit, row, partners, rules, np.inf, True)
                if visit.found == NO_NODE:
                    break
                its_sizes, its_weights = _amounts(sizes, partners, visit), _amounts(weights, partners, visit)
                number, weight = number + its_sizes, weight + its_weights
                if group_count:
                    touched = _add_to_groups(groups, touched, partners, visit, its_sizes, its_weights)
            rows[done], counts[done], totals[done] = row, min(integer(lane_sum(number)), enough), lane_sum(weight)
            _take_heaviest(groups, touched, by_group, done)
            done, work = done + 1, work + visit.work
    return rows[:done], counts[:done], totals[:done], by_group[:done], work


@inline
def _amounts(summary: Summary, partners: Side, visit: Visit) -> Lanes:
    leaf = visit.found - first_leaf(partners.tree)
    if leaf < 0:
        return where(visit.bits, load(summary.total, visit.found), 0.0)
    return where(visit.bits, load(summary.values, leaf) if len(summary.values) else splat(1.0), 0.0)


@helper
def _add_to_groups(groups: _Groups, touched: int, partners: Side, visit: Visit, sizes: Lanes, weights: Lanes) -> int:
    bits, leaf, column = visit.bits, visit.found - first_leaf(partners.tree), len(partners.labels) - 1
    labels = load(partners.lowest_labels, column, visit.found) if leaf < 0 else load(partners.labels, column, leaf)
    while bits:
        place, bits = first_lane(bits), bits & bits - 1
        if lane(labels, place) >= 0:
            group = integer(lane(labels, place))
            if not groups.totals[group, COUNT]:
                groups.touched[touched], touched = group, touched + 1
            groups.totals[group, COUNT] += lane(sizes, place)
            groups.totals[group, WEIGHT] += lane(weights, place)
    return touched


@helper
def _take_heaviest(groups: _Groups, touched: int, by_group: Floats, probe: int) -> None:
    """Write a probe's heaviest groups, and clear the totals for the next probe."""
    for at in range(touched):
        offer(groups.heaviest, -groups.totals[groups.touched[at], WEIGHT], groups.touched[at])
    found = size(groups.heaviest)
    drain_into(groups.heaviest, groups.keys, groups.order, 0)
    for place in range(by_group.shape[1]):
        by_group[probe, place, GROUP] = groups.order[place] if place < found else NO_GROUP
        for field in (COUNT, WEIGHT):
            by_group[probe, place, field] = groups.totals[groups.order[place], field] if place < found else 0.0
    for at in range(touched):
        groups.totals[groups.touched[at], COUNT] = groups.totals[groups.touched[at], WEIGHT] = 0.0
