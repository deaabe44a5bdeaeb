import pytest

from tests.app.ingest.uploads import ids, points, properties, read, refusal, workbook

TOWNS = [[10.75, 59.91], [5.32, 60.39]]
ROWS = "Oslo,59.91,10.75,4\nBergen,60.39,5.32,5\n"


@pytest.mark.parametrize("columns", [None, "lon,lat"])
@pytest.mark.parametrize(
    "flags",
    ["N,E", "Y,X", "North Street,East Street", "Lat,Long", "Hoch,Rechts", "x1,x2", "lat,lon", "Nord,Est"],
)
@pytest.mark.parametrize("later", ["a,b", "3,4", ","])
def test_a_row_of_data_whose_cells_look_like_axes_is_not_the_header(flags, later, columns):
    upload = read(f"id,lat,lon,a,b\nA,59.91,10.75,{flags}\nB,60.39,5.32,{later}\n", columns=columns)
    assert (upload.table.points.tolist(), ids(upload.table), upload.warnings) == (TOWNS, ["A", "B"], [])


@pytest.mark.parametrize(
    ("header", "cell", "columns"),
    [("wkt", "POINT (500 600)", None), ("xy", "500 600", None), ("a,b", "500,600", "a,b"), ("a,b", "500,600", "1,2")],
)
@pytest.mark.parametrize("count", [1, 3])
def test_nor_is_it_under_a_header_that_names_no_axes(header, cell, columns, count):
    upload = read(f"name,{header},open,zone\n" + f"Mill,{cell},N,E\n" * count, columns=columns)
    assert upload.table.points.tolist() == [[500, 600]] * count
    assert list(upload.table.properties) == ["name", "open", "zone"]


def test_nor_is_it_where_its_point_is_missing():
    upload = read("name,lat,lon,a,b\nNowhere,,,N,E\nOslo,59.91,10.75,N,E\n")
    assert (upload.skipped, ids(upload.table), list(upload.table.properties)) == (1, ["1"], ["name", "a", "b"])


def test_nor_is_it_in_a_file_with_no_header():
    assert points("10.75,59.91,N,E\n5.32,60.39,Y,A\n", columns="0,1") == TOWNS


def test_an_error_names_the_real_columns():
    assert "'name', 'address', 'a', 'b'" in refusal("name,address,a,b\nJo,High St,N,E\nAl,Low Rd,Y,X\n")


@pytest.mark.parametrize(
    "second",
    [
        "text,degrees_north,degrees_east,count",
        ",degrees_north,degrees_east,1e-3",
        ",°N,°E,",
        ",(deg N),(deg E),(m)",
        ",N,E,",
        "Name of the town,Latitude of its centre,Longitude of its centre,Beds",
        ",纬度,经度,",
        ",Y,X,",
        ",decimal degrees,decimal degrees,m",
        "string,double,double,int",
        ",[WGS84],[WGS84],[1]",
        "#loc+name,#geo+lat,#geo+lon,#capacity",
        "#loc +name,#geo +lat,#geo +lon,",
        "----,---,---,----",
        "15s,16s,16s,8n",
        "town,mean,mean,sum",
        '"{""ImportId"":""a""}","{""ImportId"":""lat""}","{""ImportId"":""lon""}","{""ImportId"":""b""}"',
    ],
)
def test_a_row_of_units_or_tags_is_left_out_with_a_warning(second):
    upload = read(f"name,lat,lon,beds\n{second}\n{ROWS}")
    assert (upload.table.metric, upload.table.points.tolist(), upload.skipped) == ("haversine", TOWNS, 0)
    assert properties(upload.table) == {"name": ["Oslo", "Bergen"], "beds": [4, 5]}
    assert ["under the header" in warning for warning in upload.warnings] == [True]


def test_of_two_full_headers_the_requested_one_is_used():
    content = f"Town,Latitude,Longitude,Beds\nname,lat,lon,beds\n{ROWS}"
    assert list(read(content).table.properties) == ["name", "beds"]
    assert list(read(content, columns="Longitude,Latitude").table.properties) == ["Town", "Beds"]


def test_messages_count_lines_past_a_row_of_units():
    assert "Data row 1 (line 4)" in refusal("x,y\nm,m\n1,2\n3,?!\n")


def test_a_first_row_with_a_bad_point_is_not_taken_for_units():
    assert "Data row 0" in refusal(f"name,lat,lon,beds\nMill,soon,later,\n{ROWS}")


def test_units_say_what_the_numbers_mean():
    assert points("lat,lon\ndegrees_north,degrees_west\n1,2\n") == [[-2, 1]]
    assert read("x,y\ndegrees_east,degrees_north\n1,2\n", columns="x,y").table.metric == "haversine"


def test_hxl_tags_alone_are_a_header():
    assert points(f"#loc+name,#geo+lat,#geo+lon,#capacity\n{ROWS}") == TOWNS


@pytest.mark.parametrize(
    "header",
    [
        "name,Latitude,,,Longitude,,\n,Deg,Min,Sec,Deg,Min,Sec",
        ",Latitude,,,Longitude,,\nname,D,M,S,D,M,S",
        "name,,Latitude,,,Longitude,\n,deg,min,sec,deg,min,sec",
        "name,Lat,Lat,Lat,Lon,Lon,Lon\n,degrees,minutes,seconds,degrees,minutes,seconds",
        'name,Lat,,,Lon,,\n,°,\',"""",°,\',""""',
        "name,Breite,,,Länge,,\n,Grad,Min.,Sek.,Grad,Min.,Sek.",
        "Stations,,,,,,\nname,Latitude,,,Longitude,,\n,DD,MM,SS,DDD,MM,SS",
    ],
)
def test_a_header_of_two_rows_names_degrees_minutes_and_seconds(header):
    upload = read(f"{header}\nA,59,54,36,10,45,0\n")
    assert (upload.table.points.tolist(), upload.skipped) == ([pytest.approx(TOWNS[0])], 0)
    assert properties(upload.table) == {"name": ["A"]}


def test_a_header_of_two_rows_may_have_hemispheres_and_be_in_a_sheet():
    rows = [
        ["Latitude", None, None, "Longitude"],
        ["Deg", "Min", "N/S", "Deg", "Min", "E/W"],
        [33, 30, "S", 70, 30, "W"],
    ]
    assert points(workbook(sheet=rows)) == [[-70.5, -33.5]]


def test_gaps_in_the_header_are_filled_from_a_row_of_group_names():
    table = read(f"id,Position,,beds\n,Lat,Lon,\n{ROWS}").table
    assert (table.points.tolist(), ids(table), properties(table)) == (TOWNS, ["Oslo", "Bergen"], {"beds": [4, 5]})


def test_settings_above_the_table_are_no_header():
    assert "'depth', 'salt'" in refusal("Latitude,59.9,Longitude,10.7\ntime,temp,depth,salt,ph\n" + "1,2,3,4,5\n" * 2)


def test_a_header_may_have_numbers_among_its_names():
    assert list(read("Town,Where,Where,People\nname,lat,lon,2020\n" + ROWS).table.properties) == ["name", "2020"]


@pytest.mark.parametrize("header", ["n0,n1", "e1,e2", "S1,S2", "N0 N1", "w1,l1", "1d,2d", "2m,10m"])
def test_headings_that_read_as_angles_are_headings_above_plain_numbers(header):
    names = header.replace(" ", ",")
    content = f"{header}\n" + ("1.5 2\n3 4\n" if " " in header else "1.5,2\n3,4\n")
    assert points(content, columns=names) == points(content, columns="0,1") == [[1.5, 2], [3, 4]]


def test_whole_angles_in_every_row_are_data():
    assert points("N59,E10\nS33,W70\n") == [[10, 59], [-70, -33]]


@pytest.mark.parametrize(
    "content",
    [
        "name\tlon\tlat\n1\tOslo\t10.75\t59.91\n2\tBergen\t5.32\t60.39\n",
        '"name" "lon" "lat"\n"7" "Oslo" 10.75 59.91\n"3" "Bergen" 5.32 60.39\n',
        '"n" "lon" "lat"\n"Oslo" 1 10.75 59.91\n"Bergen" 2 5.32 60.39\n',
        "lon lat\n7 10.75 59.91\n3 5.32 60.39\n",
        "lon,lat\nOslo,10.75,59.91\nBergen,5.32,60.39\n",
    ],
)
def test_the_row_names_of_r_have_no_heading(content):
    upload = read(content)
    assert (upload.table.points.tolist(), "0" in upload.table.properties) == (TOWNS, True)
    assert "row name" in upload.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "name,lat,lon\nSmith, J,59.9,10.7\nDoe, A,60.3,5.3\n",
        "name lat lon\nSaint Malo 48.6 -2.0\nNew York 40.7 -74.0\n",
        "name,lat,lon\nOslo,59.9,10.7,4\nBergen,60.3,5.3,5\n",
        "lat,lon\n59.9,10.7,4\n60.3,5.3,5\n",
        "id,lat,lon\n1,59.9,10.7,4\n2,60.3,5.3,5\n",
        "id,lat,lon\n1,59.9,10.7,4.5\n2,60.3,5.3,5.5\n",
        "id\tlat\tlon\n1\t59.9\t10.7\t4.5\n2\t60.3\t5.3\t5.5\n",
    ],
)
def test_other_rows_with_a_cell_too_many_are_refused(content):
    assert "more cells" in refusal(content)


def test_numbers_in_columns_are_all_names_or_all_positions():
    content = ",0,1\n0,1.5,2.5\n1,3.5,4.5\n"
    assert points(content, columns="1,2") == points(content, columns="0,1") == [[1.5, 2.5], [3.5, 4.5]]


@pytest.mark.parametrize("title", ["Site,12,2020,ok", "TOA5,Mast,CR1000,1234,CPU:a.CR1,1,Hourly"])
def test_a_title_with_numbers_may_be_as_wide_as_the_header(title):
    upload = read(f"{title}\nname,lat,lon,beds\n{ROWS}")
    assert (upload.table.points.tolist(), "above the table" in upload.warnings[0]) == (TOWNS, True)


def test_rows_of_points_are_never_titles():
    assert "no header" in refusal(f"{ROWS}name,lat,lon,beds\n{ROWS}")


def test_a_row_with_a_geometry_is_never_the_header():
    assert points("wkt,a,b\nPOINT (5 6),X,Y\nPOINT (7 8),1,2\n") == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("名称,纬度,经度,床位\nname,lat,lon,beds", ["name", "beds"]),
        ("name,lat,lon,beds\nTown,Latitude,Longitude,Capacity", ["Town", "Capacity"]),
        ("name,lat,lon,beds\nTown,Latitude,Longitude,Number of beds", ["name", "beds"]),
        ("id,lat,lon,beds\nTown,Latitude,Longitude,Capacity", ["beds"]),
        ("name,y,x,beds\n,lat,lon,", ["name", "beds"]),
    ],
)
def test_the_lower_of_two_headers_gives_the_names_unless_it_describes_the_upper(header, names):
    table = read(f"{header}\n{ROWS}").table
    assert (table.points.tolist(), list(table.properties)) == (TOWNS, names)


def test_a_repeated_header_is_called_one():
    assert "Data row 2 (line 4) repeats the header" in refusal(f"name,lat,lon,beds\n{ROWS}" * 2)
