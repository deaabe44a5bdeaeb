"""The explorer in a real browser: its examples, the map's gestures, links and errors."""

import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import (
    GRID,
    MARKUP,
    add_condition,
    choose,
    drag,
    enter,
    ids,
    link,
    members,
    on_grid,
    opacity,
    request,
    result_ids,
    reveal,
    settle,
    view,
    visit,
)

QUERIES = ["ann", "afn", "ann-max", "group-knn", "reverse-nn", "closest-pair", "join", "best-sites", "reverse-voronoi"]


def test_each_example_shows_what_its_curl_command_gets_and_calls_no_other_host(new_page, server):
    hosts = set()
    new_page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    visit(new_page, "dataset=a-field")
    for query in QUERIES:
        choose(new_page, query)
        url, body = request(new_page)
        assert url == f"{server.url}/v1/datasets/a-field/{query}"
        answer = server.http.post(url, json=body).json()
        assert new_page.locator("#results tbody").count() == min(100, len(answer["results"])) > 0
        assert ids(new_page) == result_ids(answer)
        assert new_page.locator("#facts dd").all_text_contents()[::2] == [answer["method"], f"{answer['work']:,}"]
    assert hosts == {urlsplit(server.url).netloc}


@pytest.mark.parametrize("name", ["pacific", "poles", "line", "space", "copies", "vast"])
def test_any_dataset_gets_examples_that_have_answers(page, name):
    visit(page, f"dataset={name}")
    for query in QUERIES:
        if query == "reverse-voronoi" and name in ("line", "space"):
            expect(page.locator(f"[value={query}]")).to_be_disabled()
            continue
        page.dispatch_event(f"[name=query][value={query}]:enabled", "click")  # A real click waits for several frames.
        settle(page)
        expect(page.locator(f"[name=query][value={query}]")).to_be_checked()
        has_answer = (name, query) != ("copies", "reverse-voronoi")  # Each copy has a rival at no distance.
        assert bool(page.locator("#results tbody").count()) == has_answer, (query, page.text_content("#query-problem"))


def test_a_set_across_the_antimeridian_is_shown_in_one_piece(page):
    visit(page, "dataset=pacific")
    page.click("#fit-all")
    longitude, _, span = view(page)
    assert abs(longitude) > 178
    assert span < 30


def test_the_answer_follows_members_that_are_placed_dragged_weighted_and_removed(page):
    visit(page, f"{GRID}&k=1&members=")
    page.mouse.click(*on_grid(page, 22, 32))
    assert ids(page) == ["20/30"]
    drag(page, (22, 32), (69, 41), release=False)
    assert ids(page) == ["70/40"]
    page.mouse.up()
    page.mouse.click(*on_grid(page, 42, 82))
    page.get_by_label("Weight of B").fill("5")
    assert ids(page) == ["40/80"]
    page.mouse.dblclick(*on_grid(page, 42, 82))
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
        reveal(page, "#metric").select_option(metric)
        assert ids(page)[0] == "100/100"
        assert [opacity(page, "#marks", 100 - step, 100 - step) > 0 for step in (6.2, 8.5)] == covered


def test_coordinates_can_be_typed_and_a_slip_changes_nothing(page):
    visit(page, f"{GRID}&k=1&members=0,0")
    field = page.get_by_label("Place of A")
    for typed, complaint in [("61 79", ""), ("1, 2, 3", "Give a name in the dataset, or x, y as numbers.")]:
        enter(field, typed)
        expect(field).to_have_js_property("validationMessage", complaint)
        assert ids(page) == ["60/80"]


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
    reveal(page, "#metric").select_option("l1")
    page.select_option("#method", "scan")
    page.get_by_label("Weight of D").fill("0.5")
    page.select_option("#aggregate", "max")
    page.fill("#quorum", "2")
    page.fill("#k", "7")
    add_condition(page, "where", "id", "is not", "1, 2")
    page.fill("#min_distance", "0.5")
    page.fill("#radius", "900")
    page.click("#zoom-in")
    shown, saved = ids(page), link(page)
    with context.new_page() as other:
        visit(other, urlsplit(page.url).fragment)
        assert len(shown) == 7
        assert ids(other) == shown
        assert link(other) == saved
        assert request(other) == request(page)
        expect(other.locator("#facts")).to_contain_text("scan")


def test_the_methods_on_offer_suit_the_question(page):
    visit(page, f"{GRID}&metric=l1")
    expect(page.locator("#method option")).to_have_text(["auto", "tree", "scan", "skyline", "cell-sweep"])
    page.check("[value=closest-pair]")
    reveal(page, "#method").select_option("candidate-pairs")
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
    reveal(page, "#method").select_option(method)
    settle(page)
    expect(page.locator("#facts dd").first).to_have_text(method)


def test_a_garbled_link_falls_back_to_the_example(page):
    visit(page, "dataset=grid&query=constructor&k=-1&members=1,x*y&view=1,2,0&method=<b>&metric=haversine")
    assert len(ids(page)) == 5
    visit(
        page, 'dataset=grid&where=[null]&polygon={"type":"Polygon"}&page={}&names=7&radius=x&box=1&max_distance=1e999'
    )
    assert len(ids(page)) == 5


def test_everything_can_be_done_by_keyboard(page):
    visit(page, f"{GRID}&k=1&members=")
    page.focus("#search-options summary")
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
        page.touchscreen.tap(*on_grid(page, 33, 73))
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
    page.fill("#find", "onerror")
    expect(page.get_by_role("listbox").get_by_role("option")).to_contain_text(MARKUP)
    page.keyboard.press("Escape")
    page.mouse.click(*on_grid(page, 50, 50))
    expect(page.locator("#card-name")).to_have_text(MARKUP)
    page.click("#card-use")
    assert members(page)[1] == MARKUP
    page.click("#undo")
    page.mouse.move(*on_grid(page, 55, 55))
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
    visit(page, "dataset=absent")
    expect(page.locator("#page-problem")).to_contain_text("no dataset called “absent”")


def test_a_dataset_that_changes_or_empties_is_noticed(page, server):
    server.http.put("/v1/datasets/fleeting", json={"points": [[0, 0]]})
    visit(page, "dataset=fleeting")
    server.http.patch("/v1/datasets/fleeting/points", json={"delete": ["0"]})
    page.fill("#k", "2")
    expect(page.locator("#map-note")).to_contain_text("has changed")
    page.reload()
    expect(page.locator("#dataset-facts")).to_contain_text("0 points")
    page.press("#marks", "Enter")
    expect(page.locator("#found")).to_have_text("The dataset is empty")
