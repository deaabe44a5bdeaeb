import pytest

from nearfar.app.ingest.coordinates.crs import metric_for_crs


@pytest.mark.parametrize("code", [4326, 4258, 4269, 4490, 4979, 5340, 6318, 7844, 8252, 9707, 104199])
def test_a_code_of_a_system_in_degrees_is_geographic(code):
    assert metric_for_crs(f"urn:ogc:def:crs:EPSG::{code}") == metric_for_crs(code) == "haversine"


@pytest.mark.parametrize("code", [2154, 3857, 4026, 4390, 4559, 4807, 4978, 25832, 27700, 102100])
def test_any_other_code_is_flat(code):
    assert metric_for_crs(f"EPSG:{code}") == "l2"
