"""The service over loopback HTTP: throughput, uploads and start-up."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

import httpx
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from scipy.spatial import cKDTree

from benchmarks import inputs
from benchmarks.inputs import MILLION, K
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, number, repeated
from tests.servers import ROOT, free_port, running_server

ANN = "/v1/datasets/uniform/ann"
LOAD_SECONDS, ROUNDS, BATCH = 2, 3, 1000

# wrk sends the bodies of a file in turn, one a line.
SCRIPT = """
local requests, turn = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
"""


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with running_server(folder / "data") as server:
            targets = list(_uploads(server, folder))
            if shutil.which("wrk"):
                targets += _throughput(server, folder)
            else:
                print("wrk is not installed, so throughput is left out.", file=sys.stderr)
            upload(server, "large", as_file(inputs.uniform(10 * MILLION), folder / "large.parquet"))
        targets += _starts(folder)
    return targets_table(targets)


def as_file(points, path):
    write = pyarrow.parquet.write_table if path.suffix == ".parquet" else pyarrow.csv.write_csv
    write(pa.table({"x": points[:, 0], "y": points[:, 1]}), path)
    return path


def upload(server, name, path):
    with path.open("rb") as content:
        server.http.put(f"/v1/datasets/{name}/file", content=content, timeout=900).raise_for_status()


def _uploads(server, folder):
    points = inputs.uniform()
    files = as_file(points, folder / "uniform.parquet"), as_file(points, folder / "uniform.csv")
    parquet, csv = (repeated(lambda path=path: upload(server, "uniform", path)) for path in files)
    peer = repeated(lambda: cKDTree(points))
    yield Target(
        "Parquet upload until queryable", duration(parquet), f"SciPy's build, {duration(peer)}", parquet / peer, 3
    )
    yield Target("CSV upload until queryable", duration(csv), "the row above", csv / parquet, 2)


def _requests_a_second(url, bodies, connections, folder):
    (folder / "load.lua").write_text(SCRIPT)
    (folder / "bodies").write_bytes(
        b"\n".join(orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY) for body in bodies)
    )
    load = ["wrk", "-t1", f"-c{connections}", f"-d{LOAD_SECONDS}s", "-s", "load.lua", url, "--", "bodies"]
    report = subprocess.check_output(load, cwd=folder, text=True)
    assert "Non-2xx" not in report and "Socket errors" not in report, report
    return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1])


@contextmanager
def _empty_route():
    port = free_port()
    process = subprocess.Popen([sys.executable, "-m", "benchmarks.empty_route", str(port)], cwd=ROOT)
    try:
        for _ in range(300):
            with suppress(httpx.TransportError):
                httpx.get(f"http://127.0.0.1:{port}/", trust_env=False)
                break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait()


def _throughput(server, folder):
    queries = [
        {"group": group, "weights": weights, "k": K} for group, weights in inputs.groups(inputs.uniform(), 5 * BATCH)
    ]
    batches = [{"queries": queries[start : start + BATCH]} for start in range(0, len(queries), BATCH)]
    with _empty_route() as empty_url:
        loads = [
            (server.url + ANN, queries, 16),
            (empty_url + ANN, queries, 16),
            (f"{server.url}{ANN}/batch", batches, 2),
        ]
        rounds = [[_requests_a_second(*load, folder) for load in loads] for _ in range(ROUNDS)]
    single, empty, batch = map(median, zip(*rounds, strict=True))
    batched = batch * BATCH
    return [
        Target(
            "Requests a second, one worker",
            number(single),
            f"empty route, {number(empty)}",
            100 * single / empty,
            85,
            False,
            "%",
        ),
        Target(
            "Queries a second, in batches of 1,000",
            number(batched),
            "the row above",
            batched / single,
            6,
            False,
        ),
    ]


def start_and_ask(data, dataset, env=None):
    """Seconds from launch until a first query has been answered."""
    began = time.perf_counter()
    with running_server(data, "--demo", env=env) as server:
        server.http.post(f"/v1/datasets/{dataset}/ann", json={"group": [[0.5, 0.5]]}).raise_for_status()
        return time.perf_counter() - began


def _starts(folder):
    first = start_and_ask(folder / "fresh", "airports", {"NEARFAR_KERNEL_CACHE": folder / "kernels"})
    later = median(start_and_ask(folder / "data", "large") for _ in range(5))
    return [
        Target("First start ever, until an answer", "", "", first, 30, unit="s"),
        Target("Later start, until an answer from 10 million points", "", "", later, 2, unit="s"),
    ]
