import pytest

from tests.cluster.clusters import require_isolation, running_cluster

require_isolation()


@pytest.fixture(scope="session")
def cluster():
    """Two nodes, which this process has joined. A test that kills a node adds another."""
    from nearfar.app.cluster.connection import connect

    with running_cluster() as running:
        connect(running.address)
        yield running
        import ray

        ray.shutdown()
