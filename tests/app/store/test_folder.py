"""Crashes, full disks and workers that share one data folder."""

import os
import resource
import shutil
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import pytest

from nearfar import QueryError
from nearfar.app.errors import StorageFullError, UnavailableError
from nearfar.app.store import shard as shard_module
from nearfar.app.store import summaries
from nearfar.app.store.folder import Folder
from tests.app.store.support import (
    adding,
    assert_serves,
    contents,
    edit,
    eventually,
    make_table,
    no_space,
    shard_ids,
    stored_shards,
    table_of,
    whole_or_sharded,
)


@pytest.fixture
def files(folder):
    return folder


@contextmanager
def files_limited_to(size):
    """The system refuses to grow a file past this size, much as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def stored_etags(root):
    return {path.name for path in root.glob("versions/*/*") if path.name != "shards"}


def temporary_folders(root):
    return [path for path in (root / "scratch").iterdir() if path.is_dir()]


@pytest.mark.parametrize(("limit", "stride"), [(100, 1), (25, 5)], ids=["whole", "sharded"])
def test_a_kill_at_any_step_leaves_the_old_or_the_new_whole_and_nothing_else(
    open_catalog, files, builds, tmp_path, pytestconfig, limit, stride
):
    catalog, old = open_catalog(shard_points=limit), make_table()
    catalog.put("places", old)
    catalog.close()
    outcomes = {
        "create": {"places": old, "fresh": make_table(1)},
        "edit": {"places": adding("next")(adding("new")(old))},
        "delete": {},
    }
    command = [sys.executable, "-m", "tests.app.store.dying_writer", files.root, tmp_path, limit, stride, *outcomes]
    subprocess.run(list(map(str, command)), cwd=pytestconfig.rootpath, check=True, timeout=300)
    builds.clear()

    for operation, new in outcomes.items():
        applied = []
        for copy in sorted((tmp_path / operation).iterdir()):
            restarted = open_catalog(copy)
            found = {name: restarted.get(name) for name in restarted.names()}
            applied.append(
                {name: contents(table_of(dataset)) for name, dataset in found.items()} != {"places": contents(old)}
            )
            assert applied[-1] == (copy / "switched").exists()
            expected = new if applied[-1] else {"places": old}
            assert found.keys() == expected.keys()
            for name, table in expected.items():
                assert_serves(found[name], table)
            assert stored_etags(copy) == {dataset.etag for dataset in found.values()}
            assert {path.name for path in copy.glob("versions/*/shards/*")} == set().union(
                *map(shard_ids, found.values())
            )
            assert temporary_folders(copy) == []
            restarted.close()
            assert list(copy.glob("scratch/*.lock")) == []
        # The steps span the switch, and the acknowledged write is on its far side.
        assert applied[-1]
        assert applied.count(False) > 3 // stride
        assert applied.count(True) > 1 // stride
    assert builds == []


def test_data_is_flushed_before_the_switch_and_the_switch_before_the_answer(catalog, files, monkeypatch):
    pointer = files.root / "current/places.json"
    flushed = {False: set(), True: set()}
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed[pointer.exists()].add(os.fstat(descriptor).st_ino))

    version = catalog.put("places", make_table())[0].path

    data = [pointer, *version.glob("*.*"), version, version.parent, version.parent.parent]
    assert flushed[False] == {path.stat().st_ino for path in data}
    assert flushed[True] == {pointer.parent.stat().st_ino}


def test_every_new_shard_is_flushed_before_the_switch(open_catalog, files, monkeypatch):
    pointer, flushed = files.root / "current/places.json", set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: pointer.exists() or flushed.add(os.fstat(descriptor).st_ino))

    folder = open_catalog(shard_points=25).put("places", make_table())[0].path.parent

    data = [folder.parent, folder, *(path for path in folder.rglob("*") if "indexes" not in path.parts)]
    assert sum(path.name == "seq.arrow" for path in data) == 2
    assert {path.stat().st_ino for path in data} <= flushed


@whole_or_sharded
def test_cleaning_up_spares_another_workers_write_and_upload(catalog, open_catalog, files, monkeypatch):
    catalog.put("places", make_table())
    write_manifest = shard_module.write_manifest

    def start_another_worker_then_write(*arguments):
        open_catalog()
        write_manifest(*arguments)

    monkeypatch.setattr(shard_module, "write_manifest", start_another_worker_then_write)
    with catalog.scratch() as scratch:
        (scratch / "upload").write_text("half a file")
        catalog.put("places", make_table(1))
        assert (scratch / "upload").read_text() == "half a file"

    assert_serves(open_catalog().get("places"), make_table(1))
    assert temporary_folders(files.root) == []


def test_cleaning_up_spares_files_that_the_store_did_not_write(open_catalog, files):
    strangers = [files.root / path / "notes.txt" for path in ("scratch/mine", "versions/app/1.0", "current")]
    for path in strangers:
        path.parent.mkdir(parents=True)
        path.write_text("keep")

    assert open_catalog().names() == []
    assert all(path.exists() for path in strangers)


@whole_or_sharded
@pytest.mark.parametrize("version", [1, 2])
def test_a_lost_pointer_erases_nothing_even_if_the_name_is_used_again(catalog, open_catalog, files, version):
    for _ in range(version):
        catalog.put("places", make_table())
    backup = files.read("current/places.json")
    shutil.rmtree(files.root / "current")

    restarted = open_catalog()
    with pytest.raises(QueryError):
        restarted.put("places", make_table(1), methods=["line"])
    for _ in range(3):
        restarted.put("places", make_table(1))
    restarted.delete("places")
    assert len(stored_etags(files.root)) == 1

    files.write("current/places.json", backup)
    assert_serves(open_catalog().get("places"), make_table())


@whole_or_sharded
@pytest.mark.parametrize("outdated", ["current", "versions"])
def test_a_backup_whose_halves_differ_in_age_loses_nothing(catalog, open_catalog, files, tmp_path, outdated):
    catalog.put("places", make_table())
    shutil.copytree(files.root / outdated, tmp_path / "backup")
    edit(catalog, "places", adding("new"))
    shutil.rmtree(files.root / outdated)
    (tmp_path / "backup").rename(files.root / outdated)
    before = files.paths()

    open_catalog()

    assert files.paths() == before


def test_a_listing_reads_only_the_manifests_of_what_has_changed(catalog, open_catalog, monkeypatch):
    for name in "abcde":
        catalog.put(name, make_table())
    lister = open_catalog()
    lister.describe_all()
    edit(catalog, "a", adding("new"))
    catalog.delete("b")
    catalog.get("c").point_set.reverse_nn([0.5, 0.5], metric="l1")
    (catalog.get("d").path / "manifest.json").write_text("?")
    monkeypatch.setattr(summaries, "summarise", summarise := mock.Mock(wraps=summaries.summarise))

    listed = lister.describe_all()

    assert [call.args[1] for call in summarise.call_args_list] == ["a", "c", "d"]
    assert listed == open_catalog().describe_all()
    assert [summary.name for summary in listed] == ["a", "c", "e"]


def test_every_worker_sees_an_acknowledged_write_at_once(catalog, open_catalog):
    other = open_catalog()
    catalog.put("places", make_table())
    for seed in range(5):
        opened = other.get("places")
        assert other.peek("places") is opened
        # Two writes, because a file system would give the second pointer the inode of the one just replaced.
        catalog.put("places", make_table())
        written, _ = catalog.put("places", make_table(seed))

        assert other.peek("places") is None
        assert other.get("places").etag == written.etag


def test_a_reader_never_trips_over_a_version_that_is_being_removed(catalog, open_catalog, builds):
    catalog.put("places", make_table(count=1))
    builds_per_write = len(builds)
    reader = open_catalog()
    done = threading.Event()

    def read():
        while not done.is_set():
            summary, dataset = reader.describe("places"), reader.get("places")
            dataset.point_set.prepare()
            assert summary.manifest.count == summary.version <= dataset.version == len(dataset.table)

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            for count in range(2, 11):
                catalog.put("places", make_table(count=count))
        finally:
            done.set()
        reading.result()
    assert len(builds) <= 10 * builds_per_write


@whole_or_sharded
def test_an_idle_worker_lets_go_of_a_deleted_dataset(catalog, open_catalog):
    catalog.put("places", make_table())
    held = weakref.ref(open_catalog(sync_seconds=0.02).get("places"))

    catalog.delete("places")

    eventually(lambda: held() is None)


def test_only_so_many_idle_datasets_stay_open(open_catalog, monkeypatch):
    monkeypatch.setattr("nearfar.app.store.open_datasets._MAX_OPEN", 1)
    catalog = open_catalog(sync_seconds=0.02)
    held = [weakref.ref(catalog.put(name, make_table())[0]) for name in "abc"]

    eventually(lambda: sum(dataset() is not None for dataset in held) == 1)

    assert_serves(catalog.get("a"), make_table())


@pytest.mark.parametrize("failing", ["data", "index", "flush", "switch"])
def test_a_full_disk_is_a_clear_error_that_keeps_the_old_version(catalog, open_catalog, files, failing):
    etag = catalog.put("places", make_table())[0].etag
    targets = {
        "index": "nearfar.app.store.index_files._write_array",
        "flush": "os.fsync",
        "switch": "pathlib.Path.replace",
    }

    with ExitStack() as disk, pytest.raises(StorageFullError, match="no room"):
        if failing == "data":
            disk.enter_context(files_limited_to(2**20))
        else:
            disk.enter_context(mock.patch(targets[failing], no_space))
        catalog.put("places", make_table(1, count=70_000 if failing == "data" else 50))

    assert stored_etags(files.root) == {etag}
    assert temporary_folders(files.root) == []
    assert_serves(open_catalog().get("places"), make_table())


@pytest.mark.parametrize("failing", ["store.shard.write_manifest", "store.drafts.write_manifest", "store.folder.flush"])
def test_a_full_disk_during_an_edit_of_shards_leaves_just_the_old_ones(open_catalog, files, failing):
    catalog = open_catalog(shard_points=25)
    catalog.put("places", make_table())
    before = files.paths()

    with mock.patch(f"nearfar.app.{failing}", no_space), pytest.raises(StorageFullError, match="no room"):
        catalog.edit("places", [adding("new"), adding("next")])

    assert files.paths() == before
    assert_serves(catalog.get("places"), make_table())


def test_a_shard_in_a_folder_that_has_vanished_is_not_taken_for_damaged(open_catalog, files):
    dataset, _ = open_catalog(shard_points=25).put("places", make_table())
    shutil.rmtree(files.root)

    with pytest.raises(UnavailableError, match="vanished"):
        table_of(dataset)


def test_the_shards_of_an_orphan_go_once_it_is_removed_by_hand(open_catalog, files):
    orphan = open_catalog(shard_points=25).put("places", make_table())[0].path
    files.remove("current/places.json")
    kept, _ = open_catalog(shard_points=25).put("places", make_table(1))
    assert len(stored_shards(files)) == 4

    shutil.rmtree(orphan)
    open_catalog()

    assert stored_shards(files) == shard_ids(kept)


def test_an_upload_that_fills_the_disk_is_a_clear_error(catalog):
    with files_limited_to(2**20), pytest.raises(StorageFullError), catalog.scratch() as scratch:
        (scratch / "upload").write_bytes(bytes(2**21))


@whole_or_sharded
def test_a_delete_has_room_on_a_full_disk(catalog, files, monkeypatch):
    catalog.put("places", make_table())
    reserve = files.root / "scratch/reserve"
    write_pointer = Folder.write_pointer
    monkeypatch.setattr(Folder, "write_pointer", lambda *a: (no_space if reserve.exists() else write_pointer)(*a))

    catalog.delete("places")

    assert list((files.root / "versions").iterdir()) == []
    assert reserve.stat().st_size > 0


def test_a_query_answers_when_its_index_cannot_be_saved(catalog, open_catalog, files, monkeypatch):
    shutil.rmtree(catalog.put("places", make_table())[0].path / "indexes")
    restarted = open_catalog()
    monkeypatch.setattr(Path, "mkdir", no_space)

    assert_serves(restarted.get("places"), make_table())
    assert not any("indexes" in path for path in files.paths())


def test_workers_build_a_missing_index_once_between_them(catalog, open_catalog, builds):
    shutil.rmtree(catalog.put("places", make_table())[0].path / "indexes")
    datasets = [open_catalog().get("places") for _ in range(3)]
    builds.clear()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda dataset: assert_serves(dataset, make_table()), datasets))

    assert builds == ["tree"]
