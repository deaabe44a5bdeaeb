import json

import pytest
import shapely

from nearfar.app.errors import InvalidInputError
from tests.app.ingest.uploads import ids, parquet, points, read, refusal

WKT = [
    "POLYGON ((0 0, 4 0, 4 2, 0 2, 0 0))",
    "MULTIPOINT (7 7, 8 8)",
    "LINESTRING Z (0.1 0.1 5, 0.7 0.3 5)",
    "POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 8 1, 8 8, 1 8, 1 1))",
    "LINESTRING (0 0, 4 0, 4 4)",
    "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((8 8, 9 8, 9 9, 8 8)))",
    "GEOMETRYCOLLECTION (POINT (5 5), LINESTRING (0 0, 2 2))",
    "POLYGON EMPTY",
]
SHAPES = shapely.from_wkt(WKT)
FORMS = {
    "wkt": parquet({"shape": [f"SRID=4326;{text}" for text in WKT]}),
    "wkb": parquet({"shape": list(shapely.to_wkb(SHAPES, flavor="iso"))}),
    "hex": "shape\n" + "\n".join(shapely.to_wkb(shapely.set_srid(SHAPES, 4326), True, byte_order=0, include_srid=True)),
    "cells": json.dumps([{"n": 1, "shape": shape.__geo_interface__} for shape in SHAPES]),
    "geojson": json.dumps([{"type": "Feature", "geometry": shape.__geo_interface__} for shape in SHAPES]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_shape_becomes_its_centroid_or_else_a_point_on_it(form):
    upload = read(FORMS[form], shapes="center")
    assert (ids(upload.table), upload.skipped) == (["0", "1.0", "1.1", "2", "3", "4", "5", "6"], 1)
    found = upload.table.points
    assert found[[0, 1, 2, 3, 7]].ravel() == pytest.approx([2, 1, 7, 7, 8, 8, 0.4, 0.2, 1, 1])
    assert shapely.intersects(SHAPES[3:6], shapely.points(found[4:7])).all()


@pytest.mark.parametrize("form", FORMS)
def test_skipped_shapes_point_to_the_option(form):
    upload = read(FORMS[form])
    assert (len(upload.table), "shapes=center" in upload.warnings[-1]) == (2, True)


def test_a_file_of_areas_is_not_told_to_set_columns():
    message = refusal(f'name,wkt\na,"{WKT[0]}"\n')
    assert ("shapes=center" in message, "columns" in message) == (True, False)


def test_a_centre_is_converted_like_any_point():
    content = 'wkt,n\n"POLYGON ((499000 -5, 501000 -5, 501000 5, 499000 5))",1\n'  # Its ring is not closed.
    assert points(content, shapes="center", crs="EPSG:32632") == [pytest.approx([9, 0], abs=1e-9)]


@pytest.mark.parametrize("shape", ["POLYGON ((0 0, 1", "LINESTRING (0 0, 1e999 1)", "CIRCULARSTRING (0 0, 1 1, 2 0)"])
def test_a_shape_that_cannot_be_read_is_an_invalid_row(shape):
    assert "Data row 1" in refusal(parquet({"shape": [WKT[0], shape]}), shapes="center")


def test_endless_nesting_does_not_crash_the_server():
    with pytest.raises(InvalidInputError):
        read(parquet({"shape": ["GEOMETRYCOLLECTION (" * 200_000]}), shapes="center")


def test_a_shape_across_the_antimeridian_gets_a_warning_unless_it_is_cut_there():
    shapes = ["LINESTRING (179 1, -179 1)", "MULTILINESTRING ((179 1, 180 1), (-180 1, -179 1))", WKT[0]]
    (warning,) = read(parquet({"shape": shapes}), shapes="center", metric="haversine").warnings
    assert warning.startswith("Found 1 shape with a step of over 180°")
