import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import running_server

OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP *.test 127.0.0.1",
]
PATIENCE_MS = 60_000  # A first query may have to compile.


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("The explorer's tests need chromium on PATH.")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=OFFLINE_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def settings():
    return {}


@pytest.fixture(scope="module")
def server(browser, settings, tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("data"), env=settings) as running:
        yield running


@pytest.fixture(scope="module")
def context(browser, server):
    with browser.new_context(base_url=server.url, viewport={"width": 1100, "height": 760}) as shared:
        shared.grant_permissions(["clipboard-read", "clipboard-write"])
        shared.set_default_timeout(PATIENCE_MS)
        yield shared


@pytest.fixture
def page(context):
    """A tab that fails its test on any script error, or anything that the security policy blocks."""
    faults = []
    with context.new_page() as tab:
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield tab
    assert not faults
