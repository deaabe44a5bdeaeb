"""Sums in which close members of opposite sign nearly cancel."""

import numpy as np
import pytest

from nearfar import PointSet
from nearfar.engine.indexes.tree.bounds import box_bounds, new_bound_state, prepare_bounds
from nearfar.engine.indexes.tree.build import tree_of
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.jit import kernel
from nearfar.engine.kernels.scores import SUM, Rule, load_group, new_group
from nearfar.engine.kernels.scratch import stack_space
from nearfar.engine.kernels.simd import WIDTH, store
from tests import shapes
from tests.brute import check_group, distances, tolerance

CASES = [(shape, metric) for shape, metric in shapes.CASES if metric in ("l2", "haversine")]


def dipoles(rng, points, count, metric):
    """Positive members, then a negative one beside each, at any scale. Some have a little weight left over."""
    starts = shapes.sites(rng, points, count, metric)
    ends = starts + rng.normal(size=starts.shape) * np.ptp(points) * rng.choice([0, 1e-12, 1e-6, 1e-3, 0.03])
    if metric == "haversine":
        ends = ends.clip([-180, -90], [180, 90])
    weights = rng.uniform(0.1, 3, count)
    return np.vstack([starts, ends]), np.append(weights, -rng.choice([1, 1, 0.9, 1.001]) * weights)


@pytest.mark.parametrize(("shape", "metric"), CASES)
def test_dipoles_match_their_definition(shape, metric):
    points, rng = shapes.make(shape, 1000), shapes.seeded(shape, metric)
    places = PointSet(points, metric)
    for count in 1, 1, 1, 2, 5, 20:
        group, weights = dipoles(rng, points, count, metric)
        for order in "nearest", "farthest":
            last = check_group(places, group, weights, 5, order=order, method="tree").distances[-1]
            again = places.group_knn(group, weights, order=order, min_distance=last, max_distance=last, method="tree")
            assert again.distances.tolist() == [last]


@kernel
def every_bound(boxes, members, weights, rule):
    group = new_group(members, weights, len(members), rule, np.zeros(1, np.uint8))
    load_group(group, members, weights, 0)
    state, bounds = new_bound_state(stack_space(), group), np.empty((len(boxes), WIDTH))
    kind, convex = prepare_bounds(state, group, boxes)
    for node in range(len(boxes)):
        store(box_bounds(boxes, node, group, state, kind, convex), bounds, node)
    return bounds


@pytest.mark.parametrize("metric", ["l2", "haversine"])
def test_no_point_beats_the_bound_of_its_leaf_at_any_distance_from_a_dipole_or_its_antipode(metric):
    rng = shapes.seeded(metric)
    points = rng.normal(size=(WIDTH**4, 2)) * 10 ** rng.uniform(-9, 1.3, (WIDTH**4, 1))
    points[::2] = points[::2] * [1, -1] + [180, 0]
    tree = tree_of(points := PointSet(points, metric).points, metric)
    for gap in 10.0 ** np.arange(-10, 2):
        group, weights = rng.normal(size=(4, 2)) * gap, np.array([1, -0.6, 0.5, -0.9])
        terms = distances(points[tree.rows], group, metric) * weights
        scores = terms.sum(axis=1) + tolerance(1e-2 * np.abs(terms).sum(axis=1), metric, 3)
        bounds = every_bound(tree.boxes, group, weights, Rule(CODES[metric], SUM, 1, 0)).ravel()
        assert (bounds[-(WIDTH**3) :] <= scores.reshape(-1, WIDTH).min(axis=1)).all()


@pytest.mark.parametrize(("shape", "metric"), [("uniform", "l2"), ("globe", "haversine")])
def test_dipoles_are_no_scan_however_narrow(shape, metric):
    places, rng = PointSet(shapes.make(shape, 100_000), metric), shapes.seeded(shape)
    for gap in 1e-4, 1e-6:
        for weights in [1, -1], [1, -0.99999], [1, 2, 3, -1, -2, -3]:
            starts = places.points[: len(weights) // 2]
            group = np.vstack([starts, starts + gap * np.ptp(places.points) * rng.normal(size=starts.shape)])
            for order in "nearest", "farthest":
                assert places.group_knn(group, weights, 10, order=order, method="tree").work < 6000


def test_more_members_than_are_matched_are_still_exact():
    points = shapes.make("uniform")
    check_group(PointSet(points), *dipoles(shapes.seeded("many"), points, 300, "l2"), 5, method="tree")
