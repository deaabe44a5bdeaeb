"""The explorer and /docs behind a proxy that adds a prefix and rewrites Host, and another site's page beside them."""

import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.api import SHOPS

# A browser sends Sec-Fetch-Site to loopback, as it does over HTTPS, but not to a name over plain HTTP.
HOSTS = ["127.0.0.1", "maps.test"]


@pytest.fixture
def page(new_page):
    return new_page


@pytest.fixture(scope="module")
def settings():
    return {"NEARFAR_ROOT_PATH": "/geo", "NEARFAR_TILE_URL": "off"}


@pytest.fixture(scope="module")
def proxy(server):
    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith("/geo"):
                self.send_response(200)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                return
            path = self.path.removeprefix("/geo") or "/" if mock.strips else self.path
            headers = {name: value for name, value in self.headers.items() if name != "Host"}
            upstream = HTTPConnection("127.0.0.1", server.port, timeout=60)
            upstream.request(self.command, path, self.rfile.read(int(self.headers.get("Content-Length", 0))), headers)
            response = upstream.getresponse()
            mock.answers.append((self.command, response.status))
            self.send_response_only(response.status)
            for header in response.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(response.read())
            upstream.close()

        do_GET = do_POST = do_PUT = do_DELETE = do_OPTIONS = forward

    server.http.put("/v1/datasets/shops", json=SHOPS).raise_for_status()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.strips, mock.answers = False, []
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        yield mock
        mock.shutdown()


@pytest.mark.parametrize(("host", "strips"), [(HOSTS[0], False), (HOSTS[1], True)])
def test_the_explorer_and_the_reference_work_behind_the_proxy(page, proxy, server, host, strips):
    proxy.strips = strips
    page.goto(f"http://{host}:{proxy.server_port}/geo")
    expect(page.locator("#found")).to_have_text("5 results")

    page.get_by_role("button", name="Upload").click()
    page.set_input_files("[name=file]", {"name": "two.csv", "mimeType": "text/csv", "buffer": b"x,y\n1,2\n3,4\n"})
    page.click("#upload-send")
    expect(page.locator("#found")).to_have_text("2 results")
    server.http.delete("/v1/datasets/two").raise_for_status()

    page.keyboard.press("Escape")
    page.get_by_role("link", name="API").click()
    page.get_by_text("List Datasets").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"shops"')


def test_with_tiles_forbidden_there_is_a_base_map_but_no_switch(page, proxy, server):
    server.http.put("/v1/datasets/towns", json={"points": [[2.35, 48.86]], "metric": "haversine"}).raise_for_status()
    with page.expect_response("**/geo/explorer/basemap.json.gz") as basemap:
        page.goto(f"http://{HOSTS[0]}:{proxy.server_port}/geo/#dataset=towns")
    assert basemap.value.ok
    expect(page.locator("#credit")).to_be_visible()
    expect(page.get_by_label("Street map")).to_be_hidden()
    server.http.delete("/v1/datasets/towns").raise_for_status()


@pytest.mark.parametrize("host", HOSTS)
def test_another_sites_page_can_link_to_the_explorer_but_not_call_the_api(page, proxy, host):
    root = f"http://{host}:{proxy.server_port}/geo/"
    page.goto(f"http://other.test:{proxy.server_port}/")
    proxy.answers.clear()
    page.evaluate(
        """async (shops) => {
          const json = { "Content-Type": "application/json" };
          await fetch(`${shops}/closest-pair`, { method: "POST", body: "{}", mode: "no-cors" }).catch(() => {});
          await fetch(`${shops}/closest-pair`, { method: "POST", body: "{}", headers: json }).catch(() => {});
          await fetch(shops, { method: "DELETE" }).catch(() => {});
        }""",
        f"{root}v1/datasets/shops",
    )
    assert proxy.answers == [("POST", 403), ("OPTIONS", 403), ("OPTIONS", 403)]

    page.set_content(f'<a href="{root}">Map</a>')
    page.get_by_role("link").click()
    expect(page.locator("#found")).to_have_text("5 results")
