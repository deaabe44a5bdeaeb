import pytest

from tests.app.ingest.uploads import points, properties, read, refusal

RIO = [[pytest.approx(-(43 + 10 / 60 + 30 / 3600)), pytest.approx(-(22 + 54 / 60))]]


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ("22.9S", "43.175W"),
        ("S 22,9", "W 43,175"),
        ("22.9° south", "43.175° West"),
        ("−22.9°", "–43.175°"),
        ("22°54'S", "43°10'30\"W"),
        ("22º 54′ 00″ S", "43º 10′ 30″ W"),
        ("22°54’S", "43°10'30''W"),
        ("-22 54 00", "-43 10 30"),
        ("-22:54", "-43:10:30"),
        ("22d54m00sS", "-43d10m30s"),
        ("22 54 00s", "43 10 30w"),
        ("22-54-00.0S", "043-10-30.0W"),
        ("S22°54.0'", "W043°10.5'"),
        ("2254S", "0431030W"),
    ],
)
def test_angles_are_read_however_they_are_written(latitude, longitude):
    assert points(f"lat\tlon\n{latitude}\t{longitude}\n") == RIO


def test_the_sign_of_less_than_one_degree_is_kept():
    assert points("lat,lon\n51°30',-0°30'\n") == [[-0.5, 51.5]]


@pytest.mark.parametrize("latitude", ["22°70'S", "22.5°30'", "22.9E", "-22.9N", "N22S", "22 54", "12-10-20", "1e999"])
def test_an_ambiguous_angle_is_refused(latitude):
    assert "Data row 1 (line 3)" in refusal(f"lat,lon\n1,2\n{latitude},2\n")


@pytest.mark.parametrize(
    ("content", "longitude"),
    [
        ("lat,lon\n1N,3O\n1N,4E\n", -3),
        ("lat,lon\n1N,3O\n1N,4W\n", 3),
        ("latitud,longitud\n1N,3O\n", -3),
        ("Breite,Länge\n1N,3O\n", 3),
    ],
)
def test_the_letter_o_takes_its_sign_from_the_other_letters_or_the_name(content, longitude):
    assert points(content)[0] == [longitude, 1]


def test_the_letter_o_alone_is_ambiguous():
    assert "east in some languages" in refusal("lat,lon\n1N,3O\n")


@pytest.mark.parametrize(
    "content",
    [
        "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW\n22,54,0,S,43,10,30,W\n",
        "lat_deg,lat_min,lon_deg,lon_min\n-22,54,-43,10.5\n",
        "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nSouth,22.9,West,43.175\n",
        "lat,a,lon,b\n22.9,S,43.175,W\n",
        "Latitude (°S),Longitude (°W)\n22.9,43.175\n",
        "22.9S,43.175W\n",
    ],
)
def test_parts_and_hemispheres_are_gathered_from_wherever_they_are(content):
    table = read(content).table
    assert (table.metric, table.points.tolist(), table.properties) == ("haversine", RIO, {})


def test_a_heading_that_may_mean_west_is_pointed_out():
    assert "west" in read("Latitude_N,Longitude_W\n1,2\n").warnings[0]


def test_a_row_without_its_hemisphere_is_refused():
    assert "Data row 2" in refusal("lat,NS,lon,EW\n1,S,2,W\n1,N,2,E\n1,,2,E\n")


def test_columns_that_only_look_like_parts_stay_properties():
    table = read("lon,lat,active,lat_min,lat_max\n2,48,S,47,49\n").table
    assert table.points.tolist() == [[2, 48]]
    assert properties(table) == {"active": ["S"], "lat_min": [47], "lat_max": [49]}


def test_longitudes_wrap_and_a_latitude_beyond_90_suggests_a_swap():
    assert points("lon,lat\n190,0\n") == [[-170, 0]]
    assert "swapped" in refusal("lon,lat\n22.3,114.2\n")


@pytest.mark.parametrize("header", ["Long W,Lat S", "Longitud Oeste,Latitud Sur"])
def test_a_heading_that_ends_in_west_or_south_gets_a_warning(header):
    west, south = read(f"{header}\n70.5,33.5\n", columns=header, metric="haversine").warnings
    assert ("counts west" in west, "counts south" in south) == (True, True)


def test_a_heading_with_both_hemispheres_gets_no_warning():
    assert read("Lon E/W,Lat N/S\n70.5,33.5\n").warnings == []


def test_a_capital_s_after_a_small_m_is_south_and_not_seconds():
    cells = ["33d30m00S", "33d 30m 00 S", "33d30m00sS", "33d30m00s", "33D30M00S"]
    content = "lat,lon\n" + "".join(f"{cell},151d12m00E\n" for cell in cells)
    assert [latitude for _, latitude in points(content)] == [-33.5, -33.5, -33.5, 33.5, 33.5]
