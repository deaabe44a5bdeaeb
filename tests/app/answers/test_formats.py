import pytest

from nearfar.app.answers.formats import negotiate
from tests.api import ARROW, CITIES, CSV, GEOJSON, upload

JSON = "application/json"


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("", JSON),
        ("*/*", JSON),
        ("application/*", JSON),
        ("image/png", JSON),
        ("text/html, image/gif, *; q=.2, */*; q=.2", JSON),
        ("text/csv, application/json", JSON),
        ("text/csv;q=0", JSON),
        ("text/csv;q=0.5, */*", JSON),
        ("text/csv, */*", CSV),
        ("Text/CSV; charset=utf-8; header=present", CSV),
        ("text/*", JSON),
        ("application/json;q=0.9, */*", JSON),
        ("application/json;q=0.9, application/*", JSON),
        ("text/*, text/csv;q=0", JSON),
        ("application/json;q=0.9, text/csv;q=nonsense", CSV),
        (f"text/csv, {ARROW}", CSV),
        (f"{ARROW}, text/csv", ARROW),
        (f"text/csv;q=0.8, {ARROW} ; q=0.9, application/json;q=0.1", ARROW),
        (GEOJSON, GEOJSON),
        (f"application/json, {GEOJSON}; charset=utf-8", GEOJSON),
        (f"{GEOJSON};q=0", JSON),
        (f"{GEOJSON};q=0.5, application/json", JSON),
        (f"application/json;q=0.5, {GEOJSON};q=0.9", GEOJSON),
        (f"{GEOJSON};q=0.5, */*", GEOJSON),
        (f"{GEOJSON};q=0.5, application/*", GEOJSON),
        (f"{GEOJSON};q=0.5, application/json;q=0.2, */*", GEOJSON),
        (f"{GEOJSON};q=0.5, text/csv", CSV),
        (f"{GEOJSON}, {GEOJSON};q=0", GEOJSON),
        (f"{GEOJSON}-seq", JSON),
    ],
)
def test_the_accept_header_is_read_with_its_qualities(accept, chosen):
    assert negotiate(accept, offers_geojson=True) == chosen


def test_the_next_best_format_stands_in_for_geojson():
    assert negotiate(f"{GEOJSON}, text/csv;q=0.5", offers_geojson=False) == CSV


def test_every_route_negotiates_over_all_accept_lines_and_says_so(serve):
    client = serve(cors_origins=["https://maps.example"])
    upload(client, "cities", CITIES)
    requests = [("GET", "points", None), ("POST", "closest-pair", {}), ("POST", "closest-pair/batch", {"queries": []})]

    for accept, content_type in [(JSON, JSON), (JSON, JSON), (CSV, "text/csv; charset=utf-8"), (ARROW, ARROW)]:
        headers = [("accept", "image/png"), ("accept", accept), ("origin", "https://maps.example")]
        for verb, route, body in requests:
            response = client.request(verb, f"/v1/datasets/cities/{route}", json=body, headers=headers)
            assert (response.headers["content-type"], response.headers["vary"]) == (content_type, "Accept, Origin")
