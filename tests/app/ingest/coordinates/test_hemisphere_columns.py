import pytest

from tests.app.ingest.uploads import points, read


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,ns,lon,ew", "{lat},{ns},{lon},{ew}"),
        ("lat,N,lon,E", "{lat},{ns},{lon},{ew}"),
        ("a,lat,b,lon", "{ns},{lat},{ew},{lon}"),
        ("lat,lon,N/S,E/W", "{lat},{lon},{ns},{ew}"),
        ("lat,lon,NorS,EorW", "{lat},{lon},{ns},{ew}"),
        ("lat,lon,hemisphere_1,hemisphere_2", "{lat},{lon},{ns},{ew}"),
        ("lat,lon,lat_dir,lon_dir", "{lat},{lon},{ns},{ew}"),
        ("a,b,c,d", "{lat},{ns},{lon},{ew}"),
    ],
)
@pytest.mark.parametrize("letters", ["N E S W", "North East South West"])
def test_hemisphere_columns_give_the_signs(header, row, letters):
    n, e, s, w = letters.split()
    rows = [row.format(lat=1.5, lon=2.5, ns=ns, ew=ew) for ns, ew in ((n, e), (s, w))]
    upload = read(f"name,{header}\nA,{rows[0]}\nB,{rows[1]}\n")
    assert upload.table.points.tolist() == [[2.5, 1.5], [-2.5, -1.5]]
    assert (list(upload.table.properties), upload.warnings) == (["name"], [])


def test_each_set_of_columns_takes_its_own_hemispheres():
    content = "a_lat,a_lon,a_lat_ns,a_lon_ew,b_lat,b_lon,b_lat_ns,b_lon_ew\n1,2,S,W,3,4,N,E\n"
    assert points(content, columns="a_lon,a_lat") == [[-2, -1]]
    assert points(content, columns="b_lon,b_lat") == [[4, 3]]


def test_a_hemisphere_that_only_repeats_the_signs_stays_a_property():
    table = read("lat,lon,hemisphere\n1,2,N\n-3,4,S\n5,6,\n").table
    assert (table.points.tolist(), list(table.properties)) == ([[2, 1], [4, -3], [6, 5]], ["hemisphere"])


@pytest.mark.parametrize("content", ["lat,lon,a,b\n1.5,2.5,S,W\n", "lat,dir,lon\n1.5,S,2.5\n"])
def test_compass_letters_that_were_not_applied_are_pointed_out(content):
    upload = read(content)
    assert upload.table.points.tolist() == [[2.5, 1.5]]
    assert "hemispheres" in upload.warnings[0]
