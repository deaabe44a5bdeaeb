import csv
import io
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

from nearfar import Join, SearchCancelledError
from tests.api import SHOPS, ask, ok, refused, upload

HOMES = {
    "points": [[1, 0], [0, 5], [11, 0]],
    "ids": ["h1", "h2", "h3"],
    "properties": [{"kind": "bar", "seats": 20.0, "open": "yes"}, {"kind": "cafe", "seats": 10.5}, {}],
}


@pytest.fixture
def client(client):
    upload(client, "shops", SHOPS)
    upload(client, "homes", HOMES)
    return client


def pairs(answer):
    return [f"{pair['a']['id']}-{pair['b']['id']}" for pair in answer["results"]]


def test_a_join_lists_each_pair_once_and_counts_those_past_its_limit(client):
    assert pairs(ask(client, "shops/join", max_distance=4)) == ["a-b", "b-c", "d-e"]
    for limit, listed in (2, ["a-b", "b-c"]), (0, []):
        answer = ask(client, "shops/join", max_distance=4, limit=limit)
        assert (pairs(answer), answer["total"]) == (listed, 3)


def test_each_point_gets_its_nearest_partner_that_the_filters_allow(client):
    assert pairs(ask(client, "homes/join", to="shops", k=1, min_distance=1.2)) == ["h1-b", "h2-a", "h3-e"]
    cafes = [{"field": "kind", "any_of": ["cafe"]}]
    assert pairs(ask(client, "homes/join", to="shops", to_where=cafes, k=1)) == ["h1-a", "h2-c", "h3-a"]
    assert pairs(ask(client, "shops/join", where=cafes, k=1)) == ["a-c", "c-a"]


def test_labels_are_compared_by_value_across_datasets_and_follow_their_edits(client):
    assert pairs(ask(client, "homes/join", to="shops", k=1, same=["kind"])) == ["h1-b", "h2-c"]
    assert pairs(ask(client, "homes/join", to="shops", k=1, same=["seats"])) == ["h1-b"]
    assert pairs(ask(client, "shops/closest-pair", same=["kind"], k=5)) == ["a-c"]
    assert pairs(ask(client, "shops/closest-pair", different=["kind", "open"], k=2)) == ["d-e", "b-c"]

    edit = {"upsert": {"points": [[1, 1]], "ids": ["new"], "properties": [{"kind": "bar"}]}, "delete": ["a"]}
    ok(client.patch("/v1/datasets/shops/points", json=edit))
    assert pairs(ask(client, "homes/join", to="shops", k=1, same=["kind"])) == ["h1-new", "h2-c"]


def test_ids_and_long_integers_are_compared_exactly(client):
    upload(client, "near", {"points": [[0, 0], [10, 1]], "ids": ["a", "e"], "properties": [{}, {"seats": 2.0**53}]})

    assert pairs(ask(client, "near/join", to="shops", k=1, different=["id"])) == ["a-b", "e-d"]
    assert pairs(ask(client, "near/join", to="shops", k=1, same=["seats"])) == []


def test_a_table_holds_every_pair_unless_it_is_limited(client):
    upload(client, "row", {"points": [[x] for x in range(3000)]})

    def post(accept, **query):
        return client.post("/v1/datasets/row/join", json={"max_distance": 2, **query}, headers={"accept": accept})

    assert len(ask(client, "row/join", max_distance=2)["results"]) == 1000
    rows = list(csv.DictReader(io.StringIO(post("text/csv").text)))
    assert [(int(row["a_id"]), int(row["b_id"])) for row in rows] == [
        (a, b) for a in range(3000) for b in (a + 1, a + 2) if b < 3000
    ]
    table = pa.ipc.open_stream(post("application/vnd.apache.arrow.stream", limit=2500).content).read_all()
    assert table["distance"].to_pylist() == [1, 2] * 1250


def test_a_count_past_the_time_limit_is_an_error_with_a_status(serve):
    client = serve(max_query_seconds=0.3)
    upload(client, "many", {"points": np.zeros((9, 2)).tolist()})

    def until_cancelled(join):
        while not join._budget.cancelled:
            pass
        raise SearchCancelledError

    with mock.patch.object(Join, "count", until_cancelled):
        refused(client.post("/v1/datasets/many/join", json={"k": 1}), 503, "NEARFAR_MAX_QUERY_SECONDS")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({}, "`max_distance` or `k`"),
        ({"k": 10_001}, "NEARFAR_MAX_K"),
        ({"k": 1, "to": "absent"}, "to: "),
        ({"k": 1, "to_where": [{"field": "kind", "any_of": []}]}, "needs `to`"),
        ({"k": 1, "to": "homes", "to_where": [{"field": "rating", "min": 1}]}, "to_where[0]"),
        ({"k": 1, "same": ["colour"]}, "colour"),
        ({"k": 1, "same": ["kind"] * 9}, "same"),
        ({"k": 1, "to": "homes", "different": ["rating"]}, "in homes"),
        ({"k": 1, "to": "homes", "same": ["open"]}, "boolean in shops and string in homes"),
        ({"k": 1, "method": "line"}, "auto, tree, scan"),
    ],
)
def test_a_bad_join_is_refused_by_its_cause(client, query, words):
    refused(client.post("/v1/datasets/shops/join", json=query), 422, words)
