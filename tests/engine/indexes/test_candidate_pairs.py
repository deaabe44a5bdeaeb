"""The closest pair in a box from candidate pairs: its answers, and its cost."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import Box, Budget, BudgetExceededError, MemoryBudget, NotEnoughMemoryError, PointSet
from nearfar.engine.indexes.candidate_pairs import INDEX
from nearfar.engine.indexes.candidate_pairs.sweeps import candidates, orders
from tests import shapes
from tests.brute import check_pairs, distances

METHOD = "candidate-pairs"

tiny_sets = st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=2, max_size=14)


def candidate_rows(points):
    points = np.asarray(points, float)
    return {divmod(pair, 1 << 32) for pair in candidates(points, *orders(points), 10**9).tolist()}


def swept_by_definition(points):
    """The paper's sweeps, over whole quadrants."""
    rows, found = np.arange(len(points)), set()
    ranks = [np.argsort(np.lexsort((rows, points[:, 1 - axis], points[:, axis]))) for axis in (0, 1)]
    for row, along, way, side in product(rows, (0, 1), (1, -1), (1, -1)):
        ahead, above = way * (ranks[along] - ranks[along][row]), side * (ranks[1 - along] - ranks[1 - along][row])
        left, gaps = rows[(ahead > 0) & (above > 0)], np.abs(points - points[row])[:, 1 - along]
        while len(left):
            step = left[ahead[left].argmin()]
            found.add((min(row, step), max(row, step)))
            left = left[(gaps[left] <= gaps[step] / 2) & (gaps[step] > 0)]
    return found


def slab(rng, points):
    """A thin box round a few points that are neighbours on one axis."""
    order = np.argsort(points[:, rng.integers(2)])
    touched = points[order[rng.integers(len(points)) :][: rng.integers(1, 10)]]
    return Box(touched.min(axis=0), touched.max(axis=0))


def most_work(point_set, boxes):
    return max(point_set.closest_pair(within=box, method=METHOD).work for box in boxes)


@pytest.mark.parametrize("metric", shapes.FLAT)
@pytest.mark.parametrize("shape", shapes.PLANE)
def test_the_closest_pair_matches_its_definition(shape, metric):
    points, rng = shapes.make(shape, 200), shapes.seeded(shape, metric)
    point_set = PointSet(points, metric)
    check_pairs(point_set, method=METHOD)
    for _ in range(12):
        check_pairs(point_set, within=shapes.box(rng, points, metric), method=METHOD)
        check_pairs(point_set, within=slab(rng, points), method=METHOD)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(tiny_sets, st.sampled_from(shapes.FLAT))
def test_every_box_on_a_tiny_grid_is_exact(points, metric):
    point_set = PointSet(points, metric)
    table = distances(points, points, metric) + np.diag([np.inf] * len(points))
    for xs, ys in product(*(combinations_with_replacement(np.unique(axis), 2) for axis in point_set.points.T)):
        box = Box(*zip(xs, ys, strict=True))
        inside = point_set.inside(box)
        found = point_set.closest_pair(within=box, method=METHOD)
        assert inside[found.rows].all()
        assert np.isclose(found.distances.min(initial=np.inf), table[inside][:, inside].min(initial=np.inf))


@pytest.mark.parametrize("shape", ["uniform", "grid", "tracks", "scales"])
def test_the_candidates_are_those_of_the_halving_sweeps(shape):
    points = shapes.make(shape, 700)
    assert candidate_rows(points) == swept_by_definition(points)


def test_a_box_with_few_points_finds_a_pair_that_is_no_candidate():
    points = [[0, 0], [10, 10], [1, 12], [12, 1], [9, -2], [-2, 9]]
    assert (0, 1) not in candidate_rows(points)
    assert PointSet(points).closest_pair(within=Box([0, 0], [10, 10]), method=METHOD).rows.tolist() == [[0, 1]]


@pytest.mark.parametrize("count", range(7))
def test_the_smallest_sets_work(count):
    point_set = PointSet(shapes.make("uniform", count))
    check_pairs(point_set, method=METHOD)
    check_pairs(point_set, within=Box([2, 2], [3, 3]), method=METHOD)


def test_facing_staircases_do_not_make_every_pair_a_candidate():
    steps = np.column_stack([np.arange(1000.0), -np.arange(1000.0)])
    assert len(candidate_rows(np.concatenate([steps, steps + 1000]))) < 2000 * np.log2(2000)


@pytest.mark.parametrize("shape", ["tracks", "grid"])
def test_points_in_rows_make_a_small_index(shape):
    point_set = PointSet(shapes.make(shape, 20_000))
    point_set.prepare([METHOD])
    assert {index.method: index.bytes for index in point_set.indexes()}[METHOD] < 80 * len(point_set)


def test_a_build_stops_when_the_candidates_outgrow_the_memory():
    near = np.linspace([-2e-80, -1e-80], [-1e-80, -2e-80], 2000)
    staircase = 3.0 ** np.column_stack([np.arange(-150, 150), -np.arange(-150, 150)])
    points = np.concatenate([near, staircase])
    check_pairs(PointSet(points), method=METHOD)
    with pytest.raises(NotEnoughMemoryError, match="orders of magnitude"):
        PointSet(points, memory=MemoryBudget(INDEX.peak_bytes(*points.shape))).prepare([METHOD])


def test_work_in_wide_boxes_grows_like_a_logarithm():
    boxes = [Box(corner, corner + 0.5) for corner in shapes.seeded("boxes").random((50, 2)) / 2]
    small, large = (most_work(PointSet(shapes.make("uniform", count)), boxes) for count in (3000, 48_000))
    assert large < 2 * small


def test_work_in_thin_boxes_on_even_data_stays_within_the_bound_of_a_4d_tree():
    def work(count):
        boxes = [Box([0, y], [1, y + 20 / count]) for y in shapes.seeded("boxes").random(50)]
        return most_work(PointSet(shapes.make("uniform", count)), boxes)

    assert work(48_000) < 16 ** (3 / 4) * work(3000)


def test_a_thin_box_on_a_skewed_axis_is_exact_at_linear_cost():
    def work(count):
        points = shapes.make("uniform", count)
        points[:, 1] = 10 ** (180 * points[:, 1] - 90)
        point_set, heights = PointSet(points), np.sort(points[:, 1])
        boxes = [Box([0, heights[low]], [1, heights[low + 19]]) for low in range(0, count - 19, count // 40)]
        for box in boxes:
            assert (
                point_set.closest_pair(within=box, method=METHOD).distances
                == point_set.closest_pair(within=box, method="scan").distances
            )
        return most_work(point_set, boxes)

    assert 8 * work(1000) < work(8000) < 8000 * np.log2(8000)


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("axes", [[0, 1], [1, 0]])
def test_work_on_and_between_tracks_grows_like_a_logarithm(axes, jitter):
    def work(count):
        rng, points = shapes.seeded(count), shapes.make("tracks", count)
        points[:, 1] += rng.uniform(-jitter, jitter, count)
        stretches = np.sort(rng.uniform(0, points[-1, 0], (30, 2)))
        corners = [np.column_stack([xs, ys]) for xs in stretches for ys in ([0.5, 1.5], [0.3, 0.7])]
        point_set, boxes = PointSet(points[:, axes]), [Box(*pair[:, axes]) for pair in corners]
        found = point_set.closest_pair(within=boxes[0], method=METHOD)
        assert found.distances == point_set.closest_pair(within=boxes[0], method="tree").distances
        return most_work(point_set, boxes)

    assert work(48_000) < min(2 * work(3000), 600)


@pytest.mark.parametrize("shape", ["one-spot", "grid", "diagonal"])
def test_ties_and_copies_do_not_become_a_scan(shape):
    points, rng = shapes.make(shape, 50_000), shapes.seeded(shape)
    assert most_work(PointSet(points), [shapes.box(rng, points, "l2") for _ in range(20)]) < 600


def test_a_search_gives_up_at_its_budget():
    point_set, thin = PointSet(shapes.make("uniform", 3000)), Box([0, 0.5], [1, 0.503])
    assert point_set.closest_pair(within=thin, method=METHOD).work > 100
    with pytest.raises(BudgetExceededError):
        point_set.closest_pair(within=thin, method=METHOD, budget=Budget(100))


def test_a_max_distance_keeps_the_pair_only_if_it_is_no_longer():
    places = PointSet(shapes.make("uniform"))
    shortest = check_pairs(places, method="candidate-pairs").distances[0]
    for limit, expected in (shortest, [shortest]), (np.nextafter(shortest, 0), []):
        assert places.closest_pair(method="candidate-pairs", max_distance=limit).distances.tolist() == expected
