"""Uploading from the page."""

import json

import pytest
from playwright.sync_api import expect

from tests.app.explorer.driver import GRID, drop, request, reveal, visit


def stored(server, name):
    points = server.http.get(f"/v1/datasets/{name}/points").json()["points"]
    return server.http.get(f"/v1/datasets/{name}").json()["metric"], points[0]["point"]


def test_a_dropped_file_is_uploaded_with_its_warnings_and_replaces_nothing_unasked(page, server):
    visit(page, GRID)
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


@pytest.mark.parametrize(("name", "third"), [("unclear", "third"), ("commas", "third, last")])
def test_a_file_whose_columns_are_unclear_shows_its_first_rows_to_pick_them_from(page, server, name, third):
    visit(page, GRID)
    drop(page, f"{name}.csv", f'shop,first,second,"{third}"\n<b>a</b>,1,2,3\nb,4,5,6\n')
    expect(page.locator("#preview td")).to_have_text(["<b>a</b>", "1", "2", "3", "b", "4", "5", "6"])
    for heading in ["second", third, "second", "first"]:
        page.locator("#preview").get_by_role("button", name=heading).click()
    expect(page.locator("#preview small")).to_have_text(["", "y or latitude", "", "x or longitude"])
    assert page.locator("#upload-dialog").bounding_box()["width"] > 0.9 * page.viewport_size["width"]
    page.click("#upload-send")
    expect(page.locator("#dataset")).to_have_value(name)
    assert stored(server, name) == ("l2", [3, 1])


@pytest.mark.parametrize(
    ("name", "text", "offered", "fixed"),
    [
        (
            "munich",
            "x,y\n11.57,48.14\n11.6,48.2\n",
            ["Read as longitude, latitude", "Read as latitude, longitude", "Keep flat"],
            [11.57, 48.14],
        ),
        (
            "tokyo",
            "x,y,z\n35.69,139.69,4\n35.7,139.8,9\n",
            ["Read as latitude, longitude", "Keep flat"],
            [139.69, 35.69],
        ),
    ],
)
def test_a_warning_about_degrees_is_mended_in_one_click(page, server, name, text, offered, fixed):
    visit(page, GRID)
    drop(page, f"{name}.csv", text)
    expect(page.locator("#upload-warnings button")).to_have_text(offered)
    page.get_by_role("button", name=offered[0]).click()
    expect(page.locator("#dataset-facts")).to_have_text("2 points on the globe")
    expect(page.locator("#upload-warnings li")).to_have_count(0)
    assert stored(server, name) == ("haversine", fixed)

    page.click("#upload-close")
    page.click("#undo")  # The question before the fix was about flat points.
    assert request(page)[1]["metric"] == "haversine"


def press_fix(page, label):
    """Returns once the file has been read again, which hides the form's own button."""
    page.get_by_role("button", name=label).click()
    expect(page.locator("#upload-send")).to_be_hidden()


def declared(crs, point):
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": point}}
    system = {"type": "name", "properties": {"name": crs}}
    return json.dumps({"type": "FeatureCollection", "crs": system, "features": [feature]})


# The buttons go by the words of the server's warnings, so each of those has a case here.
@pytest.mark.parametrize(
    ("name", "text", "label", "metric", "point"),
    [
        ("kept", "x,y\n11.57,48.14\n11.6,48.2\n", "Keep flat", "l2", [11.57, 48.14]),
        ("pairs", 'location\n"48.14, 11.57"\n"48.2, 11.6"\n', "Read as flat", "l2", [48.14, 11.57]),
        ("vectors", 'name,geometry\na,"c(11.57, 48.14)"\n', "Read as flat", "l2", [11.57, 48.14]),
        ("mercator", declared("EPSG:3857", [1113195, 8399738]), "Convert to degrees", "haversine", [10, 60]),
        ("datum", declared("EPSG:4230", [10, 50]), "Convert to WGS 84", "haversine", [9.9989, 49.9992]),
    ],
    ids=["flat", "pairs", "vectors", "projection", "datum"],
)
def test_each_other_remedy_that_a_warning_names_has_a_button(page, server, name, text, label, metric, point):
    visit(page, GRID)
    drop(page, f"{name}.txt", text)
    press_fix(page, label)
    assert page.locator("#upload-warnings button").count() == 0
    assert stored(server, name) == (metric, pytest.approx(point, abs=1e-4))


def test_degrees_that_were_converted_by_mistake_are_read_again_as_they_are(page, server):
    visit(page, GRID)
    page.click("#upload-open")
    degrees = {"name": "twice.csv", "mimeType": "text/csv", "buffer": b"x,y\n11.57,48.14\n11.6,48.2\n"}
    page.set_input_files("[name=file]", degrees)
    reveal(page, "[name=crs]").fill("EPSG:3857")
    page.click("#upload-send")
    press_fix(page, "Read as degrees")
    assert stored(server, "twice") == ("haversine", [11.57, 48.14])
