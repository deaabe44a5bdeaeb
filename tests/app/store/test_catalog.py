"""What holds on both backends."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

from nearfar import QueryError
from nearfar.app.errors import InvalidInputError, NotFoundError, StaleVersionError, UnreadableDatasetError
from nearfar.app.table import PointTable
from tests.app.store.support import (
    adding,
    assert_serves,
    contents,
    damage_in_place,
    edit,
    eventually,
    flipped,
    from_the_future,
    make_table,
    mapped_files,
    table_of,
    whole_or_sharded,
)

AWKWARD_TABLES = {
    "bare": PointTable(np.array([[1e100], [-0.0], [5e-324]]), "l1", None, {}),
    "sixteen dimensions": make_table(dimensions=16),
    "emptied": PointTable(np.empty((0, 3)), "linf", pa.array([], pa.large_string()), {"n": pa.array([], pa.int64())}),
    "sliced, with gaps and odd names": PointTable(
        np.array([[-9.1, 38.7], [180.0, -90.0]]),
        "haversine",
        pa.array(["skipped", "007", "../ü\n"], pa.large_string())[1:],
        {
            "point": pa.array([None, "NA"], pa.large_string()),
            "id": pa.array([2**63 - 1, None]),
            "": pa.array([None, 0.1]),
            "../名前": pa.array([False, True, None])[1:],
        },
    ),
}


def find(files, ending):
    return next(path for path in files.paths() if path.endswith(ending))


@pytest.mark.parametrize("table", AWKWARD_TABLES.values(), ids=AWKWARD_TABLES)
def test_a_table_comes_back_as_it_was_put(catalog, open_catalog, table):
    written, _ = catalog.put("places", table)

    assert contents(written.table) == contents(table)
    assert contents(open_catalog().get("places").table) == contents(table)


def test_a_restart_or_a_fresh_replica_builds_nothing(catalog, open_catalog, builds):
    catalog.put("places", make_table())
    assert builds
    builds.clear()

    dataset = open_catalog().get("places")
    dataset.point_set.prepare()

    assert_serves(dataset, make_table())
    assert builds == []


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_dataset_is_served_from_its_files_without_a_copy(catalog):
    dataset, _ = catalog.put("places", make_table())

    def file_at(address):
        return next(path for span, path in mapped_files() if address in span)

    assert file_at(dataset.point_set.points.ctypes.data).endswith("points.arrow")
    assert file_at(dataset.table.ids.buffers()[2].address).endswith("ids.arrow")
    assert file_at(dataset.table.properties["rank"].buffers()[1].address).endswith("properties.arrow")
    assert any(dataset.etag in path and path.endswith(".npy") for _, path in mapped_files())


def test_describing_gives_the_same_summary_without_reading_the_points(catalog, open_catalog, files):
    table = make_table()
    summary = catalog.put("places", table)[0].summary()
    files.write(find(files, "points.arrow"), b"")

    assert open_catalog().describe("places") == summary
    manifest = summary.manifest
    assert (manifest.count, manifest.dimensions, manifest.properties) == (50, 2, {"rank": "integer"})
    assert manifest.bounds == (table.points.min(axis=0).tolist(), table.points.max(axis=0).tolist())
    assert ("tree", "l2", "ready") in [index[:3] for index in summary.indexes]


def test_versions_grow_and_etags_never_repeat_even_after_a_delete(catalog, open_catalog):
    writes = [catalog.put("places", make_table()), catalog.put("places", make_table())]
    catalog.delete("places")
    assert catalog.names() == []
    writes.append(open_catalog().put("places", make_table()))

    assert [(dataset.version, created) for dataset, created in writes] == [(1, True), (2, False), (4, True)]
    assert len({dataset.etag for dataset, _ in writes}) == 3


def test_an_edit_keeps_the_time_of_the_upload_and_a_replacement_does_not(catalog):
    uploaded, _ = catalog.put("places", make_table())

    assert edit(catalog, "places", adding("new")).manifest.origin.created_at == uploaded.manifest.origin.created_at
    assert catalog.put("places", make_table())[0].manifest.origin.created_at > uploaded.manifest.origin.created_at


def test_further_indexes_that_an_upload_asked_for_come_back_after_edits(catalog):
    def stored(dataset):
        return {path.parent.name for path in dataset.path.glob("indexes/*/manifest.json")}

    asked_for = stored(catalog.put("places", make_table(), methods=["all"])[0])
    assert asked_for > stored(catalog.put("plain", make_table())[0])

    edit(catalog, "places", adding("first"))
    edited = edit(catalog, "places", adding("second"))

    eventually(lambda: stored(edited) == asked_for)


def test_a_write_needs_the_current_etag_if_it_names_one(catalog, open_catalog):
    stale, _ = catalog.put("places", make_table())
    current = edit(open_catalog(), "places", adding("new"), if_match=["other", stale.etag])

    with pytest.raises(StaleVersionError, match="version 2"):
        catalog.put("places", make_table(), if_match=[stale.etag])
    with pytest.raises(StaleVersionError):
        edit(catalog, "places", adding("lost"), if_match=[stale.etag])
    with pytest.raises(StaleVersionError):
        catalog.delete("places", if_match=[stale.etag])
    assert catalog.get("places").etag == current.etag
    catalog.delete("places", if_match=["*"])
    with pytest.raises(StaleVersionError, match="no dataset"):
        catalog.put("places", make_table(), if_match=["*"])


@pytest.mark.parametrize("name", ["missing", "../current/places", "places\n", "Places", ""])
def test_an_unknown_name_is_not_found(catalog, name):
    assert catalog.peek(name) is None
    for action in (
        catalog.get,
        catalog.describe,
        catalog.delete,
        lambda name: edit(catalog, name, adding("a")),
    ):
        with pytest.raises(NotFoundError):
            action(name)


def test_a_name_cannot_reach_outside_the_store(catalog, files):
    with pytest.raises(InvalidInputError, match="name"):
        catalog.put("../places", make_table())
    assert files.paths() == []


def test_a_refused_write_changes_nothing(catalog, files):
    dataset, _ = catalog.put("places", make_table())
    before = files.paths()

    with pytest.raises(QueryError):
        catalog.put("places", make_table(1), methods=["line"])
    with pytest.raises(ZeroDivisionError):
        edit(catalog, "places", lambda table: 1 / 0)

    assert catalog.peek("places") is dataset
    assert files.paths() == before


def test_a_running_query_keeps_its_version_and_its_indexes(catalog, open_catalog, builds):
    catalog.put("places", make_table())
    reader = open_catalog()
    held = reader.get("places")
    reader.delete("places")
    builds.clear()

    assert_serves(held, make_table())
    assert builds == []


@whole_or_sharded
def test_concurrent_edits_lose_no_update(catalog, open_catalog):
    catalog.put("places", make_table())
    writers = [catalog, open_catalog()]

    with ThreadPoolExecutor(4) as pool:
        edits = list(pool.map(lambda n: writers[n % 2].edit("places", [adding(f"new{n}")]), range(8)))

    assert sorted(summary.version for (summary,) in edits) == list(range(2, 10))
    assert set(table_of(open_catalog().get("places")).ids.to_pylist()) >= {f"new{n}" for n in range(8)}


@pytest.mark.parametrize("harm", [flipped, lambda content: content[:-1], None], ids=["bit", "cut", "gone"])
def test_a_damaged_index_is_rebuilt_and_stored_again(catalog, open_catalog, files, builds, harm):
    catalog.put("places", make_table())
    path = next(path for path in files.paths() if "/tree." in path and path.endswith(".npy"))
    sound = files.read(path)
    files.write(path, harm(sound)) if harm else files.remove(path)
    builds.clear()

    assert_serves(open_catalog().get("places"), make_table())

    assert builds == ["tree"]
    eventually(lambda: path in files.paths() and files.read(path) == sound)


@pytest.mark.parametrize("file", ["points.arrow", "properties.arrow", "manifest.json", "pointer"])
def test_damaged_data_is_an_error_for_that_dataset_alone_until_it_is_replaced(catalog, open_catalog, files, file):
    etag = catalog.put("harmed", make_table())[0].etag
    catalog.put("sound", make_table(1))
    path = "current/harmed.json" if file == "pointer" else f"versions/harmed/{etag}/{file}"
    files.write(path, flipped(files.read(path)))
    before = files.paths()
    restarted = open_catalog()

    with pytest.raises(UnreadableDatasetError, match="'harmed' is damaged"):
        restarted.get("harmed")
    with pytest.raises(UnreadableDatasetError):
        edit(restarted, "harmed", adding("new"))
    assert files.paths() == before
    assert restarted.names() == ["harmed", "sound"]
    assert_serves(restarted.get("sound"), make_table(1))

    assert restarted.put("harmed", make_table(2))[0].version == 2
    assert_serves(restarted.get("harmed"), make_table(2))


@pytest.mark.parametrize("file", ["points.arrow", "ids.arrow", "properties.arrow"])
def test_an_edit_never_copies_bytes_that_were_damaged_while_mapped(catalog, files, file):
    damage_in_place(catalog.put("places", make_table())[0].path / file)

    if files.url:  # The bucket still has the sound bytes.
        assert_serves(edit(catalog, "places", adding("new")), adding("new")(make_table()))
    else:
        for action in (lambda: edit(catalog, "places", adding("new")), lambda: catalog.get("places")):
            with pytest.raises(UnreadableDatasetError, match=f"{file} does not match"):
                action()


def test_damage_in_the_middle_of_an_edit_fails_it(catalog, files):
    path = catalog.put("places", make_table())[0].path / "points.arrow"
    before = files.paths()

    def damage_then_change(table):
        damage_in_place(path)
        return adding("new")(table)

    with pytest.raises(UnreadableDatasetError, match="checksum"):
        edit(catalog, "places", damage_then_change)
    assert files.paths() == before


@pytest.mark.parametrize("ending", ["points.arrow", "places.json"])
def test_a_damaged_dataset_can_be_deleted(catalog, open_catalog, files, ending):
    catalog.put("places", make_table())
    files.write(find(files, ending), b"")
    restarted = open_catalog()

    restarted.delete("places")

    assert restarted.names() == []


@pytest.mark.parametrize("file", ["manifest.json", "pointer"])
def test_a_newer_format_is_refused_and_left_untouched(catalog, open_catalog, files, file):
    etag = catalog.put("places", make_table())[0].etag
    path = "current/places.json" if file == "pointer" else f"versions/places/{etag}/{file}"
    files.write(path, from_the_future(files.read(path)))
    before = {path: files.read(path) for path in files.paths()}
    older = open_catalog(sync_seconds=0.05, grace_seconds=0)

    for action in (
        older.get,
        older.describe,
        older.delete,
        lambda name: older.put(name, make_table(1)),
        lambda name: edit(older, name, adding("new")),
    ):
        with pytest.raises(UnreadableDatasetError, match="newer release"):
            action("places")

    assert older.names() == ["places"]
    assert {path: files.read(path) for path in files.paths()} == before
