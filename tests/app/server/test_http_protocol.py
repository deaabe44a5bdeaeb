"""Clients that stall, against a real server."""

import socket
import sys
import time
from contextlib import ExitStack
from functools import cache
from http.client import HTTPResponse

import pytest

from tests.servers import running_server

# An answer of 12 MB, which is more than a socket's buffers hold.
WORDY = {"points": [[row] for row in range(120)], "properties": [{"text": "a" * 100_000}] * 120}
READ_WORDY = b"GET /v1/datasets/wordy/points?limit=120 HTTP/1.1\r\nHost: localhost\r\n\r\n"
UPLOAD = b"PUT /v1/datasets/late/file HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8\r\nExpect: 100-continue\r\n\r\n"


@pytest.fixture(scope="module")
def start_server(tmp_path_factory):
    settings = {"NEARFAR_MAX_IDLE_SECONDS": 1.5, "NEARFAR_MAX_PENDING": 2}
    with ExitStack() as servers:

        @cache
        def start():
            one = servers.enter_context(running_server(tmp_path_factory.mktemp("data"), env=settings))
            one.http.put("/v1/datasets/wordy", json=WORDY).raise_for_status()
            return one

        yield start


@pytest.fixture
def server(start_server):
    """The tests share one until a test stops it."""
    yield (running := start_server())
    if running.process.poll() is None:
        running.http.delete("/v1/datasets/late")
    else:
        start_server.cache_clear()


@pytest.fixture
def send(server):
    with ExitStack() as connections:

        def connect_and_send(request):
            user = connections.enter_context(socket.socket())
            user.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
            user.settimeout(60)
            user.connect(("127.0.0.1", server.port))
            user.sendall(request)
            return user

        yield connect_and_send


def response_to(user):
    response = HTTPResponse(user)
    response.begin()
    return response


def test_stalled_uploads_give_their_places_back(server, send):
    stalled = [send(UPLOAD), send(UPLOAD)]
    assert all(b"100 Continue" in user.recv(1000) for user in stalled)

    for user in stalled:
        response = response_to(user)
        assert (response.status, b"NEARFAR_MAX_IDLE_SECONDS" in response.read(), user.recv(1)) == (408, True, b"")
    assert server.http.put("/v1/datasets/late/file", content=b"1,2\n").status_code == 201


def test_slow_and_idle_clients_keep_their_connections(server, send):
    probe = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    response_to(idle := send(probe)).read()
    download, upload = response_to(send(READ_WORDY)), send(UPLOAD)

    received = 0
    for byte in b"1,2\n3,4\n":  # In all, longer than the idle limit, and than uvicorn's own keep-alive of 5 s.
        time.sleep(0.7)
        upload.sendall(bytes([byte]))
        received += len(download.read(1 << 18))

    assert received + len(download.read()) > 12_000_000
    assert response_to(upload).status == 201
    idle.sendall(probe)
    assert response_to(idle).status == 200


@pytest.mark.skipif(sys.platform != "linux", reason="TCP_USER_TIMEOUT is Linux's")
def test_no_stalled_client_keeps_the_server_alive_after_sigterm(server, send):
    assert b"200 OK" in send(READ_WORDY).recv(100)
    assert b"200 OK" in send(READ_WORDY.replace(b"points?limit=120", b"file")).recv(100)
    send(b"GET /healthz HTTP/1.1\r\nHo")
    assert b"100 Continue" in send(UPLOAD).recv(1000)

    server.process.terminate()
    server.process.wait(30)
    assert '"event": "stopped"' in server.log
