"""How indexes are built once, stored, dropped and waited for, seen through a point set."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

from nearfar.engine import (
    Budget,
    BudgetExceededError,
    MemoryBudget,
    NotEnoughMemoryError,
    PointSet,
    SearchCancelledError,
)
from nearfar.engine.errors import NotLoadedError
from nearfar.engine.indexes import quadtree
from nearfar.engine.indexes.tree import radii_cache
from nearfar.engine.indexes.tree.build import TREE
from tests import shapes
from tests.brute import check_reverse
from tests.builds import finish_builds

POINTS = shapes.make("uniform", 5000)


class DictStore(dict):
    load = dict.get

    def save(self, key, arrays):
        self[key] = {name: array.copy() for name, array in arrays.items()}

    def sizes(self):
        return {key: sum(array.nbytes for array in arrays.values()) for key, arrays in self.items()}

    def lock(self, key):
        return nullcontext()


def counting_builds(limit=None):
    memory, built = MemoryBudget(limit), []
    memory.on_build = lambda name, *_: built.append(name)
    return memory, built


def test_stored_indexes_are_loaded_and_not_built_again():
    store, (memory, built) = DictStore(), counting_builds()
    first = PointSet(POINTS, store=store, memory=memory)
    first.prepare(["all"])
    builds, second = len(built), PointSet(POINTS, store=store, memory=memory)
    assert second.indexes() == first.indexes()
    second.prepare(["all"])
    assert second.closest_pair().rows.tolist() == first.closest_pair().rows.tolist()
    assert len(built) == builds == len(store)


@pytest.mark.parametrize(("metric", "rebuilt"), [("haversine", ["quadtree"]), ("l2", [])])
def test_a_stored_quadtree_of_format_1_is_built_again_only_on_the_globe(metric, rebuilt, monkeypatch):
    points, store, (memory, built) = [[9, 50], [9, 50], [10, 50]], DictStore(), counting_builds()
    with monkeypatch.context() as format_1:
        format_1.setattr(quadtree.INDEX, "sphere_format", 1)
        format_1.setattr(quadtree.build, "SPHERE_TIE", 1e-143)
        PointSet(points, metric, store=store).prepare(["quadtree"])
    assert {key.format for key in store if key.name == "quadtree"} == {1}

    places = PointSet(points, metric, store=store, memory=memory)
    check_reverse(places, [9, 50 + 5e-12], method="quadtree")
    assert built == rebuilt
    assert [index.method for index in places.indexes()] == ["tree", "quadtree"]


def test_a_query_goes_without_radii_while_every_core_builds_others(monkeypatch):
    started, finish, build = threading.Event(), threading.Event(), radii_cache.RadiiRequest.build
    monkeypatch.setattr(radii_cache, "_BUILD_SLOTS", threading.Semaphore(1))
    monkeypatch.setattr(
        radii_cache.RadiiRequest, "build", lambda request: started.set() or (finish.wait(30) and build(request))
    )
    memory, built = counting_builds()
    old, new = (PointSet(POINTS[:count], memory=memory) for count in (300, 301))
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(check_reverse, old, [0.5, 0.5], 3)
        assert started.wait(60)
        check_reverse(new, [0.5, 0.5], 3)
        assert "radii" not in built
        finish.set()
        waiting.result()
    check_reverse(new, [0.5, 0.5], 3)
    assert built.count("radii") == 2


def test_an_upload_builds_under_fifty_bytes_a_point():
    places = PointSet(POINTS)
    places.prepare()
    ((method, metric, state, size),) = places.indexes()
    assert (method, metric, state) == ("tree", "l2", "ready")
    assert 28 < size / len(POINTS) < 50


def test_many_threads_share_one_build():
    memory, built = counting_builds()
    places = PointSet(POINTS, memory=memory)
    with ThreadPoolExecutor(8) as pool:
        totals = set(pool.map(lambda _: places.reverse_nn([0.5, 0.5], 5, budget=Budget()).total, range(16)))
    assert len(totals) == 1
    assert built == ["tree", "radii"]


def test_a_build_goes_on_when_its_query_is_cancelled(monkeypatch):
    gate, build, (memory, built) = threading.Event(), TREE.build, counting_builds()
    monkeypatch.setattr(TREE, "build", lambda *arguments: gate.wait() and build(*arguments))
    places, budget = PointSet(POINTS, memory=memory), Budget()
    budget.cancel()
    with pytest.raises(SearchCancelledError) as stopped:
        places.ann([[0, 0]], budget=budget)
    assert stopped.value.building
    assert [index.state for index in places.indexes()] == ["building"]
    gate.set()
    assert len(places.ann([[0, 0]]).rows) == 1
    assert built == ["tree"]


def test_a_failed_build_is_shown_and_tried_again(monkeypatch):
    places = PointSet(POINTS)
    with monkeypatch.context() as broken:
        broken.setattr(TREE, "build", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            places.prepare()
    assert [index.state for index in places.indexes()] == ["failed"]
    places.prepare()
    assert [index.state for index in places.indexes()] == ["ready"]


def test_a_build_that_cannot_fit_is_refused_before_it_starts():
    memory, built = counting_builds(50_000)
    with pytest.raises(NotEnoughMemoryError, match="memory budget"):
        PointSet(POINTS, memory=memory).prepare(["tree"])
    assert built == ["tree", "radii"]


def test_radii_stay_within_the_budget_and_go_with_their_points():
    memory = MemoryBudget(200_000)
    places, shops = PointSet(POINTS, memory=memory), PointSet(POINTS[:50], memory=memory)
    for k in range(2, 12):
        places.reverse_nn([0.5, 0.5], k)
        assert 0 < memory.used <= memory.limit
    places.reverse_nn([0.5, 0.5], rivals=shops)
    with_rivals = memory.used
    del shops
    gc.collect()
    assert memory.used < with_rivals
    del places
    gc.collect()
    assert memory.used == 0


def test_a_numeric_budget_neither_builds_nor_runs_long():
    places, budget = PointSet(POINTS), Budget(20_000)
    with pytest.raises(BudgetExceededError):
        places.ann([[0, 0]], budget=budget)
    assert places.indexes() == []
    assert places.ann([[0, 0]]).rows == places.ann([[0, 0]], budget=budget).rows
    for options in {"k": 5000}, {"method": "scan"}:
        with pytest.raises(BudgetExceededError):
            places.ann(np.zeros((9, 2)), budget=budget, **options)


def test_cancelling_stops_a_running_search():
    places, budget = PointSet(shapes.make("sixteen", 100_000)), Budget()
    places.prepare()
    threading.Timer(0.05, budget.cancel).start()
    # Left alone, this is 1.6e11 steps, and the test would not end in any reasonable time.
    with pytest.raises(SearchCancelledError):
        places.ann(shapes.make("sixteen", 100_000), method="scan", budget=budget)


def test_an_index_that_cannot_be_saved_is_not_built_again_automatically(monkeypatch):
    store, (memory, built) = DictStore(), counting_builds()
    diamond = PointSet(shapes.make("diamond", 100_000), "l1", store=store, memory=memory)
    diamond.prepare()
    monkeypatch.setattr(store, "save", lambda *_: 1 / 0)
    for _ in range(3):
        finish_builds()
        diamond.ann([[0.001, 0.002], [0.003, -0.001], [0, 0]])
    assert built.count("skyline") == 1
    assert ("skyline", "l1", "failed", 0) in diamond.indexes()


def test_the_least_recently_used_index_is_evicted_and_the_tree_never_is():
    memory, built = counting_builds(150_000)  # room for two sets of radii
    places = PointSet(POINTS, memory=memory)
    for k in (2, 3, 2, 4, 2):
        places.reverse_nn([0.5, 0.5], k)
    assert built == ["tree", "radii", "radii", "radii"]
    places.reverse_nn([0.5, 0.5], 3)
    assert built == ["tree", "radii", "radii", "radii", "radii"]


def test_a_missing_index_is_told_apart_from_a_search_past_its_budget():
    places = PointSet(POINTS)
    with pytest.raises(NotLoadedError):
        places.ann([[0, 0]], budget=Budget(20_000))
    places.ann([[0, 0]])
    with pytest.raises(BudgetExceededError) as refusal:
        places.ann([[0, 0]], k=5000, budget=Budget(20_000))
    assert not isinstance(refusal.value, NotLoadedError)
