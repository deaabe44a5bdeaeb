"""Reading a request's body, with its size and idle limits enforced as it arrives."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message

from nearfar.app.errors import InvalidInputError, StorageFullError, TooLargeError, is_disk_full
from nearfar.app.server.http_protocol import BODY_ARRIVED
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.app.settings import Settings

# The key in a request's scope of a function that counts bytes against the worker's `max_pending_bytes`.
COUNT_HELD_BYTES = "nearfar.count_held_bytes"

_WRITE_BYTES = 1 << 20
_MULTIPART_FRAMING_BYTES = 64 << 10
_GZIP_MAGIC = b"\x1f\x8b"
_INFLATE_BYTES = 64 << 10  # Well under a millisecond of the event loop.
# Some clients put the charset in this header by mistake.
_CONTENT_ENCODINGS = frozenset({b"", b"identity", b"gzip", b"x-gzip", b"utf-8", b"utf8"})


async def read_body(request: Request, settings: Settings) -> bytes:
    count_held = request.scope[COUNT_HELD_BYTES]
    chunks = []
    async for chunk in _chunks(request, settings, "max_query_bytes"):
        count_held(len(chunk))
        chunks.append(chunk)
    return b"".join(chunks)


async def save_upload(request: Request, path: Path, settings: Settings, pool: ThreadPool, takes_form: bool) -> None:
    """Write the raw body to `path`, or else the multipart field `file` if the route takes a form."""
    if "content-range" in request.headers:
        raise HTTPException(
            400, "An upload cannot be resumed or sent in parts. Send all of it, without a Content-Range header."
        )
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    is_form = takes_form and media_type.lower() == b"multipart/form-data" and b"boundary" in parameters
    framing = _MULTIPART_FRAMING_BYTES if is_form else 0
    # The file route's reader inflates a raw body itself.
    chunks = _chunks(request, settings, "max_upload_bytes", framing, inflate=is_form or not takes_form)
    try:
        with path.open("wb") as file:
            form = _FileField(parameters[b"boundary"], file) if is_form else None
            await _write_chunks(pool, (form or file).write, chunks)
            if form:
                form.check_complete()
    except FormParserError as error:
        raise InvalidInputError(
            f"The multipart body is malformed ({error}). Send the file as the raw body instead."
        ) from None
    except OSError as error:
        if not is_disk_full(error):
            raise
        raise StorageFullError("The disk has no room for the upload. Free some, and send it again.") from None


async def _chunks(
    request: Request, settings: Settings, limit: str, extra_bytes: int = 0, *, inflate: bool = True
) -> AsyncIterator[bytes]:
    """The body, inflated if its first bytes are gzip's. The limit holds both as it is sent and once it is inflated."""
    headers = dict(request.scope["headers"])
    _check_encoding(headers.get(b"content-encoding", b""))
    max_bytes = getattr(settings, limit) + extra_bytes
    if int(headers.get(b"content-length", 0)) > max_bytes:
        raise _too_large(settings, limit)

    received = inflated = 0
    inflater, more = None, True
    while more:
        # Most bodies have arrived by now, and a timer would cost as much as a short search.
        message = await (request.receive() if BODY_ARRIVED in request.scope else _receive_in_time(request, settings))
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunk, more = message.get("body", b""), message.get("more_body", False)
        if inflate and not received and chunk and _GZIP_MAGIC.startswith(chunk[:2]):
            inflater = _Inflater()
        received += len(chunk)
        if received > max_bytes:
            raise _too_large(settings, limit)
        if inflater is None:
            yield chunk
            continue
        for piece in inflater.pieces(chunk):
            inflated += len(piece)
            if inflated > max_bytes:
                raise _too_large(settings, limit, "inflated size")
            yield piece
            await asyncio.sleep(0)  # Other requests run between the pieces.
    if inflater is not None:
        inflater.check_complete()


async def _receive_in_time(request: Request, settings: Settings) -> Message:
    try:
        async with asyncio.timeout(settings.max_idle_seconds):
            return await request.receive()
    except TimeoutError:
        over_limit = settings.over_limit("max_idle_seconds")
        detail = f"The body stopped arriving, for a time in seconds {over_limit}. Send it again."
        raise HTTPException(408, detail, {"Connection": "close"}) from None


def _check_encoding(encoding: bytes) -> None:
    if encoding.lower() not in _CONTENT_ENCODINGS:
        detail = f"The Content-Encoding `{encoding.decode('latin-1'):.80}` cannot be read. Use gzip, or none."
        raise HTTPException(415, detail, {"Accept-Encoding": "gzip"})


def _too_large(settings: Settings, limit: str, what: str = "size") -> TooLargeError:
    return TooLargeError(f"The body's {what} in bytes is {settings.over_limit(limit)}. Send less at a time.")


async def _write_chunks(pool: ThreadPool, write: Callable[[bytes], object], chunks: AsyncIterator[bytes]) -> None:
    """A busy disk can block a write for seconds, so writes run in a thread, gathered into large blocks."""
    buffer = bytearray()
    async for chunk in chunks:
        buffer += chunk
        if len(buffer) >= _WRITE_BYTES:
            await pool.run(write, bytes(buffer))
            buffer.clear()
    await pool.run(write, bytes(buffer))


class _Inflater:
    """Inflates a gzip stream of one or more members, in pieces of a bounded size."""

    def __init__(self) -> None:
        self._member = self._new_member()

    def pieces(self, chunk: bytes) -> Iterator[bytes]:
        # zlib copies the input that a step leaves over, so it is given little at a time.
        for start in range(0, len(chunk), _INFLATE_BYTES):
            rest = chunk[start : start + _INFLATE_BYTES]
            while rest:
                if self._member.eof:
                    self._member = self._new_member()
                try:
                    piece = self._member.decompress(rest, _INFLATE_BYTES)
                except zlib.error as error:
                    raise InvalidInputError(f"The gzipped body is damaged ({error}). Compress it again.") from None
                yield piece
                rest = self._member.unused_data if self._member.eof else self._member.unconsumed_tail

    def check_complete(self) -> None:
        if not self._member.eof:
            raise InvalidInputError("The gzipped body is cut short. Send all of it.")

    @staticmethod
    def _new_member() -> "zlib._Decompress":
        return zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)  # 16 selects gzip's header and checksum.


class _FileField:
    """Streams a form's one field to a file. Another field is refused, as it would be an ignored option."""

    def __init__(self, boundary: bytes, file: BinaryIO) -> None:
        self._file = file
        self._header_name = self._header_value = self._field = b""
        self._seen = self._ended = False
        self.write = MultipartParser(
            boundary,
            {
                "on_header_field": self._on_header_name,
                "on_header_value": self._on_header_value,
                "on_header_end": self._on_header_end,
                "on_headers_finished": self._on_part,
                "on_part_data": self._on_data,
                "on_end": self._on_end,
            },
        ).write

    def check_complete(self) -> None:
        if not (self._seen and self._ended):
            raise InvalidInputError("The multipart body ends before a whole field `file`. Send it again.")

    def _on_header_name(self, data: bytes, start: int, end: int) -> None:
        self._header_name += data[start:end]

    def _on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _on_header_end(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._field = parse_options_header(self._header_value)[1].get(b"name", b"")
        self._header_name = self._header_value = b""

    def _on_part(self) -> None:
        if self._field != b"file" or self._seen:
            raise InvalidInputError(
                f"The form has a stray field `{self._field.decode(errors='replace'):.80}`. "
                "Send one field, `file`, and put options in the query string."
            )
        self._seen = True

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        self._file.write(memoryview(data)[start:end])

    def _on_end(self) -> None:
        self._ended = True
