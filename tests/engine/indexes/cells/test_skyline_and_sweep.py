"""`skyline` and `cell-sweep` against the definition, and against their bounds."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import Budget, BudgetExceededError, PointSet, QueryError, SearchCancelledError
from tests import shapes
from tests.brute import check_group

ORDERS = ("nearest", "farthest")

both = pytest.mark.parametrize("method", ["skyline", "cell-sweep"])
metrics = pytest.mark.parametrize("metric", ["l1", "linf"])


@cache
def large(shape, count, metric):
    """Under `linf` the shape is rotated, so that a diamond becomes the square that is as hard."""
    points = shapes.make(shape, count)
    return PointSet(points @ [[0.5, 0.5], [0.5, -0.5]] if metric == "linf" else points, metric)


def weightings(rng, size, method):
    unsigned = [None, rng.uniform(0.1, 3, size), rng.integers(3, size=size), 10 ** rng.uniform(-20, 20, size)]
    signed = [rng.uniform(-3, 3, size), np.resize([1, -1], size)]
    return unsigned + signed if method == "cell-sweep" else unsigned


@both
@metrics
@pytest.mark.parametrize("shape", shapes.PLANE)
def test_sums_match_their_definition(shape, metric, method):
    points, rng = shapes.make(shape, 600), shapes.seeded(shape, metric, method)
    point_set = PointSet(points, metric)
    for order in ORDERS:
        for size in (1, 2, 5, 40):
            for weights in weightings(rng, size, method):
                group, k = shapes.sites(rng, points, size, metric), rng.choice([1, 3, 10, 700])
                check_group(point_set, group, weights, k, order=order, method=method)


@both
@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=40),
    st.lists(st.tuples(st.integers(-1, 6), st.integers(-1, 6), st.integers(-3, 3)), min_size=1, max_size=5),
    st.integers(1, 12),
    st.sampled_from(["l1", "linf"]),
    st.sampled_from(ORDERS),
)
def test_tiny_sets_full_of_ties_are_exact(method, points, members, k, metric, order):
    members = np.array(members, float)
    weights = members[:, 2] if method == "cell-sweep" else np.abs(members[:, 2])
    check_group(PointSet(np.reshape(points, (-1, 2)), metric), members[:, :2], weights, k, order=order, method=method)


@both
@pytest.mark.parametrize("count", [0, 1, 2, 15, 16, 17, 31, 32, 33, 64, 255, 256, 257])
def test_every_size_round_a_full_slab_works(count, method):
    point_set = PointSet(shapes.make("ring", count), "l1")
    for order in ORDERS:
        check_group(point_set, [[0.2, 0.3], [-2, 0.1]], [2, 1], 9, order=order, method=method)


@both
def test_rotating_keeps_apart_what_one_float_cannot(method):
    """Here x + y rounds to x, so only the tails tell the points apart."""
    points = np.column_stack([np.full(200, 1e20), shapes.seeded("tails").random(200)])
    for order in ORDERS:
        check_group(PointSet(points, "linf"), points[:3], [1, 2, 1.5], 5, order=order, method=method)


@both
@metrics
@pytest.mark.parametrize("shape", ["uniform", "diamond", "one-spot", "stacks"])
def test_work_grows_like_a_power_of_the_logarithm(shape, metric, method):
    def work(count):
        rng = shapes.seeded(shape, method)
        groups = rng.uniform(-0.05, 0.05, (3, 8, 2)) + 0.4 * (shape == "uniform")
        weights = rng.uniform(-1 if method == "cell-sweep" else 0.1, 3, 8)
        point_set = large(shape, count, metric)
        asks = [(group, order) for group in groups for order in ORDERS]
        return np.mean([point_set.group_knn(group, weights, 10, order=o, method=method).work for group, o in asks])

    assert work(64_000) < min(2.5 * work(4000), 64_000 / 20)


@both
@metrics
def test_the_plateau_between_two_members_is_not_scanned(metric, method):
    point_set = large("uniform", 64_000, metric)
    corners = [[0.1, 0.1], [0.9, 0.9]] if metric == "l1" else [[0.1, 0], [0.9, 0]]
    assert check_group(point_set, corners, k=10, method=method).work < 2000


def test_the_skyline_is_linear_in_the_members_where_the_grid_is_quadratic():
    def work(size):
        group = shapes.seeded(size).uniform(-0.3, 0.3, (size, 2))
        return check_group(large("diamond", 4000, "l1"), group, k=10, method="skyline").work

    assert work(320) < 16 * work(20)


def test_a_sweep_of_more_cells_than_points_stays_linear_in_the_points():
    rng = shapes.seeded("many cells")
    group, weights = rng.uniform(-0.5, 0.5, (500, 2)), rng.uniform(-0.1, 1, 500)
    assert check_group(large("diamond", 4000, "l1"), group, weights, 10, method="cell-sweep").work < 5 * 4000


@both
def test_the_queue_grows_for_a_large_k(method):
    check_group(large("diamond", 64_000, "l1"), [[0.01, 0.02], [0, -0.03]], [1, 2], 10_000, method=method)


@both
def test_a_search_keeps_to_its_budget_and_can_be_cancelled(method):
    point_set, cancelled = large("diamond", 64_000, "l1"), Budget()
    point_set.ann([[0, 0]], method=method)
    cancelled.cancel()
    with pytest.raises(BudgetExceededError):
        point_set.ann([[0, 0]], k=5000, method=method, budget=Budget(3000))
    with pytest.raises(SearchCancelledError):
        point_set.ann([[0, 0]], k=5000, method=method, budget=cancelled)


def test_the_skyline_leaves_negative_weights_to_the_sweep():
    with pytest.raises(QueryError, match="cell-sweep"):
        PointSet([[0, 0], [1, 1]], "l1").group_knn([[0, 0]], [-1], method="skyline")
