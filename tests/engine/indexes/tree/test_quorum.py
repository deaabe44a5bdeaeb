"""A `quorum` of a group that is large enough for members to be settled as the search descends."""

import threading

import numpy as np
import pytest

from nearfar import Budget, BudgetExceededError, PointSet
from nearfar.engine.indexes.tree import quorum, quorum_terms
from tests import shapes
from tests.brute import check_group, tolerance

UNIFORM = PointSet(shapes.make("uniform", 200_000))
RANKINGS = [{"aggregate": name, "order": order} for name in ("sum", "max") for order in ("nearest", "farthest")]


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_a_quorum_of_any_size_matches_its_definition_and_the_digits_of_a_scan(shape, metric):
    points, rng = shapes.make(shape, 600), shapes.seeded(shape, metric)
    places = PointSet(points, metric)
    for ranking in RANKINGS:
        for needed in rng.integers(2, 23), rng.integers(23, 90):
            group = shapes.sites(rng, points, 90, metric)
            weights = [np.ones(90), rng.uniform(0.1, 3, 90), 10 ** rng.uniform(-6, 6, 90)][rng.integers(3)]
            options = ranking | {"quorum": needed}
            if rng.random() < 0.3:
                options["within"] = shapes.box(rng, points, metric)
            check_group(places, group, weights, 5, method="tree", **options)
            ranked = places.group_knn(group, weights, len(points), method="scan", **options).distances
            low, high = np.sort(rng.choice(ranked, 2))
            hits = places.group_knn(group, weights, 20, method="tree", min_distance=low, max_distance=high, **options)
            expected = ranked[(low <= ranked) & (ranked <= high)][:20]
            assert (np.abs(hits.distances - expected) <= tolerance(expected, metric, weights.sum())).all()
            assert np.isin(hits.distances, ranked).all()


@pytest.mark.parametrize(
    ("shape", "metric"),
    [
        ("uniform", "l2"),
        ("grid", "l1"),
        ("stacks", "l2"),
        ("projected", "linf"),
        ("cube", "l2"),
        ("globe", "haversine"),
    ],
)
def test_a_group_whose_thresholds_are_sampled_matches_its_definition(shape, metric):
    places, group, rng = PointSet(shapes.make(shape, 700), metric), shapes.make(shape, 1500), shapes.seeded(shape)
    for ranking, needed in zip(RANKINGS * 2, [751, 3, 1499, 751, 60, 751, 751, 1490], strict=True):
        check_group(places, group, rng.uniform(0.1, 3, 1500), 5, quorum=needed, method="tree", **ranking)


def test_a_majority_of_over_a_million_members_matches_its_definition():
    places, group = PointSet(0.4 + 0.02 * shapes.make("uniform", 4)), shapes.make("uniform", 1_500_000)
    check_group(places, group, k=2, quorum=750_001, method="tree")


def test_a_sample_that_misleads_is_found_out():
    """Exactly the sampled members are light, and then heavy."""
    places, group = PointSet(shapes.make("uniform", 700)), shapes.make("uniform", 1500)
    sampled = (np.arange(quorum_terms.MIN_SAMPLE) * quorum_terms._GOLDEN % 1 * 1500).astype(int)
    for weight in 0.01, 100:
        weights = np.where(np.isin(np.arange(1500), sampled), weight, 1)
        for ranking in RANKINGS:
            check_group(places, group, weights, 5, quorum=751, method="tree", **ranking)


@pytest.mark.parametrize(("scale", "weight"), [(1e-170, 1), (1, 1e-200), (1e99, 1e99), (1e75, 1e79)])
def test_terms_whose_squares_underflow_or_overflow_are_still_exact(scale, weight):
    places, group = PointSet(scale * shapes.make("uniform")), scale * shapes.make("uniform", 90)
    for ranking in RANKINGS:
        check_group(places, group, weight * np.linspace(0.1, 3, 90), 5, quorum=46, method="tree", **ranking)


@pytest.mark.parametrize("metric", [*shapes.FLAT, "haversine"])
def test_the_sum_of_a_majority_sees_hundreds_of_points(metric):
    places = PointSet(UNIFORM.points, metric) if metric == "haversine" else UNIFORM
    group, weights = shapes.make("uniform", 3000) * 0.3 + 0.2, np.linspace(0.1, 5, 3000)
    assert places.group_knn(group, weights, 10, quorum=1501, metric=metric).work < 1000


@pytest.mark.parametrize("ranking", RANKINGS)
def test_a_majority_that_needs_one_member_of_a_second_town_is_no_scan(ranking):
    group = shapes.make("uniform", 2000) * 0.01 + np.tile([[0.2, 0.3], [0.8, 0.6]], (1000, 1))
    assert UNIFORM.group_knn(group, k=10, quorum=1001, **ranking).work < 3000


@pytest.mark.parametrize("metric", [*shapes.FLAT, "haversine"])
def test_copies_are_no_scan(metric):
    copies = PointSet(np.tile([[1.1, 2.3], [40.7, 30.1]], (20_000, 1)), metric)
    for ranking in RANKINGS:
        hits = copies.group_knn(shapes.make("uniform", 500), np.linspace(0.01, 5, 500), 10, quorum=251, **ranking)
        assert hits.work < 500


def test_a_numeric_budget_never_waits_for_the_kernel(monkeypatch):
    monkeypatch.setattr(quorum, "_loaded", threading.Event())
    group, budget = shapes.make("uniform", 64), Budget(10**8)
    UNIFORM.ann(group)
    with pytest.raises(BudgetExceededError):
        UNIFORM.group_knn(group, quorum=33, budget=budget)
    expected = UNIFORM.group_knn(group, quorum=33)
    assert UNIFORM.group_knn(group, quorum=33, budget=budget).rows == expected.rows
