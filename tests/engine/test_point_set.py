import doctest
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import Box, PointSet, QueryError
from nearfar.engine import point_set
from tests import shapes
from tests.brute import check_group, check_pairs, check_reverse, distances

PLANE, EARTH = PointSet(shapes.make("uniform")), PointSet(shapes.make("globe"), "haversine")


def test_the_docstring_example_is_true():
    assert doctest.testmod(point_set) == (0, 2)


def test_the_best_sum_is_not_the_best_max():
    places, group = PointSet([[0, 0], [0, 4], [0, 6]]), [[0, 0], [0, 0], [0, 12]]
    assert (places.ann(group).rows, places.ann_max(group).rows, places.afn(group).rows) == (0, 2, 2)


def test_changing_the_callers_array_changes_no_answer():
    points = np.array([[0.0, 0.0], [3.0, 4.0]])
    places = PointSet(points)
    points[1] = 9
    assert places.closest_pair().distances == [5]


def test_arrays_of_any_type_and_layout_are_read_alike():
    points = np.arange(60).reshape(2, 30).T
    points.flags.writeable = False
    group = np.asfortranarray(points[[3, 9, 20]], np.float32)
    check_group(PointSet(points), group, np.arange(1, 7)[::2], np.int8(4))


@pytest.mark.parametrize("places", [PLANE, EARTH])
def test_member_distances_are_unweighted_and_in_group_order(places):
    group = [[0.5, 0.1], [-3, 0.2], [0.3, 70]]
    hits = places.ann(group, [5, 1, 2], 4, member_distances=True)
    np.testing.assert_allclose(hits.member_distances, distances(places.points[hits.rows], group, places.metric))


@pytest.mark.parametrize(
    "places", [PointSet(shapes.make("uniform", 12_000)), PointSet(shapes.make("globe", 12_000), "haversine")]
)
@pytest.mark.parametrize("batched", [False, True])
def test_member_distances_take_one_array_and_no_copy_of_it(places, batched):
    def ask(k):
        if batched:
            return places.group_knn_batch(group.reshape(2, 500, 2), k=k, member_distances=True)
        return [places.ann(group, k=k, member_distances=True)]

    group = shapes.make("uniform", 1000)
    ask(1)
    tracemalloc.start()  # It sees numba's allocations as well as numpy's.
    try:
        answers = ask(10_000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sum(hits.member_distances.nbytes for hits in answers) == 80_000_000
    assert 80_000_000 < peak < 82_000_000


def test_longitudes_wrap_and_the_antimeridian_is_one_line():
    earth = PointSet([[190, 0], [180, 5], [-180, 5], [10, 90], [-70, 90]], "haversine")
    assert earth.points[0].tolist() == [-170, 0]
    assert earth.closest_pair(2).distances.tolist() == [0, 0]
    assert earth.ann([[-530 + 360, 0]]).distances == earth.ann([[190, 0]]).distances == [0]


@pytest.mark.parametrize(
    ("west", "east", "rows"),
    [(170, 190, [0, 1, 2]), (170, -170, [0, 1, 2]), (175, 180, [1, 2]), (-180, -175, [1, 2]), (5, 900, [0, 1, 2, 3])],
)
def test_a_box_on_the_sphere_wraps(west, east, rows):
    earth, box = PointSet([[-170, 0], [180, 5], [-180, 5], [0, 0]], "haversine"), Box([west, -9], [east, 9])
    assert sorted(earth.ann([[0, 0]], k=9, within=box).rows) == np.flatnonzero(earth.inside(box)).tolist() == rows


def test_a_reverse_limit_keeps_the_nearest_and_counts_them_all():
    everyone, some = PLANE.reverse_nn([0.5, 0.5], 40), PLANE.reverse_nn([0.5, 0.5], 40, limit=5)
    assert some.total == everyone.total == len(everyone.rows) > 5
    assert some.rows.tolist() == everyone.rows[:5].tolist()


@pytest.mark.parametrize("size", [3, 70])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"aggregate": "max", "member_distances": True},
        {"quorum": 3},
        {"method": "scan"},
        {"within": Box([0, 0], [0.1, 0.1])},
    ],
)
def test_a_batch_answers_as_single_queries_do(size, options):
    rng = shapes.seeded("batch")
    groups, weights = rng.random((2100 // size, size, 2)), rng.uniform(1, 2, (2100 // size, size))
    for group, factors, hits in zip(groups, weights, PLANE.group_knn_batch(groups, weights, 9, **options), strict=True):
        np.testing.assert_equal(tuple(hits), tuple(PLANE.group_knn(group, factors, 9, **options)))


@pytest.mark.parametrize("method", ["auto", "scan"])
def test_a_batch_as_arrays_pads_the_shorter_answers(method):
    places, groups = PointSet([[0, 0], [1, 0], [2, 0], [9, 0]]), [[[8.5, 0]], [[50, 0]], [[0.25, 0]]]

    found = places.group_knn_arrays(groups, k=4, max_distance=2, member_distances=True, method=method)

    assert found.counts.tolist() == [1, 0, 3]
    assert found.rows.tolist() == [[3, -1, -1], [-1, -1, -1], [0, 1, 2]]
    np.testing.assert_equal(found.distances, [[0.5, np.nan, np.nan], [np.nan] * 3, [0.25, 0.75, 1.75]])
    np.testing.assert_equal(found.member_distances, found.distances[:, :, None])
    assert [hits.rows.tolist() for hits in found.split()] == [[3], [], [0, 1, 2]]
    assert found.to_pandas()[["group", "row"]].to_numpy().tolist() == [[0, 3], [2, 0], [2, 1], [2, 2]]
    assert repr(found).startswith("<BatchHits: 3 × 3 points, l2")


def test_a_batch_that_finds_nothing_has_no_columns():
    found = PLANE.group_knn_arrays([[[5, 5]], [[6, 6]]], k=3, max_distance=1, member_distances=True)

    assert (found.rows.shape, found.member_distances.shape) == ((2, 0), (2, 0, 1))
    assert [len(hits.rows) for hits in found.split()] == [0, 0]


def test_a_batch_error_gives_the_position_of_the_query():
    with pytest.raises(QueryError, match=r"group\[1\]") as refusal:
        EARTH.group_knn_batch([[[0, 0], [0, 1]], [[0, 0], [0, 2]], [[0, 0], [0, 91]]])
    assert refusal.value.position == 2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: PointSet([[0, 0], [1]]), "equally long"),
        (lambda: PointSet([[0, 0], [1, np.nan]]), r"points\[1\]"),
        (lambda: PointSet(np.zeros((2, 17))), "1 to 16"),
        (lambda: PointSet([[0, 0]], "l3"), "metric"),
        (lambda: PointSet([[400, 0]], "haversine"), "projected"),
        (lambda: PointSet([[0, 0, 0]], "haversine"), "longitude, latitude"),
        (lambda: PLANE.ann([]), "group"),
        (lambda: PLANE.ann([[0, 0, 0]]), "2 numbers"),
        (lambda: PLANE.ann([[0, 1e101]]), r"group\[0\]"),
        (lambda: PLANE.ann([[0, 0]], [1, 2]), "weights"),
        (lambda: PLANE.ann([[0, 0]], [np.inf]), r"weights\[0\]"),
        (lambda: PLANE.afn([[0, 0]], [-1]), "group-knn"),
        (lambda: PLANE.ann([[0, 0]], [0]), "all be 0"),
        (lambda: PLANE.ann_max([[0, 0], [1, 1]], [0, 1]), "above 0"),
        (lambda: PLANE.group_knn([[0, 0]], [-1], quorum=1), "above 0"),
        (lambda: PLANE.group_knn([[0, 0]], quorum=2), "at most 1"),
        (lambda: PLANE.group_knn([[0, 0]], aggregate="mean"), "aggregate"),
        (lambda: PLANE.group_knn([[0, 0]], order="up"), "order"),
        (lambda: PLANE.ann([[0, 0]], k=0), "`k`"),
        (lambda: PLANE.ann([[0, 0]], k=1.5), "`k`"),
        (lambda: PLANE.ann([[0, 0]], metric="haversine"), "haversine"),
        (lambda: PLANE.ann([[0, 0]], method="guess"), "tree, "),
        (lambda: PLANE.ann([[0, 0]], subset=EARTH.subset(np.ones(len(EARTH), bool))), "another point set"),
        (lambda: PLANE.subset([1, 2]), "booleans"),
        (lambda: EARTH.ann([[22, 114]]), "swapped"),
        (lambda: EARTH.reverse_nn([22, 114]), "`point` has latitude"),
        (lambda: PLANE.reverse_nn(), "point"),
        (lambda: PLANE.reverse_nn(row=300), "under 300"),
        (lambda: PLANE.reverse_nn([0, 0], rivals=EARTH), "geographic"),
        (lambda: PLANE.closest_pair(within=Box([1, 0], [0, 1])), "inverted"),
        (lambda: PLANE.closest_pair(within=Box([0], [1])), "2 numbers"),
        (lambda: PLANE.closest_pair(within=Box([0, np.nan], [1, 1])), "finite"),
        (lambda: EARTH.closest_pair(within=Box([0, 0], [1, 91])), "swapped"),
        (lambda: PLANE.prepare(["octree"]), "no method"),
        (lambda: PointSet(np.zeros((150_000, 1))).closest_pair(method="scan"), "limit"),
    ],
)
def test_bad_input_is_named(ask, message):
    with pytest.raises(QueryError, match=message):
        ask()


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match="witin"):
        PLANE.ann([[0, 0]], witin=None)


@st.composite
def small_cases(draw):
    point = st.lists(st.integers(-3, 3), min_size=(size := draw(st.integers(1, 3))), max_size=size)
    group = draw(st.lists(point, min_size=1, max_size=4))
    weights = draw(st.lists(st.integers(-2, 2), min_size=len(group), max_size=len(group)))
    return draw(st.lists(point, min_size=1, max_size=30)), group, weights


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(small_cases(), st.sampled_from(shapes.FLAT), st.integers(1, 5))
def test_tiny_whole_numbered_sets_are_exact(case, metric, k):
    points, group, weights = case
    places = PointSet(points, metric)
    check_group(places, group, weights, k)
    check_reverse(places, group[0], k)
    check_pairs(places, k)
