"""The datasets of the shared server, and what a user does on the page."""

import json
import shlex
from urllib.parse import parse_qsl, urlsplit

import numpy as np

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
RANDOM = np.random.default_rng(6)
DATASETS = {
    "a-field": {"points": RANDOM.uniform(0, 100, (300, 2)).tolist()},
    "grid": {
        "points": [[x, y] for x in range(0, 101, 10) for y in range(0, 101, 10)],
        "ids": [f"{x}/{y}" for x in range(0, 101, 10) for y in range(0, 101, 10)],
        "properties": [
            {"east": x, "side": "left" if x < 50 else "right, far"} for x in range(0, 101, 10) for _ in range(11)
        ],
    },
    "pacific": {"points": RANDOM.uniform([170, -25], [190, -10], (200, 2)).tolist(), "metric": "haversine"},
    "poles": {"points": [[0, 90], [0, -90], [180, 0], [10, 89]], "metric": "haversine"},
    "line": {"points": [[1], [2], [4], [8], [16]]},
    "space": {"points": RANDOM.normal(size=(50, 5)).tolist()},
    "copies": {"points": [[7, 7]] * 3},
    "vast": {"points": [[-1e100, 1e100], [1e100, 0], [0, 1e-300]]},
    "markup": {"points": [[50, 50], [0, 0]], "ids": [MARKUP, "plain"], "properties": [{"name": MARKUP, MARKUP: 1}, {}]},
}
GREEN_TILE = (
    b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"><path d="M0 0h256v256H0" fill="#0f0"/></svg>'
)
GRID = "dataset=grid&view=50,50,120"


def visit(page, link=""):
    """In a tab that has the explorer, this is what following a link does, without a gap in which it looks idle."""
    if page.url == "about:blank":
        page.goto(f"/#{link}")
    else:
        page.evaluate(
            "(link) => { history.replaceState(null, '', link); dispatchEvent(new HashChangeEvent('hashchange')); }",
            f"/#{link}",
        )
    settle(page)


def settle(page):
    """Waits for the answer to the current question, and for the frame that draws it."""
    page.wait_for_function(
        "() => document.querySelector('#answer[aria-busy=false]') && new Promise(requestAnimationFrame)"
    )


def ids(page):
    settle(page)
    return page.locator("#results td.id").all_text_contents()


def copied(page, button):
    """A scripted click, since Playwright's own waits for several frames and most tests read the page this way."""
    return page.evaluate(
        "(button) => (document.querySelector(`${button}:enabled`).click(), navigator.clipboard.readText())", button
    )


def link(page):
    return dict(parse_qsl(urlsplit(copied(page, "#copy-link")).fragment))


def view(page):
    return [float(number) for number in link(page)["view"].split(",")]


def on_grid(page, x, y):
    """Where a place is on the screen, in the view that GRID sets."""
    box = page.locator("#map").bounding_box()
    scale = min(box["width"], box["height"]) / 120
    return box["x"] + box["width"] / 2 + (x - 50) * scale, box["y"] + box["height"] / 2 - (y - 50) * scale


def drag(page, start, end, release=True):
    page.mouse.move(*on_grid(page, *start))
    page.mouse.down()
    page.mouse.move(*on_grid(page, *end), steps=3)
    if release:
        page.mouse.up()


def opacity(page, layer, x, y):
    return page.locator(layer).evaluate(
        """(canvas, [x, y]) => {
            const { left, top } = canvas.getBoundingClientRect();
            return canvas.getContext("2d").getImageData(x - left, y - top, 1, 1).data[3];
        }""",
        on_grid(page, x, y),
    )


def drop(page, name, text):
    page.evaluate(
        """([name, text]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([text], name));
            document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }""",
        [name, text],
    )


def reveal(page, selector):
    """Unfolds the section that holds an element, and returns the element."""
    target = page.locator(selector)
    folded = page.locator("details:not([open])").filter(has=target)
    if folded.count():
        folded.locator("summary").click()
    return target


def choose(page, query):
    reveal(page, f"[name=query][value={query}]").check()
    settle(page)


def enter(field, text):
    field.fill(text)
    field.press("Enter")


def members(page):
    return [field.input_value() for field in page.locator("#members [role=combobox]").all()]


def add_condition(page, name, field, test, value):
    """`name` is that of the filter in the question, such as `where`."""
    reveal(page, f"#{name} > button").click()
    row = page.locator(f"#{name} li").last
    row.get_by_label("Property").select_option(field)
    row.get_by_label("Test").select_option(label=test)
    row.get_by_label("Value").fill(value)


def column(page, heading):
    settle(page)
    position = page.locator("#results th").all_text_contents().index(heading) + 1
    return page.locator(f"#results td:nth-child({position})").all_text_contents()


def request(page):
    """The URL and the body that Copy as curl gives."""
    settle(page)
    words = shlex.split(copied(page, "#copy-curl"))
    return words[1], json.loads(words[-1])


def result_ids(answer):
    ends = [(result["a"], result["b"]) if "a" in result else (result,) for result in answer["results"]]
    return [point["id"] for points in ends for point in points if "id" in point]


def download(page, label, without=()):
    """The file's name and text. `without` lists the properties to leave out."""
    settle(page)
    page.click("#download")
    for name in without:
        page.locator("#download-properties").get_by_label(name, exact=True).uncheck()
    with page.expect_download() as started:
        page.get_by_role("button", name=label, exact=True).click()
    return started.value.suggested_filename, started.value.path().read_text(encoding="utf-8")
