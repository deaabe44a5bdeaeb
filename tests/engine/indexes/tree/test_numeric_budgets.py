"""A numeric budget may not compile or build for a quicker path, but must still give an answer that it can afford."""

import numpy as np

from nearfar import Box, Budget, PointSet


def test_pairs_whose_radii_prune_little():
    tracks, box = PointSet([[x, y] for x in range(300) for y in (0, 0.1)]), Box([0, 0], [300, 0])
    tracks.closest_pair(2, within=box)
    assert tracks.closest_pair(2, within=box, budget=Budget(50_000)).distances.tolist() == [1, 1]


def test_a_site_that_wins_far_more_than_it_lists():
    points, rivals = PointSet(np.random.default_rng(0).random((6000, 2))), PointSet([[9, 9]])
    expected = points.reverse_nn([0, 0], rivals=rivals, limit=3)
    found = points.reverse_nn([0, 0], rivals=rivals, limit=3, budget=Budget(50_000))
    assert (found.total, found.rows.tolist()) == (6000, expected.rows.tolist())
