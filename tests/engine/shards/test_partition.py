import numpy as np
import pytest

from nearfar.engine.shards import partition
from tests import shapes


@pytest.mark.parametrize("shape", shapes.SHAPES)
@pytest.mark.parametrize("most", [8, 37, 299, 300])
def test_every_row_is_in_one_of_the_fewest_shards_that_keep_the_limit(shape, most):
    points = shapes.make(shape)

    parts = partition(points, "haversine" if shape in shapes.SPHERE else "l2", most)

    assert sorted(np.concatenate(parts)) == list(range(len(points)))
    assert len(parts) == -(-len(points) // most)
    assert all(0 < len(rows) <= most and (np.diff(rows) > 0).all() for rows in parts)


def test_equal_points_are_split_in_upload_order():
    assert [rows.tolist() for rows in partition(np.zeros((6, 2)), "l2", 2)] == [[0, 1], [2, 3], [4, 5]]


def test_the_shards_of_distinct_points_do_not_overlap():
    points = shapes.make("uniform", 1000)

    for rows in partition(points, "l2", 90):
        assert ((points[rows].min(axis=0) <= points) & (points <= points[rows].max(axis=0))).all(axis=1).sum() == len(
            rows
        )
