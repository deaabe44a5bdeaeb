"""How replicas find and follow a bucket. They share one process, so that each fault can be placed exactly."""

import sys
import time

import pytest
from werkzeug import Response

from nearfar.app.errors import (
    InvalidInputError,
    NotFoundError,
    UnavailableError,
)
from tests.app.store.object_store import refusal
from tests.app.store.support import (
    adding,
    assert_serves,
    edit,
    eventually,
    make_table,
)


@pytest.fixture
def files(bucket):
    return bucket


def wait_until_idle(object_store):
    count, changed_at = None, 0

    def silent():
        nonlocal count, changed_at
        now = time.monotonic()
        if count != len(object_store.requests):
            count, changed_at = len(object_store.requests), time.monotonic()
        return now > changed_at + 0.4

    eventually(silent)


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


def test_a_new_dataset_is_found_before_the_next_poll(catalog, open_catalog):
    other = open_catalog()

    catalog.put("places", make_table())

    assert_serves(other.get("places"), make_table())


def test_an_index_that_one_replica_builds_later_reaches_the_others(catalog, open_catalog, builds):
    built, _ = catalog.put("places", make_table())
    other = open_catalog(sync_seconds=0.1, grace_seconds=0.2)
    received = other.get("places")

    rows = built.point_set.reverse_nn([0.5, 0.5], metric="l1").rows
    eventually(lambda: "l1" in [index.metric for index in other.describe("places").indexes])
    builds.clear()

    assert received.point_set.reverse_nn([0.5, 0.5], metric="l1").rows.tolist() == rows.tolist()
    assert builds == []


def test_listings_are_followed_through_their_pages(catalog, open_catalog, object_store, monkeypatch):
    for name in "abc":
        catalog.put(name, make_table())
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")

    fresh = open_catalog()

    assert fresh.names() == ["a", "b", "c"]
    assert_serves(fresh.get("c"), make_table())
    assert any("continuation-token" in line for line in object_store.requests)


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
