from unittest import mock

import numpy as np
import pytest

from nearfar import Box, Budget, BudgetExceededError, PointSet, QueryError, SearchCancelledError
from nearfar.engine.indexes.tree import partners_list, partners_setup
from tests import brute, shapes
from tests.brute_pairs import check_join, check_labelled_pairs, gap_near


def labels(rng, count):
    return rng.choice([0, 1, 2, 7.5, np.nan], count, p=[0.5, 0.2, 0.1, 0.1, 0.1])


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_joins_agree_with_brute_force(shape, metric, monkeypatch):
    monkeypatch.setattr(partners_list, "_FIRST_ROWS", 40)
    monkeypatch.setattr(partners_list, "_PIECE_PAIRS", 300)
    rng, points = shapes.seeded("join", shape, metric), shapes.make(shape, 150)
    own = PointSet(points, metric)
    for to in None, PointSet(shapes.sites(rng, points, 70, metric), metric):
        table = brute.distances(points, (own if to is None else to).points, metric)
        near, far = gap_near(table, 0.05), gap_near(table, 0.6)

        def column(to=to):
            return labels(rng, len(own)) if to is None else (labels(rng, len(own)), labels(rng, len(to)))

        for arguments in [
            {"k": 1},
            {"k": 4, "keep": rng.random(len(own)) < 0.5, "within": shapes.box(rng, points, metric)},
            {"k": 500, "method": "scan", "different": [column()]},
            {"max_distance": near},
            {"max_distance": far, "min_distance": near},
            {"max_distance": far, "same": [column()]},
            {"max_distance": far, "different": [column(), column()], "method": "scan"},
            {"max_distance": far, "k": 2, "different": [column()]},
            {"k": 2, "same": [column(), column()], "different": [column()]},
            {"k": 2, "min_distance": far, **({} if to is None else {"keep_to": rng.random(len(to)) < 0.3})},
        ]:
            check_join(own, to, **arguments)


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
@pytest.mark.parametrize("method", ["auto", "scan"])
def test_closest_pairs_with_labels_and_cutoffs_agree_with_brute_force(shape, metric, method):
    rng, points = shapes.seeded("labelled pairs", shape, metric), shapes.make(shape, 150)
    own, table = PointSet(points, metric), brute.distances(points, points, metric)
    for arguments in [
        {"same": [labels(rng, len(own))]},
        {"different": [labels(rng, len(own))], "within": shapes.box(rng, points, metric)},
        {"same": [labels(rng, len(own))], "different": [labels(rng, len(own))], "keep": rng.random(len(own)) < 0.7},
        {"max_distance": gap_near(table, 0.002)},
        {"min_distance": gap_near(table, 0.3)},
    ]:
        check_labelled_pairs(own, int(rng.choice([1, 40])), method=method, **arguments)


@pytest.mark.parametrize(
    ("shape", "metric"), [("grid", "l1"), ("clusters", "l2"), ("lattice", "linf"), ("globe", "haversine")]
)
def test_joins_agree_with_brute_force_in_a_deeper_tree(shape, metric):
    rng, points = shapes.seeded("deep", shape), shapes.make(shape, 5000)
    own, to = PointSet(shapes.sites(rng, points, 150, metric).round(1), metric), PointSet(points, metric)
    reach = 2.0 if metric in ("l1", "linf") else gap_near(brute.distances(own.points, points, metric), 0.01)
    if metric in (
        "l1",
        "linf",
    ):  # Whole numbers, so that many partners lie exactly at the cut-off and on a node's edge.
        own = PointSet(own.points.round(), metric)

    check_join(own, to, 3, keep_to=rng.random(5000) < 0.3)
    check_join(own, to, max_distance=reach)
    check_join(own, to, 2, same=[(labels(rng, 150), labels(rng, 5000))])


def test_cutoffs_include_their_ends():
    line = PointSet([[0], [1], [3], [6]])

    assert line.join(min_distance=2, max_distance=3).rows.tolist() == [[0, 2], [1, 2], [2, 3]]
    assert line.closest_pair(9, max_distance=2).distances.tolist() == [1, 2]
    assert line.closest_pair(9, min_distance=5).distances.tolist() == [5, 6]
    assert PointSet([[1, 1]] * 3).join(max_distance=0).rows.tolist() == [[0, 1], [0, 2], [1, 2]]


def test_labels_may_be_any_values_and_a_missing_one_equals_nothing():
    line = PointSet(np.arange(6.0)[:, None])
    names = ["a", None, "a", None, 1, "1"]

    assert line.closest_pair(9, same=[names]).rows.tolist() == [[0, 2]]
    assert len(line.closest_pair(99, different=[names]).rows) == 14
    assert line.closest_pair(9, same=[np.array([2**60, 2**60 + 1, 0, 1, 2, 2**60])]).rows.tolist() == [[0, 5]]


def test_empty_sets_have_no_pairs():
    none, some = PointSet(np.empty((0, 2))), PointSet([[0, 0]])

    for a, b in (none, None), (none, some), (some, none), (some, None):
        assert a.join(b, 1).rows.shape == (0, 2)
        assert a.iter_join(b, max_distance=1).count() == 0
    assert len(some.closest_pair(same=[[None]]).rows) == 0


@pytest.fixture(scope="module")
def many():
    return PointSet(np.random.default_rng(0).random((40_000, 2)))


def test_one_short_is_found_among_many_ground_vias_in_few_steps(many):
    nets = np.zeros(len(many))
    nets[123] = 1

    found = many.closest_pair(different=[nets])
    assert 123 in found.rows
    assert found.work < 60 * len(many)


def test_rare_labels_are_sought_only_among_their_own(many):
    names = np.arange(len(many)) // 2 * 1.0

    found = many.join(k=1, same=[names])
    assert (found.rows[:, 1] == found.rows[:, 0] ^ 1).all()
    assert found.work < 100 * len(many)


@pytest.mark.parametrize("probes", [300, 6000, 40_000])
def test_a_probe_takes_few_steps_however_dense_the_probes_are(many, probes):
    assert PointSet(np.random.default_rng(1).random((probes, 2))).join(many, k=1).work < 100 * probes


def test_a_count_takes_whole_nodes(many):
    join = many.iter_join(max_distance=2)

    assert join.count() == len(many) * (len(many) - 1) // 2
    assert join.work < 100 * len(many)


@pytest.mark.parametrize("metric", ["l1", "l2", "haversine"])
@pytest.mark.parametrize("reach", [0, 1])
def test_copies_of_a_point_are_counted_whole_and_a_limit_lists_the_first_of_them(metric, reach):
    join = PointSet(np.tile([2.35, 48.85], (20_000, 1)), metric).iter_join(max_distance=reach, limit=2)

    assert join.count() == 20_000 * 19_999 // 2
    assert [piece.rows.tolist() for piece in join] == [[[0, 1], [0, 2]]]
    assert join.work < 100 * 20_000


@pytest.mark.parametrize("k", [None, 3])
def test_a_limit_gives_the_start_of_the_whole_join(k):
    grid = PointSet(shapes.make("grid"))
    whole = grid.join(k=k, max_distance=3)

    for limit in 0, 5, 40, 10**9:
        assert grid.join(k=k, max_distance=3, limit=limit).rows.tolist() == whole.rows[:limit].tolist()


def test_the_index_of_read_only_labels_is_built_once(many, monkeypatch):
    built = mock.Mock(wraps=partners_setup.tree_of)
    monkeypatch.setattr(partners_setup, "tree_of", built)
    names = np.arange(len(many)) % 50.0

    for writable, builds in (True, 2), (False, 3):
        names.flags.writeable = writable
        many.closest_pair(same=[names])
        many.join(k=1, same=[names], limit=1)
        assert built.call_count == builds


def test_pieces_stay_small_however_many_pairs_there_are(many, monkeypatch):
    monkeypatch.setattr(partners_list, "_PIECE_PAIRS", 50_000)
    join = many.iter_join(max_distance=0.02)

    sizes = [len(piece.rows) for piece in join]
    assert max(sizes) <= 50_000 and sum(sizes) == join.count() > 900_000


def test_a_join_stops_when_it_is_cancelled(many):
    budget = Budget()
    pieces = iter(many.iter_join(k=1, budget=budget))
    next(pieces)
    budget.cancel()

    with pytest.raises(SearchCancelledError):
        next(pieces)
    with pytest.raises(BudgetExceededError):
        many.join(k=1, budget=Budget(50_000))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "`max_distance` or `k`"),
        ({"k": 0}, "`k`"),
        ({"k": 1, "method": "quadtree"}, "auto, tree, scan"),
        ({"k": 1, "same": [[1]]}, r"same\[0\]"),
        ({"k": 1, "different": [[1, 2]] * 9}, "at most 8"),
        ({"k": 1, "to": PointSet([[0]])}, "1-D"),
        ({"k": 1, "to": PointSet([[0, 0]]), "same": [[1, 2]]}, "pair of columns"),
        ({"k": 1, "to_subset": PointSet([[0, 0]]).subset([True])}, "needs `to`"),
        ({"k": 1, "within": Box([0], [1])}, "within"),
    ],
)
def test_a_bad_join_is_refused_by_its_cause(arguments, words):
    with pytest.raises(QueryError, match=words):
        PointSet([[0, 0], [1, 1]]).join(**arguments)
