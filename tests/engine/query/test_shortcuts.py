import pickle
from functools import partial

import numpy as np
import pytest

from nearfar import Box, Budget, PointSet, QueryError
from nearfar.engine.query import planner
from tests import shapes
from tests.brute import check_group, check_pairs, check_reverse


@pytest.fixture
def planned(monkeypatch):
    """The queries that have taken the general path."""
    queries, answer = [], planner.answer
    monkeypatch.setattr(planner, "answer", lambda *given: queries.append(given[1]) or answer(*given))
    return queries


def assert_same(found, expected):
    assert type(found) is type(expected)
    for field, value in zip(found, expected, strict=True):
        np.testing.assert_array_equal(field, value)


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_a_shortcut_gives_the_answer_of_the_general_path(shape, metric, planned):
    points, rng = shapes.make(shape, 100), shapes.seeded("shortcuts", shape, metric)
    places = PointSet(points, metric)
    for _ in range(3):
        group, site = shapes.sites(rng, points, 5, metric), shapes.sites(rng, points, 1, metric)[0]
        weights, box = rng.uniform(1, 3, 5), shapes.box(rng, points, metric)
        asks = [
            partial(places.ann, group, weights, 7),
            partial(places.afn, group.tolist(), None, 200),
            partial(places.ann_max, group, weights, 7),
            partial(places.group_knn, group, weights * [1, -1, 0, 1, -1], 7),
            partial(places.group_knn, group, weights, 2, aggregate="min", order="farthest"),
            partial(places.reverse_nn, site, limit=2),
            partial(places.closest_pair, 5, within=box),
            places.closest_pair,
        ]
        planned.clear()
        answers, planned_for = [ask() for ask in asks], list(planned)
        for ask, found in zip(asks, answers, strict=True):
            assert_same(found, ask(method="auto"))
    # On many ties, a search for pairs may overrun its first turn.
    assert {type(query).__name__ for query in planned_for} <= {"PairQuery"}
    for _ in range(2):
        check_group(places, group, weights, 7), check_reverse(places, site), check_pairs(places, 5, within=box)


def test_only_the_first_query_of_a_kind_is_planned(planned):
    places = PointSet(shapes.make("uniform"))
    for x in 0.1, 0.5, 0.9:
        places.ann([[x, x]]), places.ann([[x, x]], k=2), places.reverse_nn([x, x])
        places.closest_pair(within=Box([0, 0], [x, x]))
    assert len(planned) == 4


@pytest.mark.parametrize(
    ("ask", "valid", "invalid", "cause"),
    [
        (lambda places, k: places.ann([[0, 0]], k=k), 2, 2.0, "`k` must be a whole number"),
        (lambda places, k: places.closest_pair(k), 2, 2.0, "`k` must be a whole number"),
        (lambda places, k: places.reverse_nn([0, 0], k), 1, 1.0, "`k` must be a whole number"),
        (lambda places, limit: places.reverse_nn([0, 0], limit=limit), 2, 2.0, "`limit` must be a whole number"),
        (lambda places, x: places.ann(np.array([[x, 0]])), 0.0, np.nan, "must be finite"),
        (lambda places, x: places.reverse_nn(np.array([x, 0])), 0.0, np.inf, "must be finite"),
        (lambda places, weight: places.ann([[0, 0]], [weight]), 1, -1, "must not be negative"),
        (lambda places, size: places.ann(np.ones((2, size))), 2, 3, "each of 2 numbers"),
        (lambda places, size: places.ann(np.ones((2, 2)), np.ones(size)), 2, 1, "one for each member"),
        (lambda places, x: places.closest_pair(within=Box([x, 0], [1, 1])), 0, 2, "inverted"),
    ],
)
def test_a_shortcut_lets_no_invalid_query_through(ask, valid, invalid, cause):
    places = PointSet(shapes.make("uniform"))
    ask(places, valid)
    for _ in range(2):
        with pytest.raises(QueryError, match=cause):
            ask(places, invalid)


def test_arrays_of_any_layout_are_read_alike_and_left_as_they_were():
    places, table = PointSet(shapes.make("globe"), "haversine"), shapes.make("globe", 6).round()
    table[0, 0] = 200
    group, weights = table.copy(), np.arange(1.0, 7)
    expected = places.ann(group, weights, 3)
    read_only = np.frombuffer(table.tobytes()).reshape(-1, 2)
    strided = table.repeat(2, axis=0)[::2]
    for other in read_only, strided, np.asfortranarray(table), table.astype(">f8"), table.astype(int):
        assert_same(places.ann(other, weights.repeat(2)[::2], 3), expected)
    assert (group == table).all() and weights.tolist() == [1, 2, 3, 4, 5, 6]


def test_a_query_that_its_first_turn_cannot_finish_takes_the_general_path():
    places = PointSet(shapes.make("tracks", 3000))
    places.closest_pair(2), places.closest_pair(2)
    check_pairs(places, 2, within=Box([0, 0.5], [1e9, 1.5]))
    copies = PointSet(np.zeros((5000, 2)))
    assert [copies.reverse_nn([x, 0], limit=1).total for x in (1, 0)] == [0, 5000]


def test_a_shortcut_gives_way_to_an_index_that_is_built_later():
    places, group = PointSet(shapes.make("diamond", 20_000), "l1"), [[0, 0.001], [0.001, 0]]
    assert places.ann([[9, 9], [9, 8]]).method == "tree"
    places.prepare(["skyline"])
    assert_same(places.ann(group), places.ann(group, method="auto"))
    assert places.ann(group).method == "skyline"


def test_a_set_with_shortcuts_can_be_pickled_and_take_a_numeric_budget():
    places = PointSet(shapes.make("uniform"))
    expected = [places.ann([[0, 0]]) for _ in range(2)][-1]
    assert_same(pickle.loads(pickle.dumps(places)).ann([[0, 0]]), expected)
    assert_same(places.ann([[0, 0]], budget=Budget(10_000)), expected)
