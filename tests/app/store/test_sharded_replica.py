"""Shards in a bucket: races, clean-up, the cache, and the requests that they cost."""

from unittest import mock

import pytest

from nearfar.app.errors import UnavailableError
from nearfar.app.store import cache_limit
from nearfar.app.store.files import file_sizes
from tests.app.store.object_store import is_switch, on_next_switch, refusal, wait_for_sweeps
from tests.app.store.support import (
    adding,
    assert_serves,
    edit,
    eventually,
    make_table,
    shard_ids,
    stored_shards,
    table_of,
)

THREE = [adding("a"), adding("b"), adding("c")]


@pytest.fixture
def files(bucket):
    return bucket


@pytest.fixture
def shard_points():
    return 30


@pytest.fixture
def open_tidier(open_catalog):
    return lambda: open_catalog(sync_seconds=0.05, grace_seconds=0)


def new_ids(catalog):
    return table_of(catalog.get("places")).ids.to_pylist()[50:]


def listings(object_store):
    return [line for line in object_store.requests if "list-type" in line]


@pytest.mark.parametrize("rivals", [1, 4])
def test_the_loser_of_a_race_takes_back_its_shards_and_applies_each_edit_once(
    catalog, open_catalog, object_store, files, rivals
):
    first = shard_ids(catalog.put("places", make_table())[0])
    rival, won = open_catalog(), [f"won{number}" for number in range(rivals)]
    on_next_switch(object_store, lambda forward: rival.edit("places", list(map(adding, won))) and None)

    outcomes = catalog.edit("places", THREE)

    assert [summary.version for summary in outcomes] == [rivals + 2, rivals + 3, rivals + 4]
    assert new_ids(catalog) == [*won, *"abc"]
    assert stored_shards(files) == first | shard_ids(rival.get("places")) | shard_ids(catalog.get("places"))


def test_several_edits_that_landed_unconfirmed_are_not_applied_twice(impatient, catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    rival = open_catalog()

    def land_without_saying_so(forward):
        forward()
        rival.edit("places", [adding("later")] * 32)
        return refusal(500, "InternalError")

    on_next_switch(object_store, land_without_saying_so)

    assert [summary.version for summary in catalog.edit("places", THREE)] == [2, 3, 4]
    eventually(lambda: rival.get("places").version == 36)  # The request may have timed out before the rival wrote.
    assert new_ids(rival) == [*"abc", "later"]


def test_clean_up_keeps_the_shards_in_use_and_in_the_end_no_others(
    impatient, catalog, open_tidier, object_store, files
):
    catalog.put("places", make_table())
    tidier = open_tidier()
    on_next_switch(object_store, lambda forward: wait_for_sweeps(tidier, object_store))
    catalog.edit("places", THREE)
    eventually(lambda: tidier.names() and stored_shards(files) == shard_ids(catalog.get("places")))
    assert new_ids(tidier) == [*"abc"]

    object_store.fault = lambda request, _: is_switch(request) and refusal(403, "AccessDenied")
    with pytest.raises(UnavailableError):
        catalog.edit("places", THREE)
    object_store.fault = None
    catalog.delete("places")

    eventually(lambda: not tidier.names() and files.paths() == ["current/places.json"])


def test_a_write_whose_first_shards_may_count_as_abandoned_is_refused(catalog, files, monkeypatch):
    catalog.put("places", make_table())
    before, clock = files.paths(), mock.Mock(monotonic=lambda: 0, time=lambda: 0)
    for module in ("commits", "bucket_clean_up"):
        monkeypatch.setattr(f"nearfar.app.store.{module}.time", clock)

    def write_slowly(draft):
        draft.write_table(make_table(1), ())
        clock.time = lambda: 13 * 3600

    with pytest.raises(UnavailableError, match="took so long"):
        catalog.create("places", write_slowly)
    assert files.paths() == before


def test_descriptions_and_edits_list_only_shards_that_are_new_to_the_replica(catalog, open_catalog, object_store):
    uploaded = catalog.put("places", make_table())[0].summary()
    fresh = open_catalog()
    assert fresh.get("places").summary() == uploaded
    object_store.requests.clear()

    assert fresh.describe("places") == catalog.describe("places") == uploaded
    assert object_store.requests == []
    edit(catalog, "places", adding("new"))
    assert listings(object_store) == []
    assert sum(line.startswith("PUT") and "points.arrow" in line for line in object_store.requests) == 1


def test_a_query_downloads_only_its_shards_and_in_an_outage_only_those_answer(
    impatient, catalog, open_catalog, object_store, builds
):
    catalog.put("places", table := make_table())
    points, corners = open_catalog().get("places").point_set, table.points[table.points.sum(axis=1).argsort()[[0, -1]]]
    object_store.requests.clear()
    builds.clear()

    assert points.ann(corners[:1]).distances == [0]
    assert (sum("points.arrow" in line for line in object_store.requests), builds) == (1, [])
    object_store.fault = lambda request, _: refusal(403, "AccessDenied")
    assert points.ann(corners[:1]).distances == [0]
    with pytest.raises(UnavailableError):
        points.ann(corners[1:])
    object_store.fault = None
    assert points.ann(corners[1:]).distances == [0]


def test_the_cache_evicts_the_least_recently_used_shard(catalog, open_catalog, tmp_path):
    table = make_table()
    corners = table.points[table.points.sum(axis=1).argsort()[[0, -1]]]
    size = sum(file_sizes(catalog.put("places", table)[0].path.parent).values())
    catalog.put("other", make_table(count=25))
    small = open_catalog(tmp_path / "small", cache_bytes=int(1.1 * size), sync_seconds=0.05)
    dataset = small.get("places")
    dataset.point_set.ann(corners[:1])
    (used,) = dataset.path.parent.glob("shards/*")
    dataset.point_set.ann(corners[1:])
    (unused,) = set(used.parent.iterdir()) - {used}
    eventually(lambda: dataset.point_set.ann(corners[:1]) and used.stat().st_mtime > unused.stat().st_mtime + 0.1)

    small.get("other")

    assert (dataset.path.exists(), used.exists(), unused.exists()) == (True, True, False)
    assert_serves(dataset, table)


def test_the_cache_is_not_measured_again_for_each_of_many_downloads(open_catalog, monkeypatch):
    open_catalog(shard_points=8).put("places", table := make_table(count=64))
    monkeypatch.setattr(cache_limit, "_ENTRIES_PER_REUSE", 1)
    monkeypatch.setattr(cache_limit, "file_sizes", measure := mock.Mock(wraps=file_sizes))

    assert_serves(open_catalog().get("places"), table)

    assert measure.call_count < 2 * 9


def test_an_index_that_one_replica_builds_in_a_shard_reaches_the_others(catalog, open_catalog, builds):
    built, _ = catalog.put("places", make_table())
    other = open_catalog(sync_seconds=0.1, grace_seconds=0.2)
    table_of(received := other.get("places"))

    built.prepare(["all"])
    eventually(lambda: other.describe("places") == built.summary())
    builds.clear()

    received.prepare(["all"])
    assert builds == []
