import math

import pytest

from tests.api import CITIES, LENIENT, SHOPS, ask, ids, ok, refused, upload

GROUP = [[0, 0], [0, 0], [0, 12]]


@pytest.fixture(autouse=True)
def shops(client):
    return upload(client, "shops", SHOPS)


@pytest.mark.parametrize(
    ("route", "more", "best", "distance"),
    [
        ("ann", {}, "a", 12),
        ("ann", {"weights": [1, 1, 5]}, "c", 42),
        ("ann", {"within": {"min": [5, 0], "max": [10, 0]}, "metric": "l1"}, "d", 42),
        ("afn", {"metric": "linf"}, "007", 90),
        ("ann-max", {}, "c", 6),
        ("ann-max", {"method": "scan"}, "c", 6),
        ("group-knn", {"weights": [-1, -1, 1], "metric": "l1"}, "007", -72),
        ("group-knn", {"aggregate": "min", "order": "farthest", "metric": "l1"}, "007", 48),
        ("group-knn", {"aggregate": "max", "quorum": 2}, "a", 0),
    ],
)
def test_each_group_query_ranks_by_its_definition(client, route, more, best, distance):
    answer = ask(client, f"shops/{route}", group=GROUP, **more)

    assert [(one["id"], one["distance"]) for one in answer["results"]] == [(best, distance)]
    assert answer["metric"] == more.get("metric", "l2")


def test_an_answer_describes_its_results_and_its_search(client, shops):
    answer = ask(client, "shops/ann", group=GROUP, k=100, member_distances=True, method="tree")

    assert answer["results"][2] == {
        "id": "c",
        "point": [0, 6],
        "distance": 18,
        "properties": {"kind": "cafe", "seats": 30},
        "member_distances": [6, 6, 6],
    }
    assert len(answer["results"]) == 6
    assert (answer["method"], answer["version"]) == ("tree", shops["version"])
    assert answer["work"] > 0
    assert answer["took_ms"] > 0


def test_reverse_results_carry_a_radius_only_if_there_are_enough_rivals(client):
    answer = ask(client, "shops/reverse-nn", point=[0, 4.5], limit=1)
    assert answer["total"] == 2
    assert [(one["id"], one["distance"], one["radius"]) for one in answer["results"]] == [("b", 0.5, 2)]

    everyone = ask(client, "shops/reverse-nn", point=[0, 4.5], k=6)["results"]
    assert len(everyone) == 6
    assert not any("radius" in one for one in everyone)


def test_a_stored_point_is_found_by_its_id(client):
    upload(client, "numbered", {"points": [[0], [1], [5]]})

    assert ids(ask(client, "shops/reverse-nn", id="b")["results"]) == ["c", "a"]
    assert ids(ask(client, "numbered/reverse-nn", id="1")["results"]) == ["0", "2"]
    assert ok(client.post("/v1/datasets/numbered/reverse-nn", json={"id": 1}, headers=LENIENT))["total"] == 2
    for absent in ("3", "01", "-1", "١", "9" * 5000):
        refused(client.post("/v1/datasets/numbered/reverse-nn", json={"id": absent}), 422, "no point")


def test_rivals_are_never_stale(client):
    upload(client, "rivals", {"points": [[0, 5], [10, 0]], "ids": ["west", "east"]})
    assert ids(ask(client, "shops/reverse-nn", id="east", rivals="rivals")["results"]) == ["d", "e", "007"]

    ok(client.patch("/v1/datasets/rivals/points", json={"upsert": {"points": [[30, 29]], "ids": ["far"]}}))
    assert ids(ask(client, "shops/reverse-nn", id="east", rivals="rivals")["results"]) == ["d", "e"]


def test_a_pair_names_the_earlier_point_first(client):
    pairs = ask(client, "shops/closest-pair", k=2)["results"]

    assert [(one["a"]["id"], one["b"]["id"], one["distance"]) for one in pairs] == [("d", "e", 1), ("b", "c", 2)]


def test_a_query_too_large_for_the_event_loop_gets_the_same_answer(client):
    upload(client, "row", {"points": [[x] for x in range(1500)]})

    many_results = ask(client, "row/ann", group=[[0]], k=1500)["results"]
    many_members = ask(client, "row/ann", group=[[math.pi]] * 3000)["results"]
    assert ids(many_results) == [str(x) for x in range(1500)]
    assert ids(many_members) == ["3"]


def test_a_bad_query_is_told_what_is_wrong(client, subtests):
    for route, body, word in [
        ("ann", "{", "JSON"),
        ("ann", "{}", "group"),
        ("ann", '{"group": []}', "group"),
        ("ann", '{"group": [[]]}', "group"),
        ("ann", '{"group": [[0, 0], [1]]}', "group"),
        ("ann", '{"group": [[0, true]]}', "group[0][1]"),
        ("ann", '{"group": [[0, "1"]]}', "group[0][1]"),
        ("ann", '{"group": [[0, NaN]]}', "finite"),
        ("ann", '{"group": [[0, 1e999]]}', "finite"),
        ("ann", '{"group": [[0, 1e200]]}', "group"),
        ("ann", '{"group": [[0, 0]], "k": true}', "k"),
        ("ann", '{"group": [[0, 0]], "k": 99999999999999999999}', "NEARFAR_MAX_K"),
        ("ann", '{"group": [[0, 0]], "wieghts": [2]}', "wieghts: unknown field; perhaps you meant `weights`"),
        ("ann", '{"group": [[0, 0]], "quorum": 1}', "quorum"),
        ("ann", '{"group": [[0, 0]], "weights": []}', "weights"),
        ("ann", '{"group": [[0, 0]], "weights": [-1]}', "group-knn"),
        ("ann", '{"group": [[0, 0]], "metric": "haversine"}', "haversine"),
        ("ann", '{"group": [[0, 0]], "method": "quadtree"}', "tree"),
        ("group-knn", '{"group": [[0, 0]], "quorum": 99999999999999999999}', "quorum"),
        ("closest-pair", '{"within": {"min": [1, 1], "max": [0, 0]}}', "within"),
        ("closest-pair", '{"within": {"min": [1, 1], "max": [2, 2], "z": 1}}', "known ones are min, max"),
        ("reverse-nn", "{}", "`point` or `id`"),
        ("reverse-nn", '{"point": []}', "point"),
        ("reverse-nn", '{"point": [0, 0], "id": "a"}', "`point` or `id`"),
        ("reverse-nn", '{"id": true}', "id"),
        ("reverse-nn", '{"id": "nobody"}', "nobody"),
        ("reverse-nn", '{"id": "a", "rivals": "absent"}', "absent"),
    ]:
        with subtests.test(body):
            refused(client.post(f"/v1/datasets/shops/{route}", content=body), 422, word)


def test_rivals_must_be_of_the_same_kind(client):
    upload(client, "cities", CITIES)

    refused(client.post("/v1/datasets/shops/reverse-nn", json={"id": "oslo", "rivals": "cities"}), 422, "rivals")


def test_a_dataset_named_as_its_own_rivals_has_each_point_as_its_nearest_rival(client):
    upload(client, "shops", SHOPS)

    assert ids(ask(client, "shops/reverse-nn", id="b", rivals="shops")["results"]) == ["b"]
    assert ids(ask(client, "shops/reverse-nn", id="b", rivals="shops", k=2)["results"]) == ["b", "c", "a"]
