import numpy as np
import pytest

from nearfar import MemoryBudget, PointSet
from nearfar.engine.query import planner
from tests import shapes
from tests.brute import check_group


@pytest.fixture
def no_first_turn(monkeypatch):
    """Switch to the bands at once."""
    monkeypatch.setattr(planner, "first_limit", lambda *_: 0)


@pytest.mark.usefixtures("no_first_turn")
@pytest.mark.parametrize("metric", shapes.FLAT)
@pytest.mark.parametrize("shape", shapes.PLANE)
def test_bands_never_hide_a_better_point(shape, metric):
    points, rng = shapes.make(shape, 1500), shapes.seeded(shape, metric)
    point_set = PointSet(points, metric)
    point_set.prepare(["tree"])
    for order in ("nearest", "farthest"):
        for aggregate, least_weight in (("sum", 0.1), ("sum", -3), ("max", 0.1), ("min", 0.1)):
            for size in (1, 2, 7, 70):
                central = rng.normal(size=(size, 2)) * 10.0 ** rng.integers(-9, 0)
                group = central if rng.random() < 0.4 else shapes.sites(rng, points, size, metric)
                keep = rng.random(len(points)) < 0.5 if rng.random() < 0.2 else None
                weights = rng.uniform(least_weight, 3, size)
                check_group(point_set, group, weights, 4, aggregate=aggregate, order=order, method="tree", keep=keep)


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-4, 1e-2])
@pytest.mark.parametrize(("shape", "metric"), [("ring", "l2"), ("diamond", "l1")])
def test_a_curve_round_the_group_is_no_scan(shape, metric, spread):
    point_set, rng = PointSet(shapes.make(shape, 200_000) * 50 + [1000, -70], metric), shapes.seeded(shape)
    point_set.prepare(["tree"])
    group, weights = rng.normal([1000, -70], 50 * spread, (8, 2)), rng.uniform(0.5, 2, 8)
    for ask in point_set.ann, point_set.afn, point_set.ann_max:
        hits = ask(group, weights, 10, method="tree")
        assert hits.work < 7000
        np.testing.assert_allclose(hits.distances, ask(group, weights, 10, method="scan").distances, rtol=1e-10)


@pytest.mark.usefixtures("no_first_turn")
@pytest.mark.parametrize("metric", shapes.FLAT)
def test_tiny_weights_on_huge_coordinates_do_not_underflow(metric):
    points = shapes.make("uniform", 3000) * 1e99
    for further in [], ["tree"]:
        point_set = PointSet(points, metric, memory=MemoryBudget(10**8 if further else 0))
        point_set.prepare(further)
        for start in range(0, 30, 3):
            check_group(point_set, points[start : start + 3], [1e-260] * 3, 5, method="tree")
