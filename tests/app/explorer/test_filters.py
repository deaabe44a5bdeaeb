"""Conditions, areas, pages and downloads."""

import json
import math
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import (
    GRID,
    add_condition,
    choose,
    download,
    drag,
    ids,
    link,
    on_grid,
    opacity,
    request,
    reveal,
    view,
    visit,
)


def test_conditions_combine_and_carry_over_to_other_queries(page):
    visit(page, f"{GRID}&k=1&members=1,1")
    add_condition(page, "where", "side", "is", 'absent, "right, far"')
    assert ids(page) == ["50/0"]
    add_condition(page, "where", "east", "≥", "65")
    add_condition(page, "where", "id", "has", "/3")
    assert ids(page) == ["70/30"]
    expect(page.locator("#filter-count")).to_have_text("3")
    page.get_by_label("Remove the condition").nth(1).click()
    assert ids(page) == ["50/30"]
    choose(page, "afn")
    assert ids(page)[0] == "100/30"


def test_the_map_follows_an_answer_that_a_filter_takes_out_of_view(page):
    visit(page, "dataset=grid&view=0,0,30&k=1&members=1,1")
    add_condition(page, "where", "east", "≥", "10")
    assert (ids(page), view(page)) == (["10/0"], [0, 0, 30])
    page.get_by_label("Value").fill("90")
    assert ids(page) == ["90/0"]
    assert view(page)[0] == 45.5


@pytest.mark.parametrize(
    ("question", "field", "name"),
    [
        ("query=ann&group_from=grid", "group_from", "group_where"),
        ("query=join&to=grid", "to_where", "to_where"),
        ("query=best-sites&customers=grid", "customers_where", "customers_where"),
        ("query=reverse-nn&rivals=grid", "rivals_where", "rivals_where"),
    ],
)
def test_a_second_dataset_has_a_filter_of_its_own(page, question, field, name):
    visit(page, f"dataset=a-field&{question}")
    add_condition(page, name, "east", "≤", "20")
    sent = request(page)[1][field]
    assert (sent["where"] if field == "group_from" else sent) == [{"field": "east", "max": 20}]
    assert ids(page)


def test_a_box_or_a_polygon_is_drawn_for_a_group_query_and_a_corner_dragged(page):
    visit(page, f"{GRID}&k=9&members=1,1")
    reveal(page, "#draw-box").click()
    drag(page, (55, 55), (75, 65))
    assert ids(page) == ["60/60", "70/60"]

    page.click("#draw-polygon")
    for corner in [(35, 35), (62, 35), (35, 62), (35, 35)]:
        page.mouse.click(*on_grid(page, *corner))
    assert ids(page) == ["40/40", "40/50", "50/40"]
    drag(page, (35, 62), (35, 48))
    assert ids(page) == ["40/40", "50/40"]

    page.click("#draw-polygon")
    page.mouse.click(*on_grid(page, 85, 85))
    page.keyboard.press("Escape")
    assert ids(page) == ["40/40", "50/40"]
    page.get_by_label("Remove the area").click()
    assert len(ids(page)) == 9


def test_a_polygon_drawn_across_the_antimeridian_goes_the_short_way(page):
    visit(page, "dataset=pacific&view=180,-18,30&k=200&members=180,-5")
    reveal(page, "#draw-polygon").click()
    for corner in [(30, 30), (70, 30), (50, 70)]:
        page.mouse.click(*on_grid(page, *corner))
    page.click("#sketch-done")
    longitudes = [longitude for longitude, _ in request(page)[1]["polygon"]["coordinates"][0]]
    assert longitudes == pytest.approx([175, 185, 180, 175], abs=0.1)
    assert ids(page)


def test_a_polygon_too_large_for_a_link_is_used_and_the_link_says_that_it_lacks_it(page):
    visit(page, f"{GRID}&members=1,1")
    ring = [[70 + 5 * math.cos(step / 500), 70 + 5 * math.sin(step / 500)] for step in [*range(3141), 0]]
    area = json.dumps({"features": [{"geometry": {"type": "MultiPolygon", "coordinates": [[ring]]}}]}).encode()
    page.set_input_files("#polygon-file", {"name": "round.json", "mimeType": "application/json", "buffer": area})
    expect(page.locator("#results td.id")).to_have_text(["70/70"])
    visit(page, urlencode(link(page)))
    expect(page.locator("#page-problem")).to_contain_text("polygon was too large")


def test_a_file_without_a_polygon_is_refused_in_words(page):
    visit(page, GRID)
    reveal(page, "#load-polygon")
    line = b'{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}'
    page.set_input_files("#polygon-file", {"name": "road.json", "mimeType": "application/json", "buffer": line})
    expect(page.locator("#area-problem")).to_contain_text("road.json has no GeoJSON Polygon")


def test_no_member_need_go_farther_than_a_radius(page):
    visit(page, f"{GRID}&k=9&members=20,50;60,50")
    reveal(page, "#radius").fill("23")
    assert ids(page) == ["40/50", "40/40", "40/60"]


@pytest.mark.parametrize("query", ["ann", "afn"])
def test_pages_go_through_ties_without_a_gap_or_a_repeat(page, server, query):
    visit(page, f"{GRID}&query={query}&k=3&members=50,50")
    seen = ids(page)
    for _ in range(6):
        page.click("#next-page")
        seen += ids(page)
    expect(page.locator("#found")).to_have_text("Results 19 to 21")
    whole = server.http.post(f"/v1/datasets/grid/{query}", json={"group": [[50, 50]], "k": 121}).json()["results"]
    distances = {result["id"]: result["distance"] for result in whole}
    assert len(set(seen)) == 21
    assert [distances[one] for one in seen] == [result["distance"] for result in whole[:21]]


def test_a_download_is_the_apis_own_and_has_more_than_the_page_lists(page, server):
    visit(page, "dataset=pacific&query=join&k=7&box=")
    url, body = request(page)
    name, text = download(page, "CSV")
    assert name == "pacific-join.csv"
    assert text.splitlines() == server.http.post(url, json=body, headers={"Accept": "text/csv"}).text.splitlines()
    name, text = download(page, "GeoJSON")
    assert (name, len(json.loads(text)["features"])) == ("pacific-join.geojson", 1400)


def test_a_joins_download_may_keep_a_property_that_only_the_partners_have(page):
    visit(page, "dataset=a-field&query=join&to=grid")
    assert download(page, "CSV", without=["east"])[1].splitlines()[0] == "a_id,a_x,a_y,b_id,b_x,b_y,distance,b_side"


def test_a_flat_dataset_offers_no_geojson_and_a_failed_download_says_why(page):
    visit(page, GRID)
    page.route("**/ann", lambda route: route.fulfill(status=503, json={"detail": "The search was stopped."}))
    page.click("#download")
    expect(page.locator("#download-geojson")).to_be_hidden()
    page.click("#download-csv")
    expect(page.locator("#download-problem")).to_have_text("The search was stopped.")


def test_the_reverse_voronoi_diagram_is_strongest_where_a_site_wins_most(page, server):
    server.http.put("/v1/datasets/three", json={"points": [[20, 50], [50, 50], [60, 50]]}).raise_for_status()
    visit(page, "dataset=three&query=reverse-voronoi&box=-20,0,120,100&view=50,50,120")
    assert opacity(page, "#ground", 45, 53) > opacity(page, "#ground", 10, 60) > opacity(page, "#ground", 90, 90) == 0
    page.mouse.move(*on_grid(page, 45, 53))
    expect(page.locator("#tooltip")).to_have_text("A site here wins 2 points")


def test_a_filter_on_a_second_dataset_is_counted_and_shown(page):
    rows = json.dumps([{"field": "side", "test": "any_of", "text": "left"}])
    visit(page, f"dataset=a-field&query=reverse-nn&rivals=grid&{urlencode({'rivals_where': rows})}")
    assert page.text_content("#filter-count") == "1"
    assert page.is_visible("#rivals_where")
