"""The host and its actors, under an app in this process."""

import errno
import os
import signal
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from nearfar import Budget, BudgetExceededError, NotEnoughMemoryError, QueryError, SearchCancelledError
from nearfar.app.cluster import host as host_module
from nearfar.app.cluster import placement
from nearfar.app.cluster.host import RayHost
from nearfar.app.errors import StorageFullError, UnavailableError
from nearfar.app.settings import Settings
from nearfar.app.store.hosts import ShardAddress
from tests.api import ask, ids, ok, refused, serving, upload
from tests.cluster import calls
from tests.cluster.support import end_actors, eventually, mappable, mapped_shards

POINTS = np.random.default_rng(0).random((1000, 2))
PLACES = {"points": POINTS.tolist(), "properties": [{"kind": row % 3} for row in range(len(POINTS))]}


@pytest.fixture(scope="module")
def client(cluster, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), ray_address=cluster.address, shard_points=37) as client:
        upload(client, "places", PLACES)
        upload(client, "few", {"points": POINTS[:30].round(1).tolist()})
        eventually(lambda: client.post("/v1/datasets/places/closest-pair", json={}).is_success, 600)
        yield client
    end_actors()


@pytest.fixture
def service(client):
    return client.app.state.service


@pytest.fixture
def places(service):
    return service.catalog.get("places")


@pytest.fixture
def requests(monkeypatch):
    """Each request that is sent to an actor."""
    sent, dumps = [], host_module.dumps
    monkeypatch.setattr(host_module, "dumps", lambda request: sent.append(request) or dumps(request))
    return sent


def on_first_shard(dataset, function, *arguments, budget=None):
    return dataset.table.run([(0, function, arguments)], budget or Budget())[0]


def actor_pids(dataset):
    return dataset.table.each(calls.pid, Budget())


def test_a_round_is_one_request_to_each_actor_and_keeps_the_order_of_its_calls(places, requests):
    numbers = list(range(places.table.shard_count)) * 3

    assert places.table.run([(n, calls.echo, (at,)) for at, n in enumerate(numbers)], Budget()) == [
        *range(len(numbers))
    ]
    assert len(requests) == len(set(actor_pids(places))) == 2
    assert os.getpid() not in actor_pids(places)


def test_a_large_array_keeps_its_flag_both_ways(places):
    writable, frozen = np.arange(1e6), np.frombuffer(bytes(8_000_000))

    found = on_first_shard(places, calls.echo, [writable, frozen])

    assert [array.flags.writeable for array in found] == [True, False] and (found[0] == writable).all()


@pytest.mark.parametrize(
    "error",
    [QueryError("bad"), StorageFullError("full"), NotEnoughMemoryError("large"), OSError(errno.EIO, "disk")],
    ids=repr,
)
def test_an_error_in_a_shard_is_raised_as_itself(places, error):
    with pytest.raises(type(error)) as raised:
        places.table.run([(0, calls.pid, ()), (1, calls.fail, (error,)), (2, calls.pid, ())], Budget())

    assert type(raised.value) is type(error) and raised.value.args == error.args


def test_a_damaged_shard_is_reported_as_damage(client, service):
    upload(client, "harmed", PLACES)
    for file in (service.settings.data_dir / "versions" / "harmed").glob("shards/*/points.arrow"):
        file.write_bytes(b"other bytes")

    refused(client.post("/v1/datasets/harmed/ann", json={"group": [[0, 0]]}), 409, "damaged", "checksum")


def test_a_shard_of_a_store_that_the_node_does_not_see_is_not_taken_for_damage(service):
    address = ShardAddress("elsewhere", f"1-{'0' * 24}.0", {}, "key")

    with pytest.raises(UnavailableError, match="does not see the dataset 'elsewhere'"):
        service.catalog.host.run([(address, calls.pid, ())], Budget())


def test_nothing_is_sent_for_the_event_loop_or_for_a_small_dataset(client, places, requests):
    with pytest.raises(BudgetExceededError):
        on_first_shard(places, calls.pid, budget=Budget(10**9))

    assert len(ask(client, "few/ann", group=[[0, 0]], k=3)["results"]) == 3
    assert requests == []


@pytest.mark.parametrize("building", [False, True])
def test_cancelling_a_budget_stops_the_work_on_every_actor(places, tmp_path, building):
    budget = Budget()
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(places.table.each, calls.until_cancelled, budget, tmp_path, building)
        eventually(lambda: len(list(tmp_path.glob("started-*"))) == 2)
        budget.cancel()

    assert isinstance(outcome.exception(), SearchCancelledError) and outcome.exception().building == building
    eventually(lambda: len(list(tmp_path.glob("stopped-*"))) == 2)


def test_a_call_may_take_long_but_its_actor_may_not_stay_silent(places, monkeypatch):
    actor = psutil.Process(on_first_shard(places, calls.pid))
    monkeypatch.setattr(host_module, "_SILENCE_SECONDS", 3)

    assert on_first_shard(places, calls.sleep, 4) == 4
    actor.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(UnavailableError, match="did not answer"):
            on_first_shard(places, calls.pid)
    finally:
        actor.send_signal(signal.SIGCONT)


def test_a_request_whose_actor_dies_is_sent_again_but_only_once(places, tmp_path, monkeypatch):
    monkeypatch.setattr(host_module, "_SILENCE_SECONDS", 300)

    with pytest.raises(UnavailableError, match="lost twice"):
        on_first_shard(places, calls.die, tmp_path / "always", 100)
    assert (tmp_path / "always").read_text() == "xx"
    assert on_first_shard(places, calls.die, tmp_path / "once", 1) == "survived"


def nearest(place, k, among=slice(None)):
    rows = np.arange(len(POINTS))[among]
    return [str(row) for row in rows[np.argsort(np.linalg.norm(POINTS[rows] - place, axis=1))[:k]]]


def box(place):
    return {"min": [place[0] - 0.2, place[1] - 0.2], "max": [place[0] + 0.2, place[1] + 0.2]}


BATCHES = {
    "uniform": ("places/ann", lambda at, place: {"group": [place], "k": 3}),
    "mixed": (
        "places/ann",
        lambda at, place: {"group": [place], "where": [{"field": "kind", "any_of": [str(at % 3)]}]},
    ),
    "reverse": ("places/reverse-nn", lambda at, place: {"point": place, "k": 2}),
    "by id": ("places/reverse-nn", lambda at, place: {"id": str(at)}),
    "sharded rivals": ("few/reverse-nn", lambda at, place: {"point": place, "rivals": "places"}),
    "pairs": ("places/closest-pair", lambda at, place: {"within": box(place), "k": 2}),
}


@pytest.mark.parametrize("kind", BATCHES)
def test_a_batch_gives_the_answers_of_its_queries_in_no_more_requests_for_being_long(client, requests, kind):
    path, query = BATCHES[kind]
    queries = [query(at, place) for at, place in enumerate(np.random.default_rng(1).random((20, 2)).tolist())]
    counts = []
    alone = [ask(client, path, **one)["results"] for one in queries]
    for repeats in 1, 20:
        requests.clear()
        answers = ask(client, f"{path}/batch", queries=queries * repeats)["answers"]
        assert [answer["results"] for answer in answers] == alone * repeats
        counts.append(len(requests))

    assert counts[1] <= counts[0] <= 20


def test_a_batch_names_the_first_query_that_fails(client):
    queries = [{"point": [0, 0]}, {"id": "5"}, {"id": "nobody"}, {"id": "none"}]

    refused(client.post("/v1/datasets/places/reverse-nn/batch", json={"queries": queries}), 422, "queries[2]", "nobody")


def test_the_times_of_a_batch_add_up_to_no_more_than_it_took(client):
    response = client.post("/v1/datasets/places/reverse-nn/batch", json={"queries": [{"point": [0.5, 0.5]}] * 200})

    assert sum(answer["took_ms"] for answer in ok(response)["answers"]) < response.elapsed.total_seconds() * 1000


def test_an_edited_shard_stays_with_its_actor_which_closes_the_old_one(client, service):
    upload(client, "edited", mappable(POINTS))
    before = actor_pids(service.catalog.get("edited"))
    ok(client.patch("/v1/datasets/edited/points", json={"delete": nearest([0, 0], 1)}))

    assert actor_pids(service.catalog.get("edited")) == before
    assert ids(ask(client, "edited/ann", group=[[0, 0]], k=2)["results"]) == nearest([0, 0], 3)[1:]
    assert all(mapped_shards(pid, "edited") for pid in set(before))
    assert client.delete("/v1/datasets/edited").is_success
    eventually(lambda: not any(mapped_shards(pid, "edited") for pid in set(before)))


def test_a_node_that_joins_takes_a_share_once_it_is_up(cluster, places):
    before, node = actor_pids(places), cluster.add_node()
    try:
        after = eventually(lambda: len(set(pids := actor_pids(places))) == 3 and pids)
    finally:
        cluster.kill_node(node)

    assert len({new for old, new in zip(before, after, strict=True) if new != old}) == 1
    assert actor_pids(places) == before


@pytest.fixture
def other_host(cluster):
    hosts = []

    def start(data_dir):
        hosts.append(host := RayHost(Settings(data_dir=data_dir)))
        host.start()
        return host

    yield start
    for host in hosts:
        host.close()


def test_a_node_without_the_data_folder_or_with_another_release_refuses_with_the_cause(
    service, other_host, tmp_path, monkeypatch
):
    logged = Counter()
    monkeypatch.setattr(placement.log, "error", lambda _, reason, **__: logged.update([reason.splitlines()[-1]]))
    monkeypatch.setattr(host_module, "_SILENCE_SECONDS", 300)

    def refuses(host):
        with pytest.raises(UnavailableError, match="cannot host shards"):
            host.run([(ShardAddress("places", "1-0.0", {}, "key"), calls.pid, ())], Budget())
        host.close()

    refuses(other_host(tmp_path / "unshared"))
    assert any("no data folder" in reason for reason in logged) and not (tmp_path / "unshared").exists()
    with monkeypatch.context() as other_release:
        other_release.setattr(placement, "code_checksum", lambda: "another")
        refuses(other_host(service.settings.data_dir))
    assert any("another release" in reason for reason in logged)


def test_a_rewrite_that_is_repeated_leaves_the_first_copy_alone(places, service):
    copy = f"99-{'0' * 24}.0"
    arguments = "places", copy, np.arange(5), places.manifest.origin
    points = service.settings.data_dir / "versions" / "places" / "shards" / copy / "points.arrow"

    first = on_first_shard(places, calls.write, *arguments)
    with points.open("rb") as file:
        assert on_first_shard(places, calls.write, *arguments) == first
        assert os.path.samestat(os.fstat(file.fileno()), points.stat())


def test_another_store_has_its_own_actors_which_retire_after_their_last_server(cluster, places, tmp_path, monkeypatch):
    monkeypatch.setattr(host_module, "_SILENCE_SECONDS", 300)
    with serving(tmp_path, ray_address=cluster.address, shard_points=37) as other:
        upload(other, "places", PLACES)
        pids = set(actor_pids(dataset := other.app.state.service.catalog.get("places")))
        dataset.table.each(calls.retire_after, Budget(), 3)

    assert pids.isdisjoint(actor_pids(places))
    eventually(lambda: not any(map(psutil.pid_exists, pids)))
