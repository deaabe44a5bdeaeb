import asyncio
import gc
import threading
from unittest import mock

import pytest

from nearfar.app.store import MAX_EDITS_PER_WRITE
from tests.api import ids, ok, refused, upload
from tests.app.datasets.support import waiting_edits
from tests.app.store.support import adding, no_space, whole_or_sharded

PATH = "/v1/datasets/places"


@pytest.fixture
def shard_points():
    return 25


@pytest.fixture
def client(serve, shard_points):
    client = serve(shard_points=shard_points)
    upload(client, "places", {"points": [[x, 0] for x in range(40)], "properties": [{"n": 1}] * 40})
    return client


@pytest.fixture
def service(client):
    return client.app.state.service


@pytest.fixture
def writes(service):
    """The number of edits in each write."""
    sizes, edit = [], service.catalog.edit

    def counting(name, changes, **options):
        sizes.append(len(changes))
        return edit(name, changes, **options)

    with mock.patch.object(service.catalog, "edit", counting):
        yield sizes


def add(point_id, **more):
    return {"upsert": {"points": [[1, 1]], "ids": [point_id], **more}}


def new_ids(client):
    return ids(ok(client.get(f"{PATH}/points", params={"offset": 40}))["points"])


@whole_or_sharded
def test_waiting_edits_share_a_write_and_each_has_its_own_version_or_error(client, writes):
    with waiting_edits(client, "places") as send:
        sent = [send(add("a")), send({"upsrt": {}}), send(add("b", properties=[{"n": "text"}])), send(add("c"))]
    first, unparsed, mistyped, last = (one.result() for one in sent)

    assert writes == [3]
    refused(unparsed, 422, "upsrt")
    refused(mistyped, 422, "'n'", "integer")
    assert [(ok(one)["version"], ok(one)["count"]) for one in (first, last)] == [(2, 41), (3, 42)]
    assert new_ids(client) == ["a", "c"]
    refused(client.patch(f"{PATH}/points", json=add("d"), headers={"If-Match": first.headers["etag"]}), 412)
    ok(client.patch(f"{PATH}/points", json=add("d"), headers={"If-Match": last.headers["etag"]}))


def test_a_write_takes_only_so_many_edits_in_the_order_of_their_arrival(client, writes):
    names = [f"n{number}" for number in range(MAX_EDITS_PER_WRITE + 2)]
    with waiting_edits(client, "places") as send:
        sent = [send(add(name)) for name in names]

    assert writes == [MAX_EDITS_PER_WRITE, 2]
    assert [ok(one.result())["version"] for one in sent] == list(range(2, 2 + len(names)))
    assert new_ids(client) == names


def test_an_edit_with_if_match_is_written_alone_in_its_turn(client, writes):
    guard = {"If-Match": client.get(PATH).headers["etag"]}
    with waiting_edits(client, "places") as send:
        sent = [send(add("a"), **guard), send(add("b")), send(add("lost"), **guard), send(add("c")), send(add("d"))]

    assert [one.result().status_code for one in sent] == [200, 200, 412, 200, 200]
    assert (writes, new_ids(client)) == ([1, 1, 1, 2], list("abcd"))


def test_a_failed_write_fails_all_its_edits_and_keeps_no_version_on_the_disk(client, tmp_path):
    gc.disable()
    try:
        with mock.patch("nearfar.app.store.drafts.write_manifest", no_space), waiting_edits(client, "places") as send:
            sent = [send(add("a")), send(add("b", properties=[{"n": "text"}])), send(add("c"))]
        assert [one.result().status_code for one in sent] == [507] * 3
        assert client.delete(PATH).is_success
        assert list(tmp_path.glob("data/versions/*")) == []
    finally:
        gc.enable()


def test_a_cancelled_edit_neither_fails_nor_repeats_the_others(client, service, writes):
    began, go_on = threading.Event(), threading.Event()

    def read_slowly():
        began.set()
        go_on.wait(20)
        return adding("first")

    def body_is_gone():
        raise FileNotFoundError(2, "No such file")

    async def run():
        async with service.writes.turn("places"):
            reads = [read_slowly, lambda: adding("withdrawn"), body_is_gone, lambda: adding("last")]
            first, withdrawn, gone, last = [
                asyncio.create_task(service.edits.edit("places", r, 1, None)) for r in reads
            ]
            await asyncio.sleep(0)
            withdrawn.cancel()
            await asyncio.wait([withdrawn])
        await asyncio.to_thread(began.wait, 20)
        first.cancel()
        gone.cancel()
        await asyncio.wait([first, gone])
        go_on.set()
        return await last

    assert client.portal.call(run).version == 3
    assert (writes, new_ids(client)) == ([2], ["first", "last"])


def test_edits_that_still_wait_at_shutdown_end_without_being_applied(client, service, writes):
    async def run():
        async with service.writes.turn("places"):
            edits = [asyncio.create_task(service.edits.edit("places", lambda: adding("a"), 1, None)) for _ in range(2)]
            await asyncio.sleep(0)
            service.writes.close()
        return await asyncio.wait_for(asyncio.gather(*edits, return_exceptions=True), 20)

    assert [isinstance(outcome, Exception) for outcome in client.portal.call(run)] == [True, True]
    assert (writes, ok(client.get(PATH))["version"]) == ([], 1)
