"""Serve the demo with the `nearfar` command beside this interpreter, and use each of its parts once."""

import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx

import engine

NEARFAR = Path(sys.executable).with_name("nearfar")
FRIENDS = [[-9.14, 38.72], [10.75, 59.91], [23.73, 37.98]]


def wait_until_ready(http):
    for _ in range(1200):
        with suppress(httpx.TransportError):
            if http.get("/readyz").is_success:
                return
        time.sleep(0.25)
    raise SystemExit("The server never became ready.")


def use(http, url):
    airports = "/v1/datasets/airports"
    fairest, by_scan = (
        http.post(f"{airports}/ann-max", json={"group": FRIENDS, "method": method}).json()["results"]
        for method in ("auto", "scan")
    )
    assert fairest == by_scan != []
    copy = http.put("/v1/datasets/copy/file", content=http.get(f"{airports}/file").content).json()
    assert copy["count"] == http.get(airports).json()["count"]
    for page in "/", "/docs", "/openapi.json":
        http.get(page).raise_for_status()
    listed = json.loads(subprocess.check_output([NEARFAR, "datasets", "--url", url, "--json"]))
    assert [dataset["name"] for dataset in listed["datasets"]] == ["airports", "copy"]
    print(f"The installed service works: the fairest airport is {fairest[0]['id']}.")


assert Path(engine.__file__).is_relative_to(sys.prefix)
with socket.socket() as probe:
    probe.bind(("127.0.0.1", 0))
    port = probe.getsockname()[1]
with tempfile.TemporaryDirectory() as data, httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
    server = subprocess.Popen([NEARFAR, "serve", "--demo", "--port", str(port), "--data-dir", data])
    try:
        wait_until_ready(http)
        use(http, str(http.base_url))
    finally:
        server.terminate()
        server.wait(60)
