import json
import re
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from tests.app.cli.support import Terminal
from tests.servers import ROOT, environment, free_port, running_server

KEY = "a-secret-key"


def run(*arguments, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, env=environment(**variables), capture_output=True, text=True, timeout=120)


def test_the_command_starts_without_its_heavy_libraries():
    loaded = run("-c", "import sys, nearfar.app.cli; print(*sys.modules)").stdout.split()

    assert "nearfar.app.cli" in loaded
    assert not {"numba", "numpy", "pyarrow", "fastapi", "uvicorn", "pydantic"} & set(loaded)


def test_the_engine_is_not_imported_before_a_worker_starts():
    modules = "nearfar.app.cli, nearfar.app.logs, nearfar.app.server.http_protocol"
    loaded = run("-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()

    assert "nearfar.app.settings" in loaded
    assert not {"nearfar.engine", "numba"} & set(loaded)


def test_a_bad_setting_is_named_in_one_line():
    result = run("-m", "nearfar", "serve", NEARFAR_MAX_K="many")

    assert result.returncode == 2
    assert re.fullmatch("NEARFAR_MAX_K: .*integer\n", result.stderr)


def test_an_unusable_data_folder_is_reported_without_a_traceback(tmp_path):
    (tmp_path / "file").touch()
    result = run("-m", "nearfar", "serve", "--data-dir", tmp_path / "file")

    assert result.returncode != 0
    assert "--data-dir" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    variables = {"NEARFAR_API_KEY": KEY, "NEARFAR_WORKERS": "5"}
    with running_server(tmp_path_factory.mktemp("data"), "--workers", "2", "--demo", env=variables) as server:
        yield server


def test_workers_load_the_demo_once_and_add_up_their_metrics(server):
    def metrics():
        return server.http.get("/metrics", headers={"Connection": "close"}).text

    server.wait_for_log('"event": "ready"', times=2)
    for _ in range(40):
        answer = server.http.post("/v1/datasets/airports/closest-pair", json={}, headers={"Connection": "close"})
        assert answer.json()["version"] == 1

    assert re.findall(r'nearfar_query_seconds_count{.*"closest-pair".*} (.*)', metrics()) == ["40.0"]
    assert len(re.findall("nearfar_resident_bytes{pid=", metrics())) == 2


def test_logs_are_json_lines_with_request_ids_and_no_keys(server):
    response = httpx.get(f"{server.url}/v1/a%0Ab", headers={"Authorization": f"Bearer {KEY}!"}, trust_env=False)
    server.wait_for_log(response.headers["x-request-id"])

    events = {event.get("request_id"): event for event in map(json.loads, server.log.splitlines())}
    logged = events[response.headers["x-request-id"]]
    assert (logged["status"], logged["path"]) == (401, "/v1/a%0Ab")
    assert KEY not in server.log


def test_a_search_ends_when_its_client_hangs_up(server):
    slow = {"group": [[x / 1000, 0] for x in range(100_000)], "method": "scan"}
    with pytest.raises(httpx.ReadTimeout):
        server.http.post(
            "/v1/datasets/airports/ann/batch", json={"queries": [slow] * 3}, timeout=httpx.Timeout(60, read=0.5)
        )

    server.wait_for_log('"status": 499')


def test_sigterm_lets_a_running_upload_finish(tmp_path):
    head = (
        b"PUT /v1/datasets/late/file HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8\r\nExpect: 100-continue\r\n\r\n"
    )
    with running_server(tmp_path) as server, socket.create_connection(("127.0.0.1", server.port), 60) as user:
        user.sendall(head)
        assert b"100 Continue" in user.recv(1000)
        server.process.terminate()
        server.wait_until_closed()

        user.sendall(b"1,2\n3,4\n")
        assert b"201 Created" in user.recv(1000)
        server.process.wait(60)


def test_head_leaves_the_connection_fit_for_the_next_request(server):
    path = "/v1/datasets/airports/file"
    head, get = server.http.head(path), server.http.get(path)

    assert (head.status_code, head.headers["etag"]) == (200, get.headers["etag"])
    assert head.extensions["network_stream"] is get.extensions["network_stream"]


SLOW_START = """
import time, nearfar.app.server.service as service, nearfar.app.server.terminal as terminal, nearfar.app.cli
service.QUIET_START_SECONDS = terminal.QUIET_START_SECONDS = 0
def warm_up(progress):
    for done in range(1, 3):
        progress(done, 2), time.sleep(0.6)
service.warm_up = warm_up
nearfar.app.cli.main()
"""


def test_a_terminal_shows_a_bar_then_the_explorer_and_a_command_that_works(tmp_path):
    port = free_port()
    with Terminal("serve", "--demo", "--port", port, "--data-dir", tmp_path, program=("-c", SLOW_START)) as terminal:
        shown = terminal.read_until("37.98\r\n")
        url, command = re.search(r"export NEARFAR_URL=(\S+)\s+nearfar (.*)", shown).groups()
        assert "LIMW" in run("-m", "nearfar", *command.split(), "--where", "has_iata=true", NEARFAR_URL=url).stdout

    assert re.search(rf"(?s)\[#{{12}}-{{12}}\]  50%.*The explorer is at http://127.0.0.1:{port}/", shown)
    assert "preparing kernels" not in shown


def test_several_workers_welcome_once_and_stop_when_their_supervisor_is_killed(tmp_path):
    flags = ["--workers", 2, "--port", port := free_port(), "--data-dir", tmp_path]
    with Terminal("serve", *flags, TMPDIR=tmp_path) as terminal:
        terminal.read_until("ready", times=2)
        terminal.read_until("nearfar upload")
        workers = psutil.Process(terminal.process.pid).children()
        terminal.process.kill()
        _, survivors = psutil.wait_procs(workers, timeout=30)
        for worker in survivors:
            worker.kill()
        shown = terminal.read_all()

    assert (shown.count("The explorer is at"), shown.count("stopped")) == (1, 2)
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", port)) != 0
