import pytest

from nearfar.app.importer import sources
from tests.app.importer.support import SHARD_POINTS, scale_down
from tests.app.store.conftest import bucket, builds, folder, object_store, open_catalog, running_object_store

__all__ = ["bucket", "builds", "folder", "object_store", "open_catalog", "running_object_store"]


@pytest.fixture(autouse=True)
def small_scale(monkeypatch):
    scale_down(monkeypatch)


@pytest.fixture(autouse=True)
def new_clients():
    """One that is left from another folder's tests would have the endpoint of their object store."""
    sources._bucket.cache_clear()


@pytest.fixture
def files(request):
    """A folder, unless the test is parametrized with `bucket`."""
    return request.getfixturevalue(getattr(request, "param", "folder"))


@pytest.fixture
def catalog(open_catalog):
    return open_catalog(shard_points=SHARD_POINTS)
