"""Regions and cut-offs reach the engine from every route. The engine's own tests cover their geometry."""

import threading
from unittest import mock

from nearfar import Polygon
from nearfar.app.queries import context
from tests.api import CITIES, SHOPS, ask, ids, refused, upload

ORIGIN = {"group": [[0, 0]], "k": 9}
SQUARE = [[0, 0], [10, 0], [10, 6], [0, 6], [0, 0]]
HOLED = {
    "type": "Polygon",
    "coordinates": [[[-1, -1], [11, -1], [11, 6], [-1, 6], [-1, -1]], [[-0.5, 3], [1, 3], [0, 5], [-0.5, 3]]],
}


def answers(client, route, query):
    """Alone twice, since the second may run on the event loop, and in a batch of each kind."""
    found = [ask(client, f"shops/{route}", **query) for _ in range(2)]
    for other in query, query | {"method": "scan"}:
        found += ask(client, f"shops/{route}/batch", queries=[query, other])["answers"]
    return [answer["results"] for answer in found]


def test_regions_narrow_every_query(client):
    upload(client, "shops", SHOPS)
    circles = [{"center": [0, 0], "radius": 10}, {"center": [10, 0], "radius": 11}]

    for fields, inside in [
        ({"polygon": HOLED}, "acde"),
        ({"polygon": {"type": "MultiPolygon", "coordinates": [[SQUARE]], "bbox": [0, 0, 10, 6]}}, "abcde"),
        ({"circles": circles}, "abd"),
        ({"circles": circles, "polygon": HOLED, "where": [{"field": "id", "none_of": ["e"]}]}, "ad"),
    ]:
        for route in ["ann", "afn", "ann-max", "group-knn"]:
            assert {"".join(sorted(ids(results))) for results in answers(client, route, ORIGIN | fields)} == {inside}
        for results in answers(client, "reverse-nn", {"point": [0, 0], "k": 9} | fields):
            assert sorted(ids(results)) == list(inside)
        for results in answers(client, "closest-pair", {"k": 99} | fields):
            assert {pair[end]["id"] for pair in results for end in "ab"} == set(inside)


def test_cut_offs_are_inclusive(client):
    upload(client, "shops", SHOPS)

    for route in ["ann", "afn", "ann-max", "group-knn"]:
        for results in answers(client, route, ORIGIN | {"min_distance": 4, "max_distance": 10}):
            assert sorted(ids(results)) == ["b", "c", "d"]


def test_a_polygon_is_indexed_once_for_all_datasets_and_never_on_the_event_loop(client):
    upload(client, "shops", SHOPS)
    upload(client, "cities", CITIES)
    pacific = {"type": "Polygon", "coordinates": [[[170, -30], [190, -30], [190, 0], [170, 0], [170, -30]]]}
    threads = []

    def build(geometry):
        threads.append(threading.current_thread().name)
        return Polygon(geometry)

    ask(client, "cities/ann", **ORIGIN)
    with mock.patch.object(context, "Polygon", build):
        for name, inside in [("cities", ["nukualofa", "suva"]), ("shops", [])] * 2:
            assert sorted(ids(ask(client, f"{name}/ann", **ORIGIN, polygon=pacific)["results"])) == inside
    assert len(threads) == 1 and threads[0].startswith("searches")


def test_a_bad_region_or_cut_off_is_named(serve, subtests):
    client = serve(max_number=1000)
    upload(client, "shops", SHOPS)

    def polygon(*rings, kind="Polygon"):
        return {"polygon": {"type": kind, "coordinates": list(rings)}}

    for fields, words in [
        (polygon(SQUARE[:-1]), ["coordinates[0]", "not closed"]),
        (polygon(), ["at least one ring"]),
        (polygon(SQUARE, []), ["coordinates[1]", "ring"]),
        (polygon(*SQUARE), ["coordinates[0]", "ring"]),
        (polygon([SQUARE]), ["in a Polygon", "coordinates[0]"]),
        (polygon(SQUARE, kind="MultiPolygon"), ["in a MultiPolygon", "coordinates[0][0]"]),
        (polygon(SQUARE, kind="LineString"), ["polygon.type", "MultiPolygon"]),
        *((polygon([[0, 0], [1, bad], *SQUARE]), ["numbers"]) for bad in ["1", True, None, 10**400]),
        (polygon([[0, 0], [1, 1001], *SQUARE]), ["polygon", "NEARFAR_MAX_NUMBER"]),
        ({"polygon": {"type": "Feature", "geometry": HOLED}}, ["`geometry`"]),
        ({"polygon": HOLED | {"coordinate": []}}, ["perhaps you meant `coordinates`"]),
        ({"circles": [{"center": [0, 0], "radius": -1}]}, ["circles[0].radius"]),
        ({"circles": [{"centre": [0, 0], "radius": 1}]}, ["perhaps you meant `center`"]),
        ({"circles": [{"center": [0], "radius": 1}]}, ["circles", "2 numbers"]),
        ({"circles": [{"center": [0, 1001], "radius": 1}]}, ["circles", "NEARFAR_MAX_NUMBER"]),
        ({"max_distance": "5"}, ["max_distance"]),
        ({"min_distance": 2, "max_distance": 1}, ["min_distance", "max_distance"]),
    ]:
        with subtests.test(str(fields)):
            refused(client.post("/v1/datasets/shops/ann", json=ORIGIN | fields), 422, *words)
            batch = {"queries": [ORIGIN | fields] * 2}
            refused(client.post("/v1/datasets/shops/ann/batch", json=batch), 422, "queries[0]", *words)
