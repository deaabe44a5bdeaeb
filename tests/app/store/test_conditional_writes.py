"""Stores whose conditional writes differ from S3's."""

import pytest

from nearfar.app.errors import UnavailableError
from tests.app.store.object_store import is_switch, refusal
from tests.app.store.support import adding, assert_serves, edit, make_table


@pytest.fixture
def files(bucket, monkeypatch):
    monkeypatch.setattr("nearfar.app.store.bucket._FAIL_FAST_SECONDS", 0)
    return bucket


def ignoring(header):
    def fault(request, forward):
        request.environ.pop(f"HTTP_{header.upper().replace('-', '_')}", None)

    return fault


def answering(header, status, code):
    return lambda request, forward: header in request.headers and refusal(status, code)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (ignoring("If-Match"), "ignores If-Match"),
        (ignoring("If-None-Match"), "ignores If-None-Match"),
        (answering("If-Match", 412, "PreconditionFailed"), "refuses a correct If-Match"),
        (answering("If-None-Match", 501, "NotImplemented"), "does not implement"),
    ],
)
def test_a_store_without_conditional_writes_is_read_but_not_written(
    catalog, open_catalog, files, object_store, fault, reason
):
    catalog.put("places", make_table())
    before = files.paths()
    object_store.fault = fault
    replica = open_catalog()

    for write in (
        lambda: replica.put("other", make_table()),
        lambda: edit(replica, "places", adding("new")),
        lambda: replica.delete("places"),
    ):
        with pytest.raises(UnavailableError, match=reason):
            write()

    assert_serves(replica.get("places"), make_table())
    assert files.paths() == before


def test_the_probe_runs_at_the_start_and_not_again(open_catalog, object_store):
    replica = open_catalog()
    assert any("/probes/" in line for line in object_store.requests)
    object_store.requests.clear()

    replica.put("places", make_table())

    assert not any("/probes/" in line for line in object_store.requests)


def test_a_probe_that_could_not_run_at_the_start_runs_before_the_first_write(open_catalog, object_store):
    object_store.fault = lambda request, _: request.method != "GET" and refusal(403, "AccessDenied")
    first, second = open_catalog(), open_catalog()

    object_store.fault = ignoring("If-Match")
    with pytest.raises(UnavailableError, match="ignores If-Match"):
        first.put("places", make_table())
    object_store.fault = None
    assert second.put("places", make_table())[0].version == 1


def test_a_store_that_wants_etags_unquoted_loses_no_race(open_catalog, object_store):
    rivals = []

    def ceph(request, forward):
        if '"' in request.headers.get("If-Match", ""):
            return refusal(412, "PreconditionFailed")
        if rivals and is_switch(request):
            edit(rivals.pop(), "places", adding("won"))
        return None

    object_store.fault = ceph
    replica = open_catalog()
    replica.put("places", make_table())
    rivals.append(open_catalog())

    assert edit(replica, "places", adding("retried")).table.ids.to_pylist()[50:] == ["won", "retried"]
