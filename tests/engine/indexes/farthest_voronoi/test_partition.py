import numpy as np
import pytest

from nearfar.engine.indexes.farthest_voronoi.partition import partition_tree
from nearfar.engine.indexes.tree.build import tree_of
from tests import shapes

RUNS, RUN_SIZE = 250, 64


def most_runs_split(points, tree):
    """By lines through two of the points, moved aside by more than rounding."""
    in_order, counts = points[tree.rows[: RUNS * RUN_SIZE]], []
    for start, end in points[shapes.seeded("lines").integers(len(points), size=(40, 2))]:
        along, offsets = end - start, in_order - start
        left = offsets @ [-along[1], along[0]] > 1e-14 * np.abs(offsets).sum(axis=1) * np.abs(along).sum()
        counts.append(np.ptp(left.reshape(RUNS, RUN_SIZE).astype(int), axis=1).sum())
    return max(counts)


@pytest.mark.parametrize("shape", ["uniform", "grid", "stacks", "ring", "diamond", "tracks", "diagonal", "scales"])
def test_a_line_splits_few_runs(shape):
    points = shapes.make(shape, RUNS * RUN_SIZE + 5)
    kd_tree = tree_of(points, "l2")
    tree = partition_tree(points, kd_tree, RUN_SIZE)
    assert sorted(tree.rows[: len(points)]) == list(range(len(points)))
    assert most_runs_split(points, tree) <= 55  # The Fibonacci number that eight halvings allow.
    assert shape != "tracks" or most_runs_split(points, kd_tree) > 200
