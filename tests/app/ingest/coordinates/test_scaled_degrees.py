import pytest

from tests.app.ingest.uploads import points, read, refusal


@pytest.mark.parametrize(
    "content",
    [
        "latitudeE7,longitudeE7\n-335000000,-705000000\n",
        "lat_e6,lng_e6\n-33500000,-70500000\n",
        "late5,lone5\n-3350000,-7050000\n",
        "lat (microdegrees),lon (microdegrees)\n-33500000,-70500000\n",
        "position_lat,position_long\nsemicircles,semicircles\n-399670568,-841097762\n",
        "lat,lon\nrad,rad\n-0.58468530,-1.23045712\n",
        "time,lat,ns,lon,ew\n120001,3330.000,S,07030.000,W\n",
        "120001,3330.000,S,07030.000,W\n",
        "lat,ns,lon,ew\n333000,S,0703000,W\n",
        "lat_ddmm,lon_ddmm\n-3330,-7030\n",
        "Lat (DDMM.mmm),Lon (DDDMM.mmm)\n-3330.0,-7030.0\n",
        "lat (ddmmss),lon (dddmmss)\n-333000,-703000\n",
        "lat (DD.MMSS),lon (DDD.MMSS)\n-33.3000,-70.3000\n",
    ],
)
def test_numbers_that_are_said_to_stand_for_degrees_are_converted(content):
    upload = read(content)
    assert (upload.table.metric, upload.table.points.tolist()) == ("haversine", [pytest.approx([-70.5, -33.5])])
    assert "were read as" in upload.warnings[-1]


def test_packed_minutes_near_greenwich_are_converted_on_both_axes():
    assert points("lat,ns,lon,ew\n5130.0,N,00007.5,W\n") == [[-0.125, 51.5]]


def test_degrees_under_such_a_heading_are_left_alone():
    assert points("lat_e7,lon_e7\n1.5,2.5\n") == points("lat_ddmm,lon_ddmm\n1.5,2.5\n") == [[2.5, 1.5]]


def test_a_flat_metric_keeps_the_numbers():
    assert points("lat_e7,lon_e7\n335000000,705000000\n", metric="l2") == [[705000000, 335000000]]


@pytest.mark.parametrize(
    ("row", "advice"),
    [
        ("599139000,107522000", "_e7"),
        ("514779000,0", "_e7"),
        ("59913900,10752200", "_e6"),
        ("5954.834,1045.132", "minutes"),
    ],
)
@pytest.mark.parametrize("skip_invalid", [False, True])
def test_unmarked_scaled_degrees_are_not_told_to_be_flat(row, advice, skip_invalid):
    message = refusal(f"lat,lon\n{row}\n", skip_invalid=skip_invalid)
    assert (advice in message, "l2" in message, "swapped" in message) == (True, False, False)


def test_numbers_that_may_be_projected_are_told_so():
    assert "set crs" in refusal("lat,lon\n6643120.5,597950.2\n")
    assert "set crs" in refusal("lat,ns,lon,ew\n6643120,N,597950,E\n")


def test_the_refusal_of_large_integers_offers_semicircles_too():
    assert "_semicircles" in refusal("position_lat,position_long\n714801166,128278728\n")
