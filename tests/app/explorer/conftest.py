import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.app.explorer.driver import DATASETS
from tests.servers import running_server

# This list replaces Playwright's, so it repeats those that keep the browser off the network and on plain HTTP.
DISABLED_FEATURES = [
    *["MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints", "PreconnectToSearch", "AimEnabled"],
    *["LensOverlay", "HttpsUpgrades", "HttpsFirstBalancedModeAutoEnable", "PaintHolding"],
    *["WebUIOmniboxPopup", "WebUIOmniboxAimPopup"],  # Rendering these costs each new tab more than the explorer does.
]
OFFLINE_FLAGS = [
    f"--disable-features={','.join(DISABLED_FEATURES)}",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # No other host can be reached.
]
PATIENCE_MS = 60_000  # A first query may have to compile.
TIDY_UP = """() => {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    for (const section of document.querySelectorAll("details")) section.open = false;
    document.activeElement.blur();
}"""


@pytest.fixture(scope="session")
def chromium_path():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("The explorer's tests need chromium on PATH.")
    return path


# Not the session's: Playwright keeps an event loop running, which other folders' tests must not meet.
@pytest.fixture(scope="package")
def browser(chromium_path):
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=chromium_path, args=OFFLINE_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="package")
def shared_server(chromium_path, town_router, tmp_path_factory):
    """It has the demo, a router and DATASETS. A test that changes a dataset uploads its own."""
    with running_server(
        tmp_path_factory.mktemp("data"), "--demo", env={"NEARFAR_ROUTERS": f"car={town_router}"}
    ) as one:
        for name, dataset in DATASETS.items():
            one.http.put(f"/v1/datasets/{name}", json=dataset).raise_for_status()
        yield one


@pytest.fixture(scope="package")
def shared_tab(browser, shared_server):
    with open_context(browser, shared_server) as context:
        yield context.new_page()


@pytest.fixture(scope="module")
def settings():
    """A module that overrides this gets an empty server of its own, and uses `new_page`."""


@pytest.fixture(scope="module")
def server(request, browser, settings, tmp_path_factory):
    if settings is None:
        yield request.getfixturevalue("shared_server")
        return
    with running_server(tmp_path_factory.mktemp("data"), env=settings) as running:
        yield running


@pytest.fixture(scope="module")
def context(browser, server):
    with open_context(browser, server) as shared:
        yield shared


@pytest.fixture
def new_page(context):
    """A tab of the test's own."""
    with context.new_page() as tab, no_faults(tab):
        yield tab


@pytest.fixture
def page(shared_tab):
    """A tab that has the explorer loaded already, which saves most of a short test's time."""
    with no_faults(shared_tab):
        yield shared_tab
    shared_tab.unroute_all()
    shared_tab.evaluate(TIDY_UP)


def open_context(browser, server):
    context = browser.new_context(base_url=server.url, viewport={"width": 1100, "height": 760})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    context.set_default_timeout(PATIENCE_MS)
    return context


@contextmanager
def no_faults(tab):
    """Fails the test on any script error, or anything that the security policy blocks."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error.stack),
        "console": lambda line: "Content Security Policy" in line.text and faults.append(line.text),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not faults
