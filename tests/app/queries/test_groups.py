from unittest import mock

from nearfar.app.queries import recipes
from tests.api import CITIES, SHOPS, ask, ids, ok, refused, upload

TEAM = {
    "points": [[0, 1], [9, 1], [30, 29], [5, 5], [1, 7]],
    "properties": [
        {"role": "a", "trips": 2, "pull": 1.5},
        {"role": "b", "trips": 0, "pull": -1.0},
        {"role": "a", "trips": 5},
        {"role": "a"},
        {"role": "b", "trips": 1},
    ],
}
ROLE_A = [{"field": "role", "any_of": ["a"]}]


def members(*rows):
    return [TEAM["points"][row] for row in rows]


def test_a_stored_group_gives_what_the_same_members_give_when_listed(client):
    upload(client, "shops", SHOPS)
    upload(client, "team", TEAM)
    cases = [
        ({}, {"group": TEAM["points"]}),
        ({"where": ROLE_A}, {"group": members(0, 2, 3)}),
        ({"where": [{"field": "id", "none_of": ["0", "2"]}]}, {"group": members(1, 3, 4)}),
        ({"weight": "trips"}, {"group": members(0, 2, 4), "weights": [2, 5, 1]}),
        ({"where": ROLE_A, "weight": "trips"}, {"group": members(0, 2), "weights": [2, 5]}),
        ({"dataset": "shops"}, {"group": SHOPS["points"]}),
    ]
    signed = ({"weight": "pull"}, {"group": members(0, 1), "weights": [1.5, -1]})
    fields = {"k": 4, "member_distances": True}

    for route in ["ann", "afn", "ann-max", "group-knn"]:
        stored, expected = [], []
        for source, listed in [*cases, signed] if route == "group-knn" else cases:
            stored.append(fields | {"group_from": {"dataset": "team"} | source})
            expected.append(ask(client, f"shops/{route}", **fields, **listed)["results"])
        assert [ask(client, f"shops/{route}", **query)["results"] for query in stored] == expected
        for queries, results in [(stored, expected), (stored[:1] * 2, expected[:1] * 2)]:
            assert [
                one["results"] for one in ask(client, f"shops/{route}/batch", queries=queries)["answers"]
            ] == results


def test_the_members_are_selected_once_and_follow_changes_to_either_dataset(client):
    upload(client, "shops", SHOPS)
    upload(client, "team", TEAM)
    query = {"group_from": {"dataset": "team", "where": ROLE_A, "weight": "trips"}}

    def best():
        return ids(ask(client, "shops/ann", **query)["results"])

    with mock.patch.object(recipes, "filter_mask", wraps=recipes.filter_mask) as passes:
        assert best() == best() == ["007"]
        ok(client.patch("/v1/datasets/shops/points", json={"delete": ["007"]}))
        assert (best(), passes.call_count) == (["e"], 1)
        ok(client.patch("/v1/datasets/team/points", json={"delete": ["2"]}))
        assert best() == ["a"]
    client.delete("/v1/datasets/team")
    refused(client.post("/v1/datasets/shops/ann", json=query), 422, "group_from.dataset", "team")
    upload(client, "team", TEAM | {"points": [[0, 6]] * 5})
    assert best() == ["c"]
    upload(client, "shops", CITIES)
    refused(client.post("/v1/datasets/shops/ann", json=query), 422, "flat 2-D", "geographic")


def test_a_group_that_cannot_be_made_is_refused_with_the_cause(serve, subtests):
    client = serve(max_group=1, max_group_from=4, max_member_distances=8)
    for name, dataset in [("shops", SHOPS), ("team", TEAM), ("line", {"points": [[1]]})]:
        upload(client, name, dataset)
    team = {"dataset": "team", "where": ROLE_A}
    assert ask(client, "shops/ann", group_from=team)["results"]

    for query, words in [
        ({}, ["`group` or `group_from`"]),
        ({"group_from": team, "group": [[0, 0]]}, ["`group` or `group_from`"]),
        ({"group_from": team, "weights": [1]}, ["`weights`", "`weight`"]),
        ({"group_from": {"dataset": "team"}}, ["is 5", "NEARFAR_MAX_GROUP_FROM"]),
        ({"group_from": team, "k": 3, "member_distances": True}, ["NEARFAR_MAX_MEMBER_DISTANCES"]),
        ({"group_from": {"dataset": "nobody"}, "member_distances": True}, ["group_from.dataset", "nobody"]),
        ({"group_from": {"dataset": "line"}}, ["1-D", "2-D"]),
        ({"group_from": team | {"wieght": "trips"}}, ["perhaps you meant `weight`"]),
        ({"group_from": team | {"weight": "role"}}, ["group_from.weight", "not numeric"]),
        ({"group_from": team | {"weight": "size"}}, ["group_from.weight", "size", "trips"]),
        ({"group_from": {"dataset": "team", "weight": "pull"}}, ["group_from.weight", "negative", "group-knn"]),
        ({"group_from": team | {"where": [{"field": "size", "min": 1}]}}, ["group_from.where[0]", "size"]),
        ({"group_from": team | {"where": [{"field": "trips", "max": 0}], "weight": "trips"}}, ["no members", "trips"]),
    ]:
        with subtests.test(str(query)):
            refused(client.post("/v1/datasets/shops/ann", json=query), 422, *words)
            position = [] if "NEARFAR_MAX_MEMBER_DISTANCES" in words else ["queries[1]"]
            batch = {"queries": [{"group": [[0, 0]]}, query]}
            refused(client.post("/v1/datasets/shops/ann/batch", json=batch), 422, *position, *words)


def test_a_paper_s_method_takes_no_larger_a_stored_group_than_a_listed_one(serve):
    client = serve(max_group=5)
    upload(client, "shops", SHOPS)
    query = {"group_from": {"dataset": "shops"}, "metric": "l1"}

    assert ask(client, "shops/ann", **query)["results"]
    refused(client.post("/v1/datasets/shops/ann", json=query | {"method": "skyline"}), 422, "NEARFAR_MAX_GROUP)")
