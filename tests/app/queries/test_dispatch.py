import gc
import io
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np

from nearfar import Budget, BudgetExceededError, PointSet, SearchCancelledError
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.app.store import VersionReplacedError
from tests.api import SHOPS, ask, ok, refused, upload

PAIRS = "/v1/datasets/shops/closest-pair"
GROUP = {"group": [[0, 0]]}


@contextmanager
def held(owner, name):
    """Stalls calls that have no small budget, until the block ends. Yields a function that waits for one to arrive."""
    real, arrived, released = getattr(owner, name), threading.Semaphore(0), threading.Event()

    def stall(*args, **kwargs):
        if kwargs.get("budget", Budget()).distances is not None:
            raise BudgetExceededError
        arrived.release()
        released.wait(60)
        return real(*args, **kwargs)

    with mock.patch.object(owner, name, stall):
        try:
            yield lambda: arrived.acquire(timeout=60)
        finally:
            released.set()


def test_each_size_limit_is_a_setting_that_the_refusal_names(serve, subtests):
    limits = {"k": 3, "reverse_k": 2, "group": 2, "batch": 3, "batch_results": 5, "member_distances": 4}
    client = serve(max_number=100, max_page=2, max_points=6, **{f"max_{name}": n for name, n in limits.items()})
    upload(client, "shops", SHOPS)
    wide = {"group": [[0, 0]] * 2, "member_distances": True}
    for route, query, limit in [
        ("ann", GROUP | {"k": 4}, "K"),
        ("closest-pair", {"k": 4}, "K"),
        ("reverse-nn", {"id": "a", "limit": 4}, "K"),
        ("reverse-nn", {"id": "a", "k": 3}, "REVERSE_K"),
        ("ann", {"group": [[0, 0]] * 3}, "GROUP"),
        ("ann/batch", {"queries": [{"group": [[0, 0]] * 3}]}, "GROUP"),
        ("ann", wide | {"k": 3}, "MEMBER_DISTANCES"),
        ("ann/batch", {"queries": [wide] * 3}, "MEMBER_DISTANCES"),
        ("ann/batch", {"queries": [GROUP] * 4}, "BATCH"),
        ("ann/batch", {"queries": [GROUP | {"k": 3}] * 2}, "BATCH_RESULTS"),
        ("reverse-nn/batch", {"queries": [{"id": "b"}] * 3}, "BATCH_RESULTS"),
        ("ann", {"group": [[0, -101]]}, "NUMBER"),
        ("ann", GROUP | {"weights": [101]}, "NUMBER"),
        ("ann/batch", {"queries": [GROUP, {"group": [[0, 101]]}]}, "NUMBER"),
        ("reverse-nn", {"point": [101, 0]}, "NUMBER"),
    ]:
        with subtests.test(f"{route} {query}"):
            refused(client.post(f"/v1/datasets/shops/{route}", json=query), 422, f"NEARFAR_MAX_{limit})")
    refused(client.get("/v1/datasets/shops/points?limit=3"), 422, "NEARFAR_MAX_PAGE")
    refused(client.put("/v1/datasets/shops", json={"points": [[0]] * 7}), 413, "6 points")
    assert len(ok(client.get("/v1/datasets/shops/points"))["points"]) == 2
    assert len(ask(client, "shops/ann", **GROUP, k=3)["results"]) == 3


def test_a_failed_request_lets_go_of_its_dataset_at_once(client):
    upload(client, "shops", SHOPS)
    dataset = weakref.ref(client.app.state.service.catalog.get("shops"))

    gc.disable()
    try:
        refused(client.post("/v1/datasets/shops/ann/batch", json={"queries": [{"group": [[1]]}] * 2}), 422)
        refused(client.patch("/v1/datasets/shops/points", json={"upsert": {"points": [[1]], "ids": ["a"]}}), 422)
        client.delete("/v1/datasets/shops")
        assert dataset() is None
    finally:
        gc.enable()


def test_a_short_search_needs_no_thread(client):
    upload(client, "shops", SHOPS)
    query = GROUP | {"where": [{"field": "seats", "min": 20}]}
    first = ask(client, "shops/ann", **query)

    client.app.state.service.searches.close()
    assert ask(client, "shops/ann", **query)["results"] == first["results"]


def test_a_search_past_the_time_limit_really_stops(serve):
    rng = np.random.default_rng(0)
    patient = serve()
    np.save(file := io.BytesIO(), rng.random((90_000, 2)))
    patient.put("/v1/datasets/many/file", content=file.getvalue()).raise_for_status()
    ask(patient, "many/ann", **GROUP, method="scan")
    client = serve(max_query_seconds=0.2)
    slow = {"group": rng.integers(1000, size=(100_000, 2)).tolist(), "method": "scan"}

    for route, body in [("ann", slow), ("ann/batch", {"queries": [slow, slow]})]:
        response = client.post(f"/v1/datasets/many/{route}", json=body)
        refused(response, 503, "NEARFAR_MAX_QUERY_SECONDS", "was stopped")
        assert "retry-after" not in response.headers


def test_a_query_that_outwaits_a_build_is_told_to_retry(serve):
    client = serve(max_query_seconds=0.05)
    upload(client, "shops", SHOPS)

    def wait_for_build(*_, budget, **__):
        if not threading.current_thread().name.startswith("searches"):
            raise BudgetExceededError
        while not budget.cancelled:
            time.sleep(0.01)
        raise SearchCancelledError(building=True)

    with mock.patch.object(PointSet, "closest_pair", wait_for_build):
        response = client.post(PAIRS, json={})
    refused(response, 503, "being built")
    assert response.headers["retry-after"]


def test_a_query_whose_version_is_replaced_while_it_waits_starts_again_on_the_new_one(client):
    upload(client, "shops", SHOPS)
    catalog, closest_pair = client.app.state.service.catalog, PointSet.closest_pair

    def replaced_once(self, k, *, budget, **options):
        if budget.distances is not None:
            raise BudgetExceededError
        if (dataset := catalog.get("shops")).version == 1:
            catalog.put("shops", dataset.table)
            raise VersionReplacedError
        return closest_pair(self, k, **options)

    with mock.patch.object(PointSet, "closest_pair", replaced_once):
        assert ask(client, "shops/closest-pair")["version"] == 2


def test_a_request_that_times_out_in_the_queue_is_told_to_retry(serve):
    client = serve(max_query_seconds=0.05)
    upload(client, "shops", SHOPS)
    service = client.app.state.service
    service.batches = ThreadPool("batches", 1, service.settings)
    client.portal.call(lambda: [service.batches.run(lambda: time.sleep(0.5))])

    refused(response := client.post(f"{PAIRS}/batch", json={"queries": [{}]}), 503, "waited")
    assert response.headers["retry-after"]


def test_large_bodies_share_one_allowance_of_memory(serve):
    client = serve(max_pending_bytes=100_000)
    upload(client, "shops", SHOPS)
    padded = b"{}" + b" " * 200_000

    with ThreadPoolExecutor() as user, held(PointSet, "closest_pair") as searching:
        alone = user.submit(client.post, PAIRS, content=padded)
        assert searching()
        refused(client.post(PAIRS, content=padded), 503, "NEARFAR_MAX_PENDING_BYTES")
        assert ask(client, "shops/ann", **GROUP)["results"]
    assert alone.result().is_success
    assert client.post(PAIRS, content=padded).is_success


def test_overload_is_refused_at_once_while_short_queries_go_on(serve):
    client = serve(max_pending=1)
    upload(client, "shops", SHOPS)
    ask(client, "shops/ann", **GROUP)
    long_requests = [
        lambda: client.post(PAIRS, json={}),
        lambda: client.post(f"{PAIRS}/batch", json={"queries": [{}]}),
        lambda: client.put("/v1/datasets/other", json=SHOPS),
    ]

    with ThreadPoolExecutor() as users:
        with held(PointSet, "closest_pair") as searching, held(client.app.state.service.catalog, "put") as writing:
            admitted = [users.submit(request) for request in long_requests]
            assert searching() and searching() and writing()
            for request in long_requests:
                refused(response := request(), 503, "NEARFAR_MAX_PENDING")
                assert response.headers["retry-after"]
            assert ask(client, "shops/ann", **GROUP)["results"]
            assert client.get("/healthz").is_success
        assert all(request.result().is_success for request in admitted)
    assert client.post(f"{PAIRS}/batch", json={"queries": [{}]}).is_success
