import numpy as np
import pytest

from nearfar import METHODS, Budget, QueryError, SearchCancelledError
from tests import brute, shapes
from tests.brute_pairs import gap_near
from tests.sharded import Sharded, rows_of

RANKINGS = [
    {},
    {"order": "farthest"},
    {"aggregate": "max"},
    {"aggregate": "min"},
    {"aggregate": "min", "order": "farthest"},
    {"aggregate": "max", "quorum": 2},
    {"quorum": 3, "order": "farthest"},
]


def test_group_queries_agree_with_brute_force(sharded, rng):
    points, metric = sharded.points, sharded.metric
    for ranking in RANKINGS:
        group, weights = shapes.sites(rng, points, rng.choice([3, 5, 70]), metric), None
        if rng.random() < 0.5:
            weights = rng.uniform(0.5, 2, len(group)) * (rng.choice([-1, 1], len(group)) if len(ranking) == 0 else 1)
        every = brute.check_group(sharded, group, weights, 1000, **ranking).distances
        for options in (
            {},
            {"method": "scan"},
            {"within": shapes.box(rng, points, metric), "keep": rng.random(len(points)) < 0.3},
            {"circles": [shapes.circle(rng, points, metric)], "min_distance": np.median(every)},
            {"max_distance": gap_near(every, 0.3)},
            {"polygon": shapes.polygon(rng, points, metric)} if points.shape[1] == 2 else {},
        ):
            brute.check_group(sharded, group, weights, rng.choice([1, 4, 50]), **ranking, **options)


@pytest.mark.parametrize(
    ("method", "metric", "ranking"),
    [
        ("skyline", "l1", {}),
        ("cell-sweep", "linf", {"order": "farthest"}),
        ("dragging", "l1", {"aggregate": "max"}),
        ("farthest-voronoi", "l2", {"aggregate": "max"}),
    ],
)
def test_a_papers_method_runs_in_each_shard_that_is_visited(method, metric, ranking, rng):
    sharded = Sharded(shapes.make("grid"), metric)

    hits = brute.check_group(sharded, shapes.sites(rng, sharded.points, 4, metric), k=45, method=method, **ranking)

    visited = {number for numbers in sharded.rounds for number in numbers}
    assert hits.method == method and len(visited) > 1
    assert all(method in [index.method for index in sharded.shards[one].point_set.indexes()] for one in visited)


def test_a_method_that_cannot_serve_is_refused_although_no_shard_would_be_visited(uniform):
    assert "skyline" in METHODS
    with pytest.raises(QueryError, match="cannot serve"):
        uniform.group_knn([[0, 0]], method="skyline", max_distance=-1)


def test_a_wide_group_visits_few_shards_in_two_rounds(uniform, rng):
    visits = []
    for _ in range(50):
        uniform.rounds.clear()
        uniform.group_knn(rng.random((16, 2)), rng.random(16), 10)
        assert len(uniform.rounds) <= 2
        visits.append(sum(map(len, uniform.rounds)))

    assert np.mean(visits) < 4


def test_a_batch_takes_no_more_rounds_than_one_query(uniform, rng):
    groups, weights = rng.random((200, 3, 2)), rng.random((200, 3))
    uniform.rounds.clear()

    answers = uniform.inner.group_knn_arrays(groups, weights, 5, member_distances=True).split()

    assert len(uniform.rounds) == 3  # The last fetches the points for `member_distances`.
    for group, own_weights, hits in zip(groups, weights, answers, strict=True):
        table = brute.distances(uniform.points[rows_of(hits.rows)], group, "l2")
        np.testing.assert_allclose(hits.member_distances, table)
        assert hits.distances.tolist() == uniform.group_knn(group, own_weights, 5).distances.tolist()


def test_ties_for_last_place_do_not_visit_every_shard():
    sharded = Sharded(shapes.make("one-spot", 1000), most=10)

    brute.check_group(sharded, [[5, 5], [1, 2]], k=3)

    assert sharded.rounds == [[0]]


def test_a_cancelled_query_gives_no_partial_answer(uniform):
    budget = Budget()
    budget.cancel()

    with pytest.raises(SearchCancelledError):
        uniform.group_knn([[0.5, 0.5]], budget=budget)


def test_a_set_with_no_shards_has_no_results():
    empty = Sharded(np.empty((0, 2)))

    assert len(empty.group_knn([[0, 0]]).rows) == len(empty.closest_pair().rows) == len(empty.join(k=1).rows) == 0
    assert empty.reverse_nn([0, 0]).total == 0


def test_a_batch_pads_the_answers_that_a_cutoff_shortens():
    sharded = Sharded(np.column_stack([np.arange(20.0), np.zeros(20)]), most=8)
    options = {"max_distance": 1, "member_distances": True}

    found = sharded.inner.group_knn_arrays(np.array([[[-1, 0]], [[50, 0]], [[6.25, 0]]]), np.ones((3, 1)), 5, **options)

    np.testing.assert_equal(found.member_distances[:, :, 0], [[1, np.nan], [np.nan, np.nan], [0.25, 0.75]])
    assert [rows_of(hits.rows).tolist() for hits in found.split()] == [[0], [], [6, 7]]
    assert sharded.inner.ann([[50, 0]], **options).member_distances.shape == (0, 1)
