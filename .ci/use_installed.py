"""Use each part of an installed nearfar once, from the folder of a project that has its own `app` and `engine`."""

import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import files, version
from pathlib import Path

import httpx

import engine
import nearfar

NEARFAR = Path(sys.executable).with_name("nearfar")
PROJECT = sys.argv[1]
LIBRARY = """
import app, engine, nearfar
assert app.OWNER == engine.OWNER == "user"
assert nearfar.PointSet([[0, 0], [5, 5]]).ann([[4, 4]]).rows.tolist() == [1]
"""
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
    for page in "/", "/docs", "/openapi.json", "/explorer/basemap.json.gz":
        http.get(page).raise_for_status()
    listed = json.loads(subprocess.check_output([NEARFAR, "datasets", "--url", url, "--json"]))
    assert [dataset["name"] for dataset in listed["datasets"]] == ["airports", "copy"]
    print(f"The installed service works: the fairest airport is {fairest[0]['id']}.")


assert Path(nearfar.__file__).is_relative_to(sys.prefix)
assert {file.parts[0] for file in files("nearfar") if file.suffix == ".py"} == {"nearfar", "engine"}
assert all(Path(package.__file__).with_name("py.typed").exists() for package in (engine, nearfar))
assert engine.__all__ == nearfar.__all__ and engine.PointSet is nearfar.PointSet
assert subprocess.check_output([NEARFAR, "--version"], text=True) == f"nearfar {version('nearfar')}\n"
subprocess.run([sys.executable, "-c", LIBRARY], cwd=PROJECT, check=True)
with socket.socket() as probe:
    probe.bind(("127.0.0.1", 0))
    port = probe.getsockname()[1]
with tempfile.TemporaryDirectory() as data, httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
    flags = ["--demo", "--workers", "2", "--port", str(port), "--data-dir", data]
    server = subprocess.Popen([sys.executable, "-m", "nearfar", "serve", *flags], cwd=PROJECT)
    try:
        wait_until_ready(http)
        use(http, str(http.base_url))
    finally:
        server.terminate()
        server.wait(60)
