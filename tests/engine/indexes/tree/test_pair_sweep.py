"""Closest pairs where every point's nearest neighbour is outside the region."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from nearfar import Box, Budget, BudgetExceededError, PointSet
from nearfar.engine.indexes.tree import pairs
from tests import shapes
from tests.brute import check_pairs

COUNT = 60_000
TRACKS, MIDDLE = shapes.make("tracks", COUNT), np.arange(COUNT) % 3 == 1
LENGTH = TRACKS[:, 0].max() + 1
BOX = Box([0, 0.5], [LENGTH, 1.5])


def turned(points, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.asarray(points) @ [[cosine, sine], [-sine, cosine]]


def strip(degrees, shift=(0, 0)):
    return [(turned([[0, 0.5], [LENGTH, 0.5], [LENGTH, 1.5], [0, 1.5], [0, 0.5]], degrees) + shift).tolist()]


def checked_work(points, inside, k, metric="l2", **options):
    """The work for each point that is `inside`, once the answer has matched SciPy's."""
    found, chosen = PointSet(points, metric).closest_pair(k, **options), points[inside]
    norm = {"l1": 1, "l2": 2, "linf": np.inf}[metric]
    near = cKDTree(chosen).query_pairs(found.distances[-1] * (1 + 1e-9), norm, output_type="ndarray")
    lengths = np.linalg.norm(chosen[near[:, 0]] - chosen[near[:, 1]], norm, axis=1)
    assert inside[found.rows].all() and len(np.unique(found.rows, axis=0)) == k
    np.testing.assert_allclose(found.distances, np.sort(lengths)[:k], rtol=1e-9)
    return found.work / inside.sum()


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES[::2])
def test_the_sweep_matches_the_definition(shape, metric, monkeypatch):
    monkeypatch.setattr(pairs, "_most_probes", lambda _: -1)
    points, rng = shapes.make(shape, 600), shapes.seeded("sweep", shape, metric)
    point_set = PointSet(points, metric)
    check_pairs(point_set, 700, method="tree", within=shapes.box(rng, points, metric))
    check_pairs(point_set, 3, method="tree", keep=rng.random(len(points)) < 0.1)


@pytest.mark.parametrize("metric", shapes.FLAT)
@pytest.mark.parametrize("k", [2, 10])
def test_a_box_round_one_track_costs_under_two_steps_a_point(metric, k):
    assert checked_work(TRACKS, MIDDLE, k, metric, within=BOX) < 2


def test_a_filter_on_tracks_costs_no_more():
    keep = shapes.seeded("keep").random(COUNT) < 0.8
    assert checked_work(TRACKS, MIDDLE & keep, 1, within=BOX, subset=keep) * 0.8 < 2


def test_evenly_spaced_tracks_whose_pairs_all_tie_cost_no_more():
    assert checked_work(np.floor(TRACKS), MIDDLE, 5, within=BOX) < 2


@pytest.mark.parametrize("degrees", [30, 45, 90, 135])
def test_tracks_may_run_in_any_direction(degrees):
    polygon = {"type": "Polygon", "coordinates": strip(degrees)}
    assert checked_work(turned(TRACKS, degrees), MIDDLE, 5, polygon=polygon) < 2


@pytest.mark.parametrize("shift", [(-20, 20), (LENGTH / 2, -LENGTH / 2)], ids=["an L", "a cross"])
def test_tracks_may_meet(shift):
    points = np.concatenate([TRACKS, turned(TRACKS, 90) + shift])
    polygon = {"type": "MultiPolygon", "coordinates": [strip(0), strip(90, shift)]}
    assert checked_work(points, np.tile(MIDDLE, 2), 5, polygon=polygon) < 2


def test_sheets_in_three_dimensions_stay_linear():
    rng, cells = shapes.seeded("sheets"), np.indices((140, 140, 3)).reshape(3, -1).T
    points = cells * [10, 10, 1] + rng.random(cells.shape) * [1, 1, 0]
    assert checked_work(points, cells[:, 2] == 1, 5, within=Box([0, 0, 0.5], [1e4, 1e4, 1.5])) < 10


def test_copies_end_the_search():
    points = np.concatenate([TRACKS, np.tile([[LENGTH / 2, 1]], (COUNT, 1))])
    found = PointSet(points).closest_pair(10, within=BOX)
    assert found.distances.tolist() == [0] * 10 and found.work < 2000


def test_a_large_k_costs_in_proportion_to_it():
    assert checked_work(TRACKS, MIDDLE, 25_000, within=BOX) * MIDDLE.sum() < 30 * 25_000


def test_tracks_on_the_globe_cost_under_two_steps_a_point():
    globe = PointSet(TRACKS * 1e-4 + [20, 50], "haversine")
    found = globe.closest_pair(3, within=Box([20, 50.00005], [50, 50.00015]))
    alone = PointSet(globe.points[MIDDLE], "haversine").closest_pair(3)
    assert found.distances.tolist() == alone.distances.tolist()
    assert found.work < 2 * MIDDLE.sum()


def test_a_cutoff_holds_in_the_sweep():
    tracks = PointSet(TRACKS)
    nearest = tracks.closest_pair(9, within=BOX).distances
    assert tracks.closest_pair(9, within=BOX, max_distance=nearest[4]).distances.tolist() == nearest[:5].tolist()


def test_a_few_misleading_radii_do_not_cost_a_pass_over_the_region():
    rng = shapes.seeded("edge")
    edge = np.column_stack([np.tile([0, -1e-9], 300), np.repeat(np.arange(300) / 300, 2)])
    points = np.concatenate([rng.random((200_000, 2)), edge])
    assert checked_work(points, points[:, 0] >= 0, 2, within=Box([0, 0], [1, 1])) < 0.1


def test_the_event_loop_leaves_the_sweep_to_a_thread():
    tracks = PointSet(TRACKS)
    tracks.closest_pair(2, within=BOX)
    with pytest.raises(BudgetExceededError):
        tracks.closest_pair(2, within=BOX, budget=Budget(50_000))
