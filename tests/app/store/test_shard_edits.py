"""Which shards an edit rewrites, splits and merges."""

import os
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from nearfar.app.store.backend import Backend
from nearfar.app.table import PointTable
from tests.app.store.support import changing, edit, eventually, mapped_files, shard_ids, stored_shards, table_of


@pytest.fixture
def files(folder):
    return folder


@pytest.fixture
def shard_points():
    return 16


def line(count):
    """Point n is at x = n, and has the id n."""
    return PointTable(np.column_stack([np.arange(count), np.zeros(count)]), "l2", None, {})


def sizes(dataset):
    return [shard.count for shard in dataset.manifest.shards]


def numbers(*span):
    return list(map(str, range(*span)))


def index_files(dataset, shard_id):
    return {path: path.stat().st_ino for path in (dataset.path.parent / "shards" / shard_id).glob("indexes/*/*")}


@pytest.mark.parametrize(
    ("change", "rewritten"),
    [
        (changing([[20.5, 0]], ["new"]), [1]),
        (changing([[20, 0]], ["20"], [{"kind": "cafe"}]), [1]),
        (changing([[58.5, 0]], ["0"]), [0, 3]),
        (changing(delete=["31", "unknown"]), [2]),
        (changing(delete=["unknown"]), []),
    ],
    ids=["add", "new property", "move", "delete", "nothing"],
)
def test_an_edit_rewrites_only_the_shards_that_it_touches(catalog, files, builds, change, rewritten):
    old, _ = catalog.put("line", line(60))
    old.point_set.reverse_nn([0, 0], metric="l1", method="scan")
    old.prepare(["all"])
    before = [(shard.id, index_files(old, shard.id)) for shard in old.manifest.shards]
    del old
    builds.clear()

    new = edit(catalog, "line", change)

    after = [(shard.id, index_files(new, shard.id)) for shard in new.manifest.shards]
    assert [at for at in range(4) if after[at] != before[at]] == rewritten
    assert builds.count("tree") == len(rewritten)
    assert stored_shards(files) == shard_ids(new)


def test_the_further_indexes_of_an_upload_come_back_in_a_rewritten_shard(catalog):
    def stored(dataset):
        return {frozenset(path.parent.name for path in index_files(dataset, one)) for one in shard_ids(dataset)}

    (asked_for,) = stored(catalog.put("line", line(30), methods=["all"])[0])
    assert asked_for > min(stored(catalog.put("plain", line(30))[0]))

    edited = edit(catalog, "line", changing(delete=["0"]))

    eventually(lambda: stored(edited) == {asked_for})


def test_a_new_property_opens_no_other_shard_again(catalog):
    table_of(catalog.put("line", line(60))[0])

    with mock.patch.object(Backend, "load", autospec=True, side_effect=Backend.load) as load:
        edited = edit(catalog, "line", changing([[0, 0]], ["0"], [{"kind": "cafe"}]))
        assert table_of(edited).properties["kind"].to_pylist() == ["cafe", *[None] * 59]

    assert [call.args[2] for call in load.call_args_list] == [edited.etag, f"shards/{edited.etag}.0"]


def test_a_shard_is_split_by_the_limit_of_the_day(catalog, open_catalog):
    catalog.put("line", line(48))
    assert sizes(edit(catalog, "line", changing([[0, 0]], ["a"]))) == [8, 9, 16, 16]
    assert sizes(edit(open_catalog(shard_points=8), "line", changing([[47, 0]], ["b"]))) == [8, 9, 16, 5, 6, 6]
    assert sizes(edit(open_catalog(shard_points=32), "line", changing([[20, 0]], ["c"]))) == [8, 9, 17, 5, 6, 6]

    whole = edit(open_catalog(shard_points=64), "line", changing(delete=list("abc")))

    assert (sizes(whole), whole.table.ids, whole.table.points.tolist()) == ([], None, line(48).points.tolist())


def test_a_shard_that_shrinks_too_far_joins_its_neighbour(catalog):
    old = shard_ids(catalog.put("line", line(64))[0])

    assert sizes(edit(catalog, "line", changing(delete=numbers(52, 64)))) == [16, 16, 16, 4]
    merged = edit(catalog, "line", changing(delete=["51"]))

    assert (sizes(merged), len(shard_ids(merged) & old)) == ([16, 16, 9, 10], 2)
    assert table_of(merged).all_ids().to_pylist() == numbers(51)


@pytest.mark.parametrize("step", [1, 0], ids=["in one direction", "at one spot"])
def test_shards_stay_filled_and_apart_through_inserts_and_then_deletes(catalog, step):
    def assert_sound(dataset):
        assert 4 <= min(sizes(dataset)) <= max(sizes(dataset)) <= 16
        spans = sorted((low[0], high[0]) for low, high in (shard.bounds for shard in dataset.manifest.shards))
        assert np.all(np.diff(np.ravel(spans)) >= 0)

    catalog.put("line", line(20))
    for start in range(20, 90, 7):
        points = [[20 + step * (x - 20), 0] for x in range(start, start + 7)]
        assert_sound(edit(catalog, "line", changing(points, numbers(start, start + 7))))
    for remainder in range(1, 5):
        assert_sound(edit(catalog, "line", changing(delete=numbers(remainder, 90, 5))))
    assert table_of(catalog.get("line")).all_ids().to_pylist() == numbers(0, 90, 5)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_small_shards_take_no_mapping_and_only_so_many_others_stay_open(catalog, files, monkeypatch, request):
    def mapped():
        return {path for _, path in mapped_files() if path.startswith(str(files.root)) and path.endswith("seq.arrow")}

    monkeypatch.setattr("nearfar.app.store.hosts._MAX_OPEN", 10)
    table_of(catalog.put("small", line(60))[0])
    assert mapped() == set()

    request.getfixturevalue("mapped_shards")
    assert table_of(catalog.put("mapped", line(60))[0]).points.tolist() == line(60).points.tolist()
    assert len(mapped()) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_worker_keeps_a_removed_shard_mapped_or_a_descriptor_open(mapped_shards, catalog, open_catalog, files):
    def held():
        descriptors = [os.path.realpath(path) for path in Path("/proc/self/fd").iterdir()]
        return [path for path in descriptors + [path for _, path in mapped_files()] if f"{files.root}/versions" in path]

    catalog.put("line", line(60))
    reader = open_catalog(sync_seconds=0.02)
    for number in range(4):
        table_of(reader.get("line"))
        edit(catalog, "line", changing([[0, 0]], ["0"], [{f"p{number}": 1}]))
    eventually(lambda: not any("(deleted)" in path for path in held()))

    catalog.delete("line")

    eventually(lambda: open_catalog() and files.paths() == ["current/line.json"])
    catalog.close()
    eventually(lambda: held() == [])
