import pytest

from tests.app.importer.support import SHARD_POINTS, scale_down
from tests.app.store.conftest import bucket, builds, folder, object_store, open_catalog

__all__ = ["bucket", "builds", "folder", "object_store", "open_catalog"]


@pytest.fixture(autouse=True)
def small_scale(monkeypatch):
    scale_down(monkeypatch)


@pytest.fixture
def files(request):
    """A folder, unless the test is parametrized with `bucket`."""
    return request.getfixturevalue(getattr(request, "param", "folder"))


@pytest.fixture
def catalog(open_catalog):
    return open_catalog(shard_points=SHARD_POINTS)
