import numpy as np
import pytest

from nearfar import PointSet, QueryError
from nearfar.engine.query import planner
from tests import shapes
from tests.brute import check_group, in_cutoffs

UNIFORM = PointSet(shapes.make("uniform", 200_000))


def check_cutoffs_at_reported_distances(places, rng, method):
    points, metric = places.points, places.metric
    for order in "nearest", "farthest":
        for aggregate, least_weight in ("sum", 1), ("sum", -3), ("max", 0.1), ("min", 0.1):
            size = rng.choice([1, 2, 5, 70])
            group, weights = shapes.sites(rng, points, size, metric), rng.uniform(least_weight, 3, size)
            options = {"aggregate": aggregate, "order": order}
            if least_weight > 0 and rng.random() < 0.3:
                options["quorum"] = rng.integers(size // 3 + 1) + 1
            ranked = places.group_knn(group, weights, len(points), method="scan", **options).distances
            low, high = np.sort(rng.choice(ranked, 2))
            for cutoffs in (
                {"min_distance": low},
                {"max_distance": high},
                {"min_distance": low, "max_distance": low},
                {"min_distance": low, "max_distance": high},
            ):
                expected = ranked[in_cutoffs(ranked, cutoffs)]
                hits = places.group_knn(group, weights, len(points), method=method, **options, **cutoffs)
                np.testing.assert_array_equal(hits.distances, expected)
            check_group(places, group, weights, 3, method=method, **options, **cutoffs)


@pytest.mark.parametrize("method", ["tree", "scan"])
@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_a_cutoff_at_a_reported_distance_keeps_that_point_and_its_ties(shape, metric, method):
    places = PointSet(shapes.make(shape), metric)
    check_cutoffs_at_reported_distances(places, shapes.seeded(shape, metric, method), method)


def test_rotating_the_smallest_floats_loses_no_point():
    rng = shapes.seeded("subnormal")
    for _ in range(200):
        points, group = np.split(rng.integers(-40, 40, (303, 2)) * 5e-324, [300])
        places, weights = PointSet(points, "linf"), rng.uniform(1e50, 3e50, 3)
        third = places.ann(group, weights, 3, method="scan").distances[-1]
        assert places.ann(group, weights, min_distance=third, max_distance=third).distances.tolist() == [third]


@pytest.mark.parametrize("metric", shapes.FLAT)
@pytest.mark.parametrize("shape", ["ring", "diamond", "grid", "stacks", "projected", "scales"])
def test_cutoffs_hold_with_bands(shape, metric, monkeypatch):
    monkeypatch.setattr(planner, "first_limit", lambda *_: 0)
    places = PointSet(shapes.make(shape), metric)
    places.prepare(["tree"])
    check_cutoffs_at_reported_distances(places, shapes.seeded(shape, metric), "tree")


@pytest.mark.parametrize("order", ["nearest", "farthest"])
@pytest.mark.parametrize(
    ("aggregate", "weights"), [("sum", [1, 2, 3]), ("sum", [-1, 2, -3]), ("max", [1, 2, 3]), ("max", [1] * 99)]
)
def test_neither_cutoff_walks_the_points_that_it_leaves_out(aggregate, weights, order):
    group = shapes.make("uniform", len(weights)) / 5 + 0.4

    def ask(k, **cutoffs):
        return UNIFORM.group_knn(group, weights, k, aggregate=aggregate, order=order, **cutoffs)

    ranked = ask(100_000).distances
    start, end = ("min_distance", "max_distance") if order == "nearest" else ("max_distance", "min_distance")
    first, later = ask(100_000, **{end: ranked[9]}), ask(10, **{start: ranked[-10]})
    assert (first.distances.tolist(), later.distances.tolist()) == (ranked[:10].tolist(), ranked[-10:].tolist())
    assert first.work < 900
    assert later.work < 15_000


@pytest.mark.parametrize("method", ["auto", "scan"])
@pytest.mark.parametrize("cutoffs", [{"max_distance": 0.05}, {"min_distance": 0.9}, {"max_distance": -1}])
def test_a_batch_gives_each_group_as_many_results_as_it_has(method, cutoffs):
    places, groups = PointSet(shapes.make("uniform")), shapes.make("uniform", 40)[:, None]
    options = {"k": 4, "method": method, "member_distances": True, "circles": [([0.5, 0.5], 0.6)], **cutoffs}
    for hits, group in zip(places.group_knn_batch(groups, **options), groups, strict=True):
        alone = check_group(places, group, **options)
        assert hits.rows.tolist() == alone.rows.tolist()
        assert hits.distances.tolist() == hits.member_distances[:, 0].tolist() == alone.distances.tolist()


def test_cutoffs_on_no_points_find_nothing():
    assert not len(PointSet(np.empty((0, 2))).group_knn([[0, 0]], [-1], min_distance=-5, max_distance=0).rows)


@pytest.mark.parametrize(
    ("cutoffs", "message"),
    [
        ({"min_distance": 2, "max_distance": 1}, "`min_distance` 2.0 is above `max_distance` 1.0"),
        ({"max_distance": np.nan}, "`max_distance` must be a number, not nan"),
        ({"min_distance": "5"}, "`min_distance` must be a number, not '5'"),
        ({"min_distance": 10**400}, "`min_distance` must be a number"),
    ],
)
def test_bad_cutoffs_are_refused_with_their_cause(cutoffs, message):
    with pytest.raises(QueryError, match=message):
        UNIFORM.ann([[0, 0]], **cutoffs)
