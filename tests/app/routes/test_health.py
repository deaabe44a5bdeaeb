import threading
from concurrent.futures import ThreadPoolExecutor

from nearfar.app.server.thread_pools import ThreadPool


def test_probes_and_metrics_answer_while_every_other_pool_is_full(client):
    service, released = client.app.state.service, threading.Event()
    pools = [pool for pool in vars(service).values() if isinstance(pool, ThreadPool) and pool is not service.monitoring]
    client.portal.call(lambda: [pool.run(released.wait, 60) for pool in pools for _ in range(40)])

    with ThreadPoolExecutor() as monitor:
        try:
            for path in ("/healthz", "/readyz", "/metrics"):
                assert monitor.submit(client.get, path).result(20).is_success
        finally:
            released.set()


def test_metrics_answer_while_readiness_checks_hang_on_the_disk(client, monkeypatch):
    checking, released = threading.Event(), threading.Event()
    monkeypatch.setattr(client.app.state.service.catalog, "check_folder", lambda: (checking.set(), released.wait(60)))

    with ThreadPoolExecutor(5) as monitors:
        checks = [monitors.submit(client.get, "/readyz") for _ in range(4)]
        try:
            assert checking.wait(20)
            assert monitors.submit(client.get, "/metrics").result(20).is_success
        finally:
            released.set()
        assert all(check.result().is_success for check in checks)
