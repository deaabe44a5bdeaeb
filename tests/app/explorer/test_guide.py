"""Each task of docs/guide.md, done with the page's controls, and compared with the API's answer to the guide's call."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import (
    add_condition,
    choose,
    column,
    download,
    drop,
    enter,
    ids,
    request,
    result_ids,
    reveal,
    settle,
    visit,
)
from tests.servers import ROOT

GUIDE = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")
CALL = re.compile(r"curl -s \$API/(\S+) .*?-d '([^']*)'")
SECTIONS = {
    section.partition("\n")[0]: [(route, json.loads(body)) for route, body in calls]
    for section in GUIDE.split("\n## ")
    if (calls := CALL.findall(section))
}
FILES = dict(re.findall(r'PUT "?\$API/(\w+)/file\S* --data-binary @- <<CSV\n(.*?)CSV', GUIDE, re.DOTALL))
BODIES = dict(re.findall(r"PUT \$API/(\w+) -d '([^']*)'", GUIDE))
AIRPORT_PROPERTIES = ["name", "iata", "has_iata", "city", "region", "country", "elevation_ft", "timezone"]


class Guide:
    """Hands out a task's calls in the guide's order, and checks the page against each."""

    def __init__(self, page, server, calls):
        self.page, self.http, self.calls = page, server.http, list(calls)

    @property
    def body(self):
        return self.calls[0][1]

    def answer(self, accept="application/json"):
        route, body = self.calls.pop(0)
        return self.http.post(f"/v1/datasets/{route}", json=body, headers={"Accept": accept}).raise_for_status()

    def check(self):
        """The page shows the guide's results, and its request gets the same numbers. It may list more of them."""
        url, body = request(self.page)
        assert url.endswith(self.calls[0][0])
        limit = self.body.get("limit")
        expected, got = self.answer().json(), self.http.post(url, json=body).json()
        assert ids(self.page) == result_ids(got)
        assert got.get("total") == expected.get("total")
        listed = zip(got["results"][:limit], expected["results"], strict=True)
        assert all(shown.items() >= wanted.items() for shown, wanted in listed)

    def check_csv(self, without):
        assert download(self.page, "CSV", without)[1].splitlines() == self.answer("text/csv").text.splitlines()


@pytest.fixture(scope="module", autouse=True)
def datasets(server):
    for name in ["cafes", "customers", "shops", "premises"]:
        server.http.put(f"/v1/datasets/{name}/file", content=(FILES | BODIES)[name]).raise_for_status()


def upload(page, name):
    drop(page, f"{name}.csv", FILES[name])
    expect(page.locator("#dataset")).to_have_value(name)
    page.click("#upload-close")
    settle(page)


def type_group(page, group):
    page.click("#clear")
    for point in group:
        enter(page.locator("#find"), str(point)[1:-1])


def open_dataset(page, name, query):
    page.select_option("#dataset", name)
    settle(page)
    choose(page, query)


def meet(page, guide):
    visit(page)
    page.fill("#k", "1")
    add_condition(page, "where", "has_iata", "is", "true")
    guide.check()
    assert column(page, "from Oslo") == ["1,592 km"]

    choose(page, "ann")
    page.fill("#k", "2")
    page.get_by_label("Weight of A").fill("2")
    page.get_by_label("Weight of B").fill("2")
    page.get_by_label("Remove the condition").click()
    add_condition(page, "where", "iata", "is", "AMS, CDG, FRA, MAD, MUC")
    guide.check()

    choose(page, "group-knn")
    type_group(page, guide.body["group"])
    page.get_by_label("Property").select_option("has_iata")
    page.select_option("#aggregate", "max")
    page.fill("#quorum", "3")
    page.fill("#k", "1")
    guide.check()


def meet_by_car(page, guide):
    visit(page, "dataset=cafes&query=ann-max")
    type_group(page, guide.body["group"])
    guide.check()
    page.select_option("#travel", "car")
    guide.check()
    assert column(page, "longest time")[0] == "9 min 27 s"


def find_everything_nearby(page, guide):
    visit(page, "dataset=airports")
    type_group(page, guide.body["group"])
    page.fill("#k", "10000")
    reveal(page, "#max_distance").fill("15")
    guide.check()

    page.fill("#k", "1")
    page.fill("#max_distance", "")
    settle(page)
    page.click("#next-page")
    page.fill("#k", "2")
    guide.check_csv(without=set(AIRPORT_PROPERTIES) - {"iata"})

    page.fill("#k", "1")
    london = json.dumps({"type": "Feature", "geometry": guide.body["polygon"]}).encode()
    page.set_input_files("#polygon-file", {"name": "london.geojson", "mimeType": "application/json", "buffer": london})
    expect(page.locator("#area-facts")).to_have_text("polygon of 4 corners")
    guide.check()

    choose(page, "join")
    page.get_by_label("Remove the area").click()
    page.fill("#max_distance", "5")
    page.fill("#k", "")
    guide.check_csv(without=AIRPORT_PROPERTIES)


def site_far_from_homes(page, guide):
    visit(page, "dataset=grid&query=group-knn")
    upload(page, "plots")
    type_group(page, guide.body["group"])
    page.select_option("#aggregate", "min")
    page.select_option("#order", "farthest")
    page.fill("#k", "2")
    add_condition(page, "where", "hectares", "≥", "2")
    guide.check()


def shops_and_customers(page, guide):
    visit(page, "dataset=customers&query=join")
    page.select_option("#to", "shops")
    guide.check()

    open_dataset(page, "premises", "ann")
    page.select_option("#group_from", "customers")
    page.select_option("#group_weight", "orders")
    page.fill("#k", "1")
    guide.check()

    choose(page, "best-sites")
    page.select_option("#customers", "customers")
    page.select_option("#rivals", "shops")
    page.select_option("#weight", "orders")
    page.fill("#k", "1")
    guide.check()
    assert column(page, "taken from") == ["chiado (33)"]

    open_dataset(page, "customers", "reverse-nn")
    enter(page.get_by_label("Place of Q"), "-9.145, 38.735")
    page.select_option("#rivals", "shops")
    page.select_option("#weight", "orders")
    page.fill("#k", "1")
    guide.check()
    expect(page.locator("#found")).to_have_text("2 points would pick Q, with 33 orders")

    choose(page, "reverse-voronoi")
    page.select_option("#weight", "orders")
    enter(page.get_by_label("Box min"), "-9.25, 38.68")
    enter(page.get_by_label("Box max"), "-9.10, 38.78")
    guide.check()
    assert (column(page, "orders won")[0], column(page, "which")[0]) == ("48", "c1, c2, c3, c4")


def duplicates_and_clearances(page, guide):
    visit(page, "dataset=airports&query=join")
    page.fill("#max_distance", "1")
    page.fill("#k", "")
    page.get_by_label("Remove the area").click()
    reveal(page, "#same").get_by_label("name").check()
    guide.check()

    upload(page, "holes")
    choose(page, "closest-pair")
    page.fill("#k", "1")
    reveal(page, "#different").get_by_label("net").check()
    guide.check()

    enter(page.locator("#find"), "via7")
    page.click("#card-move")
    enter(page.locator("#card-point"), "7.98, 3.2")
    expect(page.locator("#results td.score").first).to_have_text("1.5000")
    guide.check()


TASKS = {
    "A place to meet": meet,
    "A place to meet, by car": meet_by_car,
    "Everything nearby": find_everything_nearby,
    "A site far from homes": site_far_from_homes,
    "Shops and their customers": shops_and_customers,
    "Duplicates and clearances": duplicates_and_clearances,
}


@pytest.mark.parametrize("section", SECTIONS)
def test_each_task_of_the_guide_can_be_done_on_the_page(page, server, section):
    guide = Guide(page, server, SECTIONS[section])
    TASKS[section](page, guide)
    assert guide.calls == []
