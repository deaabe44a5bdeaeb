"""Reverse nearest neighbours by whole nodes: count and weigh all that a site wins, and list only the nearest.

A node is won or lost whole by its range of radii, or by `bisectors`. Counting opens only the nodes on the edge of the
answer, O(√n) in the plane. Nodes that were won whole are then opened nearest first, until the list is full.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.indexes.tree.bisectors import References, lost_and_won, spread_site
from nearfar.engine.indexes.tree.layout import Tree, child, first_leaf, prefetch_radii
from nearfar.engine.indexes.tree.node_summaries import Summary, lane_sum
from nearfar.engine.indexes.tree.radii import Radii
from nearfar.engine.kernels.distances import embedded_site, slack_of, to_block, to_farthest, to_nearest, winning_radius
from nearfar.engine.kernels.heap import (
    QUEUE_START,
    Heap,
    cutoff,
    drain,
    grown,
    new_heap,
    offer,
    pack,
    pop,
    push,
    room,
    top_key,
    unpack,
)
from nearfar.engine.kernels.jit import allocating, inline, kernel
from nearfar.engine.kernels.simd import (
    WIDTH,
    Lanes,
    at_most,
    below,
    first_lane,
    integer,
    lane,
    lane_count,
    load,
    splat,
    where,
)
from nearfar.engine.query.budget import should_stop

# The key in the queue of a node that is not counted yet. It comes before every distance.
_UNCOUNTED = -1.0


@kernel
def count_and_list(
    tree: Tree,
    radii: Radii,
    references: References,
    sizes: Summary,
    weights: Summary,
    site: Floats,
    own_row: int,
    limit: int,
    min_distance: float,
    max_distance: float,
    metric: int,
    cap: int,
    stop: Bits,
) -> tuple[Ints, Floats, Floats, int, float, int]:
    """Return the rows, their distances and radii, the total, its weight, and the work. `limit` is at least 1."""
    axes, slack = tree.blocks.shape[1], slack_of(metric)
    sites, spot = embedded_site(site, axes, metric), np.empty((1, axes, WIDTH))
    top_k, queue, total, weight, work = new_heap(limit), new_heap(QUEUE_START), splat(0.0), splat(0.0), 0
    spread_site(sites, spot)
    push(queue, _UNCOUNTED, 0)
    while top_key(queue) < cutoff(top_k) and not should_stop(work, cap, stop):
        key, node = pop(queue)
        bits, leaf = integer(tree.live[node]), node - first_leaf(tree)
        work += lane_count(bits)
        if leaf >= 0:
            distances = to_block(tree.blocks, leaf, sites, 0, axes, metric)
            bits = offer_won(
                top_k, tree, radii.radii, leaf, bits, distances, own_row, min_distance, max_distance, metric
            )
            if key == _UNCOUNTED:
                total = total + where(bits, 1.0, 0.0)
                weight = weight + where(bits, load(weights.values, leaf) if len(weights.values) else splat(1.0), 0.0)
            continue
        near, whole = to_nearest(tree.boxes, node, sites, 0, axes, metric), bits
        if key == _UNCOUNTED:
            far = to_farthest(tree.boxes, node, sites, 0, axes, metric) + slack
            lost, won = lost_and_won(references, tree.boxes, node, spot, metric)
            bits &= ~lost & at_most(winning_radius(near, metric), load(radii.widest, node) + slack)
            bits &= at_most(min_distance, far) & at_most(near, max_distance + slack)
            whole = bits & (won | at_most(winning_radius(far, metric), load(radii.narrowest, node)))
            whole &= at_most(far, max_distance)
            if min_distance > 0:
                whole &= at_most(min_distance + slack, near)
            if own_row >= 0:
                whole &= below(0.0, near)  # A box that holds the site may hold its row.
            total = total + where(whole, load(sizes.total, node), 0.0)
            weight = weight + where(whole, load(weights.total, node), 0.0)
            prefetch_radii(tree, node, bits & ~whole, radii.radii, radii.widest)
        keys = where(whole, near, _UNCOUNTED)
        bits &= below(keys, cutoff(top_k))
        if room(queue) < WIDTH:
            queue = grown(queue)
        while bits:
            push(queue, lane(keys, first_lane(bits)), child(node, first_lane(bits)))
            bits &= bits - 1
    rows, nearest, found_radii = drain_won(top_k, radii.radii)
    return rows, nearest, found_radii, integer(lane_sum(total)), lane_sum(weight), work


@inline
def offer_won(
    top_k: Heap,
    tree: Tree,
    radii: Floats,
    leaf: int,
    bits: int,
    distances: Lanes,
    own_row: int,
    min_distance: float,
    max_distance: float,
    metric: int,
) -> int:
    """Offer those of a leaf's points `bits` that a site at these distances wins, and return them."""
    bits &= at_most(winning_radius(distances, metric), load(radii, leaf))
    left = bits = bits & at_most(min_distance, distances) & at_most(distances, max_distance)
    while left:
        place, left = first_lane(left), left & left - 1
        row = integer(tree.rows[WIDTH * leaf + place])
        if row == own_row:
            bits ^= 1 << place
        elif lane(distances, place) <= cutoff(top_k):
            offer(top_k, lane(distances, place), pack(row, WIDTH * leaf + place))
    return bits


@allocating
def drain_won(top_k: Heap, radii: Floats) -> tuple[Ints, Floats, Floats]:
    """The rows that were offered, nearest first, with their distances and radii."""
    nearest, rows = drain(top_k)
    found_radii = np.empty(len(rows))
    for place in range(len(rows)):
        rows[place], position = unpack(rows[place])
        found_radii[place] = radii[position // WIDTH, position % WIDTH]
    return rows, nearest, found_radii
