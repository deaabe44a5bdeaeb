"""Lazy answers over a real socket. `closest-pair` stands in for a query that has them."""

import socket
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import httpx
import numpy as np
import pytest
import uvicorn
from structlog.testing import capture_logs

from nearfar.app.answers.answer import Results
from nearfar.app.queries import pair_handlers
from nearfar.app.queries.query_table import QUERY_TYPES
from nearfar.app.routes import queries
from nearfar.app.server.main import create_app
from nearfar.app.settings import Settings
from tests.api import ARROW, CSV, SHOPS, refused, upload
from tests.servers import loopback_client

PAIRS = "/v1/datasets/shops/closest-pair"
FORMATS = ["application/json", CSV, ARROW]


def pairs(count):
    return Results(np.zeros((count, 2), int), {"distance": np.zeros(count)})


@pytest.fixture
def lazy_server(tmp_path, monkeypatch):
    @contextmanager
    def start(more, **settings):
        def handler(context, query):
            context.require_thread()
            return pair_handlers.closest_pair(context, query)._replace(more=more(context))

        monkeypatch.setattr(queries, "QUERY_TYPES", [replace(one, handler=handler) for one in QUERY_TYPES])
        app = create_app(Settings(data_dir=tmp_path, **settings))
        server = uvicorn.Server(uvicorn.Config(app, log_config=None))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            try:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}"
                with loopback_client(url) as client, capture_logs():  # A rendered traceback takes a second.
                    upload(client, "shops", SHOPS)
                    yield client
            finally:
                server.should_exit = True
                thread.join()

    return start


def test_a_stream_that_fails_midway_breaks_the_connection(lazy_server):
    def more(_):
        yield pairs(50_000)
        raise OSError

    with lazy_server(more) as client:
        for accept in FORMATS:
            with client.stream("POST", PAIRS, json={}, headers={"accept": accept}) as response:
                assert response.status_code == 200
                with pytest.raises(httpx.TransportError):
                    response.read()
        assert client.get("/healthz").is_success


def test_a_failure_before_anything_is_sent_is_a_problem(lazy_server):
    def more(context):
        context.check_size("k", 10**9, "max_k")
        yield pairs(1)

    with lazy_server(more) as client:
        for accept in FORMATS:
            refused(client.post(PAIRS, json={}, headers={"accept": accept}), 422, "NEARFAR_MAX_K")


def test_the_time_limit_bounds_each_wait_and_not_the_stream(lazy_server):
    waits = [0.15] * 10

    def more(context):
        for seconds in waits:
            time.sleep(seconds)
            context.check_time()
            yield pairs(1)

    with lazy_server(more, max_query_seconds=1) as client:
        assert len(client.post(PAIRS, json={}, headers={"accept": CSV}).text.splitlines()) == 12
        waits[1] = 1.3
        with pytest.raises(httpx.TransportError):
            client.post(PAIRS, json={}, headers={"accept": CSV})


def test_an_endless_answer_stops_when_its_client_leaves(lazy_server):
    closed = threading.Event()

    def more(_):
        try:
            while True:
                yield pairs(10_000)
        finally:
            closed.set()

    with lazy_server(more) as client:
        with client.stream("POST", PAIRS, json={}, headers={"accept": CSV}) as response:
            assert next(response.iter_lines()).startswith("a_id,")
        assert closed.wait(30)
