"""On the globe, a site wins the points for which it is within a micrometre of the k-th nearest rival."""

from itertools import product

import numpy as np
import pytest

from nearfar import PointSet
from nearfar.engine.indexes.tree import reverse
from tests import shapes
from tests.brute import RADIUS, check_reverse

MICROMETRE = np.degrees(1e-6 / RADIUS)

# From a millimetre to a millimetre short of the antipode.
DEGREES = [1e-8, 1e-4, 0.1, 1, 45, 89.9999, 90, 90.0001, 135, 179, 180 - 1e-8]

any_k = pytest.mark.parametrize("method", ["auto", "tree", "tree without radii", "scan"], indirect=True)
every_method = pytest.mark.parametrize(
    "method", ["auto", "tree", "tree without radii", "scan", "quadtree"], indirect=True
)


@pytest.fixture
def method(request, monkeypatch):
    if request.param == "tree without radii":
        monkeypatch.setattr(reverse, "get_if_cheap", lambda *_: None)
    return request.param.split()[0]


def globe(points):
    return PointSet(points, "haversine")


def raster(step, west, south):
    return globe([[west + step * x, south + step * y] for y in range(12) for x in range(12)])


@every_method
def test_a_point_midway_between_two_others_goes_to_both(method):
    places = globe([[9, 50], [10, 50], [11, 50]])
    assert [places.reverse_nn(row=row, method=method).rows.tolist() for row in (0, 2)] == [[1], [1]]


@every_method
@pytest.mark.parametrize(("step", "west"), [(0.25, 7), (0.1, 179.5), (1e-6, -0.000005)])
def test_a_raster_cell_wins_both_of_its_nearest_neighbours(method, step, west):
    places = raster(step, west, 48)
    for row in range(1, 144, 12):
        for site in row, row + 4, row + 9:
            assert sorted(check_reverse(places, row=site, method=method).rows) == [site - 1, site + 1]


@any_k
@pytest.mark.parametrize("k", [1, 2, 3, 5, 7, 9, 21, 143])
def test_ties_for_the_kth_place_are_won(method, k):
    places, shops, rng = raster(0.5, 10, 40), raster(0.5, 10.25, 40), shapes.seeded(k)
    for row in rng.integers(144, size=6):
        check_reverse(places, None, k, row=row, method=method)
        check_reverse(places, None, k, row=row, rivals=shops, method=method, keep=rng.random(144) < 0.8)
        check_reverse(places, shops.points[row], k, method=method, within=shapes.box(rng, places.points, "haversine"))


@any_k
@pytest.mark.parametrize("degrees", DEGREES)
def test_a_customer_midway_between_two_shops_goes_to_both_at_any_distance(method, degrees):
    for longitude, latitude in product([-179, -61.3, 10, 133], [0, 0.001, -50, 89]):
        customer = globe([[longitude, latitude]])
        shops = globe([[longitude + turn, -latitude if degrees > 90 else latitude] for turn in (-degrees, degrees)])
        assert [customer.reverse_nn(row=row, rivals=shops, method=method).total for row in (0, 1)] == [1, 1]


@every_method
@pytest.mark.parametrize("degrees", [0, *DEGREES])
@pytest.mark.parametrize(("micrometres", "won"), [(-2, True), (0.85, True), (1.15, False)])
def test_a_tie_is_a_micrometre_wide_at_any_distance(method, degrees, micrometres, won):
    for longitude in 0, -77.7, 90, 180:
        places = globe([[longitude, 0], [longitude - degrees, 0]])
        site = [longitude + degrees + (micrometres if degrees else max(micrometres, 0)) * MICROMETRE, 0]
        assert (0 in check_reverse(places, site, method=method).rows) == won


@every_method
def test_antipodes_and_poles_tie_under_any_of_their_names(method):
    for points, site in (
        ([[10, 50], [-170, -50]], [190, -50]),
        ([[0, 90], [33, -90]], [-101, -90]),
        ([[7, 0], [33, -90]], [-101, 90]),
        ([[12, 90], [180, 61.7]], [-43.1, 61.7]),
    ):
        assert 0 in check_reverse(globe(points), site, method=method).rows


@every_method
@pytest.mark.parametrize("centre", [[0, 0], [12.5, 41.9], [180, -45]])
def test_points_and_copies_micrometres_apart_match_the_definition(method, centre):
    rng = shapes.seeded(centre)
    points = centre + rng.integers(-20, 21, (400, 2)) * 0.37 * MICROMETRE
    places = globe(points)
    for site in points[:15] + rng.normal(0, MICROMETRE, (15, 2)):
        check_reverse(places, site, method=method)


def test_a_quadtree_of_points_that_all_tie_stays_linear_in_size():
    places = globe(shapes.make("uniform", 5000) * MICROMETRE / 2)
    assert places.reverse_nn([0, 0], method="quadtree").total == 5000
    assert places.indexes()[-1].bytes < 100 * 5000


def test_flat_distances_tie_only_when_equal():
    assert 0 not in PointSet([[0, 0], [-1, 0]]).reverse_nn([1 + 1e-12, 0]).rows
