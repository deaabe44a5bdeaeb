"""uvicorn's HTTP protocol, with the parts of the idle limit that only the server can provide."""

import asyncio
import math
import socket
from functools import cache

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from nearfar.app.settings import Settings

# The key that the server sets in a request's scope once it has the whole body.
BODY_ARRIVED = "nearfar.body_arrived"


class HttpProtocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """An unread answer would keep its memory, and a stopping server would wait for it for ever.

        The app cannot see that, as its `send` returns once the answer is buffered. Linux can: it drops a connection
        whose peer has taken no bytes for `TCP_USER_TIMEOUT`, and leaves slow readers and idle connections alone.
        """
        super().connection_made(transport)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            connection = transport.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _idle_milliseconds())

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self.scope[BODY_ARRIVED] = True  # type: ignore[literal-required]


@cache
def _idle_milliseconds() -> int:
    return min(math.ceil(Settings().max_idle_seconds * 1000), 2**31 - 1)  # The option is a C int.
