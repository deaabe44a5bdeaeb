"""Reverse nearest neighbours from the quadtree: its answers, and its cost."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import PointSet
from tests import shapes
from tests.brute import check_reverse

METHOD = "quadtree"


@st.composite
def tiny_sets_with_sites(draw):
    dimensions = draw(st.integers(1, 4))
    points, sites = (st.tuples(*[st.integers(-reach, reach)] * dimensions) for reach in (4, 9))
    return draw(st.lists(points, min_size=1, max_size=12)), draw(st.lists(sites, min_size=1, max_size=8))


def shells(count, dimensions):
    """Points at every scale round the origin. At each scale there are balls that nearly reach it."""
    rng = shapes.seeded("shells", count)
    return rng.normal(size=(count, dimensions)) * 10.0 ** rng.uniform(-99, 99, (count, 1))


def assert_same_as_scan(point_set, point=None, **options):
    found, expected = (point_set.reverse_nn(point, method=method, **options) for method in (METHOD, "scan"))
    np.testing.assert_equal(found[:4], expected[:4])
    return found


def mean_work(point_set, sites, method=METHOD):
    return np.mean([point_set.reverse_nn(site, method=method).work for site in sites])


@pytest.mark.parametrize(("shape", "metric"), [case for case in shapes.CASES if case[0] != "sixteen"])
def test_reverse_neighbours_match_their_definition(shape, metric):
    points, rng = shapes.make(shape, 150), shapes.seeded(shape, metric)
    point_set = PointSet(points, metric)
    for _ in range(8):
        check_reverse(point_set, shapes.sites(rng, points, 1, metric)[0], method=METHOD)
        check_reverse(point_set, row=rng.integers(len(points)), method=METHOD)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(tiny_sets_with_sites(), st.sampled_from(shapes.FLAT))
def test_tiny_grids_are_exact(points_and_sites, metric):
    points, sites = points_and_sites
    point_set = PointSet(points, metric)
    for site in sites:
        check_reverse(point_set, site, method=METHOD)
    for row in range(len(points)):
        check_reverse(point_set, row=row, method=METHOD)


@pytest.mark.parametrize("metric", shapes.FLAT)
@pytest.mark.parametrize(("step", "origin"), [(5e-324, 0), (2.0**-1024, 0), (0.1, 0), (1, -(2.0**53)), (1e98, 0)])
def test_grids_at_the_limits_of_floats_are_exact(step, origin, metric):
    rng = shapes.seeded(step, metric)
    point_set = PointSet(rng.integers(-6, 7, (30, 2)) * step + origin, metric)
    for site in rng.integers(-9, 10, (100, 2)) * step + origin:
        assert_same_as_scan(point_set, site)


def test_the_two_zeros_are_one_place():
    point_set = PointSet([[0.0, -0.0], [-0.0, 0.0], [1, 1]])
    assert assert_same_as_scan(point_set, [-0.0, -0.0]).total == 3


def test_a_ball_reaches_far_outside_the_points():
    assert PointSet(shapes.make("corners")).reverse_nn([2.4, 1.0], method=METHOD).rows.tolist() == [1]


def test_a_lone_point_is_won_from_anywhere():
    found = PointSet([[1e100] * 4], "l1").reverse_nn([-1e100] * 4, method=METHOD)
    assert (found.rows.tolist(), found.radii.tolist()) == ([0], [np.inf])


def test_an_empty_set_has_no_answers():
    assert check_reverse(PointSet(np.empty((0, 3))), [0, 0, 0], method=METHOD).total == 0


@pytest.mark.parametrize("limit", [1, 2, 5, 1000])
def test_the_limit_cuts_the_list_and_not_the_total(limit):
    point_set = PointSet([[0, 0], [5, 0], [0, 0], [0, -4], [0, 0], [0, 0], [-5, 0]])
    assert assert_same_as_scan(point_set, [0, 0], limit=limit).total == 7
    for row in range(len(point_set)):
        assert_same_as_scan(point_set, row=row, limit=limit)


def test_copies_of_a_point_are_counted_without_a_scan():
    found = PointSet(shapes.make("one-spot", 100_000)).reverse_nn(row=2, limit=4, method=METHOD)
    assert (found.rows.tolist(), found.total) == ([0, 1, 3, 4], 99_999)
    assert found.work < 10


@pytest.mark.parametrize(
    ("shape", "metric"), [("line", "l2"), ("uniform", "l1"), ("cube", "l2"), ("globe", "haversine")]
)
def test_work_grows_like_a_logarithm(shape, metric):
    sites = shapes.make(shape, 200)
    small, large = (mean_work(PointSet(shapes.make(shape, count), metric), sites) for count in (2000, 32_000))
    assert large < small + 8


@pytest.mark.parametrize("dimensions", [2, 4])
def test_shells_that_defeat_the_tree_cost_a_logarithm(dimensions):
    small, large = (PointSet(shells(count, dimensions)) for count in (2000, 32_000))
    sites = shells(100, dimensions)
    assert mean_work(large, sites) < 2 * mean_work(small, sites)
    assert mean_work(large, sites, "tree") > 50 * mean_work(large, sites)
    for site in sites:
        np.testing.assert_equal(*(large.reverse_nn(site, method=method)[:4] for method in (METHOD, "tree")))


def test_leaving_a_deep_nest_of_cells_takes_few_steps():
    point_set = PointSet(1 - 0.6 ** np.arange(65.0)[:, None])
    assert assert_same_as_scan(point_set, [1e9]).work < 20
