"""An upload can read nothing but itself. References here go to a scratch file, and to a server on loopback."""

import ctypes
import json
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from nearfar.app.errors import InvalidInputError
from tests.app.ingest.uploads import properties, read
from tests.app.ingest.writers import gis_file, gis_parts, zipped
from tests.servers import ROOT

SECRET = "<kml><Placemark><name>SECRET</name><Point><coordinates>1,2</coordinates></Point></Placemark></kml>"
PLACES = {"geometry": ["POINT (1 2)"]}
IN_OPEN = 0x20  # From sys/inotify.h.


@pytest.fixture
def server():
    """Its address, and the paths that it was asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}/secret.kml", asked
        http.shutdown()


@pytest.fixture
def secret(tmp_path):
    """A file, and a function that says whether any process has opened it."""
    if sys.platform != "linux":
        pytest.skip("inotify is Linux's")
    (path := tmp_path / "secret.kml").write_text(SECRET)
    libc = ctypes.CDLL(None)
    with os.fdopen(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0) as events:
        assert libc.inotify_add_watch(events.fileno(), bytes(path), IN_OPEN) >= 0
        yield path, lambda: bool(events.read(4096))


def geopackage_with(statement, folder):
    path = folder / "a.gpkg"
    path.write_bytes(gis_file("gpkg", places=PLACES))
    with sqlite3.connect(path) as database:
        database.executescript(statement)
    return path.read_bytes()


def references(path, url, folder):
    point = {"type": "Point", "coordinates": [1, 2]}
    mark = SECRET.replace("SECRET", "&x;")
    for target in str(path), url, f"/vsicurl/{url}":
        vrt = f"<OGRVRTDataSource><OGRVRTLayer name='secret'><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>"
        yield zipped({"a.shp": vrt + "</OGRVRTDataSource>"})
        yield f"<kml><Document><NetworkLink><Link><href>{target}</href></Link></NetworkLink></Document></kml>"
        table = f"""'table', 't', 't', 0, 'CREATE VIRTUAL TABLE t USING VirtualOGR("{target}")'"""
        view = "DROP TABLE places; CREATE VIEW places AS SELECT * FROM t; PRAGMA writable_schema = ON"
        yield geopackage_with(f"{view}; INSERT INTO sqlite_master VALUES ({table})", folder)
    for target in path.as_uri(), url:
        yield f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{target}">]>{mark}'
        crs = {"type": "link", "properties": {"href": target, "url": target}}
        yield json.dumps({"type": "Topology", "crs": crs, "objects": {"a": point}, "arcs": []})
    for definition in f"+init={path}:1", f"+proj=longlat +ellps=bessel +nadgrids={path}", str(path):
        yield json.dumps(point | {"crs": {"type": "name", "properties": {"name": definition}}})
    yield zipped(gis_parts("shp", {"places": PLACES}) | {"places.prj": f"+init={path}:1"})


def test_references_to_files_and_addresses_are_not_followed(secret, server, tmp_path):
    (path, was_opened), (url, asked) = secret, server
    for content in references(path, url, tmp_path):
        with suppress(InvalidInputError):
            assert "SECRET" not in str(properties(read(content).table))
        assert (was_opened(), asked) == (False, []), content[:200]
    path.read_text()
    assert was_opened()


@pytest.mark.parametrize(
    "definition",
    [
        "+init={}:1",
        "+proj=tmerc +ellps=bessel +nadgrids = {}",
        "+proj=tinshift +file={} +type=crs",
        'GEOGCS["a",DATUM["b",SPHEROID["c",6378137,298],EXTENSION["PROJ4_GRIDS","{}"]],UNIT["degree",0.01745]]',
    ],
)
def test_the_crs_option_names_no_file(definition, secret):
    path, was_opened = secret
    with pytest.raises(InvalidInputError, match="names no file"):
        read("x,y\n1,2\n", crs=definition.format(path))
    assert not was_opened()


# As in the child, which does without the imports of these packages.
EMPTY_PARENTS = """
import sys, types
for name in "nearfar", "nearfar.app", "nearfar.app.ingest":
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [name.replace(".", "/")]
"""


def output_of(code):
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout


def test_gdal_has_one_driver_and_no_http_even_without_landlock(server, tmp_path):
    url, asked = server
    crs = {"type": "link", "properties": {"href": url}}
    (tmp_path / "a.json").write_text(json.dumps({"type": "Feature", "crs": crs, "geometry": None, "properties": {}}))
    code = f"""
import contextlib, pyogrio
from nearfar.app.ingest.child.gdal_layer import restrict_gdal
restrict_gdal("GeoJSON")
for source in "{tmp_path}/a.json", "/vsicurl/{url}", "GeoJSON:{url}":
    with contextlib.suppress(pyogrio.errors.DataSourceError):
        pyogrio.read_info(source)
print(*pyogrio.list_drivers())
"""
    assert (output_of(EMPTY_PARENTS + code), asked) == ("GeoJSON\n", [])


def test_a_confined_process_has_only_its_folder(secret, server, tmp_path):
    if ctypes.CDLL(None).syscall(444, None, 0, 1) < 4:
        pytest.skip("This kernel has no Landlock for TCP")
    (folder := tmp_path / "own").mkdir()
    code = f"""
import os, urllib.request
from nearfar.app.ingest.child.sandbox import confine
os.chdir("{folder}")
confine(1 << 28)
direct = urllib.request.build_opener(urllib.request.ProxyHandler({{}}))
for attempt in lambda: open("a", "w"), lambda: open({str(secret[0])!r}), lambda: direct.open({server[0]!r}):
    try:
        print(bool(attempt()))
    except OSError as error:
        print("denied" if "denied" in str(error) else error)
"""
    assert (output_of(EMPTY_PARENTS + code).split(), server[1]) == (["True", "denied", "denied"], [])
    assert (folder / "a").exists()


def test_the_gis_libraries_are_not_imported_for_plain_files():
    code = """
import sys
from tests.app.ingest.uploads import read
read('lon,lat\\n1,2\\n'), read('{"type": "Point", "coordinates": [1, 2], "crs": {"name": "EPSG:4326"}}')
print(*{"pyogrio", "pyproj", "shapely", "python_calamine"} & set(sys.modules))
"""
    assert output_of(code) == "\n"
