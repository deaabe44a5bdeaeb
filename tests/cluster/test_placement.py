import os
import signal
from collections import Counter

import ray

from nearfar.app.cluster.actor import Store
from nearfar.app.cluster.placement import Placement, rank, slots_of


def node(name, cpus=4, node_id=None, alive=True):
    resources = {"CPU": float(cpus)} if cpus else {}
    return {"NodeID": node_id or f"id-of-{name}", "NodeName": name, "Alive": alive, "Resources": resources}


def placed(nodes, etag="1-abc"):
    slots = slots_of(nodes)
    return [max(slots, key=lambda slot: rank(slot, "places", f"{etag}.{number}")).key for number in range(1200)]


def test_a_live_node_has_an_actor_for_each_four_cpus():
    nodes = [node("a", 1), node("b", 4), node("c", 10), node("head", 0), node("gone", alive=False)]

    assert [(slot.key, slot.actors) for slot in slots_of(nodes)] == [("a", 1), ("b", 1), *[("c", 3)] * 3]


def test_shards_are_spread_by_the_size_of_the_nodes():
    counts = Counter(placed([node("a"), node("b"), node("c", 8)]))

    assert 250 < counts["a"] < 350 and 250 < counts["b"] < 350 and 550 < counts["c"] < 650


def test_a_node_that_joins_or_leaves_moves_only_its_own_share():
    before, after = placed([node("a"), node("b")]), placed([node("a"), node("b"), node("c")])

    assert {new for old, new in zip(before, after, strict=True) if new != old} == {"c"}


def test_neither_an_edit_nor_the_restart_of_a_node_moves_a_shard():
    assert placed([node("a"), node("b")]) == placed([node("b"), node("a", node_id="new")], etag="2-def")


def test_nodes_of_one_name_share_the_shards():
    assert len(set(placed([node("a", node_id="1"), node("a", node_id="2")]))) == 2


def test_a_server_whose_own_node_has_died_stops_itself_once(cluster, monkeypatch, tmp_path):
    signals, placement = [], Placement(Store(None, tmp_path), "store")
    own = node("own", cpus=0, node_id=ray.get_runtime_context().get_node_id())
    monkeypatch.setattr(os, "kill", lambda *sent: signals.append(sent))
    monkeypatch.setattr(ray, "nodes", lambda: [own])

    placement._refresh()
    assert signals == []
    own["Alive"] = False
    placement._refresh()
    placement._refresh()
    assert signals == [(os.getpid(), signal.SIGTERM)]
