"""Reading a request's body, with its size limit enforced as it arrives."""

import asyncio
import errno
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import ClientDisconnect, Request

from app.errors import InvalidInputError, StorageFullError, TooLargeError
from app.settings import Settings

_WRITE_BYTES = 1 << 20
_MULTIPART_FRAMING_BYTES = 64 << 10


async def read_query(request: Request, settings: Settings) -> bytes:
    return b"".join([chunk async for chunk in _chunks(request, settings, "max_query_bytes")])


async def save_upload(request: Request, path: Path, settings: Settings, takes_form: bool) -> None:
    """Write the raw body to `path`, or else the multipart field `file` if the route takes a form."""
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    is_form = takes_form and media_type.lower() == b"multipart/form-data" and b"boundary" in parameters
    try:
        with path.open("wb") as file:
            if is_form:
                form = _FileField(parameters[b"boundary"], file)
                await _feed(form.write, _chunks(request, settings, "max_upload_bytes", _MULTIPART_FRAMING_BYTES))
                form.check_complete()
            else:
                await _feed(file.write, _chunks(request, settings, "max_upload_bytes"))
    except FormParserError as error:
        raise InvalidInputError(
            f"The multipart body is malformed ({error}). Send the file as the raw body instead."
        ) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise StorageFullError("The disk has no room for the upload. Free some, and send it again.") from None


async def _chunks(request: Request, settings: Settings, limit: str, slack: int = 0) -> AsyncIterator[bytes]:
    room = getattr(settings, limit) + slack
    fits = int(request.headers.get("content-length", 0)) <= room
    while fits:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunk = message.get("body", b"")
        room -= len(chunk)
        if fits := room >= 0:
            yield chunk
            if not message.get("more_body"):
                return
    raise TooLargeError(f"The body's size in bytes is {settings.past(limit)}. Send less at a time.")


async def _feed(write: Callable[[bytes], object], chunks: AsyncIterator[bytes]) -> None:
    """A busy disk can block a write for seconds, so writes go to a thread, in sizes worth the hop."""
    waiting = bytearray()
    async for chunk in chunks:
        waiting += chunk
        if len(waiting) >= _WRITE_BYTES:
            await asyncio.to_thread(write, bytes(waiting))
            waiting.clear()
    await asyncio.to_thread(write, bytes(waiting))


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
