import gc
import threading
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.parser import text_string_to_metric_families

from nearfar.app.server import service
from tests.api import SHOPS, ask, ok, refused, serving, upload


def test_while_kernels_compile_it_lives_and_requests_wait(serve, monkeypatch):
    halfway, compiled = threading.Event(), threading.Event()

    def warm_up(progress):
        progress(3, 7)
        halfway.set()
        compiled.wait(60)

    monkeypatch.setattr(service, "warm_up", warm_up)
    client = serve(wait=False, max_query_seconds=0.05)
    halfway.wait(60)

    with ThreadPoolExecutor() as user:
        write = user.submit(upload, client, "shops", SHOPS)
        try:
            assert client.get("/healthz").is_success
            refused(client.get("/readyz"), 503, "3 of 7")
            refused(early := client.get("/v1/datasets"), 503, "starting")
            assert early.headers["retry-after"]
        finally:
            compiled.set()
        assert write.result()["count"] == 6
    assert client.get("/readyz").is_success


def test_the_demo_never_replaces_a_users_own_airports(tmp_path):
    with serving(tmp_path) as client:
        upload(client, "airports", SHOPS)
    with serving(tmp_path, demo=True) as client:
        assert ok(client.get("/v1/datasets/airports"))["count"] == 6


def test_metrics_count_requests_queries_builds_and_memory(client):
    upload(client, "shops", SHOPS)
    for _ in range(3):
        ask(client, "shops/ann", group=[[0, 0]], method="tree")
    ask(client, "shops/ann/batch", queries=[{"group": [[0, 0]], "method": "tree"}] * 2)
    client.post("/v1/datasets/absent/ann", json={"group": [[0, 0]]})

    families = text_string_to_metric_families(client.get("/metrics").text)
    values = {(one.name, *sorted(one.labels.values())): one.value for family in families for one in family.samples}
    assert values["nearfar_request_seconds_count", "200", "ann"] == 3
    assert values["nearfar_request_seconds_count", "404", "ann"] == 1
    assert values["nearfar_request_seconds_count", "201", "put_dataset"] == 1
    assert values["nearfar_query_seconds_count", "ann", "tree"] == 3
    assert values["nearfar_query_seconds_count", "ann/batch", "tree"] == 1
    assert values["nearfar_build_seconds_count", "l2", "ready", "tree"] >= 1
    assert values["nearfar_resident_bytes",] > 0


def test_the_collector_runs_again_once_the_service_is_ready(serve):
    gc.disable()
    try:
        serve()
        assert gc.isenabled()
    finally:
        gc.enable()
