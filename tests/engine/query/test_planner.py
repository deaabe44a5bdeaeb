import numpy as np
import pytest

from nearfar import METHODS, Box, Budget, BudgetExceededError, MemoryBudget, PointSet, QueryError, warm_up
from tests import shapes
from tests.builds import finish_builds

CENTRAL = shapes.seeded("central").uniform(-0.01, 0.01, (16, 2))
WEIGHTS = np.linspace(0.5, 3, 16)

HARD = {
    "skyline": ("diamond", "l1", lambda points, **options: points.ann(CENTRAL, WEIGHTS, 10, **options)),
    "cell-sweep": ("diamond", "l1", lambda points, **options: points.group_knn(CENTRAL, WEIGHTS - 1, 10, **options)),
    "dragging": ("diamond", "l1", lambda points, **options: points.ann_max(CENTRAL, None, 10, **options)),
    "farthest-voronoi": ("ring", "l2", lambda points, **options: points.ann_max(CENTRAL[:1] / 1e3, k=10, **options)),
    "tree": ("ring", "l2", lambda points, **options: points.ann(CENTRAL / 1e3, WEIGHTS, 10, **options)),
    "candidate-pairs": (
        "tracks",
        "l2",
        lambda points, **options: points.closest_pair(within=Box([0, 0.5], [1e9, 1.5]), **options),
    ),
}


@pytest.fixture(autouse=True)
def no_earlier_builds():
    finish_builds()


@pytest.mark.parametrize("method", HARD)
def test_a_hard_query_finishes_on_the_tree_and_the_next_one_has_its_index(method):
    shape, metric, ask = HARD[method]
    points = PointSet(shapes.make(shape, 200_000), metric)
    before = ask(points)
    finish_builds()
    ask(points)
    after = ask(points)
    assert (before.method, after.method) == ("tree", method)
    assert after.work < before.work / 4
    np.testing.assert_allclose(after.distances, before.distances, rtol=1e-10)
    assert (method, metric, "ready") in [index[:3] for index in points.indexes()]


def test_a_fallback_that_runs_far_too_long_has_a_better_one_built():
    points = PointSet(shapes.make("ring", 20_000) * np.resize([[1], [1.001]], (20_000, 1)))
    points.prepare(["tree"])
    before = points.ann_max([[0, 0]])
    finish_builds()
    after = points.ann_max([[0, 0]])
    assert (before.method, after.method) == ("tree", "farthest-voronoi")
    assert after.work < before.work / 4


def test_with_no_memory_to_spare_the_tree_goes_on_answering():
    shape, metric, ask = HARD["skyline"]
    points = PointSet(shapes.make(shape, 100_000), metric, memory=MemoryBudget(0))
    for _ in range(2):
        assert ask(points).method == "tree"
        finish_builds()
    assert [index.method for index in points.indexes()] == ["tree"]


def test_ordinary_queries_stay_on_the_tree_and_build_nothing():
    points = PointSet(shapes.make("uniform", 200_000), "l1")
    for group in shapes.seeded("groups").random((50, 16, 2)):
        assert {ask(group, WEIGHTS, 10).method for ask in (points.ann, points.afn, points.ann_max)} == {"tree"}
    finish_builds()
    assert [index.method for index in points.indexes()] == ["tree"]


def test_a_batch_switches_its_hard_queries_to_the_fallback():
    points = PointSet(shapes.make("diamond", 100_000), "l1")
    points.prepare(["skyline"])
    easy, hard = points.group_knn_batch([CENTRAL + 5 * np.array([1, 0]), CENTRAL], [WEIGHTS] * 2, 10)
    assert (easy.method, hard.method) == ("tree", "skyline")
    assert hard.distances.tolist() == points.ann(CENTRAL, WEIGHTS, 10, method="skyline").distances.tolist()


def test_a_numeric_budget_does_not_build_a_named_method():
    points = PointSet(shapes.make("uniform"), "l1")
    points.prepare()
    with pytest.raises(BudgetExceededError):
        points.ann(CENTRAL, method="skyline", budget=Budget(10**9))


def test_a_method_that_cannot_serve_lists_those_that_can():
    with pytest.raises(QueryError, match=r"These can: auto, tree, scan, cell-sweep\."):
        PointSet(shapes.make("uniform"), "l1").group_knn(CENTRAL, WEIGHTS - 1, method="skyline")


@pytest.mark.parametrize(
    ("shape", "metric", "further"),
    [
        ("uniform", "l1", {"skyline", "cell-sweep", "dragging", "quadtree", "candidate-pairs"}),
        ("uniform", "l2", {"farthest-voronoi", "quadtree", "candidate-pairs"}),
        ("line", "l2", {"line", "quadtree"}),
        ("globe", "haversine", {"quadtree"}),
        ("sixteen", "l2", set()),
    ],
)
def test_all_builds_each_index_that_applies(shape, metric, further):
    points = PointSet(shapes.make(shape), metric)
    points.prepare(["all"])
    assert {index.method for index in points.indexes() if index.metric == metric} == {"tree", *further}


def test_warming_up_reports_its_progress():
    reports = []
    warm_up(METHODS[1:], lambda done, total: reports.append(done / total))
    assert reports == sorted(set(reports))
    assert reports[-1] == 1


def test_auto_stays_on_the_tree_for_a_very_large_group(monkeypatch):
    diamond, group = PointSet(shapes.make("diamond", 20_000), "l1"), [[0, 0], [0.001, 0]]
    diamond.prepare(["skyline"])
    assert diamond.ann(group).method == "skyline"

    monkeypatch.setattr("nearfar.engine.query.planner._MAX_FALLBACK_MEMBERS", 1)
    assert diamond.ann(group).method == "tree"
