"""Segment dragging against the definition, and its cost against O(k log n)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import Budget, BudgetExceededError, PointSet, SearchCancelledError
from tests import shapes
from tests.brute import check_group

each_metric = pytest.mark.parametrize("metric", ["l1", "linf"])
spots = st.tuples(st.integers(-4, 4), st.integers(-4, 4))


def check(point_set, group, k, weight=1.0):
    return check_group(point_set, group, np.full(len(group), weight), k, aggregate="max", method="dragging")


def ball(count, metric):
    """Points along the metric's unit circle: a diamond, or a square."""
    diamond = shapes.make("diamond", count)
    return diamond if metric == "l1" else diamond @ np.array([[1.0, 1.0], [1.0, -1.0]])


@each_metric
@pytest.mark.parametrize("shape", shapes.PLANE)
def test_answers_match_the_definition(shape, metric):
    points, rng = shapes.make(shape, 600), shapes.seeded(shape, metric)
    point_set = PointSet(points, metric)
    for size in (1, 2, 2, 3, 5, 16, 70):
        for k in (1, 10, 150, 700):
            check(point_set, shapes.sites(rng, points, size, metric), k, rng.choice([1, 0.3, 1e20]))


@each_metric
@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(spots, min_size=1, max_size=80), st.lists(spots, min_size=1, max_size=5), st.integers(1, 80))
def test_small_whole_numbers_are_ranked_exactly(metric, points, group, k):
    check(PointSet(points, metric), group, k)


@each_metric
@pytest.mark.parametrize("count", [0, 1, 2, 31, 32, 33, 64, 65, 97, 128, 1025])
def test_every_point_is_hit_once_at_every_size_round_a_full_node(count, metric):
    point_set = PointSet(shapes.make("grid", count), metric)
    for group in ([[2, 3]], [[0, 1], [4, 3]], [[0, 5], [4, 2]], [[-50, -50]], [[50, 90], [90, 50]]):
        check(point_set, group, count + 1)


@each_metric
def test_neighbours_are_told_apart_where_rotated_coordinates_round(metric):
    rng = shapes.seeded("rounding")
    near = np.column_stack([np.full(200, 1e15), rng.random(200) * 1e-3])
    far = rng.uniform(1e30, 1e31, (200, 1)) * np.array([1, -1])
    for flip in ([1, 1], [1, -1]):
        point_set = PointSet(np.concatenate([near, far, -far]) * flip, metric)
        for size in (1, 2, 3):
            check(point_set, near[:size] * flip, 20)


@each_metric
def test_the_largest_group_and_k_are_served(metric):
    point_set, group = PointSet(ball(12_000, metric), metric), shapes.make("ring", 100_000) / 10
    hits = point_set.ann_max(group, k=10_000, method="dragging")
    extremes = group[[np.argmax(group @ (x, y)) for x in (-1, 0, 1) for y in (-1, 0, 1)]]
    np.testing.assert_allclose(hits.distances, check(point_set, extremes, 10_000).distances, rtol=1e-12)


@each_metric
@pytest.mark.parametrize("shape", ["uniform", "ball", "one-spot", "stacks"])
def test_work_grows_with_the_logarithm_of_the_points(shape, metric):
    def work(count):
        points = ball(count, metric) if shape == "ball" else shapes.make(shape, count) - 0.5
        point_set, rng = PointSet(points, metric), shapes.seeded("groups")
        groups = [np.zeros((1, 2)), *rng.normal(0, 0.02, (10, 2, 2)), *rng.normal(0, 0.02, (10, 16, 2))]
        return [point_set.ann_max(group, k=10, method="dragging").work for group in groups]

    few, many = work(4000), work(64_000)
    assert sum(many) < 1.7 * sum(few)
    assert max(many) < 1500


def test_a_search_stops_at_its_budget_or_when_cancelled():
    point_set, cancelled = PointSet(shapes.make("uniform", 3000), "l1"), Budget()
    check(point_set, [[0.5, 0.5]], 1)
    cancelled.cancel()
    for budget, error in (Budget(3000), BudgetExceededError), (cancelled, SearchCancelledError):
        with pytest.raises(error):
            point_set.ann_max([[0.5, 0.5]], k=3000, method="dragging", budget=budget)
