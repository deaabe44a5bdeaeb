import pytest

from tests.app.ingest.uploads import points, properties, read, refusal


@pytest.mark.parametrize(
    "header",
    [
        "lat,lon",
        "LAT,LNG",
        " Latitude , Longitude ",
        "stop_lat,stop_lon",
        "decimalLatitude,decimalLongitude",
        "GPSLatitude,GPSLongitude",
        "reclat,reclong",
        "breddgrad,längdgrad",
        "ละติจูด,ลองจิจูด",
        "अक्षांश,देशांतर",
        "Vĩ độ,Kinh độ",
        "عرض جغرافیایی,طول جغرافیایی",
        "Latitude (°N),Longitude (°E)",
        "lat_wgs84,lon_wgs84",
        "Y (lat),X (lon)",
        "Breitengrad,Längengrad",
        "Geogr. Breite,Geogr. Länge",
        "Breite,Laenge",
        "latitud,longitud",
        "Latitudine,Longitudine",
        "breedtegraad,lengtegraad",
        "Szerokość geograficzna,Długość geograficzna",
        "Широта,Долгота",
        "緯度,経度",
        "위도,경도",
        "Lintang,Bujur",
        "seg_lat,seg_lon",
        "خط العرض,خط الطول",
        "קו רוחב,קו אורך",
        "Geografska širina,Geografska dužina",
    ],
)
def test_latitude_and_longitude_are_known_by_name(header):
    upload = read(f"name,{header}\nParis,48.85,2.35\n")
    assert (upload.table.metric, upload.table.points.tolist()) == ("haversine", [[2.35, 48.85]])
    assert upload.columns == [name.strip() for name in reversed(header.split(","))]


@pytest.mark.parametrize(
    "header",
    [
        "y,x",
        "POINT_Y,POINT_X",
        "ycoord,xcoord",
        "Northing (m),Easting (m)",
        "Hochwert,Rechtswert",
        "N,E",
        "x2,x1",
        "Y좌표,X좌표",
    ],
)
def test_flat_axes_are_known_by_name(header):
    table = read(f"{header},elevation\n20,10,5\n").table
    assert (table.metric, table.points.tolist()) == ("l2", [[10, 20]])


def test_z_is_a_coordinate_unless_it_is_empty_or_an_altitude():
    assert points("x,y,z\n1,2,3\n") == [[1, 2, 3]]
    assert points("x,y,z\n1,2,\n") == points("lon,lat,z\n1,2,3\n") == [[1, 2]]
    assert properties(read("x,y,z\n1,2,3\n", metric="haversine").table) == {"z": [3]}


def test_a_lone_x_is_a_line_unless_another_column_could_be_an_axis():
    assert points("id,x,name\n1,5,a\n") == [[5]]
    assert "columns" in refusal("x,depth\n1,2\n")
    assert "No row has a point" in refusal("x,y\n1,\n")


def test_decimal_degrees_are_preferred_and_the_others_are_mentioned():
    upload = read("x,y,Latitude,Longitude,lat,lon\n652000,6861000,48°51'N,2°21'E,48.86,2.36\n")
    assert upload.columns == ["lon", "lat"]
    assert "'x,y'" in upload.warnings[0]


def test_a_flat_metric_prefers_flat_columns():
    assert points("easting,northing,lat,lon\n652000,6861000,48.86,2.36\n", metric="l1") == [[652000, 6861000]]


def test_columns_with_no_numbers_are_passed_over():
    assert points("lat,lon,x,y\n,,1,2\n") == [[1, 2]]


def test_x_and_y_are_preferred_to_length_and_width():
    assert points("Länge,Breite,x,y\n4.5,2.5,1,2\n") == [[1, 2]]


@pytest.mark.parametrize(
    "content",
    [
        "start_lat,start_lon,end_lat,end_lon\n1.5,2.5,3.5,4.5\n",
        "x1,y1,x2,y2\n1,2,3,4\n",
        "lat,lon,lat,lon\n1.5,2.5,3.5,4.5\n",
        "start_lat,end_lon\n1,2\n",
        "lat_rad,lon_rad\n0.5,0.5\n",
        "height,weight\n1,2\n",
        "Paris,48.85,2.35\n",
    ],
)
def test_ambiguity_is_an_error_that_names_the_parameter(content):
    assert "Set columns" in refusal(content)


def test_the_error_lists_the_columns():
    assert "'name', 'address'" in refusal("name,address\nJo,1 High Street\n")


def test_duplicate_columns_with_the_same_values_are_not_ambiguous():
    assert points("lat,lon,latitude,longitude\n1.5,2.5,1.5,2.5\n") == [[2.5, 1.5]]


def test_columns_takes_names_in_any_case_and_positions():
    content = "name,A,B\nfirst,1,2\n"
    assert points(content, columns="b,a") == points(content, columns="2,1") == [[2, 1]]
    assert points("name,2019,2020\nfirst,1,2\n", columns="2020,2019") == [[2, 1]]


def test_named_longitude_and_latitude_give_haversine():
    content = "start_lat,start_lon,end_lat,end_lon\n1,2,3,4\n"
    assert read(content, columns="end_lon,end_lat").table.metric == "haversine"


def test_latitude_first_in_columns_is_never_swapped_in_silence():
    content = "lat,lon\n48.85,2.35\n"
    assert "Swap" in refusal(content, columns="lat,lon")
    upload = read(content, columns="lat,lon", metric="haversine")
    assert upload.table.points.tolist() == [[48.85, 2.35]]
    assert "swapped" in upload.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "x,q"}, "'q', which is not a column"),
        ({"columns": "0,9"}, "'9', which is not a column"),
        ({"columns": "x,0"}, "twice"),
        ({"columns": "x,y,w", "metric": "haversine"}, "has two"),
        ({"id_column": "q"}, "id_column names 'q'"),
    ],
)
def test_bad_parameters_are_named(options, message):
    assert message in refusal("x,y,w\n1,2,3\n", **options)


def test_a_point_has_at_most_16_coordinates():
    assert len(points(",".join(["1"] * 16))[0]) == 16
    assert "at most 16" in refusal(",".join(["1"] * 17))


@pytest.mark.parametrize("header", ["X_WGS84,Y_WGS84", "xwgs84,ywgs84", "x_4326,y_4326", "East (deg),North (deg)"])
def test_flat_axes_that_are_said_to_be_geographic_are_so_if_their_values_agree(header):
    assert read(f"{header}\n10.75,59.91\n").table.metric == "haversine"
    assert read(f"{header}\n10.75,59.91\n", columns=header).table.metric == "haversine"
    assert read(f"{header}\n597950,6643120\n").table.metric == "l2"
    assert points(f"x,y,{header}\n597950,6643120,10.75,59.91\n") == [[10.75, 59.91]]


@pytest.mark.parametrize("header", ["lat_error,lon_error", "sigma_lat,sigma_lon", "latitudeStd,longitudeStd"])
def test_errors_of_coordinates_are_the_last_choice(header):
    assert points(f"x,y,{header}\n1,2,0.5,0.4\n") == points(f"wkt,{header}\nPOINT (1 2),0.5,0.4\n") == [[1, 2]]
    assert points(f"gps_fix_lon,gps_fix_lat,{header}\n1,2,0.5,0.4\n") == [[1, 2]]
    assert "errors" in read(f"{header}\n0.5,0.4\n").warnings[0]


def test_sets_of_columns_whose_names_repeat_are_offered_by_position():
    assert "'2,0', '2,1', '3,0', '3,1'" in refusal("lat,lat,lon,lon\n1,2,3,4\n")
