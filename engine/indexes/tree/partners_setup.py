"""Make the two sides of a search for partners, and spread its probes over the cores."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, Rows, frozen
from nearfar.engine.errors import SearchCancelledError
from nearfar.engine.indexes.tree.build import TREE, tree_of
from nearfar.engine.indexes.tree.in_region import children_in, points_in
from nearfar.engine.indexes.tree.layout import MAX_DEPTH, Tree, child, first_leaf, live_points
from nearfar.engine.indexes.tree.node_summaries import by_leaf, summarise
from nearfar.engine.indexes.tree.partners import NO_LABEL, Side
from nearfar.engine.indexes.tree.radii import NO_RADII, Radii
from nearfar.engine.kernels.jit import kernel
from nearfar.engine.kernels.simd import WIDTH, first_lane
from nearfar.engine.query.budget import UNLIMITED, Budget
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

Result = TypeVar("Result")
Part = tuple[Ints, Bits]  # leaves, and the lanes of each that are probes

_LEAVES_PER_THREAD = 64
_NO_LABELS = frozen(np.empty((0, 0, WIDTH)))


def side(tree: Tree, labels: Sequence[Floats] = (), radii: Radii = NO_RADII) -> Side:
    """`labels` are columns by row, with NaN for a missing one."""
    if not labels:
        return Side(tree, _NO_LABELS, _NO_LABELS, _NO_LABELS, radii)
    summaries = [summarise(tree, by_leaf(tree, column, NO_LABEL))[:3] for column in labels]
    values, lowest, highest = (
        frozen(np.stack(arrays)) if len(arrays) > 1 else arrays[0][None] for arrays in zip(*summaries, strict=True)
    )
    return Side(tree, values, lowest, highest, radii)


def in_region(tree: Tree, points: Floats, region: Floats) -> Tree:
    """A view in which only the points in the region are live, so that no later visit has to test it again."""
    if region is EVERYWHERE:
        return tree
    live = np.zeros(len(tree.live), np.uint8)
    _mark_region(tree, points, region, live)
    return tree._replace(live=frozen(live))


def labelled_side(
    indexes: IndexSet, region: Floats, metric: str, labels: list[Floats], same: int, budget: Budget
) -> Side:
    """A set's points in a region, with their labels, and grouped by the first `same` columns of those."""
    whole = indexes.get(TREE, metric, budget)

    def make() -> tuple[Side, int]:
        tree = in_region(whole, indexes.points, region)
        made = side(_grouped_by_label(tree, indexes.points, metric, labels[:same]) if same else tree, labels)
        arrays = [made.labels, made.lowest_labels, made.highest_labels, *(made.tree if same else ())]
        return made, sum(array.nbytes for array in arrays)

    return indexes.cache.derived(("labels", same), labels, make) if labels and region is EVERYWHERE else make()[0]


def live_count(tree: Tree) -> int:
    return int(np.bitwise_count(_live_lanes(tree)).sum())


def live_rows(tree: Tree) -> Rows:
    """In tree order."""
    leaves = np.flatnonzero(_live_lanes(tree))
    live = np.unpackbits(_live_lanes(tree)[leaves, None], axis=1, bitorder="little").view(bool)
    rows: Rows = tree.rows.reshape(-1, WIDTH)[leaves][live]
    return rows


def _live_lanes(tree: Tree) -> Bits:
    return tree.live[len(tree.live) - len(tree.blocks) :]


def _grouped_by_label(tree: Tree, points: Floats, metric: str, labels: Sequence[Floats]) -> Tree:
    """A new tree of the live points that have all the labels, split by label first and by position after that.

    In a tree that is split by position alone, nearly every node's range of labels would hold the one that is sought.
    """
    rows = live_rows(tree)
    for column in labels:
        rows = rows[~np.isnan(column[rows])]
    ranks = [np.unique(column[rows], return_inverse=True)[1] for column in labels]
    grouped = tree_of(frozen(points[rows]), metric, ranks)
    return grouped._replace(rows=frozen(rows[grouped.rows]))


def probe_leaves(tree: Tree, start: int = 0, stop: int = UNLIMITED) -> list[Part]:
    """The live points whose rows are in a range, in a few parts for each core."""
    leaves, lanes = _leaves_with_rows(tree, start, stop)
    return [(leaves[first:last], lanes[first:last]) for first, last in spans(len(leaves), _LEAVES_PER_THREAD)]


def spread(search: Callable[..., Result], parts: list[Part], budget: Budget, *arguments: object) -> list[Result]:
    found = in_parallel(search, [(*part, budget.stop, *arguments) for part in parts])
    if budget.cancelled:
        raise SearchCancelledError
    return found


@kernel
def _mark_region(tree: Tree, points: Floats, region: Floats, live: Bits) -> None:
    stack, depth = np.zeros(WIDTH * MAX_DEPTH, np.int64), 1
    while depth:
        depth -= 1
        node = stack[depth]
        if node < first_leaf(tree):
            bits = children_in(tree, node, region)
            while bits:
                stack[depth], depth, bits = child(node, first_lane(bits)), depth + 1, bits & bits - 1
            continue
        live[node] = points_in(tree, points, node - first_leaf(tree), region)
        while node and live[node]:
            live[(node - 1) // WIDTH] |= 1 << (node - 1) % WIDTH
            node = (node - 1) // WIDTH


@kernel
def _leaves_with_rows(tree: Tree, start: int, stop: int) -> Part:
    leaves, lanes, count = np.empty(len(tree.blocks), np.int64), np.empty(len(tree.blocks), np.uint8), 0
    for leaf in range(len(tree.blocks)):
        bits = 0
        if live_points(tree, leaf):
            for place in range(WIDTH):
                row = tree.rows[WIDTH * leaf + place]
                bits |= ((start <= row) & (row < stop)) << place
        leaves[count], lanes[count] = leaf, bits & live_points(tree, leaf)
        count += lanes[count] != 0
    return leaves[:count], lanes[:count]
