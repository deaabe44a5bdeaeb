import errno
from pathlib import Path

import pytest

from tests.api import SHOPS, refused, upload

ROUTES = [
    ("POST", "/v1/datasets/shops/ann", "max_query_bytes"),
    ("POST", "/v1/datasets/shops/ann/batch", "max_query_bytes"),
    ("PUT", "/v1/datasets/shops", "max_upload_bytes"),
    ("PATCH", "/v1/datasets/shops/points", "max_upload_bytes"),
    ("PUT", "/v1/datasets/shops/file", "max_upload_bytes"),
]


@pytest.mark.parametrize(("verb", "path", "limit"), ROUTES)
def test_a_body_is_refused_as_soon_as_it_passes_its_limit(serve, verb, path, limit):
    client = serve(**{limit: 2500})

    refused(client.request(verb, path, content=b" " * 2501), 413, f"NEARFAR_{limit.upper()}", "2,500")
    assert send_endless_body(client, verb, path) == (413, 3)
    assert send_endless_body(client, verb, path, (b"content-length", b"2501")) == (413, 0)


@pytest.mark.parametrize(("verb", "path"), sorted({route[:2] for route in ROUTES}))
def test_the_key_is_checked_before_the_body_is_read(serve, verb, path):
    assert send_endless_body(serve(api_key="secret"), verb, path) == (401, 0)


@pytest.mark.parametrize("opening", [b"[", b'{"points":'])
def test_deeply_nested_json_is_refused(client, opening):
    upload(client, "shops", SHOPS)

    refused(client.put("/v1/datasets/shops", content=b'{"points":' + opening * 100_000), 422, "Nested too deeply")
    refused(client.post("/v1/datasets/shops/ann", content=opening * 100_000), 422, "nested too deeply")


def test_countless_unknown_fields_get_a_short_answer(client):
    upload(client, "shops", SHOPS)
    response = client.post("/v1/datasets/shops/ann", json=dict.fromkeys(map(str, range(5000))))

    refused(response, 422, "thousands of unknown fields")


def test_a_byte_order_mark_before_json_is_passed_over(client):
    assert client.put("/v1/datasets/shops", content='{"points": [[1]]}'.encode("utf-8-sig")).status_code == 201


def test_only_the_file_route_takes_a_form(client):
    form = {"file": b'{"points": [[1]]}'}

    refused(client.put("/v1/datasets/shops", files=form), 422, "JSON object", "/file")
    assert client.put("/v1/datasets/shops/file", files=form).status_code == 201


def test_a_full_disk_during_an_upload_keeps_the_old_version(client, monkeypatch):
    upload(client, "shops", SHOPS)

    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", no_room)
        refused(client.put("/v1/datasets/shops/file", content=b"1,2\n"), 507)
    assert client.get("/v1/datasets/shops").json()["count"] == 6


def send_endless_body(client, verb, path, *headers):
    """The status, and how many chunks of 1,000 bytes the app took."""
    taken, sent = 0, []

    async def receive():
        nonlocal taken
        taken += 1
        return {"type": "http.request", "body": b" " * 1000, "more_body": taken < 100}

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": verb, "path": path, "query_string": b"", "headers": list(headers)}
    client.portal.call(client.app, scope, receive, send)
    return sent[0]["status"], taken
