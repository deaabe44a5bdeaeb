"""The explorer on a server with keys, its own tiles and a low limit on reading points."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import GREEN_TILE, settle

LISBON = {"points": [[-9.14 + step / 1000, 38.72] for step in range(500)], "metric": "haversine"}


@pytest.fixture(scope="module")
def tiles():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            mock.requests.append((self.path, self.headers["Authorization"]))
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(GREEN_TILE)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.requests = []
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        yield mock
        mock.shutdown()


@pytest.fixture
def page(new_page):
    return new_page


@pytest.fixture(scope="module")
def settings(tiles):
    return {
        "NEARFAR_API_KEY": "writer-key",
        "NEARFAR_READ_KEY": "reader-key",
        "NEARFAR_MAX_PAGE": 200,
        "NEARFAR_TILE_URL": f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.svg#© Test tiles",
    }


@pytest.fixture
def lisbon(server):
    server.http.put("/v1/datasets/lisbon", json=LISBON).raise_for_status()
    yield
    server.http.delete("/v1/datasets/lisbon")


def enter_key(page, reason, key):
    expect(page.locator("#key-reason")).to_contain_text(reason)
    page.get_by_role("textbox", name="Key").fill(key)
    page.keyboard.press("Enter")


def test_a_key_is_asked_for_once_and_stays_out_of_links_and_commands(page, lisbon):
    page.goto("/")
    enter_key(page, "Enter its API key", "wrong")
    enter_key(page, "does not know that key", "reader-key")
    expect(page.locator("#found")).to_have_text("5 results")
    page.reload()
    expect(page.locator("#found")).to_have_text("5 results")
    page.click("#copy-curl")
    command = page.evaluate("() => navigator.clipboard.readText()")
    assert "Bearer $NEARFAR_API_KEY" in command
    assert "reader-key" not in command + page.url


def test_declining_to_give_a_key_leaves_an_explanation(page):
    page.goto("/")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#page-problem")).to_contain_text("needs a key")


def test_an_empty_server_invites_an_upload_which_needs_the_api_key(page, server):
    page.goto("/")
    enter_key(page, "Enter its API key", "reader-key")
    page.get_by_role("button", name="Choose a file").click()
    page.set_input_files("[name=file]", {"name": "first.csv", "mimeType": "text/csv", "buffer": b"x,y\n1,2\n3,4\n"})
    page.click("#upload-send")
    enter_key(page, "can only read", "writer-key")
    expect(page.locator("#found")).to_have_text("2 results")
    assert server.http.delete("/v1/datasets/first").status_code == 204


def test_a_set_too_large_to_show_is_sampled_until_the_view_is_small_enough(page, lisbon):
    page.goto("/#dataset=lisbon&view=-8.9,42.06,1")
    enter_key(page, "Enter its API key", "reader-key")
    expect(page.locator("#map-note")).to_have_text("Showing a sample of the 500 points in view.")
    for _ in range(5):
        page.click("#zoom-in")
    expect(page.locator("#map-note")).to_be_empty()


def test_the_street_map_comes_from_the_tile_url_with_its_credit_and_without_the_key(page, lisbon, tiles):
    page.goto("/#dataset=lisbon&query=reverse-nn&view=-9.14,42.06,0.6")
    enter_key(page, "Enter its API key", "reader-key")
    settle(page)
    assert tiles.requests == []
    with page.expect_response("**/10/486/392.svg"):  # Lisbon's tile at zoom 10.
        page.get_by_label("Street map").check()
    expect(page.locator("#tile-credit")).to_have_text("© Test tiles")
    assert {key for _, key in tiles.requests} == {None}
