import pytest

from tests.app.ingest.uploads import read

OSLO = "10.7522,59.9139\n10.7301,59.9075\n"
UTM = "597950,6643120,{}\n333950,6580120,{}\n"


def warnings(content, **options):
    return " ".join(read(content, **options).warnings)


@pytest.mark.parametrize(
    ("content", "options", "advice"),
    [
        (f"X,Y\n{OSLO}", {}, "set metric=haversine"),
        (OSLO, {}, "set metric=haversine"),
        ("a,10.75,59.91\nb,10.73,59.9\n", {"columns": "1,2"}, "set metric=haversine"),
        ("x,y,z\n10.75,59.91,1200\n", {}, "only those two"),
        ("x,y\n37.77,-122.42\n", {}, "longitude first"),
        ("wkt\nPOINT (1 2)\n", {}, "set metric=haversine"),
        ("x,y\n1196929,8380593\n", {"crs": "EPSG:3857", "metric": "l2"}, "99.3% too long"),
        ("x,y\n1600000,6000000\n", {"crs": "EPSG:32632", "metric": "l2"}, "1.4% too long"),
        ("x,y\n6643120,597950\n", {"crs": "EPSG:25832"}, "far outside"),
        (f"x,y\n{OSLO}", {"crs": "EPSG:25832"}, "crs=EPSG:4326"),
        ("x,y,zone\n" + UTM.format("32V", "33V"), {}, "UTM zones"),
        ("x,y,UTM Zone\n" + UTM.format(32, 33), {"crs": "EPSG:25832"}, "UTM zones"),
        ("x,y,zone\n" + UTM.format("36N", "36S"), {}, "UTM zones"),
        ("x,y,Hemisphere\n" + UTM.format("North", "South"), {}, "hemispheres of UTM zones"),
        ("x,y,epsg\n" + UTM.format(25832, 25833), {}, "several coordinate systems"),
        (f"lon,lat\n{OSLO}0,0\n0,0\n", {}, "2 points at 0, 0"),
        (f"lon,lat\n{OSLO}0,0\n", {}, "1 point at 0, 0"),
        ("x,y\n597950,6643120\n0,0\n0,0\n", {"crs": "EPSG:25832"}, "2 points at 0, 0"),
        ("1 2 3 200 180 90\n", {}, "set columns"),
    ],
)
def test_doubtful_points_get_a_warning_that_says_what_to_set(content, options, advice):
    assert advice in warnings(content, **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (f"X,Y\n{OSLO}", {"metric": "l2"}),
        ("x,y\n0.125,0.75\n0,0\n0,0\n", {}),
        ("x,y\n10,20\n30,40\n", {}),
        ("x,y\n120.5,300.5\n", {}),
        ("x,y\n597950,6643120\n", {"crs": "EPSG:25832", "metric": "l2"}),
        ("x,y\n988000,212000\n", {"crs": "EPSG:2263", "metric": "l2"}),  # In feet.
        ("x,y\n1950000,3900000\n", {"crs": "EPSG:3460"}),  # Fiji's area crosses the antimeridian.
        ("x,y,zone\n" + UTM.format("32U", "32V"), {}),
        ("x,y,zone\n100,200,1\n300,400,2\n", {}),
        ("x,y,zone\n" + UTM.format(1, 2), {}),
        (f"X (mm),Y (mm)\n{OSLO}", {}),
        ("lon,lat\n0,0\n-10,5\n10,-5\n", {}),
        ("1 2 3 200 180 90\n", {"columns": "0,1,2,3"}),
    ],
)
def test_plain_points_get_none(content, options):
    assert warnings(content, **options) == ""


def test_a_json_upload_is_checked_unless_it_gives_its_metric(client):
    body = {"points": [[10.7522, 59.9139]]}
    assert "metric=haversine" in client.put("/v1/datasets/a", json=body).json()["warnings"][0]
    assert client.put("/v1/datasets/a", json=body | {"metric": "l2"}).json()["warnings"] == []
