"""Boxes on the globe, where one place can have several names."""

from itertools import product

import numpy as np
import pytest

from nearfar import Box, PointSet
from tests import shapes
from tests.brute import candidates, check_group, check_pairs, check_reverse

NAMED = [[10, 90], [25, 90], [-180, 90], [25, 70], [-100, -90], [180, -90], [180, 85], [-180, 85], [10, 89.999999]]


@pytest.mark.parametrize(
    ("low", "high", "rows"),
    [
        ([20, 80], [30, 90], [0, 1, 2]),
        ([50, 90], [50, 90], [0, 1, 2]),
        ([20, 60], [30, 89.9999999], [3]),
        ([0, -90], [1, -89], [4, 5]),
        ([20, -90], [30, 90], [0, 1, 2, 3, 4, 5]),
        ([170, 80], [180, 90], [0, 1, 2, 6, 7]),
        ([-180, 80], [-180, 90], [0, 1, 2, 6, 7]),
        ([170, 80], [190, 90], [0, 1, 2, 6, 7]),
        ([180, 80], [-180, 89], [6, 7]),
        ([-360, 80], [0, 90], [0, 1, 2, 6, 7, 8]),
    ],
)
def test_a_pole_has_every_longitude_and_the_antimeridian_two(low, high, rows):
    assert np.flatnonzero(PointSet(NAMED, "haversine").inside(Box(low, high))).tolist() == rows


def test_a_flat_box_knows_no_poles():
    assert np.flatnonzero(PointSet(NAMED).inside(Box([20, 80], [30, 90]))).tolist() == [1]


@pytest.mark.parametrize("method", ["auto", "tree", "scan"])
def test_every_query_finds_the_poles_and_the_antimeridian_in_a_box(method):
    points, rng = np.concatenate([shapes.make("graticule", 120), shapes.make("globe", 80)]), shapes.seeded(method)
    earth, group = PointSet(points, "haversine"), shapes.make("globe", 70)
    longitudes, latitudes = [(20, 30), (170, 180), (-180, -170), (175, -175)], [(40, 90), (-90, -90), (-90, 90)]
    for (west, east), (south, north) in product(longitudes, latitudes):
        box = Box([west, south], [east, north])
        np.testing.assert_array_equal(earth.inside(box), candidates(points, "haversine", box))
        options = {"within": box, "method": method}
        assert len(earth.group_knn_batch([[[0, 0]]], k=200, **options)[0].rows) == earth.inside(box).sum()
        for keep in None, rng.random(len(points)) < 0.5:
            check_group(earth, [[0, 0], [5, 5]], k=200, keep=keep, **options)
            check_group(earth, group, k=200, aggregate="max", keep=keep, **options)
            check_reverse(earth, [0, south], 30, keep=keep, **options)
            check_pairs(earth, 500, keep=keep, **options)
