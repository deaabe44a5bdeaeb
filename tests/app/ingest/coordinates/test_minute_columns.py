import pytest

from tests.app.ingest.uploads import parquet, points, properties, read, refusal

OSLO = [pytest.approx([10 + 45 / 60 + 8 / 3600, 59 + 54 / 60 + 50 / 3600])]


@pytest.mark.parametrize(
    "header",
    [
        "latdeg,latmin,latsec,lngdeg,lngmin,lngsec",
        "LATD,LATM,LATS,LOND,LONM,LONS",
        "latd,latm,lats,longd,longm,longs",
        "latitudedegrees,latitudeminutes,latitudeseconds,longitudedegrees,longitudeminutes,longitudeseconds",
        "deg_lat,min_lat,sec_lat,deg_lon,min_lon,sec_lon",
        "deglat,minlat,seclat,deglon,minlon,seclon",
        "lat_dd,lat_mm,lat_ss,lon_dd,lon_mm,lon_ss",
        "site_lat_d,site_lat_m,site_lat_s,site_lon_d,site_lon_m,site_lon_s",
        "Lat Deg,Lat Min,Lat Sec (decimal),Lon Deg,Lon Min,Lon Sec (decimal)",
        "Lat (°),Lat ('),Lat (''),Lon (°),Lon ('),Lon ('')",
        "Lat°,Lat′,Lat″,Lon°,Lon′,Lon″",
        "lat_deg,min,sec,lon_deg,min,sec",
        "lat,min,sec,lon,min.1,sec.1",
        "N deg,N min,N sec,E deg,E min,E sec",
        "latdeg,latmin,latdecsec,londeg,lonmin,londecsec",
        "Latitude,M,S,Longitude,M,S",
        "lat,lat_min,sec,lon,lon_min,sec",
        "Latitude,,,Longitude,,",
        "Latitude,Unnamed: 1,Unnamed: 2,Longitude,Unnamed: 4,Unnamed: 5",
        "Breite Grad,Breite Minuten,Breite Sekunden,Länge Grad,Länge Minuten,Länge Sekunden",
        "lat_grados,lat_minutos,lat_segundos,lon_grados,lon_minutos,lon_segundos",
        "lat_graden,lat_minuten,lat_seconden,lon_graden,lon_minuten,lon_seconden",
        "Enlem Derece,Enlem Dakika,Enlem Saniye,Boylam Derece,Boylam Dakika,Boylam Saniye",
        "Y_deg,Y_min,Y_sec,X_deg,X_min,X_sec",
        "緯度(度),緯度(分),緯度(秒),経度(度),経度(分),経度(秒)",
        "위도도,위도분,위도초,경도도,경도분,경도초",
    ],
)
def test_minutes_and_seconds_are_added_however_they_are_named(header):
    upload = read(f"name,{header},n\nA,59,54,50,10,45,8,7\n")
    assert (upload.table.metric, upload.table.points.tolist(), upload.warnings) == ("haversine", OSLO, [])
    assert properties(upload.table) == {"name": ["A"], "n": [7]}


@pytest.mark.parametrize(
    "content",
    [
        "lat_d,lon_d,lat_m,lon_m,lat_s,lon_s\n59,10,54,45,50,8\n",
        "lat_d\tlat_m\tlat_s\tlon_d\tlon_m\tlon_s\n59°\t54'\t50″\t10°\t45′\t8''\n",
        "deg,min,sec,ns,deg,min,sec,ew\n59,54,50,N,10,45,8,E\n",
        "lat,a,b,c,lon,d,e,f\n59,54,50,N,10,45,8,E\n",
        "Oslo 59 54 50 N 10 45 8 E\n".replace(" ", "\t"),
        "Lat (deg min sec),Lon (deg min sec)\n59 54 50,10 45 8\n",
        "Lat (DD MM SS),Lon (DDD MM SS)\n59 54 50,010 45 08\n",
        parquet({"lat": [59], "min": [54], "sec": [50], "lon": [10], "min.1": [45], "sec.1": [8.0]}),
    ],
)
def test_minutes_and_seconds_are_added_however_they_are_laid_out(content):
    assert points(content) == OSLO


def test_the_sign_may_be_on_any_part():
    rows = "-33,30,-0,30\n-33,-30,0,-30\n"
    assert points(f"lat,lat_min,lon,lon_min\n{rows}") == [[-0.5, -33.5]] * 2


def test_a_row_in_decimal_degrees_does_not_cost_the_others_their_minutes():
    content = "lat,lat_min,lon,lon_min\n59,30,10,30\n58,30,10,30\n1.25,,2.25,\n"
    assert points(content) == [[10.5, 59.5], [10.5, 58.5], [2.25, 1.25]]
    assert "Data row 3" in refusal(content + "1.25,15,2,15\n")


@pytest.mark.parametrize("row", ["59,61,10,30", "59,-30,10,30", "59,abc,10,30", '59,",10,30'])
def test_impossible_minutes_are_refused(row):
    assert "Data row 0" in refusal(f"lat,min,lon,min\n{row}\n")
    assert "Data row 1" in refusal(f"lat,,lon,\n1,2,3,4\n{row}\n")


@pytest.mark.parametrize(
    "content",
    ["lat,a,b,lon,c,d\n59,54,50,10,45,8\n", "lat,lon,min,min\n59,10,54,45\n", "lat,lon,gps_lat_min_1\n59,10,54\n"],
)
def test_columns_that_may_be_minutes_are_never_dropped_in_silence(content):
    upload = read(content)
    assert upload.table.points.tolist() == [[10, 59]]
    assert "minutes" in upload.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon,min,max\n59,10,3,9\n",
        "lat,lon,min,sec\n59,10,3,9\n",
        "lat,lat_min,lon,lon_min\n59.5,0,10.5,0\n",
        "lat,min,max,lon,min,max\n59,58,60,10,9,11\n",
        "lats,lons\n59,10\n",
        "lat,min,lon,min\n59.5,30,10.5,30\n",
        "lat,lat_min,lon,lon_min\n59.5,30,10.5,30\n",
    ],
)
def test_other_minima_and_minutes_stay_properties(content):
    upload = read(content)
    assert (len(upload.columns), upload.warnings) == (2, [])


def test_the_bounds_of_a_grid_cell_are_not_minutes():
    upload = read("lat,lat_min,lat_max,lon,lon_min,lon_max\n59,58,60,10,9,11\n")
    assert (upload.table.points.tolist(), len(upload.table.properties)) == ([[10, 59]], 4)


@pytest.mark.parametrize(
    "content", ["lat,lat_min,lon,lon_min\n33,30.0 S,70,15'W\n", "lat,,,lon,,\n33°,30',0''S,70°,15',0''W\n"]
)
def test_the_last_part_may_end_in_the_hemisphere(content):
    assert points(content) == [[-70.25, -33.5]]
    assert "Data row 0" in refusal(content.replace("S", "E"))


def test_seconds_under_an_unknown_name_get_a_warning():
    upload = read("lat,lat_min,a,lon,lon_min,b\n59,30,50,10,45,8\n")
    assert (upload.table.points.tolist(), "'a', 'b' may hold" in upload.warnings[0]) == ([[10.75, 59.5]], True)


def test_blank_minutes_get_a_warning():
    upload = read("lat,lat_min,lon,lon_min\n59,30,10,45\n58,NaN,10,45\n1.25,,2.25,\n")
    assert upload.warnings == [
        "'lat_min' is blank in 1 row, and was read as 0 minutes. Data row 1 (line 3) is the first."
    ]
