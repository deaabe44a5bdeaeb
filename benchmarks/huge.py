"""Uploads from 1 to 50 million points: time, peak memory, restart and query time. Needs about 8 GB of memory."""

import re
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import inputs
from benchmarks.inputs import MILLION, K
from benchmarks.service import as_file, start_and_ask, upload
from benchmarks.timing import duration, once, table
from tests.servers import running_server


def _peak_bytes(server):
    """Linux's high-water mark of resident memory, mapped files included."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1])


def _row(count):
    with tempfile.TemporaryDirectory() as name:
        data, file = Path(name, "data"), as_file(inputs.uniform(count), Path(name, "points.parquet"))
        with running_server(data, "--demo") as server:
            taken, peak = once(lambda: upload(server, "huge", file)), _peak_bytes(server)
            queries = [
                {"group": group.tolist(), "weights": weights.tolist(), "k": K}
                for group, weights in inputs.groups(inputs.uniform(1000), 1000)
            ]
            took = median(server.http.post("/v1/datasets/huge/ann", json=query).json()["took_ms"] for query in queries)
        return [
            f"{count:,}",
            duration(taken),
            f"{peak / 1e9:.1f} GB",
            duration(start_and_ask(data, "huge")),
            duration(took / 1e3),
        ]


def run():
    header = ["Points", "Parquet upload", "Peak memory", "Restart, until an answer", "`ann`, `took_ms` over HTTP"]
    return table(header, [_row(millions * MILLION) for millions in (1, 10, 50)])
