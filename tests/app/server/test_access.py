import re

import pytest
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient
from pydantic import ValidationError

from nearfar.app.settings import Settings
from tests.api import SHOPS, ok, refused, upload

WRITER = {"Authorization": "Bearer write-me"}
OPEN = {
    "/",
    "/docs",
    "/docs/assets/swagger-ui.css",
    "/docs/oauth2-redirect",
    "/explorer/main.js",
    "/healthz",
    "/openapi.json",
    "/readyz",
}
OTHER = "http://other.example"
TEXT, JSON = {"Content-Type": "text/plain"}, {"Content-Type": "application/json; charset=utf-8"}
CROSS_SITE = {"Origin": OTHER, "Sec-Fetch-Site": "cross-site"}
LINK = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document"}


def every_route(app):
    """A verb and a path for each route, those outside the schema too."""
    for route in iter_route_contexts(app.routes):
        path = route.path.replace("{name}", "shops").replace("{name:path}", "main.js")
        if route.methods is None:
            yield "GET", f"{path}/swagger-ui.css"
        else:
            yield from ((verb, path) for verb in route.methods - {"HEAD"})


def query(client, headers):
    return client.post("/v1/datasets/shops/closest-pair", content=b"{}", headers=headers)


@pytest.mark.parametrize(
    ("setting", "asgi_root", "prefix"),
    [("", "", ""), ("", "/geo", "/geo"), ("/a/geo", "", "/a/geo"), ("/a/geo", "", ""), ("/geo", "/geo", "/geo")],
    ids=["no root", "ASGI root", "prefix kept", "prefix stripped", "both roots"],
)
def test_only_the_listed_routes_answer_without_a_key(serve, setting, asgi_root, prefix):
    app = serve(api_key="write-me", read_key="read-me", root_path=setting).app
    app.add_api_route("/added-later", lambda: "private")
    client = TestClient(app, root_path=asgi_root)
    ok(client.put(f"{prefix}/v1/datasets/shops", json=SHOPS, headers=WRITER))

    routes = sorted(every_route(app), key=lambda route: route[0] == "DELETE")
    assert {path for _, path in routes} > OPEN
    for verb, path in routes:
        response = client.request(verb, prefix + path)
        assert response.status_code == (200 if path in OPEN else 401), (verb, path)
        if verb in ("PUT", "PATCH", "DELETE"):
            refused(client.request(verb, prefix + path, headers={"Authorization": "Bearer read-me"}), 403)
        assert client.request(verb, prefix + path, headers=WRITER).status_code in (200, 204, 422), (verb, path)


@pytest.mark.parametrize("path", ["/nowhere", "/docsx", "/healthz/", "/docs/assets", "/geo/v1/datasets"])
def test_a_path_that_is_not_listed_needs_a_key(serve, path):
    refused(serve(api_key="write-me").get(path), 401)


def test_an_open_folder_leads_to_nothing_else(serve):
    client = serve(api_key="write-me")

    for folder in ("/explorer/%2e%2e", "/docs/assets/%2e%2e/%2e%2e"):
        refused(client.get(f"{folder}/v1/datasets"), 404)
    refused(client.put("/explorer/main.js"), 401)


@pytest.mark.parametrize("prefix", ["/geo", ""], ids=["kept", "stripped"])
def test_pages_and_errors_point_under_the_root_path(serve, prefix):
    client = serve(root_path="geo/")

    for page in (prefix or "/", f"{prefix}/", f"{prefix}/docs"):
        links = re.findall(r'(?:src|href)="([^"]+)"', client.get(page).text)
        assert links
        assert all(link.startswith("/geo/") and client.get(link).is_success for link in links), links
    assert client.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/geo"}]
    refused(client.get(f"{prefix}/nowhere"), 404, "/geo/nowhere.", " /geo/docs ")
    assert client.post(f"{prefix}/v1/datasets").headers["allow"] == "GET, HEAD"


def test_a_root_path_cannot_be_the_start_of_a_route(client):
    for _, path in every_route(client.app):
        for slash in re.finditer("(?<=[^/])(/|$)", path):
            with pytest.raises(ValidationError, match="own routes"):
                Settings(root_path=path[: slash.start()])


@pytest.mark.parametrize(
    "headers",
    [
        CROSS_SITE | TEXT,
        CROSS_SITE | JSON,
        CROSS_SITE | LINK,
        {"Origin": "http://localhost:3000", "Sec-Fetch-Site": "same-site"},
        {"Origin": OTHER} | TEXT,
        {"Origin": OTHER, "Content-Type": "text/plain; application/json"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "null"},
    ],
)
def test_a_page_of_another_origin_cannot_run_a_query(client, headers):
    upload(client, "shops", SHOPS)

    refused(query(client, headers), 403, "NEARFAR_CORS_ORIGINS")


def test_another_site_reaches_only_the_open_routes(client):
    for verb, path in every_route(client.app):
        for headers in (CROSS_SITE, {"Sec-Fetch-Site": "cross-site"}, LINK | {"Sec-Fetch-Dest": "iframe"}):
            assert client.request(verb, path, headers=headers).status_code == (200 if path in OPEN else 403), path


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://localhost"} | TEXT,
        {"Origin": "https://localhost"} | TEXT,
        {"Origin": "https://maps.example", "Sec-Fetch-Site": "same-origin"} | TEXT,
        {"Origin": "http://maps.example:81", "X-Forwarded-Host": "Maps.example:81, inner"} | TEXT,
        {"Origin": "http://maps.example"} | JSON,
    ],
)
def test_the_servers_own_pages_can_query_whatever_a_proxy_rewrites(client, headers):
    upload(client, "shops", SHOPS)

    assert ok(query(client, headers))["results"]


def test_a_link_from_another_site_opens_the_page_or_a_download(client):
    upload(client, "shops", SHOPS)

    assert all(client.get(path, headers=LINK).is_success for path in ("/", "/docs", "/v1/datasets/shops/file"))


@pytest.mark.parametrize(("origins", "status"), [(OTHER, 200), ("*", 200), ("http://app.example", 403)])
def test_cors_decides_which_other_origins_may_query(serve, origins, status):
    client = serve(cors_origins=origins)
    upload(client, "shops", SHOPS)

    assert query(client, CROSS_SITE | TEXT).status_code == query(client, {"Origin": OTHER}).status_code == status
