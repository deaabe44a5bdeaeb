"""The tree prunes: what would be a scan with looser bounds takes little `work`."""

import numpy as np
import pytest

from nearfar import Box, PointSet
from nearfar.engine.indexes.tree import radii_cache
from tests import shapes
from tests.brute import check_pairs, check_reverse

UNIFORM = PointSet(shapes.make("uniform", 200_000))
GROUP, WEIGHTS = shapes.make("uniform", 16) * 0.3 + 0.2, np.linspace(0.5, 3, 16)


@pytest.mark.parametrize("metric", shapes.FLAT)
@pytest.mark.parametrize("query", ["ann", "afn", "ann_max"])
def test_an_ordinary_query_sees_hundreds_of_points(query, metric):
    assert getattr(UNIFORM, query)(GROUP, WEIGHTS, 10, metric=metric, method="tree").work < 900


@pytest.mark.parametrize("query", ["ann", "afn", "ann_max"])
def test_a_query_on_the_globe_sees_hundreds_of_points(query):
    earth = PointSet(shapes.make("globe", 100_000), "haversine")
    assert getattr(earth, query)(GROUP * 150, WEIGHTS, 10).work < 900


@pytest.mark.parametrize("weights", [[1, 1], [1, -1]])
@pytest.mark.parametrize(("metric", "far"), [("l1", [0.9, 0.8]), ("linf", [0.9, 0.2])])
def test_the_plateau_of_two_members_is_no_scan(metric, far, weights):
    assert UNIFORM.group_knn([[0.1, 0.15], far], weights, 10, metric=metric, method="tree").work < 500


@pytest.mark.parametrize("metric", [*shapes.FLAT, "haversine"])
def test_a_hundred_thousand_copies_are_no_scan(metric):
    copies, group = PointSet(np.tile([[1.1, 2.3], [40.7, 30.1]], (100_000, 1)), metric), [[1.1, 2.3], [9, 7], [30, 3]]
    for members in group, group[:1], group[:1] * 2, group * 30:
        for aggregate in ("sum", "max", "min"):
            for order in ("nearest", "farthest"):
                assert copies.group_knn(members, k=10, aggregate=aggregate, order=order).work < 500
    assert copies.closest_pair(10).work < 500
    assert copies.reverse_nn([5, 5]).work < 500


@pytest.mark.parametrize("where", ["scattered", "far away"])
def test_a_rare_filter_costs_little_more_than_none(where):
    keep = shapes.seeded(where).random(len(UNIFORM)) < 0.01 if where == "scattered" else UNIFORM.points[:, 0] > 0.99
    subset = UNIFORM.subset(keep)
    UNIFORM.closest_pair(subset=subset)
    assert UNIFORM.ann(GROUP, WEIGHTS, 10, subset=subset).work < 900
    assert UNIFORM.closest_pair(subset=subset).work < 900


def test_a_subset_with_radii_of_its_own_is_exact(monkeypatch):
    monkeypatch.setattr("nearfar.engine.indexes.tree.pairs._SUBSET_WORK_LIMIT", -(10**6))
    places = PointSet(shapes.make("grid", 900))
    keep = shapes.seeded("sparse").random(900) < 0.1
    subset = places.subset(keep)
    monkeypatch.setattr(places, "subset", lambda _: subset)
    for has_own in False, True:
        check_pairs(places, 5, keep=keep)
        assert (subset._indexes.cache.peek(radii_cache.RADII, "l2", 1) is not None) == has_own


def test_radii_prune_reverse_and_pair_queries():
    assert UNIFORM.reverse_nn([0.4, 0.6], method="tree").work < 200
    assert UNIFORM.closest_pair(within=Box([0.2, 0.2], [0.8, 0.8]), method="tree").work < 600


@pytest.mark.parametrize("shape", ["sixteen", "lattice", "graticule", "uniform", "grid", "scales", "street"])
def test_queries_are_exact_without_radii_that_are_too_expensive_to_build(shape, monkeypatch):
    monkeypatch.setattr(radii_cache, "_cost", lambda *_: np.inf)
    points, metric = shapes.make(shape, 400), "haversine" if shape in shapes.SPHERE else "l2"
    places, keep = PointSet(points, metric), shapes.seeded(shape).random(400) < 0.5
    for k in (1, 6):
        check_reverse(places, None, k, row=7, keep=keep)
        check_reverse(places, points[3] / 2, k, rivals=PointSet(points[:90] / 3, metric))
        check_reverse(places, points[5], k, within=shapes.box(shapes.seeded(k), points, metric))
        check_pairs(places, k)
    assert places._indexes.cache.peek(radii_cache.RADII, metric) is None


def test_an_upload_in_many_dimensions_leaves_radii_for_later():
    places = PointSet(shapes.make("sixteen", 60_000))
    places.prepare()
    assert places._indexes.cache.peek(radii_cache.RADII, "l2") is None


def test_a_large_k_is_answered_without_everyones_radii():
    hits = UNIFORM.reverse_nn([0.4, 0.6], 1000)
    assert 900 < hits.total < 1100
    assert hits.work < 200 * len(UNIFORM)


def test_points_too_close_to_square_are_still_pruned():
    assert PointSet(UNIFORM.points[:20_000] * 1e-170).closest_pair(method="tree").work < 1000


def test_a_lone_point_in_a_boxs_last_leaf_does_not_walk_over_the_earlier_leaves():
    points = np.vstack([shapes.make("uniform", 100_000), [[2, 2], [2, 2 + 1e-9]]])

    pairs = PointSet(points).closest_pair(within=Box([0, 0], [2, 2]), method="tree")

    assert pairs.distances.tolist() == PointSet(points[:-2]).closest_pair().distances.tolist()
    assert pairs.work < 3000
