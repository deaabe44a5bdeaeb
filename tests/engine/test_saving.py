import copy
import io
import json
import os
import pickle
import warnings
import zipfile
from pathlib import Path

import geopandas as gp
import numpy as np
import pytest
import shapely

from nearfar import MemoryBudget, PointSet, QueryError
from nearfar.engine.indexes.tree.build import TREE

# Written by format 1, from `PointSet(on_grid(SAMPLE_POINTS))` after `prepare()`. Never write it again.
SAMPLE = Path(__file__).with_name("format-1.pointset")
SAMPLE_POINTS = [[500_000 + 37 * row % 101, 5_000_000 + 53 * row % 103] for row in range(20)]
POINTS = np.random.default_rng(0).uniform(-50, 50, (100, 2))


def on_grid(points):
    return gp.GeoSeries(shapely.points(points), crs="EPSG:32632")


def counting_builds():
    memory, built = MemoryBudget(), []
    memory.on_build = lambda name, *_: built.append(name)
    return memory, built


def assert_answers_right(places, points):
    distances = np.hypot(*(np.asarray(points) - points[3]).T)
    assert np.array_equal(places.points, points)
    assert places.ann([points[3]], k=5).distances == pytest.approx(np.sort(distances)[:5])
    assert list(places.reverse_nn(row=3).rows) == list(places.reverse_nn(row=3, method="scan").rows)


def rewrite(path, change):
    """`change` edits the members by name. The zip's own checksums then hold for the new bytes."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["nearfar.json"])
    change(members, manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"nearfar.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


@pytest.fixture
def saved(tmp_path):
    places = PointSet(POINTS)
    places.prepare()
    places.save(tmp_path / "places")
    return tmp_path / "places"


@pytest.mark.parametrize(
    ("points", "metric"),
    [(POINTS, "l1"), (POINTS, "l2"), (POINTS, "haversine"), (POINTS[:, :1], "l2"), (POINTS[:0], "l2")],
)
def test_every_index_is_kept_and_none_is_built_again(tmp_path, points, metric):
    places = PointSet(points, metric)
    places.prepare(["all"])
    places.save(tmp_path / "places")
    memory, built = counting_builds()
    loaded = PointSet.load(str(tmp_path / "places"), memory=memory)
    loaded.prepare(["all"])

    assert (loaded.indexes(), loaded.metric, built) == (places.indexes(), metric, [])
    for slot, index in places._indexes.cache.loaded.items():
        for old, new in zip(index, loaded._indexes.cache.loaded[slot], strict=True):
            assert (old.dtype, old.shape, old.tobytes()) == (new.dtype, new.shape, new.tobytes())
            assert not new.flags.writeable and (not new.size or new.ctypes.data % 64 == 0)
    assert np.array_equal(np.load(tmp_path / "places", allow_pickle=False)["points"], points)


def test_the_first_format_opens_with_its_coordinate_system():
    places = PointSet.load(SAMPLE)
    assert_answers_right(places, SAMPLE_POINTS)
    assert list(places.ann(on_grid(SAMPLE_POINTS[7:8]).to_crs(4326)).rows) == [7]


class Named(PointSet):
    name = None


def test_a_pickle_keeps_the_indexes_and_a_subclass_and_a_copy_shares_them():
    places = Named(POINTS)
    places.name = "shops"
    places.prepare()
    for other in pickle.loads(pickle.dumps(places)), copy.deepcopy(places), copy.copy(places):
        assert (other.indexes(), other.name, other.bounds) == (places.indexes(), "shops", places.bounds)
        assert_answers_right(other, POINTS)
    assert list(copy.copy(places).ann([[0, 0]], subset=places.without(range(99))).rows) == [99]


def test_a_changed_byte_anywhere_is_refused_or_leaves_right_answers(saved):
    whole, refused = saved.read_bytes(), 0
    positions = [*range(0, len(whole), 23), *range(len(whole) - 300, len(whole), 3)]
    for position in positions:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << position % 8
        saved.write_bytes(damaged)
        try:
            with warnings.catch_warnings(action="ignore"):
                places = PointSet.load(saved)
        except QueryError:
            refused += 1
        else:
            assert_answers_right(places, POINTS)
    assert 0 < refused < len(positions)


def test_an_index_that_points_out_of_bounds_is_built_again_with_all_that_follows_it(saved):
    def change(members, _):
        np.save(rows := io.BytesIO(), np.full(104, 2**30, np.int32))
        members["indexes/tree.l2/rows.npy"] = rows.getvalue()

    rewrite(saved, change)
    memory, built = counting_builds()
    with pytest.warns(UserWarning, match="tree index .* is damaged"):
        assert_answers_right(PointSet.load(saved, memory=memory), POINTS)
    assert built == ["tree", "radii"]


def test_an_outdated_index_is_built_again_and_an_unknown_one_is_ignored(saved, monkeypatch):
    rewrite(
        saved,
        lambda _, manifest: manifest["indexes"].append({"name": "new", "metric": "l2", "format": 1, "arrays": {}}),
    )
    monkeypatch.setattr(TREE, "format", TREE.format + 1)
    memory, built = counting_builds()
    assert_answers_right(PointSet.load(saved, memory=memory), POINTS)
    assert built == ["tree", "radii"]


def test_other_files_are_refused_by_name(saved):
    whole = saved.read_bytes()
    rewrite(saved, lambda _, manifest: manifest.update(format=2, points=None))
    with pytest.raises(QueryError, match="newer release"):
        PointSet.load(saved)
    for content in b"", whole[:-30], pickle.dumps(POINTS):
        saved.write_bytes(content)
        with pytest.raises(QueryError, match="places' is damaged, or is not a saved PointSet"):
            PointSet.load(saved)


def test_a_failed_save_leaves_the_old_file_and_no_other(saved, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*places"):
        PointSet([[1, 2]]).save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert_answers_right(PointSet.load(saved), POINTS)
