"""`nearfar import` under a memory cap of half the stored size, then queries and an edit under the same cap.

`python -m benchmarks.importing 20` runs it on 20 million points. It needs about 130 bytes of disk for each point.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy.spatial.distance import cdist

from benchmarks import checks, inputs
from benchmarks.inputs import MILLION, K
from benchmarks.memory_cap import drop_from_page_cache, memory_cap
from benchmarks.timing import duration, once, table
from tests.servers import ROOT, Server, environment

POINTS = 200 * MILLION
_FILE_PIECES, _PILOT_POINTS, _STRIP_POINTS = 10, 3 * MILLION, 20 * MILLION
_QUERIES, _CHECKED = 400, 2
_BOX_SIDE = 0.05
_URL = "/v1/datasets/imported"


def _pieces(count):
    """Each piece's first row and its points, which are the same every time."""
    for start in range(0, count, MILLION):
        yield start, inputs.generator("import", start).random((min(MILLION, count - start), 2))


def _write_input(folder, count):
    folder.mkdir()
    schema = pa.schema({"id": pa.string(), "x": pa.float64(), "y": pa.float64(), "rank": pa.int64()})
    writer = None
    for number, (start, points) in enumerate(_pieces(count)):
        if number % _FILE_PIECES == 0:
            if writer:
                writer.close()
            writer = pq.ParquetWriter(folder / f"{number:05}.parquet", schema, use_dictionary=["rank"])
        rows = np.arange(start, start + len(points))
        ids = pc.binary_join_element_wise("p", pc.utf8_lpad(pa.array(rows).cast(pa.string()), 10, "0"), "")
        writer.write_table(pa.table([ids, *points.T, rows % 1000], schema=schema))
    writer.close()
    drop_from_page_cache(folder)
    return folder


def _import(source, data, cap=None):
    command = [sys.executable, "-m", "nearfar", "import", "imported", source, "--metric", "l2", "--data-dir", data]
    env = environment(**cap.variables if cap else {})
    with subprocess.Popen(command, cwd=ROOT, env=env, stdout=subprocess.DEVNULL) as process:
        if cap:
            cap.apply(process)
    assert process.returncode == 0, f"The import ended with {process.returncode}."


def _bytes_in(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _stored_bytes_per_point():
    """From a small import with no cap, which also compiles the kernels."""
    with tempfile.TemporaryDirectory() as name:
        _import(_write_input(Path(name, "input"), _PILOT_POINTS), Path(name, "data"))
        return _bytes_in(Path(name, "data", "versions")) / _PILOT_POINTS


# The brute force. It holds one piece at a time, and the points that it has kept.


def _inside(count, low, high):
    rows, kept = [], []
    for start, points in _pieces(count):
        x, y = points.T
        inside = np.flatnonzero((x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1]))
        rows.append(start + inside)
        kept.append(points[inside])
    return np.concatenate(rows), np.concatenate(kept)


def _check_ann(count, query, results):
    best = [checks.scan(points, "ann", "l2", query["group"], query["weights"]) for _, points in _pieces(count)]
    checks.agree([one["distance"] for one in results], np.sort(np.concatenate(best))[:K])


def _check_reverse_nn(count, query, results):
    """Only the nearest point in each 60° sector round the site can have the site as its nearest neighbour."""
    site, reach = np.array(query["point"]), 10 / math.sqrt(count)
    rows, points = _inside(count, site - 2 * reach, site + 2 * reach)
    to_site, between = np.linalg.norm(points - site, axis=1), cdist(points, points)
    np.fill_diagonal(between, np.inf)
    sectors = np.arctan2(*(points - site).T) // (np.pi / 3)
    assert len(set(sectors[to_site <= reach])) == 6
    won = rows[(to_site <= reach) & (to_site <= between.min(axis=1))]
    assert sorted(int(one["id"][1:]) for one in results) == won.tolist()


def _check_closest_pair(count, query, results):
    """A strip at a time. Strips overlap by the claimed distance, so any closer pair lies in one of them."""
    low, high = query["within"].values() if "within" in query else ([0, 0], [1, 1])
    claimed, best = results[0]["distance"], math.inf
    strips = math.ceil(count * math.prod(np.subtract(high, low)) / _STRIP_POINTS)
    edges = np.linspace(low[0], high[0], strips + 1)
    for left, right in zip(edges, np.minimum(edges[1:] + claimed, high[0]), strict=False):
        _, points = _inside(count, (left, low[1]), (right, high[1]))
        x, y = points[np.argsort(points[:, 0])].T.copy()
        for step in range(1, len(x)):
            if (across := x[step:] - x[:-step]).min() >= best:
                break
            best = min(best, np.hypot(across, y[step:] - y[:-step]).min())
    checks.agree([claimed], [best])


def _workloads():
    """A label, a route, the queries and their check."""
    rng = inputs.generator("import queries")
    groups = [
        {"group": g.tolist(), "weights": w.tolist(), "k": K} for g, w in inputs.groups(inputs.uniform(1000), _QUERIES)
    ]
    sites = [{"point": site} for site in rng.uniform(0.05, 0.95, (_QUERIES, 2)).tolist()]
    corners = rng.uniform(0, 1 - _BOX_SIDE, (_QUERIES, 2))
    boxes = [{"within": {"min": low.tolist(), "max": (low + _BOX_SIDE).tolist()}} for low in corners]
    return [
        ("`ann`", "ann", groups, _check_ann),
        ("`reverse-nn`", "reverse-nn", sites, _check_reverse_nn),
        (f"`closest-pair` in a box of side {_BOX_SIDE}", "closest-pair", boxes, _check_closest_pair),
        ("`closest-pair` of all the points", "closest-pair", [{}] * 2, _check_closest_pair),
    ]


def _timed(server, method, path, body):
    began = perf_counter()
    response = server.http.request(method, _URL + path, json=body, timeout=None)
    assert response.is_success, response.text
    return perf_counter() - began, response.json()


def _serve(data, cap, route, requests):
    """The time and answer of each request to a new server, which starts with nothing in the page cache."""
    drop_from_page_cache(data)
    server = Server(data, env=cap.variables | {"NEARFAR_MAX_QUERY_SECONDS": 3600})
    try:
        cap.apply(server.process)
        server.wait_until("/readyz")
        return [_timed(server, "PATCH" if route == "points" else "POST", f"/{route}", body) for body in requests]
    finally:
        server.stop()


def _times(outcomes):
    """By the second half, nearly every shard has been opened and verified."""
    times = [seconds for seconds, _ in outcomes]
    return [duration(times[0]), duration(median(times[len(times) // 2 :])), duration(max(times[1:]))]


def _gigabytes(size):
    return f"{size / 1e9:.2f} GB"


def run(count=POINTS):
    limit = int(_stored_bytes_per_point() * count / 2)
    with tempfile.TemporaryDirectory() as name:
        source, data = _write_input(Path(name, "input"), count), Path(name, "data")
        with memory_cap(limit) as cap:
            taken = once(lambda: _import(source, data, cap))
        shards = len(list(data.glob("versions/imported/shards/*"))) or 1
        sizes = _bytes_in(source), _bytes_in(data / "versions"), limit, cap.peak
        summary = [f"{count:,}", shards, duration(taken), *map(_gigabytes, sizes)]

        rows = []
        for label, route, queries, check in _workloads():
            with memory_cap(limit) as cap:
                twice = _serve(data, cap, route, [query for query in queries for _ in range(2)])
            outcomes, repeated = twice[::2], median(seconds for seconds, _ in twice[1::2])
            for query, (_, answer) in zip(queries[: _CHECKED if queries[0] else 1], outcomes, strict=False):
                check(count, query, answer["results"])
            rows.append([label, *_times(outcomes), duration(repeated), _gigabytes(cap.peak)])
        spots = inputs.generator("import edits").random((5, 2)).tolist()
        edits = [{"upsert": {"points": [spot], "ids": [f"new{number}"]}} for number, spot in enumerate(spots)]
        with memory_cap(limit) as cap:
            outcomes = _serve(data, cap, "points", edits)
        assert outcomes[-1][1]["count"] == count + len(edits)
        rows.append(["Adding one point", *_times(outcomes), "", _gigabytes(cap.peak)])
    return "\n\n".join(
        [
            table(
                ["Points", "Shards", "Import", "Parquet", "Stored", "Memory cap", "Peak anonymous memory"], [summary]
            ),
            table(
                [
                    "Over HTTP, under the same cap",
                    "First",
                    "Median of the second half",
                    "Slowest after the first",
                    "Repeated at once",
                    "Peak anonymous memory",
                ],
                rows,
            ),
            f"The cap is {cap.kind}.",
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", type=int, help="how many million points to import")
    print(run(parser.parse_args().millions * MILLION))
