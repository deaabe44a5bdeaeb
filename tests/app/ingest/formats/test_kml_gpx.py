import pytest

from tests.app.ingest.uploads import points, properties, read, refusal
from tests.app.ingest.writers import zipped


def kml(body, prolog=""):
    return f'{prolog}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def placemark(name, coordinates="1,2", more=""):
    return f"<Placemark><name>{name}</name>{more}<Point><coordinates>{coordinates}</coordinates></Point></Placemark>"


def test_kml_folders_are_layers_and_extended_data_are_properties():
    data = '<ExtendedData><Data name="zip"><value>0150</value></Data></ExtendedData>'
    line = "<Placemark><LineString><coordinates>0,0 1,1</coordinates></LineString></Placemark>"
    folders = {"roads": line, "homes": placemark("a", "1.5, 2.5, 30", data) + line, "shops": placemark("b")}
    content = kml("".join(f"<Folder><name>{name}</name>{body}</Folder>" for name, body in folders.items()))
    upload = read(zipped({"doc.kml": content, "files/pin.png": b"\x89PNG"}))
    assert (upload.table.points.tolist(), properties(upload.table)) == ([[1.5, 2.5]], {"Name": ["a"], "zip": ["0150"]})
    assert "left out 'shops'" in " ".join(upload.warnings)
    assert points(zipped({"doc.kml": content}), layer="shops") == [[1, 2]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "ISO-8859-2"])
def test_kml_may_have_any_encoding_and_a_long_prolog(encoding):
    prolog = f'\n<?xml version="1.0" encoding="{encoding}"?><!--{"-a" * 9000}-->'
    assert properties(read(kml(placemark("Łódź"), prolog).encode(encoding)).table) == {"Name": ["Łódź"]}


def test_a_gpx_track_gives_its_points():
    track = '<trk><trkseg><trkpt lat="2" lon="1"><ele>5</ele></trkpt><trkpt lat="4" lon="3"/></trkseg></trk>'
    upload = read(f'<gpx version="1.1">{track}</gpx>')
    assert (upload.table.points.tolist(), properties(upload.table)["ele"]) == ([[1, 2], [3, 4]], [5, None])
    assert upload.warnings == []
    assert "left out 'track_points'" in read(f'<gpx version="1.1"><wpt lat="1" lon="1"/>{track}</gpx>').warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        '<gpx version="1.1">\n<wpt lat="north" lon="5"/><wpt lon="1" lat="2"/></gpx>',
        '<gpx version="1.1">\n<wpt lon="5"><name>a</name></wpt><wpt lon="1" lat="2"/></gpx>',
        kml("\n" + placemark("a", "10,75,59,91") + placemark("b")),
    ],
)
def test_coordinates_that_gdal_would_misread_are_invalid(content):
    assert "Line 2" in refusal(content)
    upload = read(content, skip_invalid=True)
    assert (upload.table.points.tolist(), "1 point with invalid" in upload.warnings[0]) == ([[1, 2]], True)


def test_a_time_keeps_its_offset():
    content = kml(placemark("a", more="<TimeStamp><when>2020-01-01T10:00:00+02:00</when></TimeStamp>"))
    assert properties(read(content).table)["timestamp"] == ["2020-01-01T10:00:00+02:00"]


def test_a_file_that_only_links_to_its_data_says_so():
    assert "not followed" in refusal(kml("<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"))


def test_an_error_in_the_xml_names_its_line():
    body = '<wpt lat="1" lon="2"/>\n' * 3000 + '<wpt lat="1" lon="2"><name>a & b</name></wpt>'
    assert "on line 3002" in refusal(f'<?xml version="1.0"?>\n<gpx version="1.1">{body}</gpx>')
