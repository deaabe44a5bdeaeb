"""A replica's local cache: what it saves, its limit, damage and outages."""

import pytest
from werkzeug import Response

from nearfar.app.errors import (
    UnavailableError,
    UnreadableDatasetError,
)
from nearfar.app.store.files import file_sizes
from tests.app.store.support import (
    adding,
    assert_serves,
    edit,
    eventually,
    flipped,
    make_table,
    whole_or_sharded,
)


@pytest.fixture
def files(bucket):
    return bucket


def test_a_proxys_404_during_a_download_is_not_taken_for_damage(impatient, catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    fresh = open_catalog()
    object_store.fault = lambda request, _: request.path.endswith("ids.arrow") and Response("", 404)

    with pytest.raises(UnavailableError):
        fresh.get("places")

    object_store.fault = None
    assert_serves(fresh.get("places"), make_table())


def test_a_listing_does_not_fetch_uncached_manifests_again(catalog, open_catalog, object_store):
    catalog.put("places", make_table())
    fresh = open_catalog()
    first = fresh.describe_all()
    object_store.requests.clear()

    assert fresh.describe_all() == first == [catalog.describe("places")]
    assert object_store.requests == []


def test_workers_of_one_replica_see_its_writes_at_once_and_download_nothing(open_catalog, object_store, tmp_path):
    writer, reader = open_catalog(tmp_path / "shared"), open_catalog(tmp_path / "shared")
    for seed in range(2):
        writer.put("places", make_table(seed))
        object_store.requests.clear()

        assert_serves(reader.get("places"), make_table(seed))
        assert reader.describe("places").version == seed + 1
        assert reader.names() == ["places"]
        assert object_store.requests == []


@whole_or_sharded
def test_a_replica_restarts_from_its_cache_during_an_outage(impatient, open_catalog, object_store, tmp_path):
    open_catalog().put("uncached", make_table())
    open_catalog(tmp_path / "warm").put("places", make_table())
    object_store.stop()

    restarted = open_catalog(tmp_path / "warm")

    assert_serves(restarted.get("places"), make_table())
    with pytest.raises(UnavailableError):
        restarted.get("uncached")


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


def test_a_data_folder_copied_to_a_bucket_is_served_and_is_not_taken_for_a_cache(open_catalog, files, folder):
    local = open_catalog(folder.root, store=None)
    local.put("places", make_table())
    for path in folder.paths():
        files.write(path, folder.read(path))

    replica = open_catalog(folder.root)
    assert_serves(replica.get("places"), make_table())
    replica.delete("places")

    assert_serves(open_catalog(folder.root, store=None).get("places"), make_table())
