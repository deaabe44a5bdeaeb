import gc
import os

import pytest

# With the default, each full collection visits all of numba's and pytest's objects, for a tenth of the run.
gc.set_threshold(50_000, 10, 10)


def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests also wait for servers and timeouts."""
    return os.cpu_count() + 1


def pytest_make_parametrize_id(val, argname):
    """A file's bytes may hold the time at which it was packed, and every test process must collect the same ids."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut can tell the difference. The tests of flushing record the calls, and servers still flush."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)
        yield


@pytest.fixture
def serve(tmp_path):
    """Starts an app in this process with the given settings, and returns its client. See tests/api.py."""
    from contextlib import ExitStack

    from tests.api import serving

    with ExitStack() as running:
        yield lambda **settings: running.enter_context(serving(tmp_path / "data", **settings))


@pytest.fixture
def shard_points():
    """The limit for the catalogs of tests/app/store/conftest.py. A module or a parameter may override it."""
    from nearfar.app.settings import DEFAULT_SHARD_POINTS

    return DEFAULT_SHARD_POINTS


@pytest.fixture
def client(serve):
    return serve()


@pytest.fixture(scope="session")
def running_object_store():
    """Defined here, so that a process has one. A second would take over the variables."""
    from tests.app.store.object_store import ObjectStore

    with pytest.MonkeyPatch.context() as patch:
        for variable in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(variable)
        store = ObjectStore()
        for variable, value in store.environment.items():
            patch.setenv(variable, value)
        yield store
        store.stop()


@pytest.fixture(scope="session")
def town_files(tmp_path_factory):
    """docs/river-town.osm, prepared for cars."""
    from tests.routers import TOWN, prepare

    return prepare(TOWN, tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def town_router(town_files):
    """The address of a real OSRM server for that map, with the default limits."""
    from tests.routers import running_osrm

    with running_osrm(town_files) as url:
        yield url
