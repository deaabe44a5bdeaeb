import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

from nearfar import IndexKey
from nearfar.app.store.folder import Folder
from nearfar.app.store.indexes import StoredIndexes, VersionReplacedError
from nearfar.app.table import PointTable
from nearfar.engine.indexes import line
from tests.app.store.support import edit

KEY = IndexKey("cell-sweep", "l1", 3)
ARRAYS = {
    "boxes": np.arange(24.0).reshape(2, 3, 4),
    "strided": np.arange(12, dtype=np.int32).reshape(3, 4).T[::2],
    "flags": np.array([True, False]),
    "nothing": np.empty((0, 4), np.uint16),
    "same as nothing": np.empty((0, 4), np.uint16),
    "../scalar": np.array(7),
}


@pytest.fixture
def version(tmp_path):
    path = tmp_path / "versions/places/1-a"
    path.mkdir(parents=True)
    return path


@pytest.fixture
def indexes(tmp_path, version):
    folder = Folder(tmp_path)
    yield StoredIndexes(folder, "places", version.name, on_saved=lambda index: None)
    folder.close()


def test_any_arrays_come_back_as_plain_read_only_aligned_ones(indexes):
    indexes.save(KEY, ARRAYS)

    loaded = indexes.load(KEY)

    assert list(loaded) == list(ARRAYS)
    for name, array in loaded.items():
        np.testing.assert_array_equal(array, ARRAYS[name], strict=True)
        assert type(array) is np.ndarray
        assert (array.flags.writeable, array.flags.c_contiguous, array.flags.aligned) == (False, True, True)


def test_numpy_reads_the_files_and_their_sizes_are_listed(indexes, version):
    indexes.save(KEY, {"boxes": ARRAYS["boxes"]})

    [path] = version.rglob("*.npy")
    np.testing.assert_array_equal(np.load(path), ARRAYS["boxes"])
    assert indexes.sizes() == {KEY: ARRAYS["boxes"].nbytes}


def test_an_index_of_another_format_or_metric_is_not_loaded(indexes):
    indexes.save(KEY, ARRAYS)

    assert indexes.load(KEY._replace(format=4)) is None
    assert indexes.load(KEY._replace(metric="l2")) is None


def test_no_flipped_bit_in_any_file_gets_through(indexes, version):
    indexes.save(KEY, {"flags": ARRAYS["flags"]})

    for path in [*version.rglob("*.npy"), *version.rglob("*.json")]:
        sound = path.read_bytes()
        for position in range(len(sound)):
            path.write_bytes(sound[:position] + bytes([sound[position] ^ 1]) + sound[position + 1 :])
            assert indexes.load(KEY) is None, (path.name, position)
        path.write_bytes(sound)
    assert indexes.load(KEY) is not None


def test_a_late_index_does_not_bring_a_removed_version_back(indexes, version):
    version.rmdir()

    with indexes.lock(KEY):
        indexes.save(KEY, ARRAYS)

    assert not version.exists()


class TestDuringEdits:
    @pytest.fixture
    def files(self, folder):
        return folder

    @pytest.fixture
    def finish(self):
        return threading.Event()

    @pytest.fixture
    def pool(self, finish):
        with ThreadPoolExecutor(8) as pool:
            yield pool
            finish.set()

    @pytest.fixture
    def first_query(self, catalog, pool, finish, monkeypatch):
        """A query on version 1, whose build has started and lasts until `finish` is set."""
        started, build = threading.Event(), line.INDEX.build

        def slow_build(source, metric):
            if not started.is_set():
                started.set()
                finish.wait()
            return build(source, metric)

        monkeypatch.setattr(line.INDEX, "build", slow_build)
        query = pool.submit(self.ask, catalog.put("places", self.table(1))[0])
        assert started.wait(60)
        return query

    @staticmethod
    def table(version):
        return PointTable(points=np.array([[float(version)], [99]]), metric="l2", ids=None, properties={})

    @staticmethod
    def ask(dataset):
        return dataset.point_set.ann([[0]], method="line").distances.tolist()

    def test_no_build_starts_for_a_version_that_was_replaced_while_it_waited(
        self, catalog, builds, pool, finish, first_query
    ):
        queries = [
            pool.submit(self.ask, edit(catalog, "places", lambda _, version=version: self.table(version)))
            for version in range(2, 7)
        ]

        for query in queries[:-1]:
            with pytest.raises(VersionReplacedError, match="'places' changed"):
                query.result(30)
        assert not wait([queries[-1]], 0.1).done
        finish.set()

        assert (first_query.result(), queries[-1].result()) == ([1], [6])
        assert builds.count("line") == 2

    def test_a_query_that_waits_to_build_stops_when_its_dataset_is_deleted(self, catalog, pool, first_query):
        query = pool.submit(self.ask, catalog.put("places", self.table(2))[0])

        catalog.delete("places")

        assert isinstance(query.exception(30), VersionReplacedError)

    def test_a_build_holds_up_neither_a_stored_index_nor_another_dataset(self, catalog, open_catalog, first_query):
        open_catalog().put("places", self.table(2), methods=["line"])

        assert self.ask(catalog.get("places")) == [2]
        assert self.ask(catalog.put("others", self.table(7))[0]) == [7]
        assert not first_query.done()

    def test_a_replaced_version_builds_its_index_if_it_need_not_wait(self, catalog):
        old, _ = catalog.put("places", self.table(1))
        catalog.put("places", self.table(2))

        assert self.ask(old) == [1]
