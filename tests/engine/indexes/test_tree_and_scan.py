"""The two methods that serve everything, against the definitions."""

import numpy as np
import pytest

from nearfar import PointSet
from tests import shapes
from tests.brute import check_group, check_pairs, check_reverse

everywhere = pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
both = pytest.mark.parametrize("method", ["tree", "scan"])


def narrowing(rng, points, metric):
    """Nothing, a box, a filter, or both."""
    options = {"within": shapes.box(rng, points, metric)} if rng.random() < 0.3 else {}
    return options | ({"keep": rng.random(len(points)) < rng.choice([0.03, 0.7])} if rng.random() < 0.3 else {})


@both
@everywhere
def test_group_queries_match_their_definition(shape, metric, method):
    points, rng = shapes.make(shape, 600), shapes.seeded(shape, metric, method)
    point_set = PointSet(points, metric)
    for order in ("nearest", "farthest"):
        for aggregate, least_weight in (
            ("sum", None),
            ("sum", 0.1),
            ("sum", -3),
            ("max", None),
            ("max", 0.1),
            ("min", 0.1),
        ):
            for size in (rng.choice([1, 2, 2, 3]), rng.choice([5, 16, 70])):
                group = shapes.sites(rng, points, size, metric)
                weights = least_weight and rng.uniform(least_weight, 3, size)
                options = narrowing(rng, points, metric) | {"aggregate": aggregate, "order": order, "method": method}
                if least_weight != -3 and rng.random() < 0.25:
                    options["quorum"] = rng.integers(size) + 1
                check_group(point_set, group, weights, rng.choice([1, 3, 10, 700]), **options)


@both
@everywhere
def test_reverse_neighbours_match_their_definition(shape, metric, method):
    points, rng = shapes.make(shape, 150), shapes.seeded(shape, metric, method)
    point_set, shops = PointSet(points, metric), PointSet(shapes.sites(rng, points, 70, metric), metric)
    for k in (1, 2, 9, 70, 149, 150):
        for rivals in (None, shops):
            options = narrowing(rng, points, metric) | {"rivals": rivals, "method": method}
            check_reverse(point_set, shapes.sites(rng, points, 1, metric)[0], k, **options)
            check_reverse(point_set, None, k, row=rng.integers(len(rivals or points)), **options)


@both
@everywhere
def test_closest_pairs_match_their_definition(shape, metric, method):
    points, rng = shapes.make(shape, 200), shapes.seeded(shape, metric, method)
    point_set = PointSet(points, metric)
    for k in (1, 1, 1, 2, 7, 100, 3000):
        check_pairs(point_set, k, method=method, **narrowing(rng, points, metric))


@both
@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 63, 64, 65, 512, 513])
def test_every_size_round_a_full_node_works(count, method):
    point_set = PointSet(shapes.make("uniform", count))
    check_group(point_set, [[0.2, 0.3], [0.9, 0.1]], k=9, method=method)
    check_group(point_set, shapes.make("uniform", 80), k=9, aggregate="min", method=method)
    check_reverse(point_set, [0.5, 0.5], method=method)
    check_reverse(PointSet([[0, 0], [1, 1]]), [0.5, 0.5], rivals=point_set, method=method)
    check_pairs(point_set, 3, method=method)


@pytest.mark.parametrize("metric", [*shapes.FLAT, "haversine"])
@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [0, 2], [-1, 0], [1e-30, 1e30], [-1e30, 1e-30]])
def test_sums_survive_cancelling_and_lopsided_weights(metric, weights):
    points = shapes.make("grid", 2000)
    for order in ("nearest", "farthest"):
        check_group(PointSet(points, metric), [[10, 12.5], [31, 20]], weights, 10, order=order, method="tree")


def test_a_sum_with_more_local_minima_than_are_kept_is_still_exact():
    spots = np.linspace(0, 1, 1201)
    weights = np.where(np.arange(1201) % 2, -2.0, 2.0)
    weights[[0, -1]] = 1
    check_group(PointSet(shapes.make("uniform"), "l1"), np.column_stack([spots, spots]), weights, 5, method="tree")
