"""Uploads of GIS, Arrow, ods and zip files: a GeoPackage beside pyogrio alone, and growth with the number of rows."""

import io
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import orjson
import psutil
import pyarrow as pa
import pyarrow.csv
import pyogrio
import shapely

from benchmarks.inputs import MILLION
from benchmarks.service import upload
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, number, once, repeated, table
from tests.app.ingest.writers import arrow_file, gis_file, ods, zipped
from tests.servers import running_server


def _columns(count):
    rng = np.random.default_rng(0)
    return {
        "lon": rng.uniform(-180, 180, count).round(6),
        "lat": rng.uniform(-80, 80, count).round(6),
        "name": [f"place {row}" for row in range(count)],
        "size": rng.integers(1000, size=count),
    }


def _rows(columns):
    return zip(*(column.to_pylist() for column in pa.table(columns).columns), strict=True)


def _gis(kind):
    def write(columns):
        geometry = shapely.points(columns["lon"], columns["lat"])
        return gis_file(kind, places={"name": columns["name"], "size": columns["size"], "geometry": geometry})

    return write


def _topojson(columns):
    geometries = [
        {"type": "Point", "coordinates": [lon, lat], "properties": {"name": name, "size": size}}
        for lon, lat, name, size in _rows(columns)
    ]
    objects = {"places": {"type": "GeometryCollection", "geometries": geometries}}
    return orjson.dumps({"type": "Topology", "objects": objects, "arcs": []})


def _zipped_csv(columns):
    output = io.BytesIO()
    pyarrow.csv.write_csv(pa.table(columns), output)
    return zipped({"places.csv": output.getvalue()})


WRITERS = {
    "GeoPackage": _gis("gpkg"),
    "Zipped Shapefile": _gis("shp"),
    "FlatGeobuf": _gis("fgb"),
    "KML": _gis("kml"),
    "KMZ": lambda columns: zipped({"doc.kml": _gis("kml")(columns)}),
    "GPX": _gis("gpx"),
    "TopoJSON": _topojson,
    "Arrow": lambda columns: arrow_file(columns, compression="lz4"),
    "ods": lambda columns: ods([list(columns), *_rows(columns)]),
    "Zipped CSV": _zipped_csv,
}


def _resident_bytes(process):
    try:
        # Between fork and exec, a child shows its parent's memory as its own.
        children = [child for child in process.children() if child.cmdline() != process.cmdline()]
        return sum(one.memory_info().rss for one in (process, *children))
    except psutil.Error:
        return 0


def _measure(file, count):
    """One upload to a fresh server: seconds, CPU seconds, and the peak of memory above the idle server's."""
    with tempfile.TemporaryDirectory() as data, running_server(data) as server:
        server.http.put("/v1/datasets/first", json={"points": [[0, 0]], "metric": "haversine"}).raise_for_status()
        process, done = psutil.Process(server.process.pid), threading.Event()
        sizes, cpu = [_resident_bytes(process)], sum(process.cpu_times()[:4])

        def watch():
            while not done.wait(0.02):
                sizes.append(_resident_bytes(process))

        threading.Thread(target=watch, daemon=True).start()
        try:
            taken = once(lambda: upload(server, "places", file))
        finally:
            done.set()
        assert server.http.get("/v1/datasets/places").json()["count"] == count
        return np.array([taken, sum(process.cpu_times()[:4]) - cpu, max(sizes) - sizes[0]])


def _growth(name, file):
    costs = []
    for count in MILLION // 10, MILLION:
        file.write_bytes(WRITERS[name](_columns(count)))
        costs.append(_measure(file, count))
    taken, cpu, memory = costs[1]
    growth = (f"{number(ratio)} ×" for ratio in costs[1] / costs[0])
    return [
        name,
        f"{file.stat().st_size / 1e6:,.0f} MB",
        duration(taken),
        duration(cpu),
        f"{memory / 1e9:.2f} GB",
        *growth,
    ]


def _beside_pyogrio(file):
    file.write_bytes(WRITERS["GeoPackage"](_columns(MILLION)))
    with tempfile.TemporaryDirectory() as data, running_server(data) as server:
        ours = repeated(lambda: upload(server, "places", file))
    script = [sys.executable, "-c", "import sys, pyogrio; pyogrio.read_arrow(sys.argv[1])", file]
    peers = {
        "`pyogrio.raw.read`": lambda: pyogrio.raw.read(file),
        "A script that calls `pyogrio.read_arrow`": lambda: subprocess.run(script, check=True),
        "`pyogrio.read_arrow`, already imported": lambda: pyogrio.read_arrow(file),
    }
    for name, read in peers.items():
        peer = repeated(read)
        yield Target("GeoPackage upload until queryable", duration(ours), f"{name}, {duration(peer)}", ours / peer, 3)


def run():
    with tempfile.TemporaryDirectory() as folder:
        targets = targets_table(list(_beside_pyogrio(Path(folder, "places.gpkg"))))
        rows = [_growth(name, Path(folder, "file")) for name in WRITERS]
    header = ["A million rows", "File", "Upload", "CPU", "Memory", "Growth of time", "of CPU", "of memory"]
    return f"{targets}\n\n{table(header, rows)}"
