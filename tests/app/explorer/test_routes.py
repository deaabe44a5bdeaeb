import gzip
import json
import re
from pathlib import Path

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from nearfar import METHODS
from nearfar.app import explorer
from nearfar.app.dataset_names import NAME
from nearfar.app.explorer.place_names import CITIES

STATIC = Path(explorer.__file__).parent / "static"
BASEMAP = STATIC / "basemap.json.gz"


def site(tile_url=None):
    app = FastAPI()
    app.include_router(explorer.router(tile_url))
    return TestClient(app)


def test_with_tiles_forbidden_the_page_may_load_nothing_from_elsewhere():
    policy = site("off").get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert set(re.findall(r" (\S+?)(?=;|$)", policy)) == {"'none'", "'self'", "'script'"}


def test_by_default_the_only_other_host_is_that_of_openstreetmaps_tiles():
    policy = site().get("/").headers["content-security-policy"]
    assert re.findall(r"[\w-]+ 'self' http[^;]*", policy) == ["img-src 'self' https://tile.openstreetmap.org"]


def test_a_tile_url_opens_the_policy_to_images_from_its_host_alone():
    page = site('http://127.0.0.1:9/{z}/{x}/{y}.png?a=1&b="2"#<Credit>').get("/")
    assert "img-src 'self' http://127.0.0.1:9;" in page.headers["content-security-policy"]
    assert page.headers["content-security-policy"].count("127.0.0.1") == 1
    assert '{y}.png?a=1&amp;b=&quot;2&quot;#&lt;Credit&gt;"' in page.text


@pytest.mark.parametrize(
    "tile_url",
    ["/{z}/{x}/{y}", "http://127.0.0.1/{z}/{x}", "http://{s}.localhost/{z}/{x}/{y}", "http://a; b/{z}{x}{y}"],
)
def test_an_unusable_tile_url_is_refused(tile_url):
    with pytest.raises(ValueError, match="tile URL"):
        explorer.router(tile_url)


def test_only_the_pages_own_files_are_served():
    client = site()
    assert client.get("/explorer/map/view.js").headers["content-type"].startswith("text/javascript")
    for name in ["missing.js", "%2e%2e/__init__.py", "map", "index.html"]:
        assert client.get(f"/explorer/{name}").status_code == 404


def test_an_unchanged_file_is_not_sent_again():
    client = site()
    etag = client.get("/explorer/main.js").headers["etag"]
    assert client.get("/explorer/main.js", headers={"If-None-Match": etag}).status_code == 304
    assert client.get("/explorer/api.js", headers={"If-None-Match": etag}).status_code == 200


def test_the_base_map_is_small_and_served_with_the_page():
    packed = site().get("/explorer/basemap.json.gz").content
    assert len(packed) < 1_500_000
    assert ["Lisbon", "Portugal", -9.15, 38.72] in [city[:4] for city in json.loads(gzip.decompress(packed))["cities"]]


def test_the_base_map_has_every_corrected_name():
    cities = {(city[1], city[0]) for city in json.loads(gzip.decompress(BASEMAP.read_bytes()))["cities"]}
    for country, names in CITIES.items():
        assert {name for name in [*names, *names.values()] if (country, name) in cities} == {*names.values()}
    assert {("Ukraine", "Kyiv"), ("Ukraine", "Sevastopol"), ("North Macedonia", "Skopje")} <= cities


def test_the_upload_form_has_the_servers_rule_for_names():
    pattern = re.search(r'name="dataset" pattern="([^"]*)"', site().get("/").text)[1]
    assert pattern.replace("\\-", "-") == NAME.pattern


def test_the_page_stays_out_of_the_schema():
    assert site().get("/openapi.json").json()["paths"] == {}


@pytest.mark.parametrize("method", METHODS)
def test_the_page_offers_each_method_of_the_engine(method):
    assert re.search(rf'"{method}"|^  {method}:', (STATIC / "queries.js").read_text(encoding="utf-8"), re.MULTILINE)
