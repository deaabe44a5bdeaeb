"""A response that is computed in a thread, under the time limit, and streamed if it is long."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from nearfar.app.answers.formats import Content
from nearfar.app.errors import TimeLimitError, UnavailableError
from nearfar.app.queries.context import QueryContext
from nearfar.app.server.service import Service
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.app.store import VersionReplacedError
from nearfar.engine import Budget, SearchCancelledError

T = TypeVar("T")

VARY = b"vary", b"Accept"

_CANCEL_WAIT_SECONDS = 1.0
_FLUSH_SECONDS = 1.0
_CHUNK_BYTES = 1 << 20


class ThreadedResponse(Response):
    """Runs `answer` on the dataset `name` when it is sent, which must be after the request's body has been read.

    An error before the first chunk becomes a problem response as usual. A later one leaves the response unfinished,
    and the server then breaks the connection. The time limit applies to each chunk.
    """

    def __init__(
        self, service: Service, pool: ThreadPool, name: str, answer: Callable[[QueryContext], Content]
    ) -> None:
        super().__init__()
        self._service, self._pool, self._name, self._answer = service, pool, name, answer
        self._budget = Budget()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._pool.reserve_slot():
            disconnect = asyncio.ensure_future(_wait_for_disconnect(receive))
            try:
                await self._send(send, disconnect)
            finally:
                disconnect.cancel()
                self._budget.cancel()  # A lazy answer may still be computing ahead.

    async def _send(self, send: Send, disconnect: asyncio.Future[None]) -> None:
        content, chunk, more = await self._in_thread(self._start, disconnect)
        headers = [(b"content-type", content.content_type.encode()), VARY]
        if not more:
            headers.append((b"content-length", b"%d" % len(chunk)))
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        while more:
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
            chunk, more = await self._in_thread(lambda: self._next_chunk(content.pieces), disconnect)
        await send({"type": "http.response.body", "body": chunk})

    def _start(self) -> tuple[Content, bytes, bool]:
        while not self._budget.cancelled:
            with suppress(VersionReplacedError):  # Start again on the current version.
                content = self._answer(QueryContext(self._service, self._name, self._budget))
                return content, *self._next_chunk(content.pieces)
        raise TimeoutError  # It spent all its time waiting, so a retry can help.

    def _next_chunk(self, pieces: Iterator[bytes]) -> tuple[bytes, bool]:
        """About _CHUNK_BYTES of the body, and whether more may follow.

        A slow lazy answer sends less, so that the time limit bounds each wait for its results, and not their sum.
        """
        flush_at = monotonic() + min(_FLUSH_SECONDS, self._service.settings.max_query_seconds / 10)
        taken, size = [], 0
        for piece in pieces:
            taken.append(piece)
            if (size := size + len(piece)) >= _CHUNK_BYTES or (not piece and monotonic() >= flush_at):
                return b"".join(taken), True
        return b"".join(taken), False

    async def _in_thread(self, work: Callable[[], T], disconnect: asyncio.Future[None]) -> T:
        """Run `work` until it ends, the time limit passes or the client leaves."""
        settings = self._service.settings
        outcome = self._pool.run(work)
        try:
            await _wait_for_any(outcome, disconnect, seconds=settings.max_query_seconds)
            if disconnect.done():
                self._budget.cancel()
                raise ClientDisconnect
            if not outcome.done():
                self._budget.cancel()
                await _wait_for_any(outcome, seconds=_CANCEL_WAIT_SECONDS)
            if not outcome.done():
                raise TimeoutError
            return outcome.result()
        except (SearchCancelledError, TimeoutError) as stopped:
            timed_out = f"The time in seconds went {settings.over_limit('max_query_seconds')}"
            if isinstance(stopped, TimeoutError):
                raise UnavailableError(f"{timed_out} while the query waited. Try again shortly.") from None
            if stopped.building:
                raise UnavailableError(f"{timed_out} while an index was being built. Try again shortly.") from None
            raise TimeLimitError(
                f"{timed_out}, so the search was stopped. Narrow it, or ask for less at a time."
            ) from None
        finally:
            outcome.cancel()
            del outcome  # Its exception refers to this frame, and that cycle would keep the body and the dataset.


async def _wait_for_any(*futures: asyncio.Future[Any], seconds: float) -> None:
    await asyncio.wait(futures, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)


async def _wait_for_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
