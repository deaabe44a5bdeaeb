"""The server's own app, run inside the command on a temporary folder. It opens no socket."""

import asyncio
import gc
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import httpx

from nearfar.app.optional_imports import without_optional_imports
from nearfar.app.server.terminal import progress_bar

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Message

    from nearfar.app.settings import Settings

_NO_TIME_LIMIT = 1e7  # Seconds. Nobody else is waiting, and Ctrl-C stops a query.


@contextmanager
def in_process_client() -> Iterator[httpx.Client]:
    gc.disable()  # Loading makes next to no garbage. The service enables it again after the kernels.
    with without_optional_imports(keep="rich"), ExitStack() as cleanup:
        with without_optional_imports():  # structlog would import rich, which only a progress bar or a table may need.
            from nearfar.app.logs import configure_logs
            from nearfar.app.server.main import create_app

        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="nearfar-", ignore_cleanup_errors=True))
        settings = _local_settings(Path(folder))
        configure_logs(settings)
        app, runner = create_app(settings), cleanup.enter_context(asyncio.Runner())
        service = app.state.service
        running = service.running()
        runner.run(running.__aenter__())
        cleanup.callback(lambda: runner.run(running.__aexit__(None, None, None)))
        runner.run(progress_bar(service))
        yield cleanup.enter_context(
            httpx.Client(base_url="http://localhost", transport=_AppTransport(app, runner), trust_env=False)
        )


def _local_settings(folder: Path) -> "Settings":
    """The routers and limits come from the environment. Its store, keys and the rest are a server's, and do not."""
    from nearfar.app.cli.serve import checked_settings
    from nearfar.app.settings import Settings

    defaults = {
        name: field.get_default(call_default_factory=True)
        for name, field in Settings.model_fields.items()
        if not name.startswith("max_") and name not in ("routers", "top_speeds", "memory_bytes")
    }
    own = {"max_query_seconds": _NO_TIME_LIMIT, "max_idle_seconds": _NO_TIME_LIMIT}
    return checked_settings(**defaults | own | {"data_dir": folder, "log_level": "error", "log_format": "text"})


class _AppTransport(httpx.BaseTransport):
    """httpx's own ASGI transport is asynchronous, and holds a whole answer in memory. This one streams both ways."""

    def __init__(self, app: "ASGIApp", runner: asyncio.Runner) -> None:
        self._app, self._runner = app, runner

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        assert isinstance(request.stream, httpx.SyncByteStream)
        blocks, sent_all = iter(request.stream), False
        messages: asyncio.Queue[Message] = asyncio.Queue(1)
        closed = asyncio.Event()

        async def receive() -> "Message":
            nonlocal sent_all
            if sent_all:
                await closed.wait()
                return {"type": "http.disconnect"}
            block = next(blocks, None)
            sent_all = block is None
            return {"type": "http.request", "body": block or b"", "more_body": not sent_all}

        async def send(message: "Message") -> None:
            if not closed.is_set():
                await messages.put(message)

        async def answer() -> None:
            try:
                await self._app(_scope(request), receive, send)
            finally:
                await send({"type": "end"})

        def next_message() -> "Message":
            message = self._runner.run(messages.get())
            if message["type"] == "end":
                raise httpx.ReadError("the answer stopped midway")
            return message

        async def finish() -> None:
            closed.set()
            if messages.full():
                messages.get_nowait()
            await task

        task = self._runner.get_loop().create_task(answer())
        start = next_message()
        body = _Body(next_message, lambda: self._runner.run(finish()))
        return httpx.Response(start["status"], headers=start["headers"], stream=body)


class _Body(httpx.SyncByteStream):
    def __init__(self, next_message: Callable[[], "Message"], finish: Callable[[], None]) -> None:
        self._next_message, self._finish = next_message, finish

    def __iter__(self) -> Iterator[bytes]:
        while True:
            message = self._next_message()
            yield message.get("body", b"")
            if not message.get("more_body"):
                return

    def close(self) -> None:
        self._finish()


def _scope(request: httpx.Request) -> dict[str, Any]:
    return {
        "type": "http",
        "asgi": {"version": "3.0"},
        "http_version": "1.1",
        "method": request.method,
        "scheme": "http",
        "path": request.url.path,
        "raw_path": request.url.raw_path.partition(b"?")[0],
        "query_string": request.url.query,
        "headers": [(name.lower(), value) for name, value in request.headers.raw],
    }
