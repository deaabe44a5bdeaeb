import json
import threading
from unittest import mock

import numpy as np
import pytest

from nearfar import BudgetExceededError, PointSet
from nearfar.engine.runtime.threads import usable_cores
from tests.api import SHOPS, ask, refused, upload

ONE = {"group": [[0, 0], [3, 3]], "weights": [1, 2]}


def varied_queries(route, rng):
    for _ in range(24):
        members = int(rng.integers(2, 4))
        query = {"k": int(rng.choice([1, 3]))}
        if route == "reverse-nn":
            query["point"] = rng.uniform(0, 10, 2).tolist()
        elif route != "closest-pair":
            query["group"] = rng.uniform(0, 10, (members, 2)).tolist()
            query["weights"] = rng.uniform(1, 2, members).tolist()
        extras = [{}, {"metric": "l1"}, {"where": [{"field": "seats", "min": 20}]}]
        extras += [{"within": {"min": [0, 0], "max": [10, 5]}}]
        extras += [{"member_distances": True}] * ("group" in query)
        extras += [{"aggregate": "min"}, {"order": "farthest"}, {"quorum": 1}] * (route == "group-knn")
        yield query | extras[rng.integers(len(extras))]


@pytest.mark.parametrize("route", ["ann", "afn", "ann-max", "group-knn", "reverse-nn", "closest-pair"])
def test_a_batch_answers_as_its_queries_do_alone(client, route):
    upload(client, "shops", SHOPS)
    queries = list(varied_queries(route, np.random.default_rng(1)))

    answers = ask(client, f"shops/{route}/batch", queries=queries)["answers"]

    for query, answer in zip(queries, answers, strict=True):
        alone = ask(client, f"shops/{route}", **query)
        assert (answer["results"], answer["metric"]) == (alone["results"], alone["metric"])


def test_an_empty_batch_has_no_answers(client):
    upload(client, "shops", SHOPS)

    assert ask(client, "shops/ann/batch", queries=[]) == {"answers": []}
    refused(client.post("/v1/datasets/absent/ann/batch", json={"queries": []}), 404, "absent")


def test_one_bad_query_fails_the_batch_by_its_position(client, subtests):
    upload(client, "shops", SHOPS)
    for fault, word in [
        ({"group": [[0, 0], [1]]}, "group"),
        ({"group": [[0, 0, 0], [1]]}, "group"),
        ({"group": [[0, 0], [1, 1e200]]}, "group"),
        ({"group": [[0, 0], [1, False]]}, "group[1][1]"),
        ({"group": [[0, 0], [1, "1"]]}, "group[1][1]"),
        ({"group": [[0, 0], [1, None]]}, "group[1][1]"),
        ({"group": [[0, 0], [1, 10**400]]}, "group"),
        ({"group": [[0, 0], "ab"]}, "valid array"),
        ({"group": 7}, "valid array"),
        ({"weights": [1, True]}, "weights[1]"),
        ({"weights": [1]}, "weights"),
        ({"weights": [1, -1]}, "group-knn"),
        ({"weights": [0, 0]}, "weights"),
        ({"k": 10_001}, "NEARFAR_MAX_K"),
        ({"wieghts": [1]}, "`weights`"),
        ({"where": [{"field": "colour", "min": 1}]}, "colour"),
    ]:
        with subtests.test(str(fault)):
            response = client.post("/v1/datasets/shops/ann/batch", json={"queries": [ONE, ONE, ONE | fault, ONE]})
            refused(response, 422, "queries[2]", word)
    for number in ("NaN", "Infinity", "1e999"):
        body = '{"queries": [{"group": [[0, 0]]}, {"group": [[0, N]]}]}'.replace("N", number)
        refused(client.post("/v1/datasets/shops/ann/batch", content=body), 422, "queries[1]")


@pytest.mark.parametrize("indent", [None, 1])
def test_a_long_batch_is_parsed_in_slices_that_keep_order_and_positions(client, monkeypatch, indent):
    monkeypatch.setattr("nearfar.app.schemas.incremental._SLICE_CHARACTERS", 1)
    upload(client, "shops", SHOPS)
    where = [{"field": "kind", "none_of": ['},{"k":']}, {"min": 0, "field": "seats"}]
    queries = [{"where": where, "k": 1 + position % 3} for position in range(3000)]

    def send(queries, cut=None):
        body = json.dumps({"queries": queries}, indent=indent)[:cut]
        return client.post("/v1/datasets/shops/closest-pair/batch", content=body)

    client.event_hooks["response"] = []  # Checking this many answers against the schema takes seconds.
    assert [len(answer["results"]) for answer in send(queries).json()["answers"]] == [1, 2, 3] * 1000
    refused(send([*queries, {"k": 0}, *queries]), 422, "queries[3000].k")
    refused(send(queries, cut=-1), 422, "not valid JSON")


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_slow_queries_run_side_by_side(client):
    upload(client, "shops", SHOPS)
    both, closest_pair = threading.Barrier(2), PointSet.closest_pair

    def slow(self, k, *, budget, **options):
        if budget.distances is not None:
            raise BudgetExceededError
        both.wait(20)
        return closest_pair(self, k, **options)

    with mock.patch.object(PointSet, "closest_pair", slow):
        answers = ask(client, "shops/closest-pair/batch", queries=[{"k": 2}, {"k": 1}])["answers"]
    assert [len(answer["results"]) for answer in answers] == [2, 1]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("", "not valid JSON"),
        ("[]", "should be an object"),
        ("{}", "queries: field required"),
        ('{"queries": null}', "queries: input should be a valid array"),
        ('{"querys": []}', "`queries`"),
        ('{"queries": [], "queries": []}', "twice"),
        ('{"queries": []} x', "not valid JSON"),
        ('{"queries": [{"group": [[0, 0]]},]}', "not valid JSON"),
        ('{"queries": [7, 7]}', "queries[0]: input should be an object"),
        ('{"queries": [{"group": [[0, 0]], "k": 2}, {"group": [[0, 0]], "k": 2.0}]}', "queries[1].k"),
        ('{"queries": [{"group": [[0, 0]], "where": [{"field": "kind", "any_of": ["\\ud800"]}]}]}', "surrogate"),
        ('{"queries": [{"group": [[0, 0]], "where": [{"field": "\\ud800", "any_of": []}]}]}', "queries[0]"),
        ('{"queries": [{"group": [[0, 0]], "\\ud800": 1}]}', "queries[0]"),
        ('{"queries": [{"group": [[0, 0]], "k": ' + "[" * 1000 + "]" * 1000 + "}, {}]}", ""),
        (b'{"queries": ["\xff"]}', "UTF-8"),
    ],
    ids=lambda value: value[:40],
)
def test_a_malformed_batch_is_told_what_is_wrong(client, body, words):
    upload(client, "shops", SHOPS)

    refused(client.post("/v1/datasets/shops/ann/batch", content=body), 422, words)
