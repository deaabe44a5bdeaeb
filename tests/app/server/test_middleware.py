import pytest

from tests.api import SCHEMA, SHOPS, refused, upload

WRITER, READER = {"Authorization": "Bearer write-me"}, {"Authorization": "bearer read-me"}
GUARDED = [
    (verb.upper(), path.format(name="shops"))
    for path, verbs in SCHEMA["paths"].items()
    for verb in verbs
    if path not in ("/healthz", "/readyz")
]


@pytest.fixture
def keyed(serve):
    return serve(api_key="write-me", read_key="read-me")


@pytest.mark.parametrize("authorization", ["", "Bearer", "Bearer write-m", "Basic write-me", b"Bearer \xff"])
def test_with_a_key_set_no_route_answers_without_it(keyed, authorization):
    for verb, path in GUARDED:
        response = keyed.request(verb, path, headers={"Authorization": authorization})
        refused(response, 401, "key")
        assert response.headers["www-authenticate"] == "Bearer"
    assert all(keyed.get(path).is_success for path in ("/healthz", "/readyz", "/docs", "/openapi.json", "/"))


def test_the_read_key_reads_and_asks_but_does_not_write(keyed):
    assert keyed.put("/v1/datasets/shops", json=SHOPS, headers=WRITER).status_code == 201

    for verb, path in GUARDED:
        status = keyed.request(verb, path, headers=READER).status_code
        assert status == {"GET": 200, "POST": 422}.get(verb, 403), (verb, path)


def test_a_read_key_alone_makes_the_server_read_only(serve):
    client = serve(read_key="read-me")

    refused(client.delete("/v1/datasets/shops", headers=READER), 403, "read key")
    refused(client.delete("/v1/datasets/shops", headers={"Authorization": "Bearer "}), 401)


def test_with_no_key_only_loopback_names_are_served(client):
    for host in ("localhost", "LOCALHOST:8000", "127.0.0.1:8000", "[::1]:8000", "[::1]"):
        assert client.get("/v1/datasets", headers={"Host": host}).is_success
    for host in ("site.example", "localhost.site.example", "127.0.0.1.site.example:8000", ""):
        refused(client.get("/v1/datasets", headers={"Host": host}), 403, "NEARFAR_ALLOWED_HOSTS")
    assert client.get("/healthz", headers={"Host": "site.example"}).is_success


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"allow_keyless": True}, 200),
        ({"api_key": "write-me"}, 200),
        ({"allowed_hosts": "other.example, Site.Example"}, 200),
        ({"allow_keyless": True, "allowed_hosts": "localhost"}, 403),
    ],
)
def test_the_operator_decides_about_other_hosts(serve, settings, status):
    response = serve(**settings).get("/v1/datasets", headers=WRITER | {"Host": "site.example:80"})

    assert response.status_code == status


def test_cors_is_off_until_origins_are_set(client):
    response = client.get("/v1/datasets", headers={"Origin": "https://app.example"})

    assert "access-control-allow-origin" not in response.headers


def test_a_listed_origin_passes_preflight_without_a_key_and_can_read_errors(serve):
    client = serve(api_key="write-me", cors_origins="https://app.example")
    asking = {
        "Access-Control-Request-Method": "PATCH",
        "Access-Control-Request-Headers": "authorization,content-encoding,if-match",
    }
    listed, other = {"Origin": "https://app.example"}, {"Origin": "https://other.example"}

    assert client.options("/v1/datasets/shops/points", headers=asking | listed).is_success
    assert not client.options("/v1/datasets/shops/points", headers=asking | other).is_success
    assert client.get("/v1/datasets", headers=listed).headers["access-control-allow-origin"] == listed["Origin"]


def test_a_request_keeps_its_own_id_if_that_is_plain_text(client):
    def id_for(sent):
        return client.get("/nowhere", headers={"X-Request-ID": sent}).headers["x-request-id"]

    assert id_for("trace-12.ab") == "trace-12.ab"
    assert len({id_for(""), id_for(""), id_for('a "b"'), 'a "b"'}) == 4


def test_head_gives_the_status_and_headers_of_get(client):
    upload(client, "shops", SHOPS)
    reads = [path for verb, path in GUARDED if verb == "GET" and path != "/metrics"]

    for path in [*reads, "/", "/docs", "/docs/assets/swagger-ui.css", "/explorer/main.js", "/readyz", "/v1/datasets/x"]:
        get, head = (client.request(verb, path, headers={"X-Request-ID": "same"}) for verb in ("GET", "HEAD"))
        assert (head.status_code, head.headers, head.content) == (get.status_code, get.headers, b""), path
    assert client.head("/metrics").is_success
    assert 'nearfar_request_seconds_count{operation="get_file",status="200"} 2.0' in client.get("/metrics").text
    assert client.head("/v1/datasets/shops/ann").status_code == 405
