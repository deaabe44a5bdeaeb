"""Real servers on a real cluster, whose actors and nodes are killed."""

import json
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.api import ask, ids, ok, refused, upload
from tests.app.store.object_store import BucketFiles
from tests.cluster.support import end_actors, eventually, mappable, mapped_shards
from tests.servers import ROOT, Server, free_port

POINTS = np.random.default_rng(0).random((600, 2))
PLACES = mappable(POINTS)
SETTINGS = {"NEARFAR_SHARD_POINTS": 37, "NEARFAR_SYNC_SECONDS": 0.2}


@contextmanager
def running_servers(address, folders, *flags, **settings):
    with ExitStack() as running:
        servers = [Server(folder, "--ray", address, *flags, env=SETTINGS | settings) for folder in folders]
        for server in servers:
            running.callback(server.stop)
        for server in servers:
            server.wait_until("/readyz")
        yield servers


@pytest.fixture(scope="module", params=["folder", "bucket"])
def replicas(request, cluster, object_store, tmp_path_factory):
    """Two servers of one store, which holds `places`."""
    root = tmp_path_factory.mktemp("replicas")
    bucket = ["--store", BucketFiles(object_store, "replicas").url] if request.param == "bucket" else []
    with running_servers(cluster.address, [root / "a", root / ("b" if bucket else "a")], *bucket) as servers:
        for server in servers:
            server.wait_for_log("actor ready", 2)
        upload(servers[0].http, "places", PLACES)
        yield servers
    end_actors()


def events(server):
    return [json.loads(line) for line in server.log.splitlines()]


def actors_with(name):
    """The pids of the actors that have shards of the dataset open, each with their ids."""
    titles = {process.pid: "".join(process.info["cmdline"] or ()) for process in psutil.process_iter(["cmdline"])}
    found = {pid: mapped_shards(pid, name) for pid, title in titles.items() if title.startswith("ray::ShardActor")}
    return {pid: shards for pid, shards in found.items() if shards}


def ranking(place):
    return [str(row) for row in np.argsort(np.linalg.norm(POINTS - place, axis=1))]


class Traffic:
    """Checked queries that reach every shard, and edits far from the points that they list, through each server."""

    def __init__(self, servers):
        self.servers, self.statuses, self.stored, self.refused = servers, Counter(), set(), set()
        self._stop, self._numbers = threading.Event(), count()

    def __enter__(self):
        self._pool = ThreadPoolExecutor(4)
        steps = [(step, server) for step in (self._query, self._edit) for server in self.servers]
        self._loops = [self._pool.submit(self._repeat, *one) for one in steps]
        self.wait_for_answers()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for loop in self._loops:
            loop.result()
        self._pool.shutdown()

    def wait_for_answers(self):
        before = self.statuses.copy()
        wanted = [(step, server.port, 200) for step in ("query", "edit") for server in self.servers]
        eventually(
            lambda: (
                any(loop.done() for loop in self._loops) or all(self.statuses[one] >= before[one] + 2 for one in wanted)
            ),
            300,
        )

    def _repeat(self, step, server):
        while not self._stop.wait(0.05):
            step(server, np.random.default_rng(number := next(self._numbers)).random(2), number)

    def _query(self, server, place, _):
        query = {"group": [place.tolist()], "k": len(POINTS), "properties": []}
        response = server.http.post("/v1/datasets/places/ann", json=query)
        if self._is_answer("query", server, response):
            assert ids(response.json()["results"]) == ranking(place)

    def _edit(self, server, place, number):
        names = [f"new-{id(self)}-{number}-{side}" for side in "ab"]
        edit = {"upsert": {"points": [(place + 10).tolist(), (place - 10).tolist()], "ids": names}}
        response = server.http.patch("/v1/datasets/places/points", json=edit)
        (self.stored if self._is_answer("edit", server, response) else self.refused).update(names)
        self._stop.wait(0.3)

    def _is_answer(self, step, server, response):
        self.statuses[step, server.port, response.status_code] += 1
        if response.status_code != 200:
            refused(response, 503)
            assert "retry-after" in response.headers
        return response.status_code == 200

    def assert_that_just_the_confirmed_edits_were_stored(self):
        def listed():
            return set(ids(ok(self.servers[0].http.get("/v1/datasets/places/points?limit=100000"))["points"]))

        eventually(lambda: listed() >= self.stored, 10)
        assert listed().isdisjoint(self.refused)


def test_replicas_share_the_actors_and_hold_no_shard_themselves(replicas):
    for server in replicas:
        assert ids(ask(server.http, "places/ann", group=[[0, 0]], k=600)["results"]) == ranking([0, 0])
        assert ask(server.http, "places/join", k=1)["total"] == 600
        assert server.http.get("/v1/datasets/places/file").is_success

    first, second = actors_with("places").values()
    assert first.isdisjoint(second) and len(first | second) == ok(server.http.get("/v1/datasets/places"))["shards"]
    assert [mapped_shards(server.process.pid, "places") for server in replicas] == [set(), set()]
    assert len({event["actor"] for server in replicas for event in events(server) if "actor" in event}) == 2
    assert not any("dummy" in server.log for server in replicas)


def test_queries_and_edits_outlast_a_killed_actor(replicas):
    with Traffic(replicas) as traffic:
        psutil.Process(killed := min(actors_with("places"))).kill()
        traffic.wait_for_answers()

    traffic.assert_that_just_the_confirmed_edits_were_stored()
    assert len(actors_with("places").keys() - {killed}) == 2
    assert all("actor lost" in [event["event"] for event in events(server)] for server in replicas)


def test_queries_and_edits_outlast_a_killed_node(cluster, replicas):
    try:
        with Traffic(replicas) as traffic:
            cluster.kill_node(cluster.workers[0])
            traffic.wait_for_answers()
        traffic.assert_that_just_the_confirmed_edits_were_stored()
        assert len(actors_with("places")) == 1
    finally:
        cluster.add_node()


def test_replaced_shards_leave_the_actors_and_their_caches(replicas):
    http = replicas[0].http
    ask(http, "places/ann", group=[[0, 0]], k=600)
    old = set().union(*actors_with("places").values())
    upload(http, "places", PLACES)
    ask(http, "places/ann", group=[[0, 0]], k=600)
    # A server removes a version that queries were still reading with its next write.
    eventually(lambda: ok(replicas[1].http.get("/v1/datasets/places"))["count"] == 600)
    ok(http.patch("/v1/datasets/places/points", json={"delete": ["0"]}))

    eventually(lambda: old.isdisjoint(set().union(*actors_with("places").values())))
    cached = {path.name for path in Path.home().glob("node-0/cache/*/versions/places/shards/*")}
    assert old and old.isdisjoint(cached) and bool(cached) == ("--store" in replicas[0].process.args)


def test_workers_share_the_actors_stop_a_search_at_the_time_limit_and_end_cleanly(cluster, tmp_path):
    limits = {"NEARFAR_MAX_QUERY_SECONDS": 2, "NEARFAR_SHARD_POINTS": 50_000}
    rng = np.random.default_rng(0)
    endless = {"group": rng.integers(9, size=(90_000, 16)).tolist(), "method": "scan"}
    with running_servers(cluster.address, [tmp_path], "--workers", 2, **limits) as (server,):
        server.wait_for_log("actor ready", 4)
        upload(server.http, "wide", {"points": rng.random((100_000, 16)).round(2).tolist()})
        eventually(lambda: server.http.get("/v1/datasets/wide/points?limit=10").is_success)
        refused(server.http.post("/v1/datasets/wide/ann", json=endless), 503, "NEARFAR_MAX_QUERY_SECONDS")
        actors = list(map(psutil.Process, actors_with("wide")))

        assert actors and all(actor.cpu_percent(0.5) < 20 for actor in actors)

    assert len({event["actor"] for event in events(server) if "actor" in event}) == 2
    assert [event["event"] for event in events(server)][-2:] == ["stopped", "stopped"]
    assert server.process.returncode == 0 and all(actor.is_running() for actor in actors)


def test_a_server_does_not_start_without_its_head_node(tmp_path):
    server = Server(tmp_path, "--ray", f"127.0.0.1:{free_port()}")

    assert server.process.wait(120) != 0
    assert "Could not join the Ray cluster" in events(server)[0]["reason"]


OWN_CLUSTER = """
from tests.cluster.clusters import running_cluster
with running_cluster(1) as cluster:
    print("address", cluster.address, flush=True)
    input()
"""


def test_a_server_that_loses_its_head_node_exits_so_that_it_can_be_restarted(object_store, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", OWN_CLUSTER], cwd=ROOT, **pipes) as head:
        address = next(line for line in head.stdout if line.startswith("address")).split()[1]
        with running_servers(address, [tmp_path], RAY_gcs_rpc_server_reconnect_timeout_s=5) as (server,):
            server.wait_for_log("actor ready")
            upload(server.http, "places", PLACES)
            upload(server.http, "few", {"points": [[0, 0]]})
            head.communicate("\n")

            assert ids(ask(server.http, "few/ann", group=[[1, 1]])["results"]) == ["0"]
            assert server.process.wait(120) != 0
            assert "Failed to connect to GCS" in server.log
