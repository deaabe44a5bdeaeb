import numpy as np
import pytest

from app.store.folder import Folder
from app.store.indexes import StoredIndexes
from engine import IndexKey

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
