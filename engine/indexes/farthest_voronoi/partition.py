"""A partition tree in which any line splits few nodes: Edelsbrunner and Welzl's conjugation tree.

A run of points is already halved by a line. One more line, a *ham-sandwich cut*, halves both halves, and each half
goes on with that line. A line can enter only three of the four quarters, and so splits O(r^0.695) of r runs of one
size. A kd-tree has no such bound: a line between two close rows of points splits nearly every node.

The cuts are found in floats. One that rounding spoils costs speed, never exactness. They take O(n log n), with up to
54 passes over the points for each halving.
"""

import math

import numpy as np

from nearfar.engine.arrays import Floats, Rows, aligned_zeros, frozen
from nearfar.engine.indexes.tree.build import subset_view
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.kernels.simd import WIDTH

# Enough to find any angle to its last digit.
_BISECTIONS = 54


def partition_tree(points: Floats, kd_tree: Tree, run_size: int) -> Tree:
    """A tree with the kd-tree's layout, partitioned down to runs of `run_size` points, which keep its order."""
    count = len(points)
    order = np.arange(count, dtype=np.int32)
    # Starting at twice the size leaves the second half empty, so the first cut is free to take the wider axis.
    _divide(points[kd_tree.rows], order, 2 << (count - 1).bit_length(), 0.0, run_size)
    for first in range(0, count, run_size):
        order[first : first + run_size].sort()
    rows = kd_tree.rows[np.concatenate([order, order[-1:].repeat(len(kd_tree.rows) - count)])]
    blocks = aligned_zeros(*kd_tree.blocks.shape)
    blocks[:] = points[rows].reshape(-1, WIDTH, 2).transpose(0, 2, 1)
    return subset_view(kd_tree._replace(blocks=frozen(blocks), rows=frozen(rows)), np.ones(count, bool))


def _divide(points: Floats, order: Rows, size: int, angle: float, run_size: int) -> None:
    """Reorder a run of up to `size` points, whose first size / 2 lie before the others in the direction `angle`."""
    half, quarter = size // 2, size // 4
    if quarter < run_size or not len(order):
        return
    angle = _halve_both(points, order, half, angle)
    for part in order[:half], order[half:]:
        _divide(points, part, half, angle, run_size)


def _halve_both(points: Floats, order: Rows, half: int, angle: float) -> float:
    """Split each half after its first half / 2 points, by one line. Return the direction across that line."""
    x, y = points[order, 0], points[order, 1]
    x, y = x - np.median(x), y - np.median(y)
    if len(order) > half + half // 2:
        angle = _ham_sandwich(x, y, half, angle)
    else:  # The last run may have too few points to cut its second half.
        angle = 0.0 if np.ptp(x[:half]) > np.ptp(y[:half]) else math.pi / 2
    keys = x * math.cos(angle) + y * math.sin(angle)
    for part in slice(half), slice(half, None):
        if len(order[part]) > half // 2:
            order[part] = order[part][keys[part].argpartition(half // 2)]
    return angle


def _ham_sandwich(x: Floats, y: Floats, half: int, angle: float) -> float:
    """Along `angle`, the first half's cut comes before the second's, and after a half turn behind it. Bisect."""
    for step in range(1, _BISECTIONS + 1):
        middle = angle + math.pi / 2**step
        keys = x * math.cos(middle) + y * math.sin(middle)
        first, second = _gap(keys[:half], half // 2), _gap(keys[half:], half // 2)
        if first[1] < second[0]:
            angle = middle
        elif first[0] <= second[1]:
            break
    return math.remainder(middle, 2 * math.pi)


def _gap(keys: Floats, rank: int) -> tuple[float, float]:
    """The keys on each side of a cut that has `rank` of them before it."""
    keys.partition(rank)
    return keys[:rank].max(), keys[rank]
