import gzip
import json
import sqlite3

import pytest

from nearfar.app.errors import InvalidInputError, TooLargeError
from tests.app.ingest.uploads import ids, points, properties, read, refusal
from tests.app.ingest.writers import gis_file, gis_parts, zipped

PLACES = {"name": ["Mølle", "Quay"], "geometry": ["POINT (10.75 59.5)", "POINT (-3.25 40)"]}
POINTS = [[10.75, 59.5], [-3.25, 40]]
PLOTS = {"name": ["plot"], "geometry": ["POLYGON ((10 50, 10 52, 12 52, 12 50, 10 50))"]}


def topology(geometries, **members):
    objects = {"places": {"type": "GeometryCollection", "geometries": geometries}}
    return json.dumps({"arcs": [], "objects": objects, **members, "type": "Topology"})


@pytest.mark.parametrize("kind", ["shp", "gpkg", "fgb", "kml", "gpx"])
def test_every_format_gives_the_points_and_only_the_users_columns(kind):
    upload = read(gzip.compress(gis_file(kind, places=PLACES)))
    assert (upload.table.points.tolist(), upload.table.metric, upload.warnings) == (POINTS, "haversine", [])
    assert list(properties(upload.table).values()) == [PLACES["name"]]


@pytest.mark.parametrize("kind", ["shp", "gpkg", "fgb"])
def test_a_projected_file_is_flat_with_its_z_and_is_converted_on_request(kind):
    content = gis_file(kind, "EPSG:32632", places={"geometry": ["POINT Z (500000 0 7)"]})
    assert points(content) == [[500000, 0, 7]]
    assert points(content, metric="haversine") == [pytest.approx([9, 0])]


@pytest.mark.parametrize("kind", ["shp", "gpkg", "fgb"])
def test_a_file_without_a_system_is_flat_with_a_warning(kind):
    upload = read(gis_file(kind, None, places=PLACES))
    assert (upload.table.metric, "metric=haversine" in upload.warnings[0]) == ("l2", True)


@pytest.mark.parametrize("kind", ["shp", "gpkg", "fgb", "kml"])
def test_areas_need_shapes(kind):
    content = gis_file(kind, plots=PLOTS)
    assert "shapes=center" in refusal(content)
    assert points(content, shapes="center") == [[11, 51]]


@pytest.mark.parametrize("kind", ["shp", "gpkg", "fgb", "kml", "gpx"])
def test_a_file_that_is_cut_short_is_not_read_as_if_whole(kind):
    parts = gis_parts(kind, {"places": {"geometry": [f"POINT ({row / 100} 5)" for row in range(3000)]}})
    content = parts[f"places.{kind}"][:-9000]
    with pytest.raises(InvalidInputError, match="cut short"):
        read(zipped(parts | {"places.shp": content}) if kind == "shp" else content)


def test_the_first_layer_with_points_is_read_unless_another_is_named():
    content = gis_file("gpkg", plots=PLOTS, homes=PLACES, shops={"geometry": ["POINT (1 2)"]})
    upload = read(content)
    assert upload.table.points.tolist() == POINTS
    assert upload.warnings == ["Read the layer 'homes', and left out 'shops'. To read another, set layer."]
    assert (points(content, layer="Shops"), read(content, layer="shops").warnings) == ([[1, 2]], [])
    assert "'plots', 'homes', 'shops'" in refusal(content, layer="farms")


def test_a_geopackages_key_gives_the_ids_if_it_is_called_id():
    assert ids(read(gis_parts("gpkg", {"places": PLACES}, FID="id")["places.gpkg"]).table) == ["1", "2"]


def test_a_table_without_geometry_is_read_by_its_columns(tmp_path):
    path = tmp_path / "a.gpkg"
    path.write_bytes(gis_file("gpkg", plots=PLOTS))
    with sqlite3.connect(path) as database:
        database.execute("CREATE TABLE wells AS SELECT 1.5 AS lon, 2.5 AS lat")
        database.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('wells', 'attributes')")
    assert points(path.read_bytes(), layer="wells") == [[1.5, 2.5]]


def test_a_view_that_never_ends_is_stopped_at_the_cap_on_time(tmp_path, monkeypatch):
    monkeypatch.setattr("nearfar.app.ingest.child_process._BASE_SECONDS", 1)
    path = tmp_path / "a.gpkg"
    path.write_bytes(gis_file("gpkg", plots=PLOTS))
    with sqlite3.connect(path) as database:
        rows = "WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM n) SELECT x + 0 AS x, x + 0 AS y FROM n"
        database.execute(f"CREATE VIEW endless AS {rows}")
        database.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('endless', 'attributes')")
    assert "past the limit" in refusal(path.read_bytes(), TooLargeError, layer="endless")


def test_topojson_is_scaled_by_its_transform():
    geometries = [
        {"type": "Point", "coordinates": [2, 4], "id": "a", "properties": {"n": 1}},
        {"type": "LineString", "arcs": [0], "id": "b"},
    ]
    content = topology(geometries, transform={"scale": [0.5, 0.25], "translate": [10, 50]}, arcs=[[[0, 0], [8, 8]]])
    table = read(content, shapes="center").table
    assert (table.points.tolist(), ids(table), table.metric) == ([[11, 51], [12, 51]], ["a", "b"], "haversine")


def test_a_geopackages_key_can_give_the_ids():
    assert ids(read(gis_file("gpkg", places=PLACES), id_column="fid").table) == ["1", "2"]
