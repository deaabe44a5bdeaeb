"""The middleware. It is plain ASGI, since every request pays for each microsecond spent here."""

import asyncio
import hmac
import itertools
import re
import secrets
import time
from functools import lru_cache

from pydantic import SecretStr
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nearfar.app.errors import ForbiddenError, ServiceError, UnauthorizedError, UnavailableError
from nearfar.app.logs import log
from nearfar.app.routes.bodies import COUNT_HELD_BYTES
from nearfar.app.routes.problems import problem, problem_from
from nearfar.app.server.access import PROBES, WRITES, is_forbidden_cross_site, is_open_page, route_path
from nearfar.app.server.service import Service
from nearfar.app.settings import Settings, is_loopback

_REQUEST_ID = re.compile(rb"[\w.:/=+-]{1,128}")
_SMALL_BODY_BYTES = 64 << 10
_SLOW_SECONDS = 1.0
_CLIENT_CLOSED_REQUEST = 499


class RootPath:
    """Puts each request under the root path, whether or not a proxy has stripped that from its URL."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app = app
        self._root = root_path
        self._folder = root_path + "/"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = route_path(scope)
            if not path.startswith(self._folder):
                path = self._folder if path == self._root else self._root + path
            scope = {**scope, "root_path": self._root, "path": path}
        await self._app(scope, receive, send)


class RequestLogger:
    """Gives each request an id, and records its outcome in the metrics and the log."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._histogram = service.metrics.requests
        self._log_all = service.settings.log_level == "debug"
        self._id_format = secrets.token_hex(6).encode() + b"-%x"
        self._numbers = itertools.count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began = time.perf_counter()
        request_id = dict(scope["headers"]).get(b"x-request-id")
        if request_id is None or not _REQUEST_ID.fullmatch(request_id):
            request_id = self._id_format % next(self._numbers)
        status = 0

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id)]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = _CLIENT_CLOSED_REQUEST
        except Exception:
            log.exception("unexpected error", request_id=request_id.decode())
            if not status:
                detail = f"The server has a fault. Its log has the cause, under {request_id.decode()}."
                await problem(500, detail)(scope, receive, send_with_id)
        self._record(scope, request_id, status, time.perf_counter() - began)

    def _record(self, scope: Scope, request_id: bytes, status: int, seconds: float) -> None:
        operation = getattr(scope.get("route"), "operation_id", None) or "other"
        self._histogram(operation, status).observe(seconds)
        notable = status >= 400 or seconds >= _SLOW_SECONDS or scope["method"] in WRITES
        if self._log_all or (notable and route_path(scope) not in PROBES):
            (log.warning if status >= 500 else log.info)(
                "request",
                method=scope["method"],
                path=scope.get("raw_path", b"").decode("ascii", "backslashreplace"),
                status=status,
                ms=round(seconds * 1000, 2),
                request_id=request_id.decode(),
            )


class AccessControl:
    """Checks the host, the origin and the key before any of the body is read, and delays requests until ready."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        settings = service.settings
        self._app = app
        self._service = service
        self._api_key = _encoded(settings.api_key)
        self._read_key = _encoded(settings.read_key)
        self._needs_key = settings.has_keys
        self._cors_origins = frozenset(settings.cors_origins)
        self._hosts = frozenset(host.lower() for host in settings.allowed_hosts)
        self._checks_host = bool(self._hosts) or not (settings.has_keys or settings.allow_keyless)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (path := route_path(scope)) not in PROBES:
            headers = dict(scope["headers"])
            method = scope["method"]
            writes = method in WRITES
            try:
                if self._checks_host and not _is_allowed_host(headers.get(b"host", b"localhost"), self._hosts):
                    raise ForbiddenError(
                        "This server does not answer to that Host header. "
                        "Call it as localhost, or add the name to NEARFAR_ALLOWED_HOSTS."
                    )
                if not is_open_page(method, path):
                    if is_forbidden_cross_site(method, headers, self._cors_origins):
                        raise ForbiddenError(
                            "A page of another site sent this request. To allow that, add the page's origin "
                            "to NEARFAR_CORS_ORIGINS."
                        )
                    if self._needs_key:
                        self._check_key(headers.get(b"authorization", b""), writes)
                if not self._service.ready.is_set() and path.startswith("/v1"):
                    await self._wait_until_ready(writes)
            except ServiceError as error:
                await problem_from(error)(scope, receive, send)
                return
        await self._app(scope, receive, send)

    def _check_key(self, authorization: bytes, writes: bool) -> None:
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise UnauthorizedError("This server needs a key. Send it as `Authorization: Bearer <key>`.")
        if _key_matches(key, self._api_key):
            return
        if not _key_matches(key, self._read_key):
            raise UnauthorizedError("The key in the Authorization header is not one of this server's.")
        if writes:
            raise ForbiddenError("The read key cannot change datasets. Send the key in NEARFAR_API_KEY.")

    async def _wait_until_ready(self, writes: bool) -> None:
        service = self._service
        try:
            await asyncio.wait_for(service.ready.wait(), None if writes else service.settings.max_query_seconds)
        except TimeoutError:
            raise service.not_ready_error() from None


class HeadAsGet:
    """Answers HEAD with the status and headers of GET."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return

        async def send_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})  # A streamed body sees this as a disconnect, and stops.

        as_get = {**scope, "method": "GET"}  # A copy, since the server reads the method to frame the response.
        try:
            await self._app(as_get, receive, send_headers)
        finally:
            scope["route"] = as_get.get("route")


class BodyMemoryLimit:
    """Bounds the bytes of large bodies that a worker holds in memory, over all of its requests.

    `read_body` reports them, since only it knows a gzipped body's inflated size.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] in WRITES:  # Their bodies go to disk.
            await self._app(scope, receive, send)
            return
        request_bytes = 0

        def count(size: int) -> None:
            nonlocal request_bytes
            request_bytes += size
            self._held += size
            # A request that is alone may exceed the limit.
            over_budget = self._held > max(request_bytes, self._settings.max_pending_bytes)
            if over_budget and size and request_bytes > _SMALL_BODY_BYTES:
                raise UnavailableError(
                    f"The server is busy: its requests' bytes are {self._settings.over_limit('max_pending_bytes')}. "
                    "Try again shortly."
                )

        scope[COUNT_HELD_BYTES] = count
        try:
            await self._app(scope, receive, send)
        finally:
            self._held -= request_bytes


def _encoded(key: SecretStr | None) -> bytes:
    return key.get_secret_value().strip().encode() if key else b""


def _key_matches(offered: bytes, key: bytes) -> bool:
    return bool(key) and hmac.compare_digest(offered.strip(), key)


@lru_cache(maxsize=64)
def _is_allowed_host(host_header: bytes, allowed: frozenset[str]) -> bool:
    """A web page can point its own name at 127.0.0.1, but the browser still sends that name as the Host."""
    host = re.sub(r":\d*$", "", host_header.decode("latin-1")).strip("[]").lower()
    return is_loopback(host) or host in allowed
