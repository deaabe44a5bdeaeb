"""`line` against the definition, and against its bound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import PointSet, QueryError
from tests import shapes
from tests.brute import check_group

orders = pytest.mark.parametrize("order", ["nearest", "farthest"])


@orders
@pytest.mark.parametrize("shape", [*shapes.PLANE, "line", "line-of-stacks"])
def test_sums_on_a_line_match_their_definition(shape, order):
    points, rng = shapes.make(shape)[:, -1:], shapes.seeded(shape, order)
    point_set = PointSet(points)
    for metric in shapes.FLAT:
        for size in (1, 2, 5, 70):
            group = shapes.sites(rng, points, size, metric)
            for weights in (None, rng.integers(3, size=size), 10 ** rng.uniform(-20, 20, size)):
                k = rng.choice([1, 3, 10, 400])
                check_group(point_set, group, weights, k, order=order, metric=metric, method="line")


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.lists(st.integers(0, 6), max_size=10),
    st.lists(st.tuples(st.integers(-1, 7), st.integers(0, 3)), min_size=1, max_size=5),
    st.integers(1, 11),
    st.sampled_from(["nearest", "farthest"]),
)
def test_tiny_sets_full_of_ties_are_exact(spots, members, k, order):
    members = np.array(members, float)
    check_group(PointSet(np.reshape(spots, (-1, 1))), members[:, :1], members[:, 1], k, order=order, method="line")


@orders
@pytest.mark.parametrize("shape", ["line", "line-of-stacks"])
def test_sixteen_times_the_points_cost_four_more_steps(shape, order):
    def work(count):
        points = shapes.make(shape, count)
        return check_group(PointSet(points), points[:2], k=10, order=order, method="line").work

    assert work(32_000) <= work(2000) + 5 <= 50


def test_a_negative_weight_is_refused():
    with pytest.raises(QueryError, match="cannot serve"):
        PointSet([[0], [1]]).group_knn([[0]], [-1], method="line")
