"""Against the real OSRM, on docs/river-town.osm unless a test draws its own map."""

import csv
import io
import json

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.travel import search
from tests.api import ARROW, CSV, GEOJSON, SHOPS, ask, ids, ok, refused, serving, upload
from tests.routers import TOWN, best_in_table, prepare, running_osrm, whole_table, write_grid

WEST_QUAY, EAST_QUAY, BRIDGE, ISLAND = [10.02, 50.0], [10.03, 50.0], [10.025, 50.03], [10.025, 49.99]
PARIS = [2.35, 48.85]


def scattered(seed, count, low=(9.995, 49.996), high=(10.055, 50.035)):
    return np.random.default_rng(seed).uniform(low, high, (count, 2)).round(6)


# In the town, on the island, far off the map, and copies.
PLACES = np.vstack([scattered(0, 700, (9.99, 49.985)), scattered(1, 200, (9, 49), (11, 51)), [BRIDGE] * 40, [ISLAND]])
GROUP = scattered(2, 6).tolist()


def geographic(points, **fields):
    return {"points": np.asarray(points).tolist(), "metric": "haversine", **fields}


@pytest.fixture(scope="module")
def town(town_router, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), routers=f"car={town_router}") as client:
        upload(client, "places", geographic(PLACES, properties=[{"n": n % 7, "x": 1} for n in range(len(PLACES))]))
        yield client


def post(client, path="places/ann", accept="application/json", **query):
    body = {"travel": "car"} | ({} if "group_from" in query else {"group": GROUP}) | query
    return client.post(f"/v1/datasets/{path}", json=body, headers={"Accept": accept})


def assert_best(answer, times, **ranking):
    """Points whose scores differ only by rounding may swap places."""
    results, expected = answer["results"], best_in_table(times, **ranking)
    score_of = {row: score for score, row in best_in_table(times, **ranking | {"k": len(times)})}
    distances = [result["distance"] for result in results]
    assert distances == pytest.approx([score for score, _ in expected], rel=1e-9)
    assert distances == pytest.approx([score_of[int(one)] for one in ids(results)], rel=1e-9)
    assert len(set(ids(results))) == len(results)
    assert answer["metric"] == "travel"


@pytest.mark.parametrize("seed", range(36))
def test_any_ranking_gives_the_best_of_the_whole_table(town, town_router, seed):
    rng = np.random.default_rng(seed)
    group = scattered(100 + seed, size := int(rng.integers(1, 8)), (9.995, 49.988))
    ranking = {"aggregate": ["sum", "max", "min"][seed % 3], "k": int(rng.choice([1, 3, 50, 2000]))}
    if seed % 2:
        ranking["weights"] = (rng.uniform(0.1, 3, size) * 10.0 ** rng.integers(-6, 6)).tolist()
    if seed % 4 > 1:
        ranking["quorum"] = int(rng.integers(1, size + 1))

    answer = ok(post(town, "places/group-knn", group=group.tolist(), **ranking))
    assert_best(answer, whole_table(town_router, group, PLACES), **ranking)


@pytest.mark.parametrize(("query", "aggregate"), [("ann", "sum"), ("ann-max", "max")])
@pytest.mark.parametrize("method", ["tree", "scan"])
def test_cutoffs_and_member_distances_are_seconds(town, town_router, query, aggregate, method):
    times = whole_table(town_router, GROUP, PLACES)
    scores = sorted({score for score, _ in best_in_table(times, 400, aggregate=aggregate)})
    low, high = (scores[200] + scores[201]) / 2, (scores[220] + scores[221]) / 2

    for cutoffs in ({"min_distance": low}, {"max_distance": high}, {"min_distance": low, "max_distance": high}):
        answer = ok(post(town, f"places/{query}", k=300, member_distances=True, method=method, **cutoffs))
        assert_best(answer, times, k=300, aggregate=aggregate, **cutoffs)
        assert answer["method"] == method
        for result in answer["results"]:
            assert result["member_distances"] == pytest.approx(times[int(result["id"])], rel=1e-9)


def test_cutoffs_include_their_ends(town):
    best = ok(post(town, k=100))["results"]
    last = best[-1]["distance"]

    assert ok(post(town, min_distance=last, max_distance=last))["results"] == best[-1:]
    assert ok(post(town, max_distance=-1))["results"] == []
    assert ok(post(town, max_distance=1.7e308, k=100))["results"] == best


FILTERS = {
    "within": {"min": [10.0, 49.98], "max": [10.024, 50.04]},
    "polygon": {"type": "Polygon", "coordinates": [[[9.99, 49.99], [10.06, 49.99], [9.99, 50.03], [9.99, 49.99]]]},
    "circles": [{"center": [10.01, 50.01], "radius": 1200}],
    "where": [{"field": "n", "max": 2}, {"field": "id", "none_of": [str(n) for n in range(100)]}],
}


@pytest.mark.parametrize("names", [*([name] for name in FILTERS), list(FILTERS)], ids="+".join)
def test_filters_keep_the_points_that_they_keep_without_travel(town, town_router, names):
    filters = {name: FILTERS[name] for name in names}
    passing = [int(one) for one in ids(ask(town, "places/ann", group=GROUP, k=len(PLACES), **filters)["results"])]
    times = np.full((len(PLACES), len(GROUP)), np.inf)
    times[passing] = whole_table(town_router, GROUP, PLACES[passing])

    answer = ok(post(town, k=8, properties=["x"], **filters))
    assert_best(answer, times, k=8)
    assert [result["properties"] for result in answer["results"]] == [{"x": 1}] * 8


def test_copies_of_a_point_come_in_upload_order(town):
    assert ids(ok(post(town, group=[BRIDGE], k=35))["results"]) == [str(row) for row in range(900, 935)]


def test_a_stored_group_larger_than_one_table_is_timed_in_parts(town, town_router):
    homes, weights = scattered(3, 320), np.arange(320) % 8
    upload(town, "homes", geographic(homes, properties=[{"people": int(weight)} for weight in weights]))
    times = whole_table(town_router, homes[weights > 1], PLACES)

    source = {"dataset": "homes", "weight": "people", "where": [{"field": "people", "none_of": ["1"]}]}
    assert_best(ok(post(town, group_from=source, k=3)), times, k=3, weights=weights[weights > 1])


def test_the_river_and_the_one_way_street_count(town):
    south, north = [10.05, 50.002], [10.05, 50.008]
    upload(town, "ends", geographic([EAST_QUAY, [10.0, 50.0], south, north], ids=["across", "along", "south", "north"]))

    def seconds(member):
        return {one["id"]: one["distance"] for one in ok(post(town, "ends/ann", group=[member], k=4))["results"]}

    assert ids(ask(town, "ends/ann", group=[WEST_QUAY])["results"]) == ["across"]
    assert seconds(WEST_QUAY)["along"] < seconds(WEST_QUAY)["across"] / 3
    assert seconds(south)["north"] < seconds(north)["south"] / 3


def test_a_point_is_left_out_only_if_a_counted_member_cannot_reach_it(town):
    upload(town, "two", geographic([ISLAND, BRIDGE], ids=["island", "bridge"]))

    def found(group, **ranking):
        return ids(ok(post(town, "two/group-knn", group=group, k=2, **ranking))["results"])

    assert found([WEST_QUAY, EAST_QUAY]) == ["bridge"]
    assert found([WEST_QUAY, EAST_QUAY, ISLAND]) == []
    assert found([WEST_QUAY, EAST_QUAY, ISLAND], quorum=2) == ["bridge"]
    assert found([WEST_QUAY, ISLAND], aggregate="min") == ["island", "bridge"]


def test_an_uncounted_member_with_no_route_has_a_null_time(town, monkeypatch):
    # The schema declares numbers, so that the types of generated clients stay as they were released.
    monkeypatch.setitem(town.event_hooks, "response", [])
    query = {"path": "places/group-knn", "group": [BRIDGE, ISLAND], "quorum": 1, "member_distances": True}

    assert ok(post(town, **query))["results"][0]["member_distances"] == [0, None]
    assert ok(post(town, accept=GEOJSON, **query))["features"][0]["properties"]["member_distances"] == [0, None]
    (row,) = csv.DictReader(io.StringIO(post(town, accept=CSV, **query).text))
    assert json.loads(row["member_distances"]) == [0, None]
    table = pa.ipc.open_stream(post(town, accept=ARROW, **query).content).read_all()
    assert table["member_distances"].to_pylist() == [[0, np.inf]]


def test_every_format_has_the_same_times(town):
    expected = [result["distance"] for result in ok(post(town, k=4))["results"]]

    assert [one["properties"]["distance"] for one in ok(post(town, accept=GEOJSON, k=4))["features"]] == expected
    assert [float(row["distance"]) for row in csv.DictReader(io.StringIO(post(town, accept=CSV, k=4).text))] == expected
    assert pa.ipc.open_stream(post(town, accept=ARROW, k=4).content).read_all()["distance"].to_pylist() == expected
    for accept in (CSV, ARROW, GEOJSON):
        assert post(town, accept=accept, max_distance=0, member_distances=True).status_code == 200


@pytest.mark.parametrize("modes", [["car"] * 3, [None, "car", None], ["car", None, "car"]])
def test_a_batch_answers_each_query_as_it_would_alone(town, modes):
    queries = [
        {"group": scattered(seed, 3).tolist(), "k": 2} | ({"travel": mode} if mode else {})
        for seed, mode in enumerate(modes)
    ]

    answers = ask(town, "places/ann/batch", queries=queries)["answers"]
    assert [one["results"] for one in answers] == [ask(town, "places/ann", **query)["results"] for query in queries]
    assert [one["metric"] for one in answers] == ["travel" if mode else "haversine" for mode in modes]


def test_points_that_the_bound_rules_out_cost_no_trips(town, town_router):
    points = np.vstack([scattered(4, 30_000, (0, 45), (20, 55)), scattered(5, 100)])
    upload(town, "country", geographic(points))

    answer = ok(post(town, "country/ann", k=3))
    assert_best(answer, whole_table(town_router, GROUP, points), k=3)
    assert 100 <= answer["work"] / len(GROUP) <= 0.01 * len(points)


def test_longitudes_are_wrapped_before_the_router_sees_them(town):
    assert ids(ok(post(town, group=[[10.025 - 360, 50.03]]))["results"]) == ["900"]


@pytest.mark.parametrize("narrowing", [{}, {"max_distance": 60}])
def test_a_member_far_from_any_road_is_named(town, narrowing):
    refused(post(town, group=[BRIDGE, PARIS], **narrowing), 422, "group[1]", "5 km", "`car`")

    people = [{"w": 0}, {"w": 1}, {"w": 1}]
    upload(town, "people", geographic([PARIS, BRIDGE, PARIS], ids=["al", "bo", "cy"], properties=people))
    refused(post(town, group_from={"dataset": "people", "weight": "w"}, **narrowing), 422, "cy", "people", "5 km")


@pytest.mark.parametrize(
    ("path", "query", "words"),
    [
        ("places/afn", {}, "only the nearest"),
        ("places/group-knn", {"order": "farthest"}, "only the nearest"),
        ("places/ann", {"weights": [1, 1, 0, 1, 1, 1]}, "above 0 with `travel`"),
        ("places/group-knn", {"weights": [1, 1, -1, 1, 1, 1]}, "above 0 with `travel`"),
        ("places/ann", {"weights": []}, "one for each member"),
        ("places/ann", {"weights": [1e308] * 6}, "weights"),
        ("places/group-knn", {"quorum": 7}, "at most 6"),
        ("places/ann", {"group": [[10, 50], [10]]}, "group"),
        ("places/ann", {"group": [[10, 91]]}, "latitude"),
        ("places/ann", {"min_distance": 2, "max_distance": 1}, "is above `max_distance`"),
        ("places/ann", {"travel": "http://127.0.0.1:1"}, "Choose from: 'car'"),
        ("places/ann", {"travel": ""}, "no mode"),
        ("shops/ann", {}, "geographic"),
    ],
)
def test_what_cannot_be_served_is_refused_with_its_cause(town, path, query, words):
    upload(town, "shops", SHOPS)

    refused(post(town, path, **query), 422, words)
    batch = {"queries": [{"group": GROUP, "travel": "car"} | query]}
    refused(town.post(f"/v1/datasets/{path}/batch", json=batch), 422, "queries[0]", words)


@pytest.mark.parametrize(("query", "most_asked"), [({}, 186), ({"k": 301}, 0), ({"group": [ISLAND, BRIDGE] * 3}, 186)])
def test_a_query_that_needs_too_many_trips_is_refused_early(town, monkeypatch, query, most_asked):
    monkeypatch.setattr(search, "MAX_TRIPS", 1800)
    router, asked = town.app.state.service.routers["car"], []
    table = router.table
    monkeypatch.setattr(router, "table", lambda a, b, budget: asked.append(len(a) * len(b)) or table(a, b, budget))

    refused(post(town, **query), 422, "1,800 trips", "`max_distance`")
    assert sum(asked) <= most_asked

    asked.clear()
    assert ok(post(town, circles=FILTERS["circles"], k=2))["work"] == sum(asked) > 0


def test_an_unreachable_point_among_the_first_k_does_not_get_a_query_refused(town, town_router, monkeypatch):
    monkeypatch.setattr(search, "MAX_PLACES", 100)
    points = np.vstack(
        [[ISLAND], scattered(6, 30, (10.0, 50.0), (10.002, 50.004)), scattered(7, 500, (20, 40), (30, 45))]
    )
    upload(town, "coast", geographic(points))

    answer = ok(post(town, "coast/ann", group=[WEST_QUAY], k=10))
    assert_best(answer, whole_table(town_router, [WEST_QUAY], points), k=10)


def test_a_group_too_large_for_the_router_is_refused(town, monkeypatch):
    monkeypatch.setattr(search, "MAX_PLACES", 5)

    refused(post(town), 422, "may have 5 members")


def test_a_trip_above_the_top_speed_is_an_error_that_names_the_setting(serve, town_router):
    client = serve(routers=f"car={town_router}", top_speeds="car=10")
    upload(client, "places", geographic(PLACES))

    refused(post(client), 502, "`car`", "top speed of 10", "NEARFAR_TOP_SPEEDS")


def test_each_mode_has_its_own_router_and_top_speed(serve, town_router, tmp_path):
    with running_osrm(prepare(TOWN, tmp_path / "foot", "foot")) as foot_router:
        client = serve(routers=f"foot={foot_router},car={town_router}", top_speeds="foot=6")
        upload(client, "places", geographic(PLACES))
        on_foot = ok(post(client, travel="foot", group=GROUP[:1], k=5))
        assert_best(on_foot, whole_table(foot_router, GROUP[:1], PLACES), k=5)

    assert on_foot["work"] < ok(post(client, group=GROUP[:1], k=5))["work"]
    assert ok(client.get("/v1/travel-modes")) == {"modes": [{"name": "foot"}, {"name": "car"}]}


def test_with_no_router_the_error_says_how_to_set_one_up(client):
    upload(client, "places", geographic([BRIDGE]))

    refused(post(client), 422, "NEARFAR_ROUTERS", "make roads")
    assert ok(client.get("/v1/travel-modes")) == {"modes": []}


def test_a_router_with_a_lower_table_limit_gets_smaller_tables(serve, town_files, town_router):
    with running_osrm(town_files, "--max-table-size", "10") as strict:
        client = serve(routers=f"car={strict}")
        upload(client, "places", geographic(PLACES))
        assert_best(ok(post(client, k=5)), whole_table(town_router, GROUP, PLACES), k=5)


def test_a_time_does_not_depend_on_which_points_share_its_request(serve, tmp_path):
    """Asked only about a small island, OSRM uses its road. With one point elsewhere, it moves all to the mainland."""
    member, places = [[9.99, 50.001]], [[9.99, 50.004], [10.01, 50.01]]
    with running_osrm(prepare(write_grid(tmp_path / "grid.osm", 24, island=True), tmp_path / "grid")) as url:
        times = whole_table(url, member, places)
        assert whole_table(url, member, places[:1])[0, 0] < times[0, 0] / 5

        client = serve(routers=f"car={url}")
        upload(client, "places", geographic(places))
        assert_best(ok(post(client, group=member, where=[{"field": "id", "any_of": ["0"]}])), times[:1])
