"""Against stand-ins that fail as a router, or a proxy in front of one, may."""

import threading
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest

from nearfar.app.travel.router import MAX_IN_FLIGHT
from tests.api import ask, ok, refused, upload
from tests.routers import stand_in, uniform_table, wait_for
from tests.servers import free_port, running_server

ANN = "/v1/datasets/places/ann"
QUERY = {"group": [[10, 50]], "travel": "car"}


def places(count):
    return {"points": np.linspace([10, 50], [10.1, 50.1], count).tolist(), "metric": "haversine"}


def works(request):
    return 200, uniform_table(request.path)


def changed(**fields):
    return lambda request: (200, uniform_table(request.path) | fields)


@pytest.fixture
def behind(serve):
    """An app whose mode `car` is served by `respond`, at an address with a password and a path."""
    with ExitStack() as running:

        def start(respond, count=2, **settings):
            url = running.enter_context(stand_in(respond)) if respond else f"http://127.0.0.1:{free_port()}"
            client = serve(routers=f"car={url.replace('//', '//me:hunter2@')}/osrm", **settings)
            upload(client, "places", places(count))
            return client

        yield start


FAULTS = {
    "down": (None, 503),
    "busy": (lambda _: (429, b""), 503),
    "down behind a proxy": (lambda _: (502, b"<h1>127.0.0.1 is down</h1>"), 503),
    "hangs up": (lambda _: None, 502),
    "a web page": (lambda _: (200, b"<html>"), 502),
    "a wrong password": (lambda _: (401, b"hunter2"), 502),
    "a list": (lambda _: (200, []), 502),
    "too much": (lambda _: (200, b" " * (5 << 20)), 502),
    "false gzip": (lambda _: (200, b"{}", ("Content-Encoding", "gzip")), 502),
    "an error code": (lambda _: (400, {"code": "NoSegment", "message": "127.0.0.1"}), 502),
    "an unknown code": (lambda _: (400, {"code": ["127.0.0.1"]}), 502),
    "always too big": (lambda _: (400, {"code": "TooBig"}), 502),
    "no times": (changed(durations=None), 502),
    "too few times": (changed(durations=[[1e5]]), 502),
    "text": (changed(durations=[["100000", 1e5]]), 502),
    "nested times": (changed(durations=[[[1e5], [1e5]]]), 502),
    "a negative time": (changed(durations=[[-60, 1e5]]), 502),
    "a huge time": (changed(durations=[[1e308, 1e5]]), 502),
    "no waypoints": (changed(destinations=[]), 502),
    "no distance to the road": (changed(sources=[{}]), 502),
    "a null distance": (changed(sources=[{"distance": None}]), 502),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_router_gives_an_error_that_names_the_mode_and_not_the_address(behind, fault, capfd):
    respond, status = FAULTS[fault]
    client = behind(respond)

    for response in client.post(ANN, json=QUERY), client.post(f"{ANN}/batch", json={"queries": [QUERY] * 2}):
        refused(response, status, "`car`")
        assert ("retry-after" in response.headers) == (status == 503)
        assert "127.0.0.1" not in response.text
        assert "hunter2" not in response.text + "".join(capfd.readouterr())
    assert ask(client, "places/ann", group=[[10, 50]])["metric"] == "haversine"


def test_the_address_gives_the_path_and_the_credentials(behind):
    seen = []
    ok(behind(lambda request: seen.append(request) or works(request)).post(ANN, json=QUERY))

    assert seen[0].path.startswith("/osrm/table/v1/")
    assert seen[0].headers["Authorization"] == f"Basic {b64encode(b'me:hunter2').decode()}"


def test_neither_a_redirect_nor_a_proxy_variable_leads_elsewhere(behind, monkeypatch):
    strayed = []
    with stand_in(lambda request: strayed.append(request) or works(request)) as elsewhere:
        client = behind(lambda request: (307, b"", ("Location", elsewhere + request.path)))
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, elsewhere)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        refused(client.post(ANN, json=QUERY), 502, "307")

    assert strayed == []


def test_a_connection_that_is_dropped_once_is_tried_again(behind):
    responders = iter([lambda _: None, works])

    assert ok(behind(lambda request: next(responders)(request)).post(ANN, json=QUERY))["work"] == 2


def test_a_slow_router_is_given_up_at_the_time_limit(behind):
    release = threading.Event()
    client = behind(lambda request: release.wait(60) and works(request), max_query_seconds=0.5)

    refused(client.post(ANN, json=QUERY), 503, "`car`", "NEARFAR_MAX_QUERY_SECONDS")
    refused(client.post(f"{ANN}/batch", json={"queries": [QUERY] * 9}), 503, "`car`")
    release.set()


def test_all_queries_together_keep_a_bounded_number_of_requests_in_flight(behind):
    arrived, release = [], threading.Event()
    client = behind(lambda request: arrived.append(request) or (release.wait(60) and works(request)), 1000)

    with ThreadPoolExecutor(3) as pool:
        answers = [pool.submit(client.post, ANN, json=QUERY | {"k": 500}) for _ in range(3)]
        wait_for(lambda: len(arrived) >= MAX_IN_FLIGHT)
        ask(client, "places/ann", group=[[10, 50]])  # The event loop is free.
        time.sleep(0.2)
        in_flight = len(arrived)
        release.set()

    assert in_flight == MAX_IN_FLIGHT
    assert [ok(answer.result())["work"] for answer in answers] == [1000] * 3


def test_a_stalled_router_leaves_threads_for_other_queries(behind):
    arrived, release = [], threading.Event()
    client = behind(lambda request: arrived.append(request) or (release.wait(60) and works(request)))

    with ThreadPoolExecutor(MAX_IN_FLIGHT) as pool:
        waiting = [pool.submit(client.post, f"{ANN}/batch", json={"queries": [QUERY]}) for _ in range(MAX_IN_FLIGHT)]
        wait_for(lambda: len(arrived) == MAX_IN_FLIGHT)
        try:
            ask(client, "places/ann/batch", queries=[{"group": [[10, 50]]}])
            assert not any(answer.done() for answer in waiting)
        finally:
            release.set()


def test_a_client_that_leaves_stops_the_requests(tmp_path):
    arrived, release = [], threading.Event()
    with (
        stand_in(lambda request: arrived.append(request) or (release.wait(60) and works(request))) as url,
        running_server(tmp_path, env={"NEARFAR_ROUTERS": f"car={url}"}) as server,
    ):
        server.http.put("/v1/datasets/places", json=places(5000)).raise_for_status()
        with pytest.raises(httpx.ReadTimeout):
            server.http.post(ANN, json=QUERY | {"k": 5000}, timeout=1)
        wait_for(lambda: 'status="499"' in server.http.get("/metrics").text)
        release.set()
        time.sleep(0.3)

    assert len(arrived) <= MAX_IN_FLIGHT  # The whole table takes 20.
