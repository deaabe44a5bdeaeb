import struct

import pytest

from tests.app.ingest.uploads import ids, points, read, refusal


def column(name, *cells):
    return f"n,{name}\n" + "".join('a,"{}"\n'.format(cell.replace('"', '""')) for cell in cells)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("anything", "(48.5, -2.25)"),
        ("anything", "1 High St\nTown (old), XY\n(48.5, -2.25)"),
        ("anything", "48°30'N 2°15'W"),
        ("anything", "2.25 W, 48.5 N"),
        ("anything", "N 48 30.0 W 2 15.0"),
        ("geo_point_2d", "48.5,-2.25"),
        ("Koordinaten", "48,5; -2,25"),
        ("Koordinaten", "48.5\x1d;-2.25"),
        ("Lat/Long", "48.5 -2.25"),
        ("lon_lat", "(-2.25, 48.5)"),
        ("latlng", "[48.5, -2.25]"),
        ("anything", "SRID=4326;POINT Z (-2.25 48.5 30)"),
        ("anything", '{"type": "Point", "coordinates": [-2.25, 48.5]}'),
        ("anything", struct.pack("<BIIdd", 1, 0x20000001, 4326, -2.25, 48.5).hex().upper()),
    ],
)
def test_a_place_is_read_from_one_cell(name, cell):
    table = read(column(name, cell)).table
    assert (table.metric, table.points.tolist()) == ("haversine", [[-2.25, 48.5]])


def test_an_assumed_order_is_reported_and_a_named_one_is_not():
    assert "latitude, then longitude" in read(column("location", "(1.5, 2.5)")).warnings[0]
    assert read(column("lat_lon", "(1.5, 2.5)")).warnings == []


def test_pairs_that_cannot_have_latitude_first_are_refused():
    assert "lon_lat" in refusal(column("location", "2.35, 48.85", "151.2, -33.9"), skip_invalid=True)


def test_a_flat_pair_is_read_as_written():
    assert points(column("location", "(1.5, 2.5)"), metric="l1") == points(column("xy", "1.5 2.5")) == [[1.5, 2.5]]


def test_an_address_with_no_pair_is_skipped_and_a_broken_pair_is_refused():
    assert read(column("where", "High St\n(1.5, 2.5)", "Low St (rear)", "")).skipped == 2
    assert "Data row 1" in refusal(column("where", "High St\n(1.5, 2.5)", "Low St\n(1.5, x)"))
    assert "Data row 1" in refusal(column("location", "(1.5, 2.5)", "somewhere"))


def test_wkt_is_flat_with_a_hint_if_it_could_be_degrees():
    upload = read(column("wkt", "POINT (1 2)", "point(3e0  4)"))
    assert (upload.table.metric, upload.table.points.tolist()) == ("l2", [[1, 2], [3, 4]])
    assert "metric=haversine" in upload.warnings[0]


def test_wkt_multipoints_are_split_and_other_shapes_are_skipped():
    cells = [
        "POINT EMPTY",
        "MULTIPOINT ((1 2), (3 4))",
        "LINESTRING (0 0, 1 1)",
        "POINT (5 6)",
        "MULTIPOINT (7 8)",
    ]
    upload = read(column("wkt", *cells))
    assert upload.table.points.tolist() == [[1, 2], [3, 4], [5, 6], [7, 8]]
    assert (ids(upload.table), upload.skipped) == (["1.0", "1.1", "3", "4"], 2)


def test_z_is_a_flat_coordinate_and_m_is_not():
    assert points("wkt\nPOINT Z (1 2 3)\nPOINT (4 5 6)\n") == [[1, 2, 3], [4, 5, 6]]
    assert points("wkt\nPOINT M (1 2 3)\n") == [[1, 2]]


@pytest.mark.parametrize("cell", ["POINT (1)", "POINT (1,5 2,5)", "POINT (1 2", "POINT (a b)"])
def test_broken_wkt_is_refused(cell):
    assert "Data row 1" in refusal(column("wkt", "POINT (1 2)", cell))


def test_arrays_give_as_many_dimensions_as_the_first_has():
    assert points(column("point", "[1, 2, 3, 4]", "[5 6 7 8]")) == [[1, 2, 3, 4], [5, 6, 7, 8]]
    assert "Data row 1" in refusal(column("point", "[1, 2]", "[1, 2, 3]"))


@pytest.mark.parametrize("header", ["geom\n", ""])
def test_the_semicolon_of_an_srid_is_no_delimiter(header):
    table = read(header + "SRID=4326;POINT(1 2)\nSRID=4326;POINT(3 4)\n").table
    assert (table.metric, table.points.tolist(), table.properties) == ("haversine", [[1, 2], [3, 4]], {})


def test_a_file_of_nothing_but_lines_is_told_what_to_do():
    assert "shapes=center" in refusal('{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}')


@pytest.mark.parametrize(
    "content",
    [
        column("geometry", "c(10.75, 59.91)"),
        column("anything", "c(10.75, 59.91, 12)"),
        column("geometry", "c(X = 10.75, Y = 59.91)"),
        '"","n","geometry"\n"1","a",c(10.75, 59.91)\n',
        "n,geometry\na,c(10.75, 59.91)\n",
        '"n" "geometry"\n"1" "a" c(10.75, 59.91)\n',
    ],
)
def test_a_point_that_r_wrote_has_its_longitude_first(content):
    upload = read(content)
    assert (upload.table.metric, upload.table.points.tolist()) == ("haversine", [[10.75, 59.91]])
    assert "longitude, then latitude" in upload.warnings[-1]


def test_projected_points_of_r_are_flat_and_its_other_shapes_are_skipped():
    cells = ["c(1, 2, 3, 4)", "c(597950, 6643120)", "c(NaN, NaN)", "list(c(1, 2, 3))", "c(5e+05, 6)"]
    upload = read(column("geometry", *cells))
    assert (upload.table.metric, upload.table.points.tolist()) == ("l2", [[597950, 6643120], [500000, 6]])
    assert upload.skipped == 3


@pytest.mark.parametrize(
    ("name", "cell", "columns"),
    [("gps", "59.91 10.75 12.0 4.5", None), ("q7", "59.91 10.75 0 0", "q7"), ("geopoint", "59.91 10.75 12", None)],
)
def test_a_geopoint_has_its_latitude_first_and_loses_its_altitude(name, cell, columns):
    upload = read(column(name, cell, "", cell), columns=columns)
    assert (upload.table.metric, upload.table.points.tolist()) == ("haversine", [[10.75, 59.91]] * 2)
    assert "altitude" in upload.warnings[0]


def test_three_numbers_with_no_sign_of_being_degrees_are_flat():
    assert (
        points(column("position", "1.5 2.5 3.5"))
        == points(column("gps", "1.5 2.5 3.5"), metric="l2")
        == [[1.5, 2.5, 3.5]]
    )


@pytest.mark.parametrize("row", ["{}", "a,{}", "{},a"])
def test_wkt_needs_no_quotes(row):
    cells = ["WKT", "POINT (5 6)", "MULTIPOINT ((1 2), (3 4))", "MULTIPOLYGON (((0 0, 1 1, 0 1, 0 0)))"]
    upload = read("".join(row.format(cell) + "\n" for cell in cells))
    assert (upload.table.points.tolist(), upload.skipped) == ([[5, 6], [1, 2], [3, 4]], 1)


@pytest.mark.parametrize("cell", ["(nan, nan)", "(None, None)", "NA, NA"])
def test_a_pair_of_missing_values_is_no_point(cell):
    upload = read(f'n,location\n1,"(59.9, 10.7)"\n2,"{cell}"\n3,"(59.8, 10.6)"\n')
    assert (upload.table.points.tolist(), upload.skipped) == ([[10.7, 59.9], [10.6, 59.8]], 1)


def test_house_numbers_in_brackets_are_no_point():
    upload = read('n,location\n1,"Mill Lane (59.9, 10.7)"\n2,Quay (12/14)\n')
    assert (upload.table.points.tolist(), upload.skipped) == ([[10.7, 59.9]], 1)


def test_the_dots_of_an_address_do_not_make_its_numbers_degrees():
    assert points('location,x,y\n"St. John St. (2, 3)",100,200\nMill,300,400\n') == [[100, 200], [300, 400]]
