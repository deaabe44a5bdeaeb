"""Every answer over HTTP is the same whether a dataset is whole or in shards."""

import io
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearfar.app.store.hosts import LocalHost
from tests.api import ARROW, CSV, GEOJSON, ok, serving, upload

SHARD_POINTS = 23
GROUP = [[10.2, 50.3], [10.9, 50.1], [10.5, 50.8]]
BOX = {"min": [10.2, 50.1], "max": [10.8, 50.7]}
CAFES = [{"field": "kind", "any_of": ["cafe"]}]


def places(count, seed, *, named=True, floors=int):
    rng = np.random.default_rng(seed)
    rows = [
        {"kind": ["cafe", "bar", "", None][row % 4], "seats": int(rng.integers(5)), "floor": floors(row % 3) or None}
        | ({"note": "é" * 5000} if row == 7 else {})
        for row in range(count)
    ]
    dataset = {
        "points": (rng.random((count, 2)) + np.array([10, 50])).tolist(),
        "properties": rows,
        "metric": "haversine",
    }
    return dataset | ({"ids": [f"p{row}" for row in range(count)]} if named else {})


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    """A server that keeps everything whole, and one on which only `few` is."""
    with ExitStack() as running:
        both = [
            running.enter_context(serving(tmp_path_factory.mktemp("data"), **settings))
            for settings in ({}, {"shard_points": SHARD_POINTS})
        ]
        for client in both:
            upload(client, "shops", places(150, 1))
            upload(client, "homes", places(200, 2, named=False, floors=float))
            upload(client, "few", places(9, 3))
            upload(client, "flat", {"points": [[row, row] for row in range(50)]})
            edit = {
                "delete": ["3", "50", "51"],
                "upsert": {"points": [[10.5, 50.5]], "ids": ["new"], "properties": [{"tag": 1}]},
            }
            ok(client.patch("/v1/datasets/homes/points", json=edit))
        yield both


def comparable(response):
    if "json" not in (media_type := response.headers["content-type"]):
        return pa.ipc.open_stream(response.content).read_all().to_pylist() if media_type == ARROW else response.text

    def stripped(value):
        if isinstance(value, dict):
            return {name: stripped(item) for name, item in value.items() if name not in ("work", "took_ms")}
        return list(map(stripped, value)) if isinstance(value, list) else value

    return stripped(response.json())


def assert_same(clients, method, path, status=200, **request):
    whole, sharded = (client.request(method, f"/v1/datasets/{path}", **request) for client in clients)
    assert (whole.status_code, sharded.status_code) == (status, status), sharded.text
    assert comparable(sharded) == comparable(whole)


def test_a_description_counts_the_shards(clients):
    counts = [{one["name"]: one["shards"] for one in ok(client.get("/v1/datasets"))["datasets"]} for client in clients]

    assert counts == [dict.fromkeys(counts[1], 1), {"few": 1, "flat": 3, "homes": counts[1]["homes"], "shops": 7}]
    assert counts[1]["homes"] >= 200 / SHARD_POINTS


QUERIES = [
    ("shops/ann", {"group": GROUP, "k": 200, "member_distances": True}),
    ("homes/afn", {"group": GROUP, "k": 30, "where": CAFES, "properties": ["tag", "seats"]}),
    ("homes/ann-max", {"group": GROUP, "k": 5, "where": [{"field": "id", "none_of": ["new", "17", "x"]}, *CAFES]}),
    ("homes/ann", {"group": GROUP, "k": 50, "where": [{"field": "id", "contains": "19"}], "properties": []}),
    ("shops/ann", {"group": GROUP, "max_distance": 1}),
    ("few/ann", {"group_from": {"dataset": "homes", "where": CAFES, "weight": "seats"}, "member_distances": True}),
    ("shops/group-knn", {"group_from": {"dataset": "few"}, "aggregate": "max", "quorum": 5, "k": 3}),
    ("shops/reverse-nn", {"id": "p5", "k": 6, "weight": "seats"}),
    ("homes/reverse-nn", {"id": "120", "k": 2, "rivals_where": CAFES, "within": BOX}),
    ("homes/reverse-nn", {"id": "p2", "rivals": "few", "weight": "seats", "limit": 4}),
    ("few/reverse-nn", {"point": GROUP[0], "k": 40, "rivals": "shops", "rivals_where": CAFES}),
    ("shops/reverse-nn", {"id": "p5", "rivals": "shops", "k": 3}),
    ("shops/closest-pair", {"k": 40, "same": ["kind"], "different": ["seats", "id"]}),
    ("homes/closest-pair", {"k": 3, "same": ["floor"], "within": BOX, "min_distance": 30_000}),
    ("homes/join", {"max_distance": 9000, "different": ["floor"]}),
    ("homes/join", {"to": "shops", "to_where": CAFES, "k": 2, "same": ["floor"], "limit": 70}),
    ("few/join", {"to": "homes", "k": 30, "same": ["kind"], "different": ["floor", "id"]}),
    ("shops/join", {"to": "few", "k": 1, "same": ["id"]}),
    ("shops/best-sites", {"customers": "homes", "rivals": "few", "weight": "seats", "k": 5, "where": CAFES}),
    ("few/best-sites", {"customers": "homes", "customers_where": CAFES, "rivals": "shops", "k": 9}),
    ("shops/best-sites", {"customers": "few", "max_distance": 40_000, "k": 3}),
    ("shops/reverse-voronoi", {"extent": BOX, "where": CAFES, "weight": "seats", "limit": 5}),
    ("few/reverse-voronoi", {"extent": BOX, "rivals": "homes"}),
]


@pytest.mark.parametrize(("path", "query"), QUERIES)
def test_a_query_has_the_same_answer_in_every_format(clients, path, query):
    for accept in "application/json", CSV, ARROW, GEOJSON:
        assert_same(clients, "POST", path, json=query, headers={"Accept": accept})


@pytest.mark.parametrize(
    ("path", "query"),
    [
        ("shops/ann", {"group": GROUP, "max_distance": 0, "where": [{"field": "colour", "any_of": ["red"]}]}),
        ("shops/ann", {"group": GROUP, "max_distance": 0, "where": [{"field": "kind", "min": 1}]}),
        ("shops/ann", {"group": GROUP, "method": "skyline"}),
        ("shops/ann", {"group": [[1, 2, 3]]}),
        ("shops/ann", {"group": GROUP, "properties": ["colour"]}),
        ("shops/ann", {"group_from": {"dataset": "homes", "where": [{"field": "seats", "min": 9}]}}),
        ("shops/ann", {"group_from": {"dataset": "homes", "weight": "kind"}}),
        ("shops/reverse-nn", {"id": "nobody"}),
        ("shops/reverse-nn", {"point": GROUP[0], "weight": "kind"}),
        ("shops/reverse-nn", {"point": GROUP[0], "rivals": "flat"}),
        ("shops/reverse-nn", {"point": GROUP[0], "rivals": "few", "method": "quadtree"}),
        ("shops/closest-pair", {"same": ["colour"]}),
        ("shops/join", {}),
        ("few/join", {"to": "flat", "k": 1}),
        ("shops/join", {"to": "nothing", "k": 1}),
        ("shops/best-sites", {"customers": "homes"}),
        ("shops/reverse-voronoi", {"extent": {"min": [1, 1], "max": [1, 2]}}),
    ],
)
def test_a_bad_query_has_the_same_error(clients, path, query):
    assert_same(clients, "POST", path, 422, json=query)


def batches(count):
    sites = (np.random.default_rng(4).random((count, 2)) + np.array([10, 50])).tolist()
    return {
        "homes/ann/batch": [{"group": [site, GROUP[0]], "k": 1 + at % 2} for at, site in enumerate(sites)],
        "shops/afn/batch": [{"group": [site], **({"where": CAFES} if at % 2 else {})} for at, site in enumerate(sites)],
        "homes/reverse-nn/batch": [{"point": site, "rivals": [None, "few"][at % 2]} for at, site in enumerate(sites)],
        "shops/closest-pair/batch": [{"within": {"min": [10, 50], "max": site}, "k": 2} for site in sites],
    }


@pytest.mark.parametrize("path", batches(0))
def test_a_batch_has_the_same_answers(clients, path):
    queries = [{name: value for name, value in query.items() if value} for query in batches(30)[path]]
    for accept in "application/json", CSV:
        assert_same(clients, "POST", path, json={"queries": queries}, headers={"Accept": accept})


def test_the_rounds_of_a_uniform_batch_do_not_grow_with_it(clients, monkeypatch):
    rounds, run = [], LocalHost.run
    monkeypatch.setattr(LocalHost, "run", lambda *arguments: rounds.append(1) or run(*arguments))
    queries = [{"group": [[at / 6, at / 6]], "k": 2} for at in range(300)]

    ok(clients[1].post("/v1/datasets/flat/ann/batch", json={"queries": queries}))

    assert len(rounds) == 3  # Two to search, and one to fetch the results.


@pytest.mark.parametrize("name", ["shops", "homes"])
@pytest.mark.parametrize(
    "parameters",
    [
        "",
        "offset=45&limit=20",
        "offset=999",
        "limit=0",
        "limit=17&offset=3&sample=true",
        "bbox=10.2,50.1,10.8,50.7&offset=5&limit=9&sample=true",
        "bbox=0,0,1,1",
        "id=p9&id=199&id=p0&id=new&id=3&id=0&id=0",
        "id=p9&id=199&id=p1&id=new&bbox=10.2,50.1,10.8,50.7",
    ],
)
def test_a_page_has_the_same_points(clients, name, parameters):
    for accept in "application/json", ARROW:
        assert_same(clients, "GET", f"{name}/points?{parameters}", headers={"Accept": accept})


@pytest.mark.parametrize("name", ["shops", "homes", "flat"])
def test_an_export_has_the_same_rows(clients, name):
    whole, sharded = (pq.read_table(io.BytesIO(one.get(f"/v1/datasets/{name}/file").content)) for one in clients)

    assert sharded.equals(whole, check_metadata=True)


def test_travel_finds_the_same_points(tmp_path, town_router):
    points, answers = np.random.default_rng(0).uniform([9.995, 49.988], [10.02, 50.01], (160, 2)).tolist(), []
    for shard_points in 1000, SHARD_POINTS:
        with serving(tmp_path / str(shard_points), shard_points=shard_points, routers=f"car={town_router}") as client:
            upload(client, "places", {"points": points[3:], "metric": "haversine"})
            query = {"group": points[:3], "travel": "car", "k": 5, "member_distances": True}
            answers.append(ok(client.post("/v1/datasets/places/ann", json=query))["results"])

    assert answers[0] == answers[1] and len(answers[0]) == 5
