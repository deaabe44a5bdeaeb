"""A mixed load of queries, batches, uploads and edits on a loopback server: `python -m benchmarks.soak`.

Each dataset has one writer, who keeps a copy of every recent version. Readers hold each answer to numpy's brute
force on the version that gave it. The run fails on an error status, a wrong or stale answer, or growing memory.
"""

import argparse
import io
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import httpx
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from nearfar import warm_up
from tests.brute import candidates, distances, tolerance
from tests.servers import running_server

QUERIES = ("ann", "afn", "ann-max", "group-knn", "reverse-nn", "closest-pair")
POINTS, EDITED, LASTING_IDS, KEPT_VERSIONS = 20_000, 50, 100, 200
READERS, BATCH, WRITE_PAUSE_SECONDS = 4, 8, 0.5
# Brute force takes far longer than the server. An answer that repeats one that was checked needs no second check.
REPEATS = 25
MOST_GROWTH = 0.05
LOW, HIGH = np.array([-180.0, -90.0]), np.array([180.0, 90.0])


class WrongAnswerError(Exception):
    pass


def require(holds, fault):
    if not np.all(holds):
        raise WrongAnswerError(fault)


class Content(NamedTuple):
    """One version of a dataset, in rising order of id."""

    ids: np.ndarray
    points: np.ndarray
    grades: np.ndarray

    @classmethod
    def random(cls, rng, ids):
        return cls(ids, rng.uniform(LOW, HIGH, (len(ids), 2)), rng.integers(10, size=len(ids)))

    def as_json(self):
        properties = [{"grade": grade} for grade in self.grades.tolist()]
        return {"ids": list(map(str, self.ids)), "points": self.points.tolist(), "properties": properties}

    def as_file(self, write):
        file = io.BytesIO()
        write(pa.table({"id": self.ids, "x": self.points[:, 0], "y": self.points[:, 1], "grade": self.grades}), file)
        return file.getvalue()

    def edited(self, upsert, delete):
        kept = ~np.isin(self.ids, [*upsert.ids, *delete])
        columns = [np.concatenate([old[kept], new]) for old, new in zip(self, upsert, strict=True)]
        return Content(*(column[np.argsort(columns[0])] for column in columns))

    def rows_of(self, results):
        ids = [int(result["id"]) for result in results]
        rows = np.searchsorted(self.ids, ids).clip(max=len(self.ids) - 1)
        require(self.ids[rows] == ids, "an id that this version lacks")
        require(self.points[rows].tolist() == [result["point"] for result in results], "wrong coordinates")
        require(self.grades[rows] == [result["properties"]["grade"] for result in results], "wrong properties")
        return rows


class Dataset:
    def __init__(self, name, metric):
        self.url, self.metric = f"/v1/datasets/{name}", metric
        self.latest = 0
        self._versions = {}
        self._written = threading.Condition()

    def content(self, version):
        """A reader can hear of a version before its writer does."""
        with self._written:
            require(self._written.wait_for(lambda: version in self._versions, 60), "a version that nobody wrote")
            return self._versions[version]

    def upload(self, http, rng):
        content = Content.random(rng, np.arange(POINTS))
        if write := rng.choice([None, pyarrow.csv.write_csv, pyarrow.parquet.write_table]):
            parameters = {"columns": "x,y", "metric": self.metric}
            self._record(http.put(f"{self.url}/file", params=parameters, content=content.as_file(write)), content)
        else:
            self._record(http.put(self.url, json=content.as_json() | {"metric": self.metric}), content)

    def edit(self, http, rng):
        old = self.content(self.latest)
        replaced, deleted = rng.choice(old.ids[LASTING_IDS:], (2, EDITED), replace=False)
        upsert = Content.random(rng, np.concatenate([replaced, old.ids[-1] + 1 + np.arange(EDITED)]))
        edit = {"upsert": upsert.as_json(), "delete": list(map(str, deleted))}
        self._record(http.patch(f"{self.url}/points", json=edit), old.edited(upsert, deleted))

    def _record(self, response, content):
        version = response.raise_for_status().json()["version"]
        with self._written:
            self.latest, self._versions[version] = version, content
            self._versions.pop(version - KEPT_VERSIONS, None)
            self._written.notify_all()


def random_query(rng, kind, metric):
    def sometimes():
        return rng.random() < 0.3

    centre = rng.uniform(LOW + 25, HIGH - 25)
    query = {"k": 1 if sometimes() else int(rng.integers(2, 10)), "metric": metric}
    if metric != "haversine":
        query["metric"] = str(rng.choice(["l1", "l2", "linf"]))
    # A box keeps brute force on pairs affordable.
    if kind == "closest-pair" or sometimes():
        query["within"] = {"min": (centre - 25).tolist(), "max": (centre + 25).tolist()}
    if sometimes():
        query["where"] = [{"field": "grade", "min": rng.uniform(0, 9)}]

    if kind == "reverse-nn":
        query |= {"id": str(rng.integers(LASTING_IDS))} if sometimes() else {"point": centre.tolist()}
    elif kind != "closest-pair":
        members = rng.integers(1, 9)
        query["group"] = (centre + rng.uniform(-25, 25, (members, 2))).tolist()
        if not sometimes():
            query["weights"] = rng.uniform(0.1, 2, members).tolist()
        if kind == "group-knn":
            query["aggregate"] = str(rng.choice(["sum", "max", "min"]))
            query["order"] = str(rng.choice(["nearest", "farthest"]))
    if sometimes():
        query["method"] = str(rng.choice(_methods(kind, query)))
    return query


def _methods(kind, query):
    """The methods that serve a query. Those past the first two build an index for each version."""
    methods, metric = ["tree", "scan"], query["metric"]
    if kind == "closest-pair":
        serves = query["k"] == 1 and metric != "haversine" and "where" not in query
        return ["candidate-pairs"] if serves else methods
    if "where" in query or "within" in query:
        return ["tree"] if kind == "reverse-nn" else methods
    if kind == "reverse-nn":
        return ["quadtree" if query["k"] == 1 else "tree"]  # A scan would measure every pair.
    if kind in ("ann", "afn") and metric in ("l1", "linf"):
        methods += ["skyline", "cell-sweep"]
    if kind == "ann-max" and "weights" not in query and metric != "haversine":
        methods += ["farthest-voronoi" if metric == "l2" else "dragging"]
    return methods


def check(kind, query, results, content):
    """Raise WrongAnswerError unless brute force agrees."""
    box = query.get("within")
    keep = content.grades >= query["where"][0]["min"] if "where" in query else None
    allowed = candidates(content.points, query["metric"], box and (box["min"], box["max"]), keep)
    said = np.array([result["distance"] for result in results])
    judge = {"closest-pair": _check_pairs, "reverse-nn": _check_reverse}.get(kind, _check_group)
    implied = {"afn": {"order": "farthest"}, "ann-max": {"aggregate": "max"}}.get(kind, {})
    judge(query | implied, results, said, content, allowed)


def _require_close(said, true, metric, fault):
    require(len(said) == len(true), "too few or too many results")
    require(np.abs(said - true) <= tolerance(true, metric), fault)


def _check_group(query, results, said, content, allowed):
    metric, rows = query["metric"], content.rows_of(results)
    terms = distances(content.points, query["group"], metric) * query.get("weights", 1)
    scores = getattr(np, query.get("aggregate", "sum"))(terms, axis=1)
    ranked = np.sort(scores[allowed])[:: -1 if query.get("order") == "farthest" else 1]
    require(allowed[rows].all() and len(set(rows)) == len(rows), "a point filtered out, or listed twice")
    _require_close(said, scores[rows], metric, "a wrong distance")
    _require_close(said, ranked[: query["k"]], metric, "not the best points, in order")


def _check_pairs(query, results, said, content, allowed):
    metric, points = query["metric"], content.points
    first, second = (content.rows_of([pair[end] for pair in results]) for end in "ab")
    lengths = distances(points[allowed], points[allowed], metric)[np.triu_indices(allowed.sum(), 1)]
    require(allowed[first] & allowed[second], "a point filtered out")
    _require_close(said, distances(points[first], points[second], metric).diagonal(), metric, "a wrong distance")
    _require_close(said, np.sort(lengths)[: query["k"]], metric, "not the closest pairs, in order")


def _check_reverse(query, results, said, content, allowed):
    metric, points, rows = query["metric"], content.points, content.rows_of(results)
    itself = content.ids == int(query.get("id", -1))
    reach = distances(points, points[itself] if "id" in query else [query["point"]], metric)[:, 0]

    # A few rivals around the query point rule out nearly every point, and only the rest meet them all.
    suspects = np.flatnonzero(allowed & ~itself)
    for rivals in np.argsort(reach)[: 8 * query["k"] + 8], np.arange(len(points)):
        nearer = distances(points[suspects], points[rivals], metric) < reach[suspects, None]
        suspects = suspects[(nearer & (suspects[:, None] != rivals) & ~itself[rivals]).sum(axis=1) < query["k"]]
    require(sorted(rows) == suspects.tolist(), "not the reverse neighbours")
    _require_close(said, reach[rows], metric, "a wrong distance")


class Load:
    """What the writers and readers do until the deadline. Each counts in a Counter of its own, and returns it."""

    def __init__(self, url, seconds):
        self.datasets = [Dataset("plane", "l2"), Dataset("globe", "haversine")]
        self.faults = []
        self._url = url
        self._deadline = time.monotonic() + seconds

    def run(self, step, seed):
        rng, tally = np.random.default_rng(seed), Counter()
        hooks = {"response": [lambda response: tally.update([response.status_code])]}
        with httpx.Client(base_url=self._url, timeout=120, trust_env=False, event_hooks=hooks) as http:
            while time.monotonic() < self._deadline and len(self.faults) < 100:
                try:
                    step(http, rng, tally)
                except httpx.HTTPStatusError as error:
                    self.faults.append(f"{error.request.url.path}: {error.response.text}")
                except (httpx.TransportError, WrongAnswerError) as error:
                    self.faults.append(repr(error))
        return tally

    def write(self, dataset, http, rng, tally):
        time.sleep(WRITE_PAUSE_SECONDS)
        if rng.random() < 0.25:
            dataset.upload(http, rng)
            tally["uploads"] += 1
        else:
            dataset.edit(http, rng)
            tally["edits"] += 1

    def read(self, http, rng, tally):
        dataset, kind, batched = rng.choice(self.datasets), str(rng.choice(QUERIES)), rng.random() < 0.1
        queries = [random_query(rng, kind, dataset.metric) for _ in range(BATCH if batched else 1)]
        url, body = f"{dataset.url}/{kind}", queries[0]
        if batched:
            url, body = f"{url}/batch", {"queries": queries}

        checked = [None] * len(queries)
        for _ in range(REPEATS):
            acknowledged = dataset.latest
            reply = http.post(url, json=body).raise_for_status().json()
            answers = reply["answers"] if batched else [reply]
            tally["batches" if batched else "queries"] += 1
            for position, (query, answer) in enumerate(zip(queries, answers, strict=True)):
                version, results = answer["version"], answer["results"]
                try:
                    require(acknowledged <= version == answers[0]["version"], "a stale version, or two in a batch")
                    if checked[position] != (version, results):
                        check(kind, query, results, dataset.content(version))
                        checked[position] = version, results
                        tally["brute"] += 1
                except WrongAnswerError as error:
                    tally["wrong"] += 1
                    raise WrongAnswerError(f"{error}: {url} {query} gave {answer}") from None


def resident_mib(server):
    main = psutil.Process(server.process.pid)
    return sum(process.memory_info().rss for process in [main, *main.children(recursive=True)]) / 2**20


def soak(server, seconds):
    """Returns the counts, the faults, and the server's median memory in each quarter of the run."""
    load, samples = Load(server.url, seconds), []
    for seed, dataset in enumerate(load.datasets):
        dataset.upload(server.http, np.random.default_rng([seed, 1]))
    steps = [partial(load.write, dataset) for dataset in load.datasets] + [load.read] * READERS
    with ThreadPoolExecutor(len(steps)) as pool:
        running = [pool.submit(load.run, step, seed) for seed, step in enumerate(steps)]
        while wait(running, seconds / 300).not_done:
            samples.append(resident_mib(server))
    tally = sum((one.result() for one in running), Counter())
    return tally, load.faults, [median(quarter) for quarter in np.array_split(samples or [0], 4) if len(quarter)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()

    warm_up(["all"])  # The server then loads its kernels, and the compiler's memory does not pass for a leak.
    with tempfile.TemporaryDirectory() as folder, running_server(Path(folder), "--workers", options.workers) as server:
        tally, faults, memory = soak(server, options.seconds)

    # The first quarter fills the caches and the allocator's pools.
    if not faults and memory[3] > memory[1] * (1 + MOST_GROWTH):
        faults.append(f"Memory grew by over {MOST_GROWTH:.0%} from the second quarter to the last.")
    statuses = sorted(key for key in tally if isinstance(key, int))
    rows = {
        "Single queries; batches": f"{tally['queries']:,}; {tally['batches']:,} of {BATCH}",
        f"Uploads of {POINTS:,} points; edits": f"{tally['uploads']:,}; {tally['edits']:,}",
        "Statuses": ", ".join(f"{tally[status]:,} × {status}" for status in statuses),
        "Answers checked by brute force; the rest repeated one of these": f"{tally['brute']:,}",
        "Wrong or stale answers": f"{tally['wrong']:,}",
        "Resident memory in each quarter, MiB": ", ".join(f"{quarter:.0f}" for quarter in memory),
    }
    print(f"| {options.seconds:g} s, `--workers {options.workers}` | |\n| --- | --- |")
    print("\n".join(f"| {name} | {value} |" for name, value in rows.items()))
    sys.exit("\n".join(fault[:2000] for fault in faults[:10]) or None)


if __name__ == "__main__":
    main()
