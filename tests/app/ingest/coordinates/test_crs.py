import json

import pyproj
import pytest

from nearfar.app.ingest.coordinates.crs import declared_crs
from tests.app.ingest.uploads import ids, points, read, refusal

# Zone 32 north has its origin on the equator at 9° east.
UTM_ORIGIN, IN_DEGREES = (500000, 0), [pytest.approx([9, 0], abs=1e-9)]


def geojson(crs, *coordinates):
    crs = {"type": "name", "properties": {"name": crs}}
    return json.dumps({"type": "MultiPoint", "coordinates": coordinates, "crs": crs})


@pytest.mark.parametrize("code", [4326, 4258, 4269, 4490, 4807, 4979, 5340, 6318, 7844, 8252, 9707, 104199])
def test_a_code_of_a_system_of_angles_is_geographic(code):
    for crs in map(declared_crs, [code, f"urn:ogc:def:crs:EPSG::{code}", {"id": {"authority": "EPSG", "code": code}}]):
        assert (crs.geographic, crs.known) == (True, True)


@pytest.mark.parametrize("code", [2154, 3857, 4026, 4390, 4559, 4978, 7405, 25832, 27700, 102100, 900913])
def test_any_other_code_is_flat(code):
    for crs in map(declared_crs, [f"EPSG:{code}", f"http://spatialreference.org/ref/epsg/{code}/proj4/"]):
        assert (crs.geographic, crs.known) == (False, True)


@pytest.mark.parametrize(
    ("name", "metric", "known"),
    [
        ("GDA2020", "haversine", True),
        ("GDA2020 / MGA zone 55", "l2", True),
        ("British_National_Grid", "l2", True),
        ("UTM zone 32N", "l2", False),
        ("EPSG:999999", "l2", False),
        ("our own", "haversine", False),
    ],
)
def test_a_name_is_known_only_in_full(name, metric, known):
    upload = read(geojson(name, [1, 2]))
    assert (upload.table.metric, "is not known" in " ".join(upload.warnings)) == (metric, not known)


@pytest.mark.parametrize("crs", ["EPSG:4807", pyproj.CRS(4807).to_wkt("WKT1_ESRI"), pyproj.CRS(4807).to_json_dict()])
def test_grads_from_paris_become_degrees_from_greenwich(crs):
    assert points(geojson(crs, [0, 50])) == [pytest.approx([2.337, 45], abs=1e-3)]
    assert points(geojson(crs, [0, 50]), metric="l2") == [[0, 50]]


def test_degrees_on_another_datum_are_converted_only_on_request():
    upload = read(geojson("EPSG:4230", [10, 50]))
    assert (upload.table.points.tolist(), "set crs=EPSG:4230" in upload.warnings[0]) == ([[10, 50]], True)
    assert points(geojson("EPSG:4230", [10, 50]), crs="EPSG:4230") == [pytest.approx([9.9989, 49.9992], abs=1e-4)]
    assert read(geojson("EPSG:4258", [10, 50])).warnings == []


@pytest.mark.parametrize(
    "content",
    [
        "easting,northing\n500000,0\n",
        "x,y,z\n500000,0,7\n",
        "lat,lon,x,y\n1.5,2.5,500000,0\n",
        "lat,lon\n0,500000\n",
        "500000 0\n",
        "wkt\nSRID=3857;POINT Z (500000 0 7)\n",
        'point\n"[500000, 0, 7]"\n',
        'location\n"(500000.0, 0.0)"\n',
        geojson("EPSG:4326", UTM_ORIGIN),
    ],
)
def test_crs_converts_coordinates_of_every_form(content):
    upload = read(content, crs="EPSG:32632")
    assert (upload.table.points.tolist(), upload.table.metric) == (IN_DEGREES, "haversine")


@pytest.mark.parametrize(
    "crs", ["32632", "+proj=utm +zone=32 +datum=WGS84", "+init=epsg:32632", "WGS 84 / UTM zone 32N"]
)
def test_crs_may_be_written_in_several_ways(crs):
    assert points("x,y\n500000,0\n", crs=crs) == IN_DEGREES


def test_a_flat_metric_keeps_the_points_as_they_are():
    table = read("x,y,z\n500000,0,7\n", crs="EPSG:32632", metric="l1").table
    assert (table.points.tolist(), table.metric) == ([[500000, 0, 7]], "l1")


@pytest.mark.parametrize(
    "content",
    [
        geojson("EPSG:32632", UTM_ORIGIN),
        "wkt\nSRID=32632;POINT (500000 0)\n",
        json.dumps([{"id": 1, "shape": json.loads(geojson("EPSG:32632", UTM_ORIGIN))}]),
        json.dumps({"spatialReference": {"wkid": 32632}, "features": [{"geometry": {"x": 500000, "y": 0}}]}),
    ],
)
def test_haversine_converts_a_declared_projection(content):
    assert (points(content), points(content, metric="haversine")) == ([list(UTM_ORIGIN)], IN_DEGREES)


def test_degrees_under_a_wrong_declaration_are_not_converted():
    upload = read(geojson("EPSG:3857", [10.75, 59.91]), metric="haversine")
    assert (upload.table.points.tolist(), "not converted" in upload.warnings[0]) == ([[10.75, 59.91]], True)


def test_geocentric_points_need_all_three_coordinates():
    assert points("x,y,z\n0,6378137,0\n", crs="EPSG:4978") == [pytest.approx([90, 0])]
    assert "has three" in refusal("x,y\n0,6378137\n", crs="EPSG:4978")


def test_blank_rows_stay_blank_and_impossible_ones_are_invalid():
    content = "x,y\n,\n500000,0\n1e30,0\n"
    assert "Data row 2" in refusal(content, crs="EPSG:32632")
    assert ids(read(content, crs="EPSG:32632", skip_invalid=True).table) == ["1"]


def test_geometries_in_several_systems_are_not_converted_as_one():
    content = "wkt\nSRID=32632;POINT (500000 0)\nSRID=32633;POINT (500000 0)\n"
    assert "several systems" in read(content).warnings[0]
    assert "several systems" in refusal(content, metric="haversine")


@pytest.mark.parametrize("crs", ["EPSG:999999", "zone 32", "EPSG:5703", "{", "\0", '{"a":' * 5000, "null"])
def test_a_crs_that_is_not_known_is_refused(crs):
    assert "not a known system" in refusal("x,y\n1,2\n", crs=crs)


@pytest.mark.parametrize("crs", ["IAU_2015:49910", 'LOCAL_CS["site",UNIT["metre",1]]'])
def test_a_system_with_no_place_on_earth_stays_flat(crs):
    assert "cannot be converted" in refusal("x,y\n1,2\n", crs=crs)
    assert points("x,y\n1,2\n", crs=crs, metric="l2") == [[1, 2]]


def test_only_the_system_of_the_chosen_layer_is_looked_up(monkeypatch):
    names = []
    monkeypatch.setattr("nearfar.app.ingest.coordinates.crs._look_up", names.append)
    features = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}]
    read(json.dumps({"layers": [{"crs": name, "features": features} for name in "abc"]}))
    assert names == ["a"]
