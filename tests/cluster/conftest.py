import pytest

from tests.cluster.clusters import require_isolation, running_cluster

require_isolation()


@pytest.fixture(scope="session")
def object_store(running_object_store):
    """Moto, with its endpoint and dummy keys in this process's variables, from where nodes and servers get them."""
    return running_object_store


@pytest.fixture(scope="session")
def cluster(object_store):
    """Two nodes, which this process has joined. A test that kills a node adds another."""
    from nearfar.app.cluster.connection import connect

    # A killed node refuses each check at once, while a slow one still has ten seconds for each.
    with running_cluster(health_check_period_ms=500, health_check_initial_delay_ms=0) as running:
        connect(running.address)
        yield running
        import ray

        ray.shutdown()
