"""Slow and stalled uploads."""

import io
import threading
import time

import pytest

from nearfar.app.errors import UnavailableError
from nearfar.app.store.bucket import Bucket

STALL_SECONDS = 0.5
CONTENT = bytes(range(256)) * 1024


@pytest.fixture
def upload(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr("nearfar.app.store.bucket._STALL_SECONDS", STALL_SECONDS)
    (tmp_path / "file").write_bytes(CONTENT)
    return lambda: Bucket(bucket.url).upload("file", tmp_path / "file")


def test_an_upload_that_flows_may_take_longer_than_the_stall_timeout(upload, bucket, object_store):
    def read_slowly(request, forward):
        if request.method == "PUT":
            body = b""
            while piece := request.stream.read(len(CONTENT) // 12):
                body += piece
                time.sleep(STALL_SECONDS / 4)
            request.environ["wsgi.input"] = io.BytesIO(body)

    object_store.fault = read_slowly
    upload()

    assert bucket.read("file") == CONTENT


@pytest.mark.parametrize("hanging", [("PUT", "HEAD"), ("PUT",)], ids=["the store", "one request"])
def test_an_upload_that_stalls_is_given_up_on(upload, object_store, monkeypatch, hanging):
    if "HEAD" not in hanging:
        monkeypatch.setattr("nearfar.app.store.bucket._SLOWEST_BYTES_PER_SECOND", 2 * len(CONTENT))
    over = threading.Event()
    object_store.fault = lambda request, forward: request.method in hanging and over.wait(20) and None

    try:
        with pytest.raises(UnavailableError):
            upload()
    finally:
        over.set()
