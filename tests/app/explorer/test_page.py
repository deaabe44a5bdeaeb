"""The explorer in a real browser, against a server with no key."""

import json
import re
import shlex
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

QUERIES = ["ann", "afn", "ann-max", "group-knn", "reverse-nn", "closest-pair"]
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
RANDOM = np.random.default_rng(6)
DATASETS = {
    "a-field": {"points": RANDOM.uniform(0, 100, (300, 2)).tolist()},
    "grid": {
        "points": [[x, y] for x in range(0, 101, 10) for y in range(0, 101, 10)],
        "ids": [f"{x}/{y}" for x in range(0, 101, 10) for y in range(0, 101, 10)],
    },
    "pacific": {"points": RANDOM.uniform([170, -25], [190, -10], (200, 2)).tolist(), "metric": "haversine"},
    "poles": {"points": [[0, 90], [0, -90], [180, 0], [10, 89]], "metric": "haversine"},
    "line": {"points": [[1], [2], [4], [8], [16]]},
    "space": {"points": RANDOM.normal(size=(50, 5)).tolist()},
    "copies": {"points": [[7, 7]] * 3},
    "vast": {"points": [[-1e100, 1e100], [1e100, 0], [0, 1e-300]]},
    "markup": {"points": [[50, 50], [0, 0]], "ids": [MARKUP, "plain"], "properties": [{"name": MARKUP, MARKUP: 1}, {}]},
}
GRID = "dataset=grid&view=50,50,120"


@pytest.fixture(scope="module", autouse=True)
def datasets(server):
    for name, dataset in DATASETS.items():
        server.http.put(f"/v1/datasets/{name}", json=dataset).raise_for_status()


def visit(page, link=""):
    page.goto(f"/#{link}")
    settle(page)


def settle(page):
    """Waits for the answer to the current question, and for the frame that draws it."""
    page.wait_for_selector("#answer[aria-busy=false]")
    page.evaluate("() => new Promise(requestAnimationFrame)")


def ids(page):
    settle(page)
    return page.locator("#results td:nth-child(2)").all_text_contents()


def copied(page, button):
    page.click(button)
    return page.evaluate("() => navigator.clipboard.readText()")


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


def test_each_example_shows_what_its_curl_command_gets_and_calls_no_other_host(page, server):
    hosts = set()
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    visit(page)
    for query in QUERIES:
        page.check(f"[value={query}]")
        shown = ids(page)
        words = shlex.split(copied(page, "#copy-curl"))
        assert words[:2] == ["curl", f"{server.url}/v1/datasets/a-field/{query}"]
        answer = server.http.post(words[1], json=json.loads(words[-1])).json()
        stored = [
            point for result in answer["results"] for point in (result.get("a", result), result.get("b")) if point
        ]
        assert shown and shown == [point["id"] for point in stored]
        assert page.locator("#facts dd").all_text_contents()[::2] == [answer["method"], f"{answer['work']:,}"]
    assert hosts == {urlsplit(server.url).netloc}


@pytest.mark.parametrize("name", ["pacific", "poles", "line", "space", "copies", "vast"])
def test_any_dataset_gets_examples_that_have_answers(page, name):
    visit(page, f"dataset={name}")
    for query in QUERIES:
        page.check(f"[value={query}]")
        assert ids(page), (query, page.text_content("#query-problem"))


def test_a_set_across_the_antimeridian_is_shown_in_one_piece(page):
    visit(page, "dataset=pacific")
    page.click("#fit-all")
    longitude, _, span = view(page)
    assert abs(longitude) > 178
    assert span < 30


def test_the_answer_follows_members_that_are_placed_dragged_weighted_and_removed(page):
    visit(page, f"{GRID}&k=1&members=")
    page.mouse.click(*on_grid(page, 21, 31))
    assert ids(page) == ["20/30"]
    drag(page, (21, 31), (69, 41), release=False)
    assert ids(page) == ["70/40"]
    page.mouse.up()
    page.mouse.click(*on_grid(page, 40, 80))
    page.get_by_label("Weight of B").fill("5")
    assert ids(page) == ["40/80"]
    page.mouse.dblclick(*on_grid(page, 40, 80))
    assert ids(page) == ["70/40"]


def test_a_group_of_ones_own_carries_over_to_the_other_group_queries(page):
    visit(page, f"{GRID}&k=1&members=0,0;0,0;0,100")
    assert ids(page) == ["0/0"]
    page.check("[value=ann-max]")
    assert ids(page) == ["0/50"]


def test_the_shading_is_strongest_where_the_score_is_best(page):
    visit(page, f"{GRID}&k=1&members=25,25")
    assert opacity(page, "#ground", 27, 27) > opacity(page, "#ground", 95, 95) + 60
    visit(page, f"{GRID}&k=1&members=25,25&query=afn")
    expect(page.locator("[value=afn]")).to_be_checked()
    settle(page)
    assert opacity(page, "#ground", 27, 27) < opacity(page, "#ground", 95, 95) - 20


def test_a_ball_has_the_shape_of_the_metric(page):
    visit(page, f"{GRID}&query=reverse-nn&k=1&members=109,100")
    for metric, covered in [("l1", [False, False]), ("l2", [True, False]), ("linf", [True, True])]:
        page.select_option("#metric", metric)
        assert ids(page)[0] == "100/100"
        assert [opacity(page, "#marks", 100 - step, 100 - step) > 0 for step in (6.2, 8.5)] == covered


def test_coordinates_can_be_typed_and_a_slip_changes_nothing(page):
    visit(page, f"{GRID}&k=1&members=0,0")
    field = page.get_by_label("Coordinates of A")
    for typed, complaint in [("61 79", ""), ("1, 2, 3", "Give x, y as numbers, separated by commas.")]:
        field.fill(typed)
        field.press("Enter")
        assert ids(page) == ["60/80"]
        assert field.evaluate("(input) => input.validationMessage") == complaint


def test_a_box_can_be_drawn_moved_and_resized(page):
    visit(page, f"{GRID}&query=closest-pair&k=1&box=")
    drag(page, (15, 25), (35, 35))
    assert ids(page) == ["20/30", "30/30"]
    drag(page, (25, 30), (65, 50))
    assert ids(page) == ["60/50", "70/50"]
    drag(page, (75, 55), (65, 65))
    assert ids(page) == ["60/50", "60/60"]


def test_dragging_pans_and_the_wheel_zooms_round_the_pointer(page):
    visit(page, f"{GRID}&members=0,0")
    drag(page, (50, 50), (30, 40))
    assert view(page) == pytest.approx([70, 60, 120], abs=0.5)
    page.mouse.move(*on_grid(page, 90, 50))
    page.mouse.wheel(0, -350)
    page.wait_for_url("**,60")
    assert view(page) == pytest.approx([90, 60, 60], abs=0.5)


def test_a_link_restores_the_question_and_the_view(page, context):
    visit(page, "dataset=a-field&query=group-knn")
    page.select_option("#metric", "l1")
    page.select_option("#method", "scan")
    page.get_by_label("Weight of D").fill("0.5")
    page.select_option("#aggregate", "max")
    page.fill("#quorum", "2")
    page.fill("#k", "7")
    page.click("#zoom-in")
    shown, saved = ids(page), link(page)
    with context.new_page() as other:
        visit(other, urlsplit(page.url).fragment)
        assert len(shown) == 7
        assert ids(other) == shown
        assert link(other) == saved
        expect(other.locator("#facts")).to_contain_text("scan")


def test_the_methods_on_offer_suit_the_question(page):
    visit(page, f"{GRID}&metric=l1")
    expect(page.locator("#method option")).to_have_text(["auto", "tree", "scan", "skyline", "cell-sweep"])
    page.check("[value=closest-pair]")
    page.select_option("#method", "candidate-pairs")
    expect(page.locator("#k")).to_have_value("1")


@pytest.mark.parametrize(
    ("question", "method"),
    [
        ("dataset=line&query=ann", "line"),
        ("dataset=a-field&query=afn&metric=linf", "skyline"),
        ("dataset=a-field&query=ann&metric=l1", "cell-sweep"),
        ("dataset=a-field&query=ann-max&metric=l1", "dragging"),
        ("dataset=a-field&query=ann-max", "farthest-voronoi"),
        ("dataset=pacific&query=reverse-nn", "quadtree"),
        ("dataset=a-field&query=closest-pair", "candidate-pairs"),
    ],
)
def test_each_papers_method_answers_the_example_that_it_is_offered_for(page, question, method):
    visit(page, question)
    page.select_option("#method", method)
    settle(page)
    expect(page.locator("#facts dd").first).to_have_text(method)


def test_a_garbled_link_falls_back_to_the_example(page):
    visit(page, "dataset=grid&query=constructor&k=-1&members=1,x*y&view=1,2,0&method=<b>&metric=haversine")
    assert len(ids(page)) == 5


def test_everything_can_be_done_by_keyboard(page):
    visit(page, f"{GRID}&k=1&members=")
    page.focus("#example")
    for key in ["Tab", "Enter"]:
        page.keyboard.press(key)
    assert ids(page) == ["50/50"]
    page.get_by_label("Remove A").press("Enter")
    for key in ["ArrowRight", "ArrowRight", "+", "Enter"]:
        page.press("#marks", key)
    assert ids(page) == ["80/50"]
    page.press("[value=ann]", "ArrowRight")
    assert ids(page) in (["0/0"], ["0/100"])


def test_a_phone_gets_the_whole_page_without_sideways_scrolling(browser, server):
    with browser.new_context(base_url=server.url, viewport={"width": 360, "height": 700}, has_touch=True) as phone:
        page = phone.new_page()
        visit(page, f"{GRID}&k=1&members=")
        page.touchscreen.tap(*on_grid(page, 30, 70))
        assert ids(page) == ["30/70"]
        assert page.evaluate("() => document.documentElement.scrollWidth") == 360

        fingers = phone.new_cdp_session(page)
        for kind, spread in [("touchStart", 15), ("touchMove", 30)]:
            places = [dict(zip("xy", on_grid(page, 50 + side * spread, 30), strict=True)) for side in (-1, 1)]
            fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": places})
        page.wait_for_url(re.compile(r",(59\.\d+|60(\.\d+)?)$"))  # The view's span, halved.


def test_markup_in_ids_and_properties_is_shown_as_text(page):
    visit(page, "dataset=markup&view=50,50,120&k=1&members=40,40")
    assert ids(page) == [MARKUP]
    expect(page.locator("#results th").nth(4)).to_have_text(MARKUP)
    page.mouse.move(*on_grid(page, 50, 50))
    expect(page.locator("#tooltip")).to_contain_text(MARKUP)
    assert page.locator("main img, main b").count() == 0


def test_errors_are_shown_in_words_and_clear_when_mended(page):
    visit(page, f"{GRID}&members=0,0*-1")
    expect(page.locator("#query-problem")).to_contain_text("group-knn")
    page.get_by_label("Weight of A").fill("1")
    expect(page.locator("#query-problem")).to_be_hidden()
    page.route("**/ann", lambda route: route.abort())
    page.fill("#k", "2")
    expect(page.locator("#query-problem")).to_contain_text("cannot be reached")
    page.goto("/#dataset=absent")
    expect(page.locator("#page-problem")).to_contain_text("no dataset called “absent”")


def test_a_dataset_that_changes_or_empties_is_noticed(page, server):
    server.http.put("/v1/datasets/fleeting", json={"points": [[0, 0]]})
    visit(page, "dataset=fleeting")
    server.http.patch("/v1/datasets/fleeting/points", json={"delete": ["0"]})
    page.fill("#k", "2")
    expect(page.locator("#map-note")).to_contain_text("has changed")
    page.reload()
    expect(page.locator("#dataset-facts")).to_contain_text("0 points")
    page.click("#add-member")
    expect(page.locator("#found")).to_have_text("The dataset is empty")


def test_a_dropped_file_is_uploaded_with_its_warnings_and_replaces_nothing_unasked(page, server):
    visit(page)
    drop(page, "My Cafés.csv", "name,lon,lat\nChiado,-9.14,38.71\nLost,,\nBelém,-9.2,38.7\n")
    expect(page.locator("#upload-status")).to_have_text("my-cafes has 2 points from lon, lat, in haversine.")
    expect(page.locator("#upload-warnings li")).to_contain_text("Skipped 1 row")
    page.click("#upload-close")
    expect(page.locator("#results")).to_contain_text("Belém")

    drop(page, "my-cafes.csv", "x,y\n1,2\n")
    expect(page.locator("#upload-status")).to_contain_text("my-cafes exists")
    assert server.http.get("/v1/datasets/my-cafes").json()["count"] == 2
    page.get_by_role("button", name="Replace").click()
    expect(page.locator("#dataset-facts")).to_have_text("1 point in 2 dimensions")


def test_a_file_whose_columns_are_unclear_can_be_explained_and_sent_again(page):
    visit(page)
    drop(page, "unclear.csv", "shop,first,second,third\na,1,2,3\nb,4,5,6\n")
    expect(page.locator("#upload-problem")).to_contain_text("columns")
    page.get_by_label("Coordinate columns").fill("first,third")
    page.click("#upload-send")
    expect(page.locator("#upload-status")).to_contain_text("2 points from first, third")
