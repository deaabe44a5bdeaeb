import asyncio
import errno
import gzip
import json
from pathlib import Path

import pytest

from tests.api import LENIENT, SHOPS, ids, ok, refused, upload

GZIPPED = {"Content-Encoding": "gzip"} | LENIENT
PAIRS = "/v1/datasets/shops/closest-pair"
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


@pytest.mark.parametrize(("verb", "path"), [route[:2] for route in ROUTES if route[0] != "POST"])
def test_a_resumed_upload_is_refused_and_changes_nothing(client, verb, path):
    upload(client, "shops", SHOPS)
    tail = client.request(verb, path, content=b"3,4\n", headers={"Content-Range": "bytes 4-7/8"})

    refused(tail, 400, "Content-Range")
    assert client.get("/v1/datasets/shops").json()["version"] == 1


@pytest.mark.parametrize(("verb", "path"), [route[:2] for route in ROUTES])
def test_a_body_that_stops_arriving_is_a_408(serve, verb, path):
    async def stalling():
        yield b"{"
        await asyncio.Event().wait()

    assert send_chunks(serve(max_idle_seconds=0.05), verb, path, stalling()) == 408


def test_every_kind_of_body_may_be_gzipped(client):
    def send(verb, path, body):
        return ok(client.request(verb, path, content=gzip.compress(json.dumps(body).encode()), headers=GZIPPED))

    assert send("PUT", "/v1/datasets/shops/file", [[1, 2]])["count"] == 1
    assert send("PUT", "/v1/datasets/shops", SHOPS)["count"] == 6
    assert send("PATCH", "/v1/datasets/shops/points", {"delete": ["a"]})["count"] == 5
    assert ids(send("POST", "/v1/datasets/shops/ann", {"group": [[0, 0]]})["results"]) == ["b"]
    assert len(send("POST", f"{PAIRS}/batch", {"queries": [{}, {}]})["answers"]) == 2

    form = client.build_request("PUT", "/v1/datasets/shops/file", files={"file": b"1,2\n3,4\n"})
    headers = GZIPPED | {"Content-Type": form.headers["content-type"]}
    assert ok(client.put(form.url, content=gzip.compress(form.read()), headers=headers))["count"] == 2


@pytest.mark.parametrize("chunk_bytes", [1, 7, 1 << 20])
def test_gzip_is_read_across_members_and_chunks(client, chunk_bytes):
    upload(client, "shops", SHOPS)
    body = b"".join(map(gzip.compress, [b'{"k":', b" " * (1 << 17), b"", b"2}"]))

    async def chunks():
        for start in range(0, len(body), chunk_bytes):
            yield body[start : start + chunk_bytes]

    assert send_chunks(client, "POST", PAIRS, chunks()) == 200


@pytest.mark.parametrize(("verb", "path", "limit"), ROUTES)
def test_the_size_limit_holds_after_inflation(serve, verb, path, limit):
    response = serve(**{limit: 2500}).request(verb, path, content=gzip.compress(b" " * 2501), headers=GZIPPED)

    refused(response, 413, f"NEARFAR_{limit.upper()}")


def test_inflated_bytes_count_as_pending_and_other_requests_run_meanwhile(serve):
    client = serve(max_pending_bytes=1 << 20)
    upload(client, "shops", SHOPS)
    body = gzip.compress(b"{}" + b" " * (4 << 20))

    async def chunks():
        yield body

    async def two_at_once():
        return await asyncio.gather(*(status_of(client.app, "POST", PAIRS, chunks()) for _ in range(2)))

    assert sorted(client.portal.call(two_at_once)) == [200, 503]


def test_damaged_gzip_is_named(client):
    body = gzip.compress(json.dumps(SHOPS).encode())

    for path, verb in [("/v1/datasets/shops", "PUT"), (PAIRS, "POST")]:
        refused(client.request(verb, path, content=body[:-1], headers=GZIPPED), 422, "gzip", "cut short")
        refused(client.request(verb, path, content=body[:-8] + bytes(8), headers=GZIPPED), 422, "gzip", "damaged")


@pytest.mark.parametrize(("verb", "path"), [route[:2] for route in ROUTES])
def test_another_content_encoding_is_a_415(client, verb, path):
    response = client.request(verb, path, content=b"{}", headers={"Content-Encoding": "br"})

    refused(response, 415, "`br`", "gzip")
    assert response.headers["accept-encoding"] == "gzip"


@pytest.mark.parametrize("encoding", ["identity", "UTF-8", "gzip"])
def test_a_plain_body_is_read_despite_a_harmless_label(client, encoding):
    assert client.put("/v1/datasets/shops", json=SHOPS, headers={"Content-Encoding": encoding}).status_code == 201


def send_endless_body(client, verb, path, *headers):
    """The status, and how many chunks of 1,000 bytes the app took."""
    taken = 0

    async def chunks():
        nonlocal taken
        while taken < 100:
            taken += 1
            yield b" " * 1000

    return send_chunks(client, verb, path, chunks(), *headers), taken


def send_chunks(client, *request):
    return client.portal.call(status_of, client.app, *request)


async def status_of(app, verb, path, chunks, *headers):
    """Calls the app directly, since the test client would join the chunks."""
    sent, ended = [], False

    async def receive():
        nonlocal ended
        if ended:
            await asyncio.Event().wait()
        chunk = await anext(chunks, b"")
        ended = not chunk
        return {"type": "http.request", "body": chunk, "more_body": not ended}

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": verb, "path": path, "query_string": b"", "headers": list(headers)}
    await app(scope, receive, send)
    return sent[0]["status"]
