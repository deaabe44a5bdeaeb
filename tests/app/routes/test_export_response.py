import asyncio
import threading

import pytest

from nearfar.app.routes import export_response
from tests.api import CITIES, SHOPS, ok, refused, upload
from tests.app.store.support import eventually


@pytest.mark.parametrize("dataset", [SHOPS, CITIES])
def test_an_export_uploads_as_the_same_dataset(client, dataset):
    original = upload(client, "original", dataset)
    export = client.get("/v1/datasets/original/file")
    copy = ok(client.put("/v1/datasets/copy/file", content=export.content))

    assert export.headers["content-disposition"] == 'attachment; filename="original.parquet"'
    assert (copy["metric"], copy["properties"]) == (original["metric"], original["properties"])
    assert ok(client.get("/v1/datasets/copy/points")) == ok(client.get("/v1/datasets/original/points"))


def test_an_export_refuses_bytes_that_were_damaged_while_mapped(client, tmp_path):
    upload(client, "shops", SHOPS)
    with next(tmp_path.rglob("ids.arrow")).open("r+b") as file:
        file.write(b"?")

    refused(client.get("/v1/datasets/shops/file"), 409, "damaged")


def test_an_export_stops_when_its_client_leaves(client, monkeypatch, tmp_path):
    upload(client, "shops", SHOPS)
    began, answered, outcome = threading.Event(), threading.Event(), []
    write_parquet = export_response.write_parquet

    def write_late(table, parts, path, check_client):
        began.set()
        answered.wait(20)
        try:
            write_parquet(table, parts, path, check_client)
            outcome.append("finished")
        except Exception as error:
            outcome.append(type(error).__name__)
            raise

    async def receive():
        while not began.is_set():
            await asyncio.sleep(0.01)
        return {"type": "http.disconnect"}

    async def send(message):
        outcome.append("sent")

    monkeypatch.setattr(export_response, "write_parquet", write_late)
    scope = {"type": "http", "method": "GET", "path": "/v1/datasets/shops/file", "query_string": b"", "headers": []}
    client.portal.call(client.app, scope, receive, send)
    answered.set()

    eventually(lambda: outcome and not any(path.is_dir() for path in tmp_path.glob("data/scratch/*")))
    assert outcome == ["ClientDisconnect"]
