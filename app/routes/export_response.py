"""The response to an export: a Parquet file that is written in a thread, and then streamed."""

import asyncio
import os
import threading
from collections.abc import AsyncIterator, Iterator
from typing import BinaryIO

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

from nearfar.app.datasets.export import ROW_GROUP_BYTES, write_parquet
from nearfar.app.server.service import Service
from nearfar.app.server.thread_pools import ThreadPool

_DISCONNECT_CHECK_SECONDS = 0.05


async def export_response(service: Service, name: str, request: Request) -> Response:
    """The export stops as soon as its client disconnects."""
    client_left = threading.Event()

    def check_client() -> None:
        if client_left.is_set():
            raise ClientDisconnect

    def export() -> Response:
        with service.catalog.verified(name) as dataset, service.catalog.scratch() as folder:
            write_parquet(dataset.header, dataset.tables(ROW_GROUP_BYTES), folder / "export", check_client)
            file = (folder / "export").open("rb")  # It outlives its folder, until it is closed.
        headers = {
            "ETag": f'"{dataset.etag}"',
            "Content-Length": str(os.fstat(file.fileno()).st_size),
            "Content-Disposition": f'attachment; filename="{name}.parquet"',
        }
        return StreamingResponse(_stream(service.io, _blocks(file)), 200, headers, "application/octet-stream")

    with service.reads.reserve_slot():
        response = service.reads.run(export)
        try:
            while not (await asyncio.wait([response], timeout=_DISCONNECT_CHECK_SECONDS))[0]:
                if await request.is_disconnected():
                    raise ClientDisconnect
            return response.result()
        finally:
            client_left.set()
            response.cancel()  # An export that is still queued never starts.


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while block := file.read(1 << 20):
            yield block


async def _stream(pool: ThreadPool, blocks: Iterator[bytes]) -> AsyncIterator[bytes]:
    while block := await pool.run(next, blocks, b""):
        yield block
