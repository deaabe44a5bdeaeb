from unittest import mock

import pytest

from nearfar.app.queries import filters, recipes
from tests.api import LENIENT, SHOPS, ask, ids, ok, refused, upload


def kept(client, *where):
    query = {"group": [[0, 0]], "k": 10, "where": list(where)}
    return ids(ok(client.post("/v1/datasets/shops/ann", json=query, headers=LENIENT))["results"])


@pytest.mark.parametrize("block_bytes", [20, 1 << 20])
def test_conditions_keep_exactly_the_rows_that_pass(client, subtests, monkeypatch, block_bytes):
    monkeypatch.setattr(filters, "_BLOCK_BYTES", block_bytes)
    upload(client, "shops", SHOPS)
    for where, expected in [
        ([], "a b c d e 007"),
        ([{"field": "kind", "any_of": ["cafe", "NA"]}], "a c d"),
        ([{"field": "kind", "any_of": []}], ""),
        ([{"field": "kind", "none_of": ["cafe"]}], "b d e 007"),
        ([{"field": "seats", "min": 20, "max": 30}], "b c"),
        ([{"field": "seats", "min": 10.5, "max": 29.5}], "b"),
        ([{"field": "seats", "max": 2**53}], "a b c"),
        ([{"field": "seats", "min": -1e300, "max": 10**400}], "a b c e"),
        ([{"field": "seats", "min": 1e300}], ""),
        ([{"field": "seats", "any_of": ["10", "2e1", 30, str(2**53)]}], "a b c"),
        ([{"field": "rating", "min": 3, "max": 10**400}], "a d"),
        ([{"field": "rating", "any_of": ["-0", 4.5]}], "a b"),
        ([{"field": "open", "any_of": ["false"]}], "b"),
        ([{"field": "open", "none_of": [True]}], "b c e 007"),
        ([{"field": "kind", "any_of": ["cafe"]}, {"field": "seats", "min": 11}], "c"),
        ([{"field": "seats", "max": 30, "none_of": ["20"]}], "a c"),
        ([{"field": "kind", "contains": "A"}], "a b c d"),
        ([{"field": "kind", "contains": "", "none_of": ["bar"]}], "a c d"),
        ([{"field": "id", "any_of": ["007", "b", 7]}], "b 007"),
        ([{"field": "id", "contains": "0"}], "007"),
        ([{"field": "id", "none_of": ["a", "a", "7", "zz"]}], "b c d e 007"),
        ([{"field": "id", "none_of": ["a"], "any_of": ["a", "b"]}], "b"),
        ([{"field": "id", "none_of": ["a"]}, {"field": "seats", "max": 30}, {"field": "id", "none_of": ["c"]}], "b"),
        ([{"field": "id", "none_of": SHOPS["ids"]}], ""),
        ([{"field": "id", "none_of": []}], "a b c d e 007"),
    ]:
        with subtests.test(str(where)):
            assert kept(client, *where) == expected.split()


def test_a_bad_condition_is_named(client, subtests):
    upload(client, "shops", SHOPS)
    for condition, words in [
        ({"field": "colour", "any_of": ["red"]}, ["colour", "kind", "seats"]),
        ({"field": "kind"}, ["any_of"]),
        ({"field": "kind", "anyof": ["bar"]}, ["perhaps you meant `any_of`"]),
        ({"field": "kind", "any_of": [None]}, ["string"]),
        ({"field": "kind", "min": 1}, ["numbers", "string"]),
        ({"field": "seats", "min": "1"}, ["min"]),
        ({"field": "seats", "max": True}, ["max"]),
        ({"field": "seats", "any_of": ["many"]}, ["many", "integer"]),
        ({"field": "seats", "any_of": ["1e999999999"]}, ["integer"]),
        ({"field": "seats", "any_of": ["nan"]}, ["integer"]),
        ({"field": "rating", "any_of": ["nan"]}, ["number"]),
        ({"field": "open", "any_of": ["maybe"]}, ["boolean"]),
        ({"field": "seats", "contains": "1"}, ["contains", "integer"]),
        ({"field": "kind", "contains": "x" * 1001}, ["contains", "1000"]),
        ({"field": "id", "min": 1}, ["numbers", "string"]),
    ]:
        with subtests.test(str(condition)):
            response = client.post("/v1/datasets/shops/closest-pair", json={"where": [condition]})
            refused(response, 422, "where[0]", *words)


def test_the_field_id_is_the_row_number_unless_a_property_has_that_name(client):
    upload(client, "shops", {"points": [[row, 0] for row in range(12)]})
    assert kept(client, {"field": "id", "contains": "1"}) == ["1", "10", "11"]
    assert kept(client, {"field": "id", "any_of": ["2", 3, "04", "5.0", "12"]}) == ["2", "3"]
    assert kept(client, {"field": "id", "none_of": ["0", 2, "01", "-1", "12", "9" * 30]})[:2] == ["1", "3"]

    upload(client, "shops", {"points": [[0, 0], [1, 0]], "properties": [{"id": 1}, {"id": 0}]})
    assert kept(client, {"field": "id", "none_of": ["0"]}) == kept(client, {"field": "id", "min": 1}) == ["0"]


def test_a_filter_narrows_pairs_and_reverse_results_but_not_rivals(client):
    upload(client, "shops", SHOPS)
    cafes = [{"field": "kind", "any_of": ["cafe"]}]

    assert ask(client, "shops/closest-pair", where=cafes)["results"][0]["distance"] == 6
    assert ids(ask(client, "shops/reverse-nn", point=[0, 4.5], where=cafes)["results"]) == ["c"]


def test_a_filter_passes_over_the_data_once_for_each_version(client):
    upload(client, "shops", SHOPS)
    cafes = {"field": "kind", "any_of": ["cafe"]}

    with mock.patch.object(recipes, "filter_mask", wraps=recipes.filter_mask) as passes:
        assert kept(client, cafes) == kept(client, cafes) == ["a", "c"]
        assert passes.call_count == 1
        ok(client.patch("/v1/datasets/shops/points", json={"delete": ["a"]}))
        assert kept(client, cafes) == ["c"]
        assert passes.call_count == 2


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("others", [[], [{"field": "odd", "any_of": ["true"]}]])
def test_paging_through_ties_by_id_makes_no_pass_and_caches_nothing(client, named, others):
    names = [f"p{row}" if named else str(row) for row in range(90)]
    properties = [{"odd": row % 2 == 1} for row in range(90)]
    upload(client, "shops", {"points": [[1, 1]] * 90, "ids": names, "properties": properties})
    memory, seen, used = client.app.state.service.memory, kept(client, *others), set()

    with mock.patch.object(recipes, "filter_mask") as passes:
        while page := kept(client, {"field": "id", "none_of": seen}, *others):
            seen += page
            used.add(memory.used)
    assert sorted(seen) == sorted(names[1::2] if others else names)
    assert (passes.call_count, len(used)) == (0, 1)
    query = {"where": [{"field": "id", "none_of": ["1"]}, {"field": "even", "min": 0}]}
    refused(client.post("/v1/datasets/shops/closest-pair", json=query), 422, "where[1]")


def test_cached_filters_stay_within_the_memory_budget(serve):
    client = serve(memory_bytes=20_000)
    upload(client, "shops", SHOPS)

    for most in range(30, 80):
        assert kept(client, {"field": "seats", "max": most}) == ["a", "b", "c"]
    assert 0 < client.app.state.service.memory.used <= 20_000
