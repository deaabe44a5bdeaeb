"""Real server processes that share a data folder or a bucket."""

import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import psutil
import pytest

from tests.app.store.object_store import BucketFiles, is_switch
from tests.app.store.support import eventually, mapped_files
from tests.servers import Server, running_server

POINTS = {"points": [[0, 0], [3, 4], [6, 8]], "ids": ["a", "b", "c"]}
SYNC_SECONDS = 0.5


def upload(http, name):
    return http.put(f"/v1/datasets/{name}", json=POINTS).raise_for_status()


def add(http, name, point_id, **headers):
    edit = {"upsert": {"points": [[1, 1]], "ids": [point_id]}}
    return http.patch(f"/v1/datasets/{name}/points", json=edit, headers=headers)


def query(http, name):
    """The version that answered, and every id in it."""
    answer = http.post(f"/v1/datasets/{name}/ann", json={"group": [[0, 0]], "k": 100}).raise_for_status().json()
    return answer["version"], {result["id"] for result in answer["results"]}


def assert_racing_edits_all_apply(clients, name):
    etag = upload(clients[0], name).headers["ETag"]
    with ThreadPoolExecutor(4) as pool:
        guarded = pool.map(lambda http: add(http, name, "guarded", **{"If-Match": etag}), clients)
        assert sorted(answer.status_code for answer in guarded) == [200, 412]
        answers = pool.map(lambda n: add(clients[n % 2], name, f"n{n}").raise_for_status(), range(10))
        assert sorted(answer.json()["version"] for answer in answers) == list(range(3, 13))
    expected = (12, {*"abc", "guarded", *(f"n{n}" for n in range(10))})
    eventually(lambda: all(query(http, name) == expected for http in clients))


@contextmanager
def paused(process):
    process.send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: process.status() == psutil.STATUS_STOPPED)
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    """Each worker's process id, and a client whose one connection leads to it."""
    data_dir = tmp_path_factory.mktemp("workers")
    with running_server(data_dir, "--workers", "2") as server, ExitStack() as stack:
        server.wait_for_log("ready", times=2)
        children = psutil.Process(server.process.pid).children()
        first, second = [child for child in children if child.net_connections()]
        clients = {}
        for worker, other in [(first, second), (second, first)]:
            http = httpx.Client(base_url=server.url, trust_env=False, timeout=60)
            clients[worker.pid] = stack.enter_context(http)
            with paused(other):
                http.get("/readyz").raise_for_status()
        yield clients


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_workers_see_each_write_at_once_and_map_the_same_files(workers):
    writer, reader = workers.values()
    upload(writer, "shared")
    for version in range(2, 8):
        writer, reader = reader, writer
        etag = add(writer, "shared", f"n{version}").headers["ETag"].strip('"')
        assert query(reader, "shared")[0] == query(writer, "shared")[0] == version

    mapped = [{path for _, path in mapped_files(pid) if etag in path} for pid in workers]
    for paths in mapped:
        assert any(path.endswith("points.arrow") for path in paths)
    assert any("/tree." in path for path in mapped[0] & mapped[1])


def test_workers_lose_no_edit(workers):
    assert_racing_edits_all_apply(list(workers.values()), "raced")


@pytest.fixture(scope="module")
def start_replica(running_object_store, tmp_path_factory):
    url = BucketFiles(running_object_store, "servers").url
    variables = running_object_store.environment | {"NEARFAR_SYNC_SECONDS": SYNC_SECONDS}
    with ExitStack() as stack:

        def start_replica():
            server = Server(tmp_path_factory.mktemp("replica"), "--store", url, env=variables)
            stack.callback(server.stop)
            return server

        yield start_replica


@pytest.fixture(scope="module")
def replicas(start_replica):
    servers = [start_replica(), start_replica()]
    for server in servers:
        server.wait_until()
    return servers


def test_a_replica_serves_anothers_write_within_the_delay_and_builds_nothing(replicas):
    writer, reader = replicas
    builds = reader.log.count("index build")
    upload(writer.http, "followed")
    assert query(reader.http, "followed") == (1, {*"abc"})

    add(writer.http, "followed", "d")
    time.sleep(SYNC_SECONDS)
    # A busy machine can hold up the poll that began in time.
    eventually(lambda: query(reader.http, "followed") == (2, {*"abcd"}), seconds=2)

    assert "index build" in writer.log
    assert reader.log.count("index build") == builds


def test_replicas_lose_no_edit(replicas):
    assert_racing_edits_all_apply([server.http for server in replicas], "raced")


def test_during_an_outage_queries_answer_and_writes_are_refused(replicas, object_store):
    upload(replicas[0].http, "outage")
    query(replicas[1].http, "outage")
    object_store.stop()

    for server in replicas:
        refused = add(server.http, "outage", "refused")
        assert (refused.status_code, "Retry-After" in refused.headers) == (503, True)
        assert query(server.http, "outage") == (1, {*"abc"})
        assert server.http.get("/readyz").is_success

    object_store.start()
    eventually(lambda: add(replicas[0].http, "outage", "d").is_success)
    eventually(lambda: add(replicas[1].http, "outage", "e").is_success)
    assert query(replicas[1].http, "outage") == (3, {*"abcde"})


@pytest.mark.parametrize("landed", [False, True], ids=["while uploading", "after the switch"])
def test_a_replica_killed_in_mid_write_leaves_a_whole_version(replicas, start_replica, object_store, landed):
    name, survivor, victim = f"killed-{landed:d}", replicas[0], start_replica()
    upload(survivor.http, name)
    victim.wait_until()

    def kill(request, forward):
        if is_switch(request) if landed else request.method == "PUT" and request.path.endswith("ids.arrow"):
            object_store.fault = None
            answer = forward()
            victim.kill()
            return answer
        return None

    object_store.fault = kill
    with pytest.raises(httpx.TransportError):
        add(victim.http, name, "unanswered")

    add(survivor.http, name, "d").raise_for_status()
    assert query(survivor.http, name) == ((3, {*"abcd", "unanswered"}) if landed else (2, {*"abcd"}))
