"""Replicas of a bucket, in one process so that each fault can be placed exactly."""

import sys
import threading
import time

import pyarrow as pa
import pytest
from werkzeug import Response

from nearfar.app.errors import (
    InvalidInputError,
    NotFoundError,
    StaleVersionError,
    UnavailableError,
    UnreadableDatasetError,
)
from nearfar.app.store.files import file_sizes
from tests.app.store.object_store import on_next_switch, refusal, wait_for_sweeps
from tests.app.store.support import (
    adding,
    assert_serves,
    edit,
    eventually,
    flipped,
    make_table,
    shard_ids,
    table_of,
    whole_or_sharded,
)


@pytest.fixture
def files(bucket):
    return bucket


def wait_until_idle(object_store):
    def silent():
        before = len(object_store.requests)
        time.sleep(0.4)
        return len(object_store.requests) == before

    eventually(silent)


def new_ids(dataset):
    return table_of(dataset).ids.to_pylist()[50:]


def test_a_replica_follows_writes_and_deletes_in_the_background(catalog, open_catalog):
    catalog.put("places", make_table())
    follower = open_catalog(sync_seconds=0.1)
    follower.get("places")

    catalog.put("places", make_table(1))
    eventually(lambda: getattr(follower.peek("places"), "version", None) == 2)
    catalog.delete("places")
    eventually(lambda: follower.names() == [])

    with pytest.raises(NotFoundError):
        follower.get("places")


def test_an_idle_replica_sends_nothing_and_its_next_answer_is_fresh(catalog, open_catalog, object_store):
    for name in ("places", "doomed"):
        catalog.put(name, make_table())
    idle = open_catalog(sync_seconds=0.05, grace_seconds=0.1)
    idle.get("places")

    def after_idling(write):
        wait_until_idle(object_store)
        write()
        return idle

    def add():
        edit(catalog, "places", adding("new"))

    assert after_idling(add).get("places").version == 2
    assert after_idling(add).describe("places").version == 3
    assert after_idling(lambda: catalog.delete("doomed")).names() == ["places"]
    assert [summary.version for summary in after_idling(add).describe_all()] == [4]
    assert after_idling(add).peek("places") is None


def test_an_idle_replica_answers_from_its_cache_in_an_outage(impatient, open_catalog, object_store):
    replica = open_catalog(sync_seconds=0.05)
    replica.put("places", make_table())
    wait_until_idle(object_store)
    object_store.fault = lambda request, _: refusal(403, "AccessDenied")

    assert_serves(replica.get("places"), make_table())


def test_a_replica_that_falls_idle_still_removes_what_it_replaced(open_catalog, files):
    replica = open_catalog(sync_seconds=0.05, grace_seconds=0.4)
    replica.put("places", make_table())
    new, _ = replica.put("places", make_table(1))

    eventually(lambda: files.etags() == {new.etag})


@pytest.mark.parametrize("body", ["<h1>Not Found</h1>", "", "<Error><Code>NoSuchBucket</Code></Error>"])
def test_a_404_without_no_such_key_is_an_outage_and_erases_nothing(impatient, open_catalog, object_store, body):
    replica = open_catalog()
    replica.put("places", make_table())
    object_store.fault = lambda request, _: Response(body, 404)

    for action in (lambda: edit(replica, "places", adding("new")), lambda: replica.get("unknown")):
        with pytest.raises(UnavailableError):
            action()

    assert replica.names() == ["places"]
    assert_serves(replica.get("places"), make_table())


def test_a_proxys_404_during_a_download_is_not_taken_for_damage(impatient, catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    fresh = open_catalog()
    object_store.fault = lambda request, _: request.path.endswith("ids.arrow") and Response("", 404)

    with pytest.raises(UnavailableError):
        fresh.get("places")

    object_store.fault = None
    assert_serves(fresh.get("places"), make_table())


@whole_or_sharded
@pytest.mark.parametrize("loss", ["lost", "lost, then created again", "older", "newer than the versions"])
def test_tidying_spares_a_version_that_may_be_the_only_copy(
    catalog, open_catalog, files, object_store, monkeypatch, loss
):
    old, _ = catalog.put("places", make_table())
    old_pointer = files.read("current/places.json")
    new = edit(catalog, "places", adding("new"))
    gone, kept = (new, old) if loss.startswith("newer") else (old, new)
    for path in files.paths():
        if f"/{gone.etag}/" in path:
            files.remove(path)
    if loss.startswith("lost"):
        files.remove("current/places.json")
    if loss == "older":
        files.write("current/places.json", old_pointer)
    if loss.endswith("again"):
        for seed in range(3):
            open_catalog().put("places", make_table(seed, count=5))
    before = {path for path in files.paths() if {kept.etag, *shard_ids(kept)} & set(path.split("/"))}
    monkeypatch.setattr("nearfar.app.store.bucket_clean_up._ABANDONED_SECONDS", 0)

    wait_for_sweeps(open_catalog(sync_seconds=0.05, grace_seconds=0), object_store)

    assert before
    assert before <= set(files.paths())


def test_a_listing_does_not_fetch_uncached_manifests_again(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    fresh = open_catalog()
    first = fresh.describe_all()
    object_store.requests.clear()

    assert fresh.describe_all() == first == [catalog.describe("places")]
    assert object_store.requests == []


def test_a_new_dataset_is_found_before_the_next_poll(catalog, open_catalog):
    other = open_catalog()

    catalog.put("places", make_table())

    assert_serves(other.get("places"), make_table())


def test_workers_of_one_replica_see_its_writes_at_once_and_download_nothing(open_catalog, object_store, tmp_path):
    writer, reader = open_catalog(tmp_path / "shared"), open_catalog(tmp_path / "shared")
    for seed in range(2):
        writer.put("places", make_table(seed))
        object_store.requests.clear()

        assert_serves(reader.get("places"), make_table(seed))
        assert reader.describe("places").version == seed + 1
        assert reader.names() == ["places"]
        assert object_store.requests == []


def test_the_loser_of_a_race_applies_its_edit_to_the_winners_version(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    rival = open_catalog()
    on_next_switch(object_store, lambda forward: edit(rival, "places", adding("won")) and None)

    edited = edit(catalog, "places", adding("retried"))

    assert (edited.version, new_ids(edited)) == (3, ["won", "retried"])


def test_the_loser_of_a_race_is_refused_if_it_named_a_version(catalog, open_catalog, object_store):
    etag = catalog.put("places", make_table())[0].etag
    rival = open_catalog()
    on_next_switch(object_store, lambda forward: edit(rival, "places", adding("won")) and None)

    with pytest.raises(StaleVersionError):
        edit(catalog, "places", adding("refused"), if_match=[etag])

    assert new_ids(catalog.get("places")) == ["won"]


def test_a_writer_that_keeps_losing_gives_up_with_nothing_applied(catalog, open_catalog, monkeypatch):
    catalog.put("places", make_table())
    rival = open_catalog()
    monkeypatch.setattr("nearfar.app.store.commits._CONFLICT_RETRY_SECONDS", 0)

    def change_too_slowly(table):
        edit(rival, "places", adding("won"))
        return adding("lost")(table)

    with pytest.raises(UnavailableError, match="not applied"):
        edit(catalog, "places", change_too_slowly)

    assert new_ids(open_catalog().get("places")) == ["won"]


def test_only_one_of_two_racing_uploads_creates_the_dataset(catalog, open_catalog, object_store, files):
    rival = open_catalog()
    on_next_switch(object_store, lambda forward: rival.put("places", make_table()) and None)

    dataset, created = catalog.put("places", make_table(1))

    assert (dataset.version, created) == (2, False)
    assert len(files.etags()) == 2  # The upload that lost is gone.


def test_a_conflict_in_which_nobody_won_is_tried_again(catalog, object_store):
    for version in (1, 2):
        on_next_switch(object_store, lambda forward: refusal(409, "ConditionalRequestConflict"))

        assert catalog.put("places", make_table())[0].version == version


@pytest.mark.parametrize("answer", ["late", "error", "overtaken"])
def test_a_write_that_landed_unconfirmed_is_not_applied_twice(impatient, open_catalog, object_store, answer):
    catalog, rival = open_catalog(), open_catalog()
    etag = catalog.put("places", make_table())[0].etag

    def land_without_saying_so(forward):
        forward()
        if answer == "late":
            time.sleep(0.7)
        if answer == "overtaken":
            edit(rival, "places", adding("later"))
        return refusal(500, "InternalError")

    on_next_switch(object_store, land_without_saying_so)
    edited = edit(catalog, "places", adding("once"), if_match=[etag])

    assert (edited.version, new_ids(edited)) == (2, ["once"])
    assert open_catalog().describe("places").version == (3 if answer == "overtaken" else 2)


def test_a_write_whose_fate_cannot_be_learnt_says_so(impatient, open_catalog, object_store):
    catalog = open_catalog()
    catalog.put("places", make_table())

    def land_then_fail(forward):
        forward()
        object_store.fault = lambda request, forward: refusal(403, "AccessDenied")
        return refusal(500, "InternalError")

    on_next_switch(object_store, land_then_fail)
    with pytest.raises(UnavailableError, match="may or may not"):
        edit(catalog, "places", adding("once"))

    object_store.fault = None
    assert new_ids(open_catalog().get("places")) == ["once"]


@whole_or_sharded
def test_a_failed_upload_keeps_the_old_version(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    object_store.fault = lambda request, _: request.path.endswith("ids.arrow") and refusal(403, "AccessDenied")

    with pytest.raises(UnavailableError, match="Nothing was changed"):
        catalog.put("places", make_table(1))

    object_store.fault = None
    assert_serves(catalog.get("places"), make_table())
    assert_serves(open_catalog().get("places"), make_table())


def test_a_store_that_hangs_is_given_up_on(impatient, open_catalog, object_store):
    catalog = open_catalog()
    over = threading.Event()
    object_store.fault = lambda request, forward: over.wait(60) and None

    with pytest.raises(UnavailableError):
        catalog.put("places", make_table())
    over.set()


@whole_or_sharded
def test_a_replica_restarts_from_its_cache_during_an_outage(impatient, open_catalog, object_store, tmp_path):
    open_catalog().put("uncached", make_table())
    open_catalog(tmp_path / "warm").put("places", make_table())
    object_store.stop()

    restarted = open_catalog(tmp_path / "warm")

    assert_serves(restarted.get("places"), make_table())
    with pytest.raises(UnavailableError):
        restarted.get("uncached")


def test_old_versions_stay_for_the_grace_period_and_no_longer(catalog, open_catalog, files):
    old, _ = catalog.put("places", make_table())
    lagging = open_catalog()
    began = time.monotonic()
    new, _ = catalog.put("places", make_table(1))
    assert_serves(lagging.get("places"), make_table())

    open_catalog(sync_seconds=0.1, grace_seconds=0.6)

    eventually(lambda: old.etag not in files.etags())
    assert time.monotonic() - began > 0.6
    assert files.etags() == {new.etag}


def test_a_replica_that_lags_past_the_grace_period_catches_up(catalog, open_catalog, files):
    old, _ = catalog.put("places", make_table())
    lagging = open_catalog()
    open_catalog(sync_seconds=0.1, grace_seconds=0).put("places", make_table(1))
    eventually(lambda: old.etag not in files.etags())

    assert_serves(lagging.get("places"), make_table(1))


@whole_or_sharded
def test_a_slow_writers_upload_outlasts_the_grace_period(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    tidier = open_catalog(sync_seconds=0.05, grace_seconds=0)

    on_next_switch(object_store, lambda forward: wait_for_sweeps(tidier, object_store))
    catalog.put("places", make_table(1))

    assert_serves(open_catalog().get("places"), make_table(1))


def test_an_abandoned_upload_is_removed_in_the_end(open_catalog, files, monkeypatch):
    files.write(f"versions/places/1-{'a' * 24}/points.arrow", b"half")
    files.write("versions/notes/2024/kept.txt", b"not ours")
    monkeypatch.setattr("nearfar.app.store.bucket_clean_up._ABANDONED_SECONDS", 0.1)

    open_catalog(sync_seconds=0.05, grace_seconds=0)

    eventually(lambda: files.paths() == ["versions/notes/2024/kept.txt"])


def test_the_cache_evicts_the_least_recently_used_and_fetches_it_again(catalog, open_catalog, tmp_path):
    for name in "abc":
        size = sum(file_sizes(catalog.put(name, make_table())[0].path).values())
    small = open_catalog(tmp_path / "small", cache_bytes=int(2.5 * size), sync_seconds=0.1)

    def cached():
        return sorted(path.parent.name for path in tmp_path.glob("small/cache/*/versions/*/*"))

    a, b = small.get("a"), small.get("b")
    eventually(lambda: small.peek("a") and a.path.stat().st_mtime > b.path.stat().st_mtime + 0.1)
    small.get("c")

    assert cached() == ["a", "c"]
    assert_serves(b, make_table())
    eventually(lambda: small.peek("b") is None)
    assert_serves(small.get("b"), make_table())
    assert len(cached()) == 2


@whole_or_sharded
def test_a_dataset_larger_than_the_cache_is_still_served(open_catalog):
    open_catalog(cache_bytes=1).put("places", make_table())

    edited = edit(open_catalog(cache_bytes=1), "places", adding("new"))

    assert_serves(edited, adding("new")(make_table()))


def test_a_damaged_cache_is_downloaded_again(open_catalog, tmp_path):
    points = open_catalog(tmp_path / "cache").put("places", make_table())[0].path / "points.arrow"
    points.write_bytes(flipped(points.read_bytes()))

    assert_serves(open_catalog(tmp_path / "cache").get("places"), make_table())


def test_a_damaged_download_is_neither_cached_nor_repeated_for_each_query(
    catalog, open_catalog, files, object_store, tmp_path
):
    path = f"versions/places/{catalog.put('places', make_table())[0].etag}/points.arrow"
    files.write(path, flipped(files.read(path)))
    fresh = open_catalog(tmp_path / "fresh")
    object_store.requests.clear()

    for _ in range(3):
        with pytest.raises(UnreadableDatasetError, match="checksum"):
            fresh.get("places")

    assert sum("points.arrow" in line for line in object_store.requests) == 1
    assert list((tmp_path / "fresh").rglob("*.arrow")) == []


def test_an_index_that_one_replica_builds_later_reaches_the_others(catalog, open_catalog, builds):
    built, _ = catalog.put("places", make_table())
    other = open_catalog(sync_seconds=0.1, grace_seconds=0.2)
    received = other.get("places")

    rows = built.point_set.reverse_nn([0.5, 0.5], metric="l1").rows
    eventually(lambda: "l1" in [index.metric for index in other.describe("places").indexes])
    builds.clear()

    assert received.point_set.reverse_nn([0.5, 0.5], metric="l1").rows.tolist() == rows.tolist()
    assert builds == []


def test_a_large_file_goes_up_in_parts(open_catalog, object_store, monkeypatch):
    monkeypatch.setattr("nearfar.app.store.bucket._PART_BYTES", 5 * 2**20)
    table = make_table()
    table.properties["text"] = pa.array([str(row) * 70_000 for row in range(50)], pa.large_string())

    open_catalog().put("places", table)

    assert any("partNumber=2" in line for line in object_store.requests)
    assert_serves(open_catalog().get("places"), table)


def test_listings_are_followed_through_their_pages(catalog, open_catalog, object_store, monkeypatch):
    for name in "abc":
        catalog.put(name, make_table())
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")

    fresh = open_catalog()

    assert fresh.names() == ["a", "b", "c"]
    assert_serves(fresh.get("c"), make_table())
    assert any("continuation-token" in line for line in object_store.requests)


def test_a_data_folder_copied_to_a_bucket_is_served_and_is_not_taken_for_a_cache(open_catalog, files, folder):
    local = open_catalog(folder.root, store=None)
    local.put("places", make_table())
    for path in folder.paths():
        files.write(path, folder.read(path))

    replica = open_catalog(folder.root)
    assert_serves(replica.get("places"), make_table())
    replica.delete("places")

    assert_serves(open_catalog(folder.root, store=None).get("places"), make_table())


def test_a_replica_follows_a_bucket_that_was_restored_or_emptied(catalog, open_catalog, files):
    catalog.put("places", make_table())
    backup = files.read("current/places.json")
    follower = open_catalog(sync_seconds=0.1)
    follower.put("places", make_table(1))

    files.write("current/places.json", backup)
    eventually(lambda: follower.get("places").version == 1)
    files.remove("current/places.json")
    eventually(lambda: follower.names() == [])


def test_a_store_that_cannot_be_used_is_reported_at_the_start(open_catalog):
    with pytest.raises(InvalidInputError, match="s3://bucket/prefix"):
        open_catalog(store="datasets/nearfar")
    with pytest.raises(UnavailableError, match="NoSuchBucket"):
        open_catalog(store="s3://no-such-bucket")


def test_a_missing_client_library_names_the_extra(open_catalog, monkeypatch):
    for module in ("nearfar.app.store.replica", "nearfar.app.store.bucket"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    monkeypatch.setitem(sys.modules, "obstore.store", None)

    with pytest.raises(InvalidInputError, match=r"nearfar\[s3\]"):
        open_catalog()
