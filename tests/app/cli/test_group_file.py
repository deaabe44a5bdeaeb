import gzip
import io
import json

import numpy as np
import pytest

from nearfar.app.cli.group_file import Group, read_group
from tests.app.cli.support import answer, failed, ids
from tests.app.ingest.writers import zipped

POINTS = [[-9.1, 38.7], [10.7, 59.9]]
FEATURES = [
    {"geometry": {"type": "Point", "coordinates": [-9.1, 38.7, 120]}, "properties": {"weight": 2}},
    {"geometry": {"type": "Point", "coordinates": [10.7, 59.9]}, "properties": None},
]


@pytest.mark.parametrize("metric", ["l2", "haversine"])
@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("-9.1,38.7\r\n\r\n10.7, 59.9\r\n", None),
        ("-9.1   38.7\n10.7 59.9", None),
        ("\ufeffName;Latitude;Longitude;Weight\nLisbon;38.7;-9.1;2\nOslo;59.9;10.7;1", [2, 1]),
        ("id\ty\tx\n1\t38.7\t-9.1\n1\t59.9\t10.7", None),
        ("x,y,lon,lat\n1,2,-9.1,38.7\n3,4,10.7,59.9", None),
        ("x,y,easting,northing\n-9.1,38.7,1,2\n10.7,59.9,3,4", None),
        ("x,y,x\n-9.1,38.7,1\n10.7,59.9,3", None),
        ("wkt\nPOINT Z (-9.1 38.7 5)\nPOINT Z (10.7 59.9 7)", None),
        ("x,z,weight\n-9.1,38.7,02\n10.7,59.9,0", [2, 0]),
        (json.dumps(POINTS), None),
        (json.dumps({"type": "FeatureCollection", "features": FEATURES}), [2, 1]),
    ],
)
def test_each_form_gives_the_same_points(text, weights, metric):
    group = read_group(io.BytesIO(text.encode()), {"metric": metric}, 2)
    assert group == Group(POINTS, weights, group.warnings)


def test_a_group_is_read_from_whatever_an_upload_is(nearfar):
    np.save(array := io.BytesIO(), [[10.7, 59.9]])
    projected = {"type": "FeatureCollection", "crs": {"type": "name", "properties": {"name": "EPSG:32632"}}}
    oslo = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [597_000, 6_643_000]}}
    for content in (
        array.getvalue(),
        gzip.compress("name;lat;lon\nÅs;59,66;10,79\n".encode("utf-16")),
        zipped({"team.csv": 'wkt\n"POINT (10.7 59.9)"\n'}),
        json.dumps(projected | {"features": [oslo]}),
    ):
        assert ids(nearfar("ann cities --file - --json", stdin=content)) == ["osl"]
    assert ids(nearfar("ann cities --file - --columns b,a --json", stdin="a,b\n59.9,10.7")) == ["osl"]


def test_a_named_weight_means_what_it_does_in_a_dataset(nearfar, files):
    (files / "team.csv").write_text("lon,lat,n\n-9,38,3\n10,60,1\n-58,-34,0\n100,0,\n")
    found = [answer(nearfar(f"ann-max cities.csv {way} team.csv --weight n --json")) for way in ("-f", "--group-from")]
    assert found[0]["results"] == found[1]["results"]
    failed(nearfar("ann cities -f team.csv --weight m"), 2, "no column 'm'")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "stdin: The file is empty"),
        (b"lon,lat\n", "no rows"),
        (b"x,y\n1,2\n3,four\n", "(line 3)"),
        (b"p,q,r\n1,2,a\n", "Set --columns"),
        (b"[[1, 2]", "JSON"),
        (b"x,y,weight\n1,2,heavy\n", "'heavy' is not a finite number"),
    ],
)
def test_an_unreadable_file_is_explained(nearfar, content, words):
    failed(nearfar("ann cities --file -", stdin=content), 2, words)
