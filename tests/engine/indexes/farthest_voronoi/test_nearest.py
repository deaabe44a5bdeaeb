"""The search over farthest Voronoi cells against the definition, its cells against theirs, and its cost."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import Budget, BudgetExceededError, PointSet, SearchCancelledError
from nearfar.engine.indexes.farthest_voronoi import nearest
from nearfar.engine.indexes.farthest_voronoi.cells import cells_of
from nearfar.engine.indexes.farthest_voronoi.hull import hull_of, on_grid
from nearfar.engine.kernels.jit import kernel
from tests import shapes
from tests.brute import check_group, distances

METHOD = "farthest-voronoi"

spots = st.tuples(st.integers(-5, 5), st.integers(-5, 5))


def check(point_set, group, k, weight=1.0):
    return check_group(point_set, group, np.full(len(group), weight), k, aggregate="max", method=METHOD)


def polygon(corners):
    turn = np.arange(corners) * 2 * np.pi / corners
    return np.column_stack([np.cos(turn), np.sin(turn)])


AWKWARD_GROUPS = {
    "copies": np.full((9, 2), 0.25),
    "upright": np.column_stack([np.zeros(9), np.linspace(-1, 1, 9)]),
    "nearly-upright": np.column_stack([np.arange(9) % 3 * 1e-250, np.linspace(-1, 1, 9)]),
    "slanted": np.linspace(-1, 1, 50)[:, None] * [0.3, 0.7],
    "square": np.array([[x, y] for x in (-1.0, 0, 1) for y in (-1.0, 0, 1)] * 2),
    "cocircular": polygon(360),
    "ellipse": polygon(200) * [1, 0.2],
    "short-arc": polygon(100_000)[:200],
    "twins": np.concatenate([polygon(12), polygon(12) + shapes.make("ring", 12) * 1e-14]),
}


@pytest.mark.parametrize("shape", shapes.PLANE)
def test_answers_match_the_definition(shape):
    points, rng = shapes.make(shape, 600), shapes.seeded(shape)
    point_set = PointSet(points)
    for size in (1, 2, 2, 3, 5, 16, 70):
        for k in (1, 10, 150, 700):
            check(point_set, shapes.sites(rng, points, size, "l2"), k, rng.choice([1, 0.3, 1e20]))


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.lists(spots, min_size=1, max_size=80), st.lists(spots, min_size=1, max_size=12), st.integers(1, 80))
def test_small_whole_numbers_are_ranked_exactly(points, group, k):
    check(PointSet(points), group, k)


@pytest.mark.parametrize("count", [0, 1, 2, 8, 9, 64, 65, 513])
def test_every_point_is_found_once_at_every_size_round_a_full_node(count):
    check(PointSet(shapes.make("grid", count)), [[0, 0], [4, 0], [0, 4], [4, 4]], count + 1)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e99])
@pytest.mark.parametrize("name", AWKWARD_GROUPS)
def test_collinear_cocircular_and_repeated_members_lose_no_point(name, scale):
    points = np.concatenate([shapes.make("ring"), shapes.make("scales", 100).clip(-9, 9), np.zeros((20, 2))])
    point_set = PointSet(points * scale)
    for k in (1, 30, len(points)):
        check(point_set, AWKWARD_GROUPS[name] * scale, k)


@kernel
def diagram(members, by_x):
    grid = on_grid(members)
    return cells_of(members, grid, hull_of(grid, by_x))


@pytest.mark.parametrize("group", [shapes.make("uniform", 60) - 0.5, shapes.make("ring", 40) * [1, 0.6], polygon(9)])
def test_a_cell_holds_just_the_points_that_are_farthest_from_its_site(group):
    cells, probes = diagram(group, group[:, 0].argsort()), shapes.seeded("probes").standard_cauchy((5000, 2))
    farthest = group[distances(probes, group, "l2").argmax(axis=1)]
    assert {*map(tuple, farthest)} <= {*map(tuple, cells.sites)}
    for cell, site in enumerate(cells.sites):
        inside, plane = np.ones(len(probes), bool), cell
        while plane >= 0:
            inside &= (probes - site) @ cells.planes[plane, :2] >= cells.planes[plane, 2]
            plane = cells.next_plane[plane]
        assert (inside == (farthest == site).all(axis=1)).all()
        assert (distances(probes[inside], [site], "l2") >= cells.min_distances[cell]).all()


@pytest.mark.parametrize("shape", ["uniform", "ring"])
def test_the_largest_group_on_a_circle_costs_a_few_nodes_for_each_cell(shape):
    points = shapes.make(shape, 20_000) - (0.5 if shape == "uniform" else 0)
    hits = PointSet(points).ann_max(polygon(100_000) / 4, k=1000, method=METHOD)
    np.testing.assert_allclose(hits.distances, np.sort(np.hypot(*points.T))[:1000] + 0.25, rtol=1e-9)
    assert hits.work < 100_000 * 200


@pytest.mark.parametrize("shape", ["uniform", "ring", "diamond", "one-spot", "stacks"])
@pytest.mark.parametrize("spread", [0, 1e-6, 0.02])
def test_work_grows_far_slower_than_the_root_of_the_points(shape, spread):
    def work(count):
        points = shapes.make(shape, count) - (0 if shape in ("ring", "diamond") else 0.5)
        point_set, rng = PointSet(points), shapes.seeded("groups")
        groups = [rng.normal(0, spread, (size, 2)) for size in (1, 2, 3, 16) * 5]
        return [point_set.ann_max(group, k=10, method=METHOD).work for group in groups]

    few, many = work(4000), work(64_000)
    assert sum(many) < 2 * sum(few)
    assert max(many) < 1500


def test_a_rough_ring_round_a_single_member_is_not_scanned():
    points = shapes.make("ring", 100_000) * shapes.seeded("rough").normal(1, 1e-6, (100_000, 1))
    assert check(PointSet(points), [[0, 0]], 10).work < 10_000


RADII = {
    "double": lambda count: 1 + np.arange(count) % 2 * 20 / count,
    "thin": lambda count: 1 + shapes.seeded("thin").random(count) * 20 / count,
    "thick": lambda count: 1 + shapes.seeded("thick").random(count) / 100,
}


def rings(name, count):
    return shapes.make("ring", count) * RADII[name](count)[:, None]


@pytest.mark.parametrize("name", RADII)
def test_work_on_rings_grows_no_faster_than_the_root_of_the_points(name):
    def work(count):
        point_set, rng = PointSet(rings(name, count)), shapes.seeded("groups")
        groups = [rng.normal(0, spread, (size, 2)) for size in (1, 2, 16) for spread in (0, 1e-6, 0.01)]
        asked = [(group, k, method) for method in (METHOD, "auto") for group in groups for k in (1, 10)]
        return np.array([point_set.ann_max(group, k=k, method=method).work for group, k, method in asked])

    few, many = work(5000), work(80_000)
    assert name != "double" or (many < 6 * few).all()
    assert many.sum() < 4 * few.sum()
    assert many.max() < 100 * 80_000**0.5


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-300, 0), (1e99, 0), (1000, 5e6)])
@pytest.mark.parametrize("name", RADII)
def test_rings_are_ranked_exactly_at_any_scale(name, scale, shift):
    points, rng = rings(name, 4500), shapes.seeded(name)
    point_set = PointSet(np.concatenate([points, points[:500]]) * scale + shift)
    for group in np.zeros((1, 2)), polygon(2) / 1e7, polygon(7) / 1e9, rng.normal(0, 1e-4, (16, 2)):
        for k in (1, 40):
            check(point_set, group * scale + shift, k)


def rows(count, offsets):
    """Close rows along a slant, and two far members whose bisector runs along them."""
    along, across = shapes.seeded("rows").random(count) - 0.5, np.resize(offsets, count) / count
    return np.outer(along, [0.8, 0.6]) + np.outer(across, [-0.6, 0.8]), np.array([[-6e3, 8e3], [6e3, -8e3]])


@pytest.mark.parametrize("offsets", [[1], [-1, 1], [-3, -2, -1, 1, 2, 3]])
def test_rows_along_the_edge_of_a_cell_are_not_scanned(offsets):
    points, group = rows(80_000, offsets)
    assert check(PointSet(points), group, 10).work < 100 * len(points) ** 0.5


@pytest.mark.parametrize("shape", shapes.PLANE)
def test_the_partition_tree_alone_matches_the_definition(shape, monkeypatch):
    points, rng = shapes.make(shape, 4700), shapes.seeded(shape)
    point_set = PointSet(points)
    monkeypatch.setattr(nearest, "_search", partial(without_a_first_try, nearest._search))
    groups = [shapes.sites(rng, points, size, "l2") for size in (1, 2, 2, 3, 5, 16)]
    for group in *groups, points[0] + polygon(4), points[0] + polygon(30) * np.ptp(points) / 9:
        for k in (1, 20, 5000):
            check(point_set, group, k)


def without_a_first_try(search, tree, bands, hierarchies, *query):
    return search(tree, bands, hierarchies, *query) if len(hierarchies.nodes) else ([], [], 0)


def test_a_budget_covers_both_trees():
    point_set = PointSet(rings("double", 20_000))
    work = check(point_set, [[0, 0]], 10).work
    assert point_set.ann_max([[0, 0]], k=10, method=METHOD, budget=Budget(8 * work)).work == work
    with pytest.raises(BudgetExceededError):
        point_set.ann_max([[0, 0]], k=10, method=METHOD, budget=Budget(8 * (work - 100)))


def test_a_search_stops_at_its_budget_or_when_cancelled():
    point_set, cancelled = PointSet(shapes.make("uniform", 3000)), Budget()
    check(point_set, [[0.5, 0.5]], 1)
    cancelled.cancel()
    for budget, error in (Budget(3000), BudgetExceededError), (cancelled, SearchCancelledError):
        with pytest.raises(error):
            point_set.ann_max([[0.5, 0.5]], k=3000, method=METHOD, budget=budget)
