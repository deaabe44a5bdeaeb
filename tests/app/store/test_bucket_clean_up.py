"""Which old versions and abandoned uploads the replicas remove from a bucket, and when."""

import time

import pytest

from tests.app.store.object_store import on_next_switch, wait_for_sweeps
from tests.app.store.support import (
    adding,
    assert_serves,
    edit,
    eventually,
    make_table,
    shard_ids,
    whole_or_sharded,
)


@pytest.fixture
def files(bucket):
    return bucket


def test_a_replica_that_falls_idle_still_removes_what_it_replaced(open_catalog, files):
    replica = open_catalog(sync_seconds=0.05, grace_seconds=0.4)
    replica.put("places", make_table())
    new, _ = replica.put("places", make_table(1))

    eventually(lambda: files.etags() == {new.etag})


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
