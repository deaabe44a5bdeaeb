"""Queries by travel time, against OSRM with its default limits, on a generated city."""

import tempfile
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from benchmarks.inputs import MILLION, K
from benchmarks.service import upload
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, once
from tests.routers import best_in_table, prepare, raw_table, running_osrm, whole_table, write_grid
from tests.servers import running_server

SIDE, STEP = 50, 0.002
CITY = [10, 50], [10 + SIDE * STEP, 50 + SIDE * STEP]
COUNTRY = [3, 45.5], [17, 54.5]  # 1,000 km square.
MEMBERS, PLACES, IN_CITY, GROUPS = 6, 500, 3000, 40


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepared = prepare(write_grid(folder / "city.osm", SIDE, step=STEP), folder / "city")
        with running_osrm(prepared) as url:
            return targets_table(measure(url, CITY, COUNTRY, folder))


def measure(url, city, country, folder):
    rng = np.random.default_rng(0)
    groups = rng.uniform(*city, (GROUPS, MEMBERS, 2)).round(6)
    places = rng.uniform(*city, (PLACES, 2)).round(6)
    million = np.vstack([rng.uniform(*city, (IN_CITY, 2)), rng.uniform(*country, (MILLION - IN_CITY, 2))]).round(6)
    with running_server(folder / "data", env={"NEARFAR_ROUTERS": f"car={url}"}) as server:
        for name, points in ("places", places), ("million", million):
            pyarrow.parquet.write_table(pa.table({"lon": points[:, 0], "lat": points[:, 1]}), folder / "points.parquet")
            upload(server, name, folder / "points.parquet")
        return [_beside_one_request(server, url, groups, places), _share_of_trips(server, url, groups, million)]


def _ask(server, name, group):
    query = {"group": group.tolist(), "k": K, "travel": "car"}
    return server.http.post(f"/v1/datasets/{name}/ann", json=query).raise_for_status().json()


def _check(answer, url, group, points):
    expected = [score for score, _ in best_in_table(whole_table(url, group, points), K)]
    np.testing.assert_allclose([result["distance"] for result in answer["results"]], expected, rtol=1e-9)


def _beside_one_request(server, url, groups, places):
    for group in groups:
        _check(_ask(server, "places", group), url, group, places)
    with httpx.Client(base_url=url, trust_env=False) as http:
        turns = [
            (once(lambda g=group: _ask(server, "places", g)), once(lambda g=group: raw_table(http, g, places)))
            for group in groups
        ]
    ours, raw = map(median, zip(*turns, strict=True))
    return Target(
        f"{MEMBERS} members, {PLACES} places",
        duration(ours),
        f"one raw table request, {duration(raw)}",
        ours / raw,
        1.2,
    )


def _share_of_trips(server, url, groups, points):
    answers = [_ask(server, "million", group) for group in groups]
    # The whole table would take minutes. A point outside this box is at least half a day's walk from the city.
    _check(answers[0], url, groups[0], points[(abs(points - groups[0][0]) < 1).all(axis=1)])
    most, whole = max(answer["work"] for answer in answers), MEMBERS * len(points)
    ours = f"at most {most:,} trips; a median of {duration(median(one['took_ms'] for one in answers) / 1000)}"
    what = f"A million points, {IN_CITY:,} of them in the city"
    return Target(what, ours, f"the whole table, {whole:,} trips", 100 * most / whole, 3, unit="%")
