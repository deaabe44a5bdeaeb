import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import httpx
import psutil
import pytest

from tests.routers import OSRM, TOWN, is_listening, prepare, wait_for
from tests.servers import ROOT, environment, free_port


def test_a_map_is_prepared_again_only_when_it_changes(tmp_path):
    copy = tmp_path / "my town.osm"
    shutil.copy(TOWN, copy)

    def prepared_at():
        return (prepare(copy, tmp_path / "prepared") / "map.osrm.hsgr").stat().st_mtime_ns

    first = prepared_at()
    assert prepared_at() == first
    copy.write_text(TOWN.read_text().replace("residential", "tertiary"))
    assert prepared_at() > first


def test_a_missing_map_is_named(tmp_path):
    run = subprocess.run([OSRM, "prepare", "nowhere.osm.pbf", tmp_path], capture_output=True, text=True)

    assert (run.returncode, run.stderr) == (2, "There is no map file nowhere.osm.pbf.\n")


def roads_recipe(*options):
    """The shell command of `make roads`. When make is stopped, it signals that shell alone."""
    (recipe,) = (line for line in (ROOT / "Makefile").read_text().splitlines() if "deploy/roads" in line)
    recipe = recipe.replace("$(BIN)/python", shlex.quote(sys.executable)).replace("$(MAP)", str(TOWN))
    return ["sh", "-c", recipe.replace("$(ARGS)", shlex.join(map(str, options)))]


@pytest.mark.parametrize("stopped", ["script", "router"])
def test_roads_serves_nearfar_beside_osrm_on_loopback_and_both_end_together(tmp_path, stopped):
    port = free_port()
    command = roads_recipe("--port", port, "--data-dir", tmp_path / "data")
    script = psutil.Popen(command, cwd=ROOT, env=environment(PREPARED=tmp_path))
    try:
        wait_for(lambda: is_listening(port) or script.poll() is not None)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}/v1/datasets", trust_env=False, timeout=300) as http:
            http.put("/places", json={"points": [[10.03, 50], [10, 50]], "metric": "haversine"})
            answer = http.post("/places/ann", json={"group": [[10.02, 50]], "travel": "car"}).json()
        assert answer["results"][0]["id"] == "1"

        listeners, addresses = [], []
        for child in script.children():
            with suppress(psutil.NoSuchProcess):  # The script's `sleep`.
                if listening := [one.laddr.ip for one in child.net_connections() if one.status == "LISTEN"]:
                    listeners.append(child)
                    addresses += listening
        assert addresses == ["127.0.0.1"] * 2

        (router,) = (child for child in listeners if child.name() == "osrm-routed")
        (script if stopped == "script" else router).send_signal(signal.SIGTERM)
        assert script.wait(60) == (stopped == "router")
        assert not any(child.is_running() for child in listeners)
    finally:
        if script.poll() is None:
            script.terminate()
            script.wait(60)
