import gzip

import pytest

from tests.app.ingest.uploads import points, refusal


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (b" \r\n\n", "no rows"),
        (gzip.compress(b"x,y\n1,2\n")[:-3], "cut short"),
        (bytes(range(256)), "not in a format"),
        (b"<?xml version='1.0'?><kml/>", "no rows"),
        (b"<?xml version='1.0'?><places/>", "XML"),
        (b"<!-- a --><osm version='0.6'>", "OpenStreetMap"),
        (b"<ogr:FeatureCollection xmlns:ogr='a'>", "GML"),
        (b"<table><tr><th>lat</th></tr></table>", "HTML"),
        ("<html><body>".encode("utf-16"), "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls workbook is damaged"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage\0".encode("utf-16-le"), "password"),
        (b"SQLite format 3\0" + bytes(100), "no GeoPackage"),
        (b"LASF" + bytes(20) + b"\1\4", "LAS"),
        (b"ply\r\nformat binary_little_endian 1.0\r\n", "PLY"),
        (b"VERSION .7\nFIELDS x y z\nSIZE 4 4 4\n", "PCD"),
        (b"999\r\nmade by hand\r\n  0\r\nSECTION\r\n  2\r\n", "DXF"),
        (b"# cube\nv 1 2 3\nv 4 5 6\nvn 0 0 1\nf 1 2 1\n", "OBJ"),
        (b"ncols 3\nnrows 1\nxllcorner 0\n", "raster"),
        (b"II*\0\x08", "TIFF"),
    ],
)
def test_what_is_not_a_table_is_called_what_it_is(content, message):
    assert message in refusal(content)


@pytest.mark.parametrize("name", ["PAR1", "FEA1", "LASF", "ply", "<name>", "<table>", "ORC", "solid", "fgb"])
def test_a_table_may_start_like_another_format(name):
    assert points(f"{name},x,y\na,1,2\n") == [[1, 2]]
