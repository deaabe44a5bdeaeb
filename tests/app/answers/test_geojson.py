import pytest

from tests.api import CITIES, SHOPS, upload

GEOJSON = {"Accept": "application/geo+json"}


def test_results_become_point_features_and_lose_no_property(client):
    upload(client, "cities", CITIES)
    response = client.post("/v1/datasets/cities/ann", json={"group": [[-9.14, 38.72]]}, headers=GEOJSON)

    assert response.headers["content-type"] == "application/geo+json"
    assert (response.json()["type"], response.json()["metric"]) == ("FeatureCollection", "haversine")
    assert response.json()["features"] == [
        {
            "type": "Feature",
            "id": "lisbon",
            "geometry": {"type": "Point", "coordinates": [-9.14, 38.72]},
            "properties": {"distance": 0, "_distance": "near"},
        }
    ]


def test_a_pair_is_a_line_which_is_cut_at_the_antimeridian(client):
    upload(client, "cities", CITIES)
    pacific, europe = client.post("/v1/datasets/cities/closest-pair", json={"k": 2}, headers=GEOJSON).json()["features"]

    assert europe["geometry"] == {"type": "LineString", "coordinates": CITIES["points"][:2]}
    assert europe["properties"]["b"]["id"] == "oslo"
    cut = pytest.approx(-18.14 - 3 * 1.56 / 6.36)
    assert pacific["geometry"] == {
        "type": "MultiLineString",
        "coordinates": [[[178.44, -18.14], [180, cut]], [[-180, cut], [-175.2, -21.14]]],
    }


def test_a_flat_dataset_answers_in_plain_json(client):
    upload(client, "shops", SHOPS)
    response = client.post("/v1/datasets/shops/closest-pair", json={}, headers=GEOJSON)

    assert response.headers["content-type"] == "application/json"
