"""The traversal behind `join`, `best-sites`, and pair and reverse queries that are too large for their own kernels.

Each *probe*, a point of one tree, looks for its *partners* in another tree or the same one: the points within a range
of distances, whose labels agree or differ as asked, and whose own radius reaches the probe. Probes go leaf by leaf, so
each is near the one before. It starts at the bottom of the tree, where that one ended, and climbs until nothing within
its reach is left outside, searching each subtree on the way nearest child first.

A node is dismissed whole by its box, its range of labels or its widest radius. When partners are only counted, a node
is also counted whole if all of its points qualify. So a probe takes O(log n) steps, and beyond that only as many as it
lists partners, or as the edge of its range cuts nodes.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.tree.layout import NO_NODE, Tree, best_lane, child, first_leaf
from nearfar.engine.indexes.tree.neighbours import HIGH, LOW, Walk, encloses, new_walk
from nearfar.engine.indexes.tree.radii import Radii
from nearfar.engine.kernels.distances import (
    L2,
    TINY_SQUARE,
    slack_of,
    to_block,
    to_farthest,
    to_nearest,
    winning_radius,
)
from nearfar.engine.kernels.jit import allocating, inline
from nearfar.engine.kernels.simd import (
    ALL_LANES,
    WIDTH,
    Lanes,
    at_most,
    below,
    first_lane,
    integer,
    lane_count,
    load,
    splat,
    store,
    where,
)

# A missing label. It agrees with nothing, not even another missing one.
NO_LABEL = -np.inf

# Which rows a probe skips, when it looks in its own set.
NO_ROW, OWN_ROW, ROWS_UP_TO_OWN = range(3)

_TINY = TINY_SQUARE**0.5


class Side(NamedTuple):
    """The probes or the partners. Arrays that do not apply are empty."""

    tree: Tree
    labels: Floats  # [column, leaf, lane]
    lowest_labels: Floats  # [column, parent, lane]
    highest_labels: Floats
    radii: Radii


class Rules(NamedTuple):
    """The first `same` columns of labels must agree, and the next `different` must not.

    Where partners are counted by group, they have one more column, which is the group.
    """

    metric: int
    min_distance: float
    max_distance: float
    same: int = 0
    different: int = 0
    skip: int = NO_ROW
    scan: bool = False  # dismiss no node
    earliest_of_ties: bool = False  # search on among equally near partners, for the earliest rows
    upper_bound: bool = False  # count a whole leaf if any of its points may qualify


class Search(NamedTuple):
    """Scratch space for one probe at a time."""

    walk: Walk
    start: Ints  # [0]: the last parent of leaves that was entered
    probe: Floats  # [0, axis]
    labels: Floats  # [column]


class Visit(NamedTuple):
    """Where a search stands, and what it found last: lanes of a leaf, or children of a parent that qualify whole."""

    found: int  # that node, or NO_NODE when the search is over
    bits: int
    distances: Lanes  # to a leaf's points
    parent: int
    depth: int  # of `parent` under `top`
    top: int  # the root of the subtree that is being searched, or NO_NODE before the first
    work: int


@allocating
def new_search(probes: Side) -> Search:
    axes = probes.tree.blocks.shape[1]
    return Search(new_walk(axes), np.zeros(1, np.int64), np.empty((1, axes)), np.empty(len(probes.labels)))


@inline
def start_probe(search: Search, probes: Side, leaf: int, place: int) -> Visit:
    for axis in range(search.probe.shape[1]):
        search.probe[0, axis] = at = probes.tree.blocks[leaf, axis, place]
        search.walk.own_box[axis, LOW] = search.walk.own_box[axis, HIGH] = at
    for column in range(len(search.labels)):
        search.labels[column] = probes.labels[column, leaf, place]
    return Visit(0, 0, splat(0.0), 0, -1, NO_NODE, 0)


@inline
def next_partners(
    search: Search, visit: Visit, row: int, partners: Side, rules: Rules, to_beat: float, counting: bool
) -> Visit:
    """Go on to the next partners of the probe at `row`, leaving out nodes that hold none nearer than `to_beat`."""
    axes = search.probe.shape[1]
    if axes == 2 and rules.metric == L2:  # Spelt out, so that the commonest case compiles without loops.
        return _next(search, visit, row, partners, rules, to_beat, counting, 2, L2)
    return _next(search, visit, row, partners, rules, to_beat, counting, axes, rules.metric)


@inline
def _next(
    search: Search,
    visit: Visit,
    row: int,
    partners: Side,
    rules: Rules,
    to_beat: float,
    counting: bool,
    axes: int,
    metric: int,
) -> Visit:
    _, _, distances, node, depth, top, work = visit
    tree, walk = partners.tree, search.walk
    too_far = just_above(to_beat) if rules.earliest_of_ties else to_beat
    reach = just_above(min(rules.max_distance, to_beat) + slack_of(metric))
    while True:
        searched = 0
        if top == NO_NODE:
            node = top = search.start[0]
        elif depth < 0:
            # In a tree that is grouped by label, boxes overlap.
            if top == 0 or (
                not (rules.same or rules.scan) and encloses(tree.boxes, top, walk.own_box, reach, axes, metric)
            ):
                return Visit(NO_NODE, 0, distances, node, depth, top, work)
            searched, top = 1 << (top - 1) % WIDTH, (top - 1) // WIDTH
            node = top
        else:
            due = walk.unvisited[depth] & below(load(walk.gaps, depth), too_far)
            if not due:
                node, depth = (node - 1) // WIDTH, depth - 1
                continue
            place = best_lane(load(walk.gaps, depth), due)
            walk.unvisited[depth], next_node = due ^ 1 << place, child(node, place)
            if next_node >= first_leaf(tree):
                work += lane_count(tree.live[next_node])
                bits, distances = _in_leaf(search, row, partners, next_node, rules, to_beat, axes, metric)
                if bits:
                    return Visit(next_node, bits, distances, node, depth, top, work)
                continue
            node = next_node
        depth, work = depth + 1, work + lane_count(tree.live[node])
        if child(node, 0) >= first_leaf(tree):
            search.start[0] = node
        whole = _enter(search, partners, node, depth, searched, rules, counting, axes, metric)
        if whole:
            return Visit(node, whole, distances, node, depth, top, work)


@inline
def just_above(distance: float) -> float:
    return distance + abs(distance) * 3e-16 + 1e-300


@inline
def _by_labels(search: Search, lowest: Floats, highest: Floats, at: int, rules: Rules) -> tuple[int, int]:
    """Of eight ranges of labels: those in which some point may qualify, and those in which all do."""
    some = every = ALL_LANES
    for column in range(rules.same + rules.different):
        label, low, high = search.labels[column], load(lowest, column, at), load(highest, column, at)
        may_agree = at_most(low, label) & at_most(label, high) if label != NO_LABEL else 0
        all_agree = may_agree & at_most(high, low)
        if column < rules.same:
            some, every = some & may_agree, every & all_agree
        else:
            some, every = some & ~all_agree, every & ~may_agree
    return some, every


@inline
def _enter(
    search: Search,
    partners: Side,
    node: int,
    depth: int,
    searched: int,
    rules: Rules,
    counting: bool,
    axes: int,
    metric: int,
) -> int:
    """Note which of a parent's children are to be visited, and return those that can be counted whole instead."""
    tree, radii, slack = partners.tree, partners.radii, slack_of(metric)
    bits, whole, near = integer(tree.live[node]) & ~searched, 0, splat(-np.inf)
    if not rules.scan:
        near = to_nearest(tree.boxes, node, search.probe, 0, axes, metric)
        some, every = _by_labels(search, partners.lowest_labels, partners.highest_labels, node, rules)
        bits &= some & at_most(near, rules.max_distance + slack)
        if len(radii.radii):
            bits &= at_most(winning_radius(near, metric), load(radii.widest, node) + slack)
        if rules.upper_bound and child(node, 0) >= first_leaf(tree):
            whole = bits
        elif counting or rules.min_distance > 0:
            far = to_farthest(tree.boxes, node, search.probe, 0, axes, metric) + slack
            if counting and rules.max_distance <= 2 * slack + _TINY:
                far = where(_only_at_probe(search, tree.boxes, node, axes), 0.0, far)
            bits &= at_most(rules.min_distance, far)
            whole = bits & every & at_most(far, rules.max_distance) if counting else 0
            if whole:
                whole &= at_most(rules.min_distance + slack, near) if rules.min_distance > 0 else ALL_LANES
                whole &= below(0.0, near) if rules.skip != NO_ROW else ALL_LANES  # It might hold the probe itself.
                if len(radii.radii):
                    whole &= at_most(winning_radius(far, metric), load(radii.narrowest, node))
                # A node can count for only one group.
                for column in range(rules.same + rules.different, len(partners.labels)):
                    whole &= at_most(
                        load(partners.highest_labels, column, node), load(partners.lowest_labels, column, node)
                    )
    store(near, search.walk.gaps, depth)
    search.walk.unvisited[depth] = bits & ~whole
    return whole


@inline
def _only_at_probe(search: Search, boxes: Floats, node: int, axes: int) -> int:
    """The boxes that are just the probe's own spot. Their distance is exactly 0, which no bound with a margin shows."""
    bits = ALL_LANES
    for axis in range(axes):
        at = search.probe[0, axis]
        bits &= at_most(at, load(boxes, node, 2 * axis)) & at_most(load(boxes, node, 2 * axis + 1), at)
    return bits


@inline
def _in_leaf(
    search: Search, row: int, partners: Side, node: int, rules: Rules, to_beat: float, axes: int, metric: int
) -> tuple[int, Lanes]:
    tree = partners.tree
    leaf = node - first_leaf(tree)
    distances = to_block(tree.blocks, leaf, search.probe, 0, axes, metric)
    bits = integer(tree.live[node]) & at_most(distances, min(rules.max_distance, to_beat))
    bits &= (
        at_most(rules.min_distance, distances) & _by_labels(search, partners.labels, partners.labels, leaf, rules)[0]
    )
    if len(partners.radii.radii):
        bits &= at_most(winning_radius(distances, metric), load(partners.radii.radii, leaf))
    return without_skipped(bits, tree, leaf, row, rules), distances


@inline
def without_skipped(bits: int, tree: Tree, leaf: int, row: int, rules: Rules) -> int:
    """A leaf's lanes `bits`, less those that the probe at `row` skips."""
    unchecked = bits if rules.skip != NO_ROW else 0
    while unchecked:
        place, unchecked = first_lane(unchecked), unchecked & unchecked - 1
        other = tree.rows[WIDTH * leaf + place]
        bits ^= (other == row if rules.skip == OWN_ROW else other <= row) << place
    return bits
