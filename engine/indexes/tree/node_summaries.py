"""A number for each point, and its least value, greatest value and sum under each node of the tree.

With these a search can dismiss or count a whole node without visiting its points. Only live points count, and the time
and memory that a summary takes are in proportion to them.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, aligned_zeros, frozen
from nearfar.engine.indexes.tree.layout import Tree, first_leaf, live_points
from nearfar.engine.kernels.jit import inline, kernel
from nearfar.engine.kernels.simd import WIDTH, Lanes, lane, largest, load, smallest, splat, where
from nearfar.engine.runtime.index_set import IndexSet

NO_VALUES = frozen(np.empty((0, WIDTH)))


class Summary(NamedTuple):
    values: Floats  # [leaf, lane]
    low: Floats  # [parent, lane]
    high: Floats
    total: Floats


def by_leaf(tree: Tree, by_row: Floats, missing: float) -> Floats:
    """Rearrange a value for each row as [leaf, lane]. NaN becomes `missing`."""
    values = aligned_zeros(len(tree.blocks), WIDTH)
    _gather(tree, frozen(by_row.view()), missing, values)
    return frozen(values)


def summarise(tree: Tree, values: Floats) -> Summary:
    """With NO_VALUES each point counts as 1, so the totals are the nodes' sizes."""
    low, high, total = (aligned_zeros(len(tree.boxes), WIDTH) for _ in range(3))
    _fold(tree, values, low, high, total)
    return Summary(values, frozen(low), frozen(high), frozen(total))


def cached_weights(indexes: IndexSet, tree: Tree, weights: Floats | None) -> Summary:
    """Summarise weights by row, or else sizes, for an index set's own tree."""

    def make() -> tuple[Summary, int]:
        summary = summarise(tree, NO_VALUES if weights is None else by_leaf(tree, weights, 0.0))
        return summary, sum(array.nbytes for array in summary)

    return indexes.cache.derived("weights", [] if weights is None else [weights], make)


@inline
def lane_sum(values: Lanes) -> float:
    total = 0.0
    for place in range(WIDTH):
        total += lane(values, place)
    return total


@kernel
def _gather(tree: Tree, by_row: Floats, missing: float, values: Floats) -> None:
    for leaf in range(len(values)):
        if live_points(tree, leaf):
            for place in range(WIDTH):
                value = by_row[tree.rows[WIDTH * leaf + place]]
                values[leaf, place] = missing if np.isnan(value) else value


@kernel
def _fold(tree: Tree, values: Floats, low: Floats, high: Floats, total: Floats) -> None:
    for node in range(len(tree.live) - 1, 0, -1):
        bits = tree.live[node]
        if not bits:
            continue
        if node >= first_leaf(tree):
            lows = highs = totals = load(values, node - first_leaf(tree)) if len(values) else splat(1.0)
        else:
            lows, highs, totals = load(low, node), load(high, node), load(total, node)
        parent, place = divmod(node - 1, WIDTH)
        low[parent, place] = smallest(where(bits, lows, np.inf))
        high[parent, place] = largest(where(bits, highs, -np.inf))
        total[parent, place] = lane_sum(where(bits, totals, 0.0))
