"""A view of the tree without a few rows, made with no pass over the points.

The view shares the boxes, which stay true bounds but may no longer be tight. It copies the live lanes, a byte for each
node, and then takes O(log n) for each row.
"""

import numpy as np

from nearfar.engine.arrays import Ints, Rows, frozen
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.kernels.simd import WIDTH
from nearfar.engine.runtime.index_set import IndexSet


def view_without(whole: IndexSet, tree: Tree, rows: Ints) -> Tree:
    """`tree` is the whole set's tree or a view of it. A row may repeat, or be missing from it already."""
    live = tree.live.copy()
    leaves, lanes = np.divmod(_positions(whole)[rows], WIDTH)
    nodes = len(live) - len(tree.blocks) + leaves
    while len(nodes):
        np.bitwise_and.at(live, nodes, ~(1 << lanes).astype(np.uint8))
        emptied = np.unique(nodes[(live[nodes] == 0) & (nodes > 0)])
        nodes, lanes = np.divmod(emptied - 1, WIDTH)
    return tree._replace(live=frozen(live))


def _positions(whole: IndexSet) -> Rows:
    """Each row's position in the tree. It takes one pass and 4 bytes a point, and is kept in the memory budget."""

    def make() -> tuple[Rows, int]:
        by_row = np.empty(whole.count, np.int32)
        by_row[whole.get(TREE, whole.metric).rows[: whole.count]] = np.arange(whole.count, dtype=np.int32)
        return by_row, by_row.nbytes

    return whole.cache.derived("positions", [], make)
