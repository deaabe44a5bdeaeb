import csv
import io
import json

import pytest

from tests.api import ask, ids, ok, refused, upload

OPEN = [{"field": "open", "any_of": ["true"]}]
EXTENT = {"min": [0, -2], "max": [10, 2]}


@pytest.fixture
def client(client):
    demand = [{"demand": x, "debt": -x, "huge": 1e200, "name": "n"} for x in range(10)] + [{}]
    upload(client, "homes", {"points": [[x, 0] for x in range(11)], "properties": demand})
    shops = {"points": [[0, 0], [10.5, 0], [4, 0]], "ids": ["west", "east", "shut"]}
    upload(client, "shops", shops | {"properties": [{"open": True}, {"open": True}, {"open": False}]})
    upload(client, "plots", {"points": [[20, 0], [4, 0]], "ids": ["far", "mid"]})
    return client


def test_a_reverse_query_totals_what_it_does_not_list(client):
    answer = ask(client, "homes/reverse-nn", point=[4, 0], rivals="shops", rivals_where=OPEN, weight="demand", limit=0)

    assert (answer["results"], answer["total"], answer["total_weight"]) == ([], 6, 27)
    assert "total_weight" not in ask(client, "homes/reverse-nn", point=[4, 0])


def test_a_filter_on_a_dataset_s_own_rivals_spares_each_point_itself(client):
    ends = [{"field": "id", "any_of": ["0", "10"]}]

    assert ids(ask(client, "homes/reverse-nn", point=[9, 0], rivals_where=ends)["results"]) == [*"98", "10", *"7650"]


def test_sites_are_ranked_with_the_rivals_that_they_take_from(client):
    query = {"customers": "homes", "rivals": "shops", "rivals_where": OPEN, "weight": "demand", "k": 2}
    mid, far = ask(client, "plots/best-sites", **query)["results"]

    assert (mid["id"], mid["count"], mid["weight"], far["count"], far["taken_from"]) == ("mid", 6, 27, 0, [])
    assert mid["taken_from"] == [{"id": "west", "count": 4, "weight": 14}, {"id": "east", "count": 2, "weight": 13}]
    text = client.post("/v1/datasets/plots/best-sites", json=query, headers={"accept": "text/csv"}).text
    assert json.loads(next(csv.DictReader(io.StringIO(text)))["taken_from"]) == mid["taken_from"]


def test_a_ranking_follows_edits_to_the_customers_and_to_the_rivals(client):
    def count():
        return ask(client, "plots/best-sites", customers="homes", rivals="shops", rivals_where=OPEN)["results"][0][
            "count"
        ]

    assert count() == 6
    ok(client.patch("/v1/datasets/shops/points", json={"delete": ["west"]}))
    assert count() == 8
    ok(client.patch("/v1/datasets/homes/points", json={"delete": ["0"]}))
    assert count() == 7


def test_existing_sites_get_their_catchments_and_no_site_may_pass_the_filter(client):
    found = ask(client, "shops/best-sites", customers="homes", rivals="shops", k=9)["results"]

    assert [(site["id"], site["count"]) for site in found] == [("shut", 6), ("west", 3), ("east", 3)]
    nowhere = {"min": [99, 99], "max": [99, 99]}
    assert ask(client, "shops/best-sites", customers="homes", rivals="shops", within=nowhere)["results"] == []


def test_a_reverse_query_at_a_cell_s_point_gives_its_ids(client, monkeypatch):
    monkeypatch.setattr("nearfar.app.queries.site_handlers._CELLS_AT_A_TIME", 2)
    competition = {"rivals": "shops", "rivals_where": OPEN, "weight": "demand"}
    answer = ask(client, "homes/reverse-voronoi", extent=EXTENT, limit=5, **competition)

    assert answer["total"] > len(answer["results"]) == 5
    for cell in answer["results"]:
        won = ask(client, "homes/reverse-nn", point=cell["point"], **competition)
        assert (sorted(ids(won["results"])), won["total_weight"]) == (sorted(cell["ids"]), cell["weight"])
    assert ask(client, "homes/reverse-voronoi", extent={"min": [50, 50], "max": [60, 60]})["results"] == []


@pytest.mark.parametrize(
    ("route", "query", "words"),
    [
        ("plots/best-sites", {"customers": "homes"}, "`rivals` or `max_distance`"),
        ("plots/best-sites", {"customers": "absent", "max_distance": 1}, "customers: "),
        ("plots/best-sites", {"customers": "homes", "max_distance": 1, "weight": "debt"}, "negative"),
        ("plots/best-sites", {"customers": "homes", "max_distance": 1, "weight": "name"}, "not numeric"),
        ("plots/best-sites", {"customers": "homes", "max_distance": 1, "rivals_where": OPEN}, "needs `rivals`"),
        ("homes/reverse-nn", {"id": "0", "weight": "huge"}, "NEARFAR_MAX_NUMBER"),
        ("homes/reverse-nn", {"id": "0", "rivals_where": OPEN}, "rivals_where[0]"),
        ("homes/reverse-voronoi", {}, "extent"),
        ("homes/reverse-voronoi", {"extent": EXTENT, "limit": 10_001}, "NEARFAR_MAX_K"),
    ],
)
def test_a_bad_question_about_sites_is_refused_by_its_cause(client, route, query, words):
    refused(client.post(f"/v1/datasets/{route}", json=query), 422, words)
