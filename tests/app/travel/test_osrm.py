import httpx
import numpy as np
import pytest

from nearfar.app.travel.osrm import read_table, table_path, tiles
from tests.routers import raw_table


@pytest.mark.parametrize("sources", [1, 6, 100, 101, 251, 3000])
@pytest.mark.parametrize("destinations", [1, 39, 100, 101, 1001])
def test_tiles_cover_each_cell_once_within_the_default_table_size(sources, destinations):
    covered = np.zeros((sources, destinations), int)
    for tile in tiles(sources, destinations):
        assert 0 < len(tile.sources) * len(tile.destinations) <= 10_000
        covered[np.ix_(*tile)] += 1

    assert (covered == 1).all()


def test_osrm_reads_the_polyline_as_it_reads_plain_coordinates(town_router):
    extremes = [[180, 90], [-180, -90], [0, 0], [0, 0], [0.000001, -0.000016], [180, 0]]
    points = np.vstack([np.random.default_rng(0).uniform([-180, -90], [180, 90], (40, 2)).round(6), extremes])

    with httpx.Client(base_url=town_router, trust_env=False) as http:
        assert http.get(table_path(points[:3], points[3:])).json() == raw_table(http, points[:3], points[3:])


def test_a_path_too_long_for_a_proxy_is_not_made():
    steps = np.tile([[15.153614] * 2, [-15.694815] * 2], (145, 1))  # Every character of these needs escaping.
    points = steps.cumsum(axis=0)

    assert table_path(points[:40], points[40:]) is None
    assert len(table_path(points[:40], points[40:165])) < 8000


def test_no_route_is_infinite_and_a_time_rounded_below_zero_is_zero():
    answer = {"durations": [[None, -0.1, 7]], "sources": [{"distance": 1}], "destinations": [{"distance": 2.5}] * 3}

    assert read_table(answer, 1, 3).durations.tolist() == [[np.inf, 0, 7]]
