import itertools

import pytest

from nearfar import MemoryBudget
from nearfar.app.store import Catalog
from tests.app.store.object_store import BucketFiles

STORED = (".json", ".arrow", ".npy")


class FolderFiles:
    """A data folder's files, with the same face as `BucketFiles`."""

    url = None

    def __init__(self, root):
        self.root = root

    def paths(self):
        files = (path for top in ("current", "versions") for path in (self.root / top).rglob("*"))
        return sorted(path.relative_to(self.root).as_posix() for path in files if path.suffix in STORED)

    def read(self, path):
        return (self.root / path).read_bytes()

    def write(self, path, content):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).unlink(missing_ok=True)  # Writing in place would change it under the catalogs that map it.
        (self.root / path).write_bytes(content)

    def remove(self, path):
        (self.root / path).unlink()


@pytest.fixture
def object_store(running_object_store):
    running_object_store.requests.clear()
    yield running_object_store
    running_object_store.fault = None
    running_object_store.start()


@pytest.fixture
def bucket(object_store):
    return BucketFiles(object_store, "maps/nearfar")


@pytest.fixture
def folder(tmp_path):
    return FolderFiles(tmp_path / "data")


@pytest.fixture(params=["folder", "bucket"])
def files(request):
    """Where the truth is kept. A test module overrides this to run against one backend alone."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("nearfar.app.store.bucket._REQUEST_SECONDS", 0.5)
    monkeypatch.setattr("nearfar.app.store.bucket._FAIL_FAST_SECONDS", 0)


@pytest.fixture
def mapped_shards(monkeypatch):
    """Even small shards are mapped, as large ones are."""
    for module in ("files", "hosts"):
        monkeypatch.setattr(f"nearfar.app.store.{module}.SMALL_FILE_BYTES", 0)


@pytest.fixture
def builds():
    return []


@pytest.fixture
def open_catalog(files, builds, tmp_path, shard_points):
    """Opens another worker on the folder, or another replica of the bucket with an empty cache."""
    catalogs = []
    numbers = itertools.count()

    def open_catalog(data_dir=None, **options):
        memory = MemoryBudget()
        memory.on_build = lambda method, *_: builds.append(method)
        data_dir = data_dir or (tmp_path / f"replica-{next(numbers)}" if files.url else files.root)
        # No polling unless a test asks for it, so that what a replica knows is up to the test.
        options = {"store": files.url, "sync_seconds": 3600, "shard_points": shard_points} | options
        catalogs.append(Catalog(data_dir, memory=memory, **options))
        return catalogs[-1]

    yield open_catalog
    for catalog in catalogs:
        catalog.close()


@pytest.fixture
def catalog(open_catalog):
    return open_catalog()
