"""Names, the search, a point's card, undo, and the group from one dataset to the next."""

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import (
    GRID,
    choose,
    column,
    drag,
    enter,
    ids,
    link,
    members,
    on_grid,
    request,
    reveal,
    settle,
    visit,
)


def suggestions(page, text):
    page.fill("#find", text)
    return page.get_by_role("listbox").get_by_role("option")


def test_the_page_opens_on_the_readmes_question_with_named_members_and_little_else(new_page):
    visit(new_page)
    url, body = request(new_page)
    assert url.endswith("/airports/ann-max")
    assert body["group"] == [[-9.14, 38.72], [10.75, 59.91], [23.73, 37.98]]
    assert members(new_page) == ["Lisbon", "Oslo", "Athens"]
    assert column(new_page, "name")[0] == "Aosta Airport"
    assert new_page.locator("[name=query]:visible").count() == 6
    expect(new_page.locator("details[open]")).to_have_count(0)


def test_typing_finds_stored_points_by_name_id_or_code_and_cities_by_name(page):
    visit(page, "dataset=airports&members=")
    expect(suggestions(page, "heathrow").first).to_have_text("London Heathrow AirportEGLL")
    expect(suggestions(page, "lfpo").first).to_contain_text("Orly")
    page.keyboard.press("Enter")
    suggestions(page, "cdg").filter(has_text="Gaulle").click()
    enter(page.locator("#find"), "malmo")
    expect(page.get_by_label("Place of C")).to_have_value("Malmö")
    assert request(page)[1]["group"] == [[2.35944, 48.7253], [2.55, 49.0128], [13.03, 55.58]]
    assert members(page)[1] in link(page)["names"]

    page.fill("#find", "qqqq")
    expect(page.get_by_role("listbox")).to_have_text("Nothing has that name.")


def test_a_stored_query_point_does_not_pick_itself_and_a_search_without_members_opens_the_card(page):
    visit(page, f"{GRID}&query=reverse-nn&k=1")
    enter(page.get_by_label("Place of Q"), "0/100")
    expect(page.locator("#results td.id")).to_have_text(["0/90", "10/100"])
    choose(page, "closest-pair")
    enter(page.locator("#find"), "70/20")
    expect(page.locator("#card-name")).to_have_text("70/20")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("x,y,kind,stop_name\n1,1,bus,Mill Lane\n2,2,tram,Quay\n", "Mill Lane"),
        ("x,y,url,city,shop\n1,1,http://a.test/1,Oslo,Kaffe\n2,2,http://a.test/2,Oslo,Bakeri\n", "Kaffe"),
        ("x,y,code,Nom\n1,1,A1,Gare\n2,2,B2,Gare\n", "Gare"),
        ("id,x,y,net\nvia1,1,1,GND\nvia2,2,2,GND\n", "via1"),
        ("x,y,height\n1,1,7\n2,2,8\n", "Point 0"),
    ],
)
def test_a_point_goes_by_its_most_name_like_property(page, server, text, name):
    server.http.put("/v1/datasets/named/file", content=text).raise_for_status()
    visit(page, "dataset=named&view=50,50,120&k=1&members=-20,-5")
    assert page.locator("#results td").nth(1).text_content() == name.removeprefix("Point ")
    page.mouse.move(*on_grid(page, 1, 1))
    expect(page.locator("#tooltip")).to_have_text(f"{name}\n1, 1")


def test_a_click_on_a_point_shows_its_properties_and_offers_it_as_a_member(page):
    visit(page, f"{GRID}&k=1&members=5,5")
    page.mouse.click(*on_grid(page, 30, 60))
    expect(page.locator("#card-facts > *")).to_have_text(
        ["id", "30/60", "east", "30", "side", "left", "point", "30, 60"]
    )
    assert members(page) == ["5, 5"]
    page.get_by_role("button", name="Add to group").click()
    assert members(page) == ["5, 5", "30/60"]
    drag(page, (30, 60), (45, 65))
    assert [float(value) for value in members(page)[1].split(",")] == pytest.approx([45, 65], abs=0.5)


def test_undo_takes_back_one_gesture_at_a_time(new_page):
    visit(new_page, f"{GRID}&k=1&members=22,32")
    expect(new_page.locator("#undo")).to_be_disabled()
    states = [request(new_page)]
    for change in [
        lambda: drag(new_page, (22, 32), (69, 41)),
        lambda: new_page.locator("#k").press_sequentially("12"),
        lambda: choose(new_page, "closest-pair"),
        lambda: new_page.select_option("#dataset", "pacific"),
    ]:
        change()
        states.append(request(new_page))
    for state in reversed(states[:-1]):
        new_page.click("#undo")
        assert request(new_page) == state
    expect(new_page.locator("#undo")).to_be_disabled()
    new_page.press("#marks", "Control+Shift+Z")
    assert request(new_page) == states[1]
    new_page.press("#marks", "Control+z")
    assert request(new_page) == states[0]


def test_the_group_is_kept_for_another_dataset_in_the_same_space(page):
    visit(page, f'{GRID}&members=22,32*2;60,60&names=["Ann","Bo"]')
    choose(page, "reverse-nn")
    page.select_option("#dataset", "a-field")
    settle(page)
    choose(page, "ann")
    assert members(page) == ["Ann", "Bo"]
    assert request(page)[1]["weights"] == [2, 1]
    page.select_option("#dataset", "line")
    assert ids(page)
    assert "Ann" not in members(page)


def test_an_examples_group_is_kept_only_for_a_dataset_that_it_reaches_into(page):
    visit(page, "dataset=a-field")
    group = request(page)[1]["group"]
    page.select_option("#dataset", "grid")
    assert request(page)[1]["group"] == group
    choose(page, "group-knn")
    assert (request(page)[1]["group"], request(page)[1]["weights"]) == (group, [2, 2, 1, -1])
    page.select_option("#dataset", "copies")
    assert request(page)[1]["group"] == [[7, 7]]


def test_a_long_name_with_control_characters_stays_inside_its_card_and_reads_forwards(page, server):
    names = [{"name": "\u202eab\a\ncd " + "W" * 900, "k" * 200: "v"}, {"name": "other"}]
    server.http.put("/v1/datasets/long", json={"points": [[50, 50], [0, 0]], "properties": names}).raise_for_status()
    visit(page, "dataset=long&query=closest-pair&view=50,50,120")
    enter(page.locator("#find"), "WWW")
    expect(page.locator("#card-name")).to_have_text("ab cd " + "W" * 900)
    card, move = (page.locator(part).bounding_box() for part in ("#card", "#card-move"))
    assert move["y"] + move["height"] < card["y"] + card["height"]
    assert len({box.bounding_box()["width"] for box in reveal(page, "#same").locator("input").all()}) == 1


def test_typing_finds_points_when_a_property_of_numbers_is_called_id(page, server):
    server.http.put("/v1/datasets/repeats/file", content="id,x,y,name\n7,1,1,Mill\n7,2,2,Quay\n").raise_for_status()
    visit(page, "dataset=repeats&members=")
    page.fill("#find", "qua")
    assert "Quay" in page.get_by_role("listbox").inner_text()
