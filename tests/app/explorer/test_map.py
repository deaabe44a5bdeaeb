"""What tells the user where they are: the base map, the scale bar and the street map."""

import math

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import GREEN_TILE, GRID, settle, visit

NEW_YORK = "dataset=poles&members=&view=-74,44.6,2"
OPENSTREETMAP = "https://tile.openstreetmap.org/**"
WATER, LAND = [219, 232, 243], [247, 248, 250]
RECORD_TEXT = """
    const fillText = CanvasRenderingContext2D.prototype.fillText;
    window.written = new Set();
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
      written.add(text);
      fillText.call(this, text, ...place);
    };
"""


def colours(page, place, view, size=1):
    """The base map's distinct colours in a square of pixels at a longitude and latitude."""
    (longitude, latitude), (x, y, span) = place, view
    offset = [(longitude - x) / span, (y - math.degrees(math.asinh(math.tan(math.radians(latitude))))) / span]
    pixels = page.locator("#base").evaluate(
        """(canvas, [[right, down], size]) => {
            const scale = Math.min(canvas.width, canvas.height);
            const corner = [canvas.width / 2 + right * scale - size / 2, canvas.height / 2 + down * scale - size / 2];
            return [...canvas.getContext("2d").getImageData(...corner, size, size).data];
        }""",
        [offset, size],
    )
    return [list(colour) for colour in {tuple(pixels[at : at + 3]) for at in range(0, len(pixels), 4)}]


def test_new_york_has_its_coast_and_its_name_with_natural_earths_credit(new_page):
    new_page.add_init_script(RECORD_TEXT)
    visit(new_page, NEW_YORK)
    new_page.wait_for_function("() => written.has('New York')")
    assert colours(new_page, (-73.3, 40.8), (-74, 44.6, 2)) == [LAND]  # Long Island.
    assert colours(new_page, (-73.0, 41.08), (-74, 44.6, 2)) == [WATER]  # Its sound.
    expect(new_page.locator("#credit")).to_have_text("Made with Natural Earth", use_inner_text=True)


def test_borders_are_drawn_and_the_map_goes_on_across_the_antimeridian(new_page):
    new_page.add_init_script(RECORD_TEXT)
    visit(new_page, "dataset=poles&members=&view=-108,56.4,8")
    new_page.wait_for_function("() => written.has('Regina')")
    assert len(colours(new_page, (-108, 49), (-108, 56.4, 8), size=6)) > 1
    assert colours(new_page, (-108, 49.5), (-108, 56.4, 8), size=6) == [LAND]

    visit(new_page, "dataset=poles&members=&view=179,90,30")
    new_page.wait_for_function("() => written.has('Nome')")
    assert colours(new_page, (184, 67), (179, 90, 30)) == [LAND]
    assert colours(new_page, (184, 61), (179, 90, 30)) == [WATER]


@pytest.mark.parametrize(
    ("link", "span", "unit", "size"),
    [(GRID, 120, "", 1), ("dataset=poles&view=10,75.456,2", 2, "km", 111.195 / 2)],  # That is at 60° north.
)
def test_the_scale_bar_is_as_long_as_it_says(page, link, span, unit, size):
    visit(page, link)
    length, _, shown_unit = page.text_content("#scale").partition(" ")
    pixels = page.locator("#scale").bounding_box()["width"]
    assert shown_unit == unit
    assert float(length) == pytest.approx(
        pixels / page.locator("#map").bounding_box()["height"] * span * size, rel=0.01
    )


def test_openstreetmaps_tiles_are_asked_for_only_once_the_switch_is_on(new_page):
    asked = []
    new_page.route(
        OPENSTREETMAP, lambda route: (asked.append(route), route.fulfill(body=GREEN_TILE, content_type="image/svg+xml"))
    )
    visit(new_page, NEW_YORK)
    credit = new_page.get_by_role("link", name="© OpenStreetMap contributors")
    expect(credit).to_be_hidden()
    assert asked == []

    with new_page.expect_response("**/8/75/96.png"):
        new_page.get_by_label("Street map").check()
    expect(credit).to_have_attribute("href", "https://www.openstreetmap.org/copyright")
    new_page.get_by_label("Street map").uncheck()
    expect(credit).to_be_hidden()
    before = len(asked)
    new_page.click("#zoom-in")
    settle(new_page)
    assert len(asked) == before


def test_tiles_that_do_not_come_are_reported(new_page):
    new_page.route(OPENSTREETMAP, lambda route: route.abort())
    visit(new_page, NEW_YORK)
    new_page.get_by_label("Street map").check()
    expect(new_page.locator("#tile-problem")).to_have_text("No street map came from tile.openstreetmap.org.")


def test_a_flat_dataset_has_no_base_map(page):
    visit(page, GRID)
    expect(page.locator("#credit")).to_be_hidden()
    expect(page.get_by_label("Street map")).to_be_hidden()
