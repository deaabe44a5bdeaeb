"""List the partners of a leaf's eight probes in one walk, which they share.

That takes a fraction of the steps of eight searches, if the probes are about as dense as the partners. The walk
prunes by distance alone, so it suits no labels and no least distance.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree.layout import NO_NODE, Tree, best_lane, live_points
from nearfar.engine.indexes.tree.neighbours import Step, Walk, new_walk, next_leaf, start_near, start_walk
from nearfar.engine.indexes.tree.partners import NO_ROW, Rules, Side, just_above, without_skipped
from nearfar.engine.kernels.distances import L2, slack_of, to_block
from nearfar.engine.kernels.heap import ENTRY, Heap, cutoff, drain_into, offer, pack, size, slots_for, start_heap
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import (
    ALL_LANES,
    WIDTH,
    Lanes,
    at_most,
    first_lane,
    integer,
    lane,
    lane_count,
    least,
    load,
    store,
    where,
)
from nearfar.engine.query.budget import UNLIMITED, should_stop

# If the partners' tree is larger than this many times the probes', a leaf's probes are too far apart to share steps.
_MAX_SIZE_RATIO = 8


class _Search(NamedTuple):
    """What is sought, and scratch space for one leaf of probes at a time."""

    probes: Tree
    partners: Tree
    same_tree: bool
    rules: Rules
    walk: Walk
    sites: Floats  # [probe, axis]
    distances: Floats  # [probe, lane]: to the leaf of partners that is being visited
    top_k: Heap  # [probe]


def suits(probes: Side, partners: Side, rules: Rules) -> bool:
    by_distance = not (rules.same or rules.different or rules.scan or rules.min_distance > 0)
    return by_distance and len(partners.tree.rows) <= _MAX_SIZE_RATIO * len(probes.tree.rows)


@kernel
def list_partners(
    leaves: Ints,
    lanes: Bits,
    stop: Bits,
    probes: Tree,
    partners: Tree,
    same_tree: bool,
    rules: Rules,
    k: int,
    room: int,
) -> tuple[Ints, Floats, int, bool]:
    """Return the pairs as packed rows, their distances, the work, and whether they all fit in `room`."""
    axes, top_k = probes.blocks.shape[1], np.empty((WIDTH, slots_for(k)), ENTRY)
    for probe in range(WIDTH):
        start_heap(top_k[probe], k)
    search = _Search(
        probes, partners, same_tree, rules, new_walk(axes), np.empty((WIDTH, axes)), np.empty((WIDTH, WIDTH)), top_k
    )
    items, distances, count, work, last_top = np.empty(room, np.int64), np.empty(room), 0, 0, 0
    for at in range(len(leaves)):
        if should_stop(work, UNLIMITED, stop):
            break
        last_top, spent = _search(search, leaves[at], integer(lanes[at]), last_top)
        count, work = _drain(top_k, items, distances, count), work + spent
        if count > room:
            return items[:0], distances[:0], work, False
    return items[:count], distances[:count], work, True


@inline
def _search(search: _Search, leaf: int, bits: int, near: int) -> tuple[int, int]:
    """Fill the empty heap of each of a leaf's probes `bits`. Return a node to start `near` next time, and the work."""
    axes, metric = search.sites.shape[1], search.rules.metric
    if axes == 2 and metric == L2:  # Spelt out, so that the commonest case compiles without loops.
        return _walk(search, leaf, bits, near, 2, L2)
    return _walk(search, leaf, bits, near, axes, metric)


@inline
def _walk(search: _Search, leaf: int, bits: int, near: int, axes: int, metric: int) -> tuple[int, int]:
    probes, partners, walk = search.probes, search.partners, search.walk
    for probe in range(WIDTH):
        for axis in range(axes):
            search.sites[probe, axis] = probes.blocks[leaf, axis, probe]
    step = start_walk(walk, probes, leaf, bits, search.same_tree, axes)
    step = step if search.same_tree else start_near(walk, partners, near, axes, metric)
    reach, work = where(bits, just_above(search.rules.max_distance + slack_of(metric)), 0.0), 0
    while True:
        if step.lanes:
            reach, near = _visit(search, leaf, step, reach, axes, metric), step.parent
            work += lane_count(step.lanes) * lane_count(live_points(partners, step.leaf))
        step = next_leaf(walk, step, probes.blocks, leaf, reach, partners, search.sites[0, :0], axes, metric)
        if step.leaf == NO_NODE:
            return near, work + step.work


@inline
def _visit(search: _Search, leaf: int, step: Step, reach: Lanes, axes: int, metric: int) -> Lanes:
    """Offer a leaf of partners to the probes that have it within their reach, and return their new reach."""
    partners, rules, probes = search.partners, search.rules, step.lanes
    skips_itself = search.same_tree and step.leaf == leaf and rules.skip != NO_ROW
    # A byte for each probe. All distances come first, so that none waits for a branch on the one before.
    found = 0
    while probes:
        probe, probes = first_lane(probes), probes & probes - 1
        distances = to_block(partners.blocks, step.leaf, search.sites, probe, axes, metric)
        store(distances, search.distances, probe)
        bits = at_most(distances, min(rules.max_distance, lane(reach, probe))) & ~(skips_itself << probe)
        found |= (bits & live_points(partners, step.leaf)) << WIDTH * probe
    while found:
        probe = first_lane(found) // WIDTH
        row, top_k = integer(search.probes.rows[WIDTH * leaf + probe]), search.top_k[probe]
        bits = without_skipped(found >> WIDTH * probe & ALL_LANES, partners, step.leaf, row, rules)
        found, distances = found & ~(ALL_LANES << WIDTH * probe), load(search.distances, probe)
        while bits:  # Nearest first, so that few of the others have to be offered.
            best = best_lane(distances, bits)
            offer(top_k, search.distances[probe, best], pack(row, integer(partners.rows[WIDTH * step.leaf + best])))
            bits = (bits ^ 1 << best) & at_most(distances, cutoff(top_k))
        too_far = just_above(cutoff(top_k)) if rules.earliest_of_ties else cutoff(top_k)
        reach = where(1 << probe, least(reach, too_far), reach)
    return reach


@inline
def _drain(top_k: Heap, items: Ints, distances: Floats, count: int) -> int:
    """Append each heap's pairs while they fit, and return the count with all of them."""
    for probe in range(WIDTH):
        first, count = count, count + size(top_k[probe])
        if first < count <= len(items):
            drain_into(top_k[probe], distances, items, first)
    return count
