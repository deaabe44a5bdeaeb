"""Routers on loopback: the real OSRM, an oracle that asks it for the whole table, and a stand-in that misbehaves."""

import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np

from tests.servers import ROOT, environment, free_port, loopback_client

OSRM = ROOT / "deploy" / "osrm"
TOWN = ROOT / "docs" / "river-town.osm"


def prepare(map_file, folder, *profile):
    """It installs OSRM's programs if they are missing."""
    subprocess.run([OSRM, "prepare", map_file, folder, *profile], env=environment(PYTHON=sys.executable), check=True)
    return folder


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(holds, seconds=120):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def running_osrm(prepared, *options):
    """Gives its address."""
    port = free_port()
    process = subprocess.Popen([OSRM, "serve", prepared, str(port), *options])
    try:
        wait_for(lambda: is_listening(port) or process.poll() is not None)
        assert process.poll() is None
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


def write_grid(path, side, *, step=0.001, island=False):
    """A city of side² crossings from (10, 50) to the north-east, cut by a river that has a bridge at each end.

    Every tenth street is fast, and every third of the others is one-way. The island lies west of the first crossing.
    """
    nodes = {(x, y): 1 + x * side + y for x in range(side) for y in range(side)}
    ways = []
    for line in range(side):
        tags = {"highway": "primary" if line % 10 == 0 else "residential"}
        tags |= {"oneway": "yes"} if line % 10 and line % 3 == 1 and line < side - 1 else {}
        across = [nodes[x, line] for x in range(side)]
        banks = [across] if line in (0, side - 1) else [across[: side // 2], across[side // 2 :]]
        ways += [(way, tags) for way in [*banks, [nodes[line, y] for y in range(side)]]]
    if island:
        nodes |= {(-10, 0): side**2 + 1, (-10, 5): side**2 + 2}
        ways.append(([side**2 + 1, side**2 + 2], {"highway": "residential"}))
    lines = [f'<node id="{n}" lon="{10 + x * step:.6f}" lat="{50 + y * step:.6f}"/>' for (x, y), n in nodes.items()]
    for number, (way, tags) in enumerate(ways, 1):
        parts = [f'<nd ref="{node}"/>' for node in way] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
        lines.append(f'<way id="{number}">{"".join(parts)}</way>')
    path.write_text("\n".join(['<osm version="0.6">', *lines, "</osm>"]))
    return path


def raw_table(http, members, places):
    """One request, with its coordinates as plain text."""
    coordinates = ";".join(f"{x:.6f},{y:.6f}" for x, y in [*members, *places])
    indexes = list(map(str, range(len(members) + len(places))))
    sides = f"sources={';'.join(indexes[: len(members)])}&destinations={';'.join(indexes[len(members) :])}"
    return http.get(f"/table/v1/driving/{coordinates}?{sides}&generate_hints=false").raise_for_status().json()


def whole_table(url, members, places):
    """Door-to-door seconds, with a row for each place, and infinity where there is no route."""
    rows, step = [], min(500, 10_000 // len(members))
    with loopback_client(url) as http:
        for start in range(0, len(places), step):
            table = raw_table(http, members, places[start : start + step])
            for column, place in enumerate(table["destinations"]):
                trips = zip(table["durations"], table["sources"], strict=True)
                rows.append(
                    [
                        np.inf
                        if row[column] is None
                        else max(row[column], 0) + (one["distance"] + place["distance"]) / 1.4
                        for row, one in trips
                    ]
                )
    return np.array(rows)


def best_in_table(times, k=1, weights=None, aggregate="sum", quorum=None, min_distance=0, max_distance=1e300):
    """The k best (score, row)."""
    combine = {"sum": sum, "max": max, "min": min}[aggregate]
    terms = (times if weights is None else times * weights).tolist()
    scored = [(combine(sorted(row)[:quorum]), number) for number, row in enumerate(terms)]
    return sorted(pair for pair in scored if min_distance <= pair[0] <= max_distance)[:k]


def uniform_table(path, seconds=1e5):
    """A valid answer to a table request, in which every trip takes as long."""
    sides = {name: values[0].split(";") for name, values in parse_qs(urlsplit(path).query).items()}
    waypoints = {name: [{"distance": 0}] * len(sides[name]) for name in ("sources", "destinations")}
    return {"code": "Ok", "durations": [[seconds] * len(sides["destinations"])] * len(sides["sources"]), **waypoints}


@contextmanager
def stand_in(respond):
    """`respond(request)` gives (status, body) and perhaps headers, or None to drop the connection."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (response := respond(self)) is None:
                return
            status, body, *headers = response
            with suppress(ConnectionError):
                self.send_response(status)
                for header in headers:
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
