"""An S3 bucket, with its failures raised as the service's errors. Only this module knows the client."""

import asyncio
import io
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from nearfar.app.errors import InvalidInputError, UnavailableError
from nearfar.app.logs import log

try:
    from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError
    from obstore.store import S3Store
except ImportError as error:
    raise InvalidInputError(
        "An object store needs the obstore package. Install nearfar with its s3 extra: nearfar[s3]."
    ) from error

_URL = re.compile(r"s3://([^/]+)/*(.*?)/*")
_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_REQUEST_SECONDS = 3.0
_STALL_SECONDS = 60.0
_FAIL_FAST_SECONDS = 0.1
_SLOWEST_BYTES_PER_SECOND = 4096
# Failures closer together than this are one outage, and only the first is logged.
_OUTAGE_GAP_SECONDS = 10.0
# S3 takes at most 10,000 parts, each of 5 MiB or more.
_PART_BYTES = 16 * 2**20
_MAX_PARTS = 10_000


class ObjectInfo(NamedTuple):
    size: int
    revision: str | None


class Bucket:
    """Keys are relative to the URL's prefix. The endpoint and credentials come from the `AWS_*` variables."""

    def __init__(self, url: str) -> None:
        match = _URL.fullmatch(url)
        if not match:
            raise InvalidInputError(f"The store must look like s3://bucket/prefix, not {url!r}.")
        bucket, prefix = match.groups()
        endpoint = next(filter(None, map(os.getenv, _ENDPOINT_VARIABLES)), "")
        self.address = f"{endpoint} s3://{bucket}/{prefix}"
        self._failed_at = -math.inf
        self.last_failure = ""

        def client(timeout: float, stall: float, retry_for: float) -> S3Store:
            return S3Store(
                bucket,
                prefix=prefix or None,
                client_options={
                    "allow_http": endpoint.startswith("http://"),
                    "connect_timeout": timedelta(seconds=_REQUEST_SECONDS),
                    "read_timeout": timedelta(seconds=stall),
                    "timeout": timedelta(seconds=timeout),
                },
                retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=retry_for)},
            )

        try:
            # Small requests give up soon, so that an outage is noticed quickly. Files may take long.
            self._metadata_client = client(_REQUEST_SECONDS, _REQUEST_SECONDS, retry_for=_REQUEST_SECONDS / 2)
            self._file_client = client(timeout=24 * 3600, stall=_STALL_SECONDS, retry_for=_STALL_SECONDS)
            # The client's read timeout keeps running while a request is being sent, so it cannot spot a stalled one.
            part_seconds = _longest_upload_seconds(_PART_BYTES)
            self._upload_client = client(part_seconds, part_seconds, retry_for=_STALL_SECONDS)
        except (BaseError, ValueError) as error:
            raise InvalidInputError(f"The store {url!r} cannot be used: {_one_line(error)}") from error

    def fail_if_down(self) -> None:
        """Fail at once just after a failure, so that queued requests do not each wait for their own timeout."""
        if time.monotonic() < self._failed_at + _FAIL_FAST_SECONDS:
            raise _unavailable()

    def read(self, key: str) -> tuple[bytes, str | None] | tuple[None, None]:
        """A small object and its revision, if it exists."""
        with self._reporting_outage(), _allowing_missing_key():
            answer = self._metadata_client.get(key)
            revision = answer.meta["e_tag"]
            return bytes(answer.bytes()), revision
        return None, None

    def replace(self, key: str, content: bytes, revision: str | None) -> bool:
        """Write a small object if it is still at `revision`, or still missing for None.

        Only True is certain. After a 409 nobody may have written at all, and a 412 may answer the client's
        own retry of a request that succeeded.
        """
        with self._reporting_outage(), suppress(AlreadyExistsError, PreconditionError, FileNotFoundError):
            self._metadata_client.put(key, content, mode={"e_tag": revision} if revision else "create")
            return True
        return False

    def list(self, folder: str) -> dict[str, ObjectInfo]:
        """Every object below a folder, by its path from there. The client follows the pages."""
        with self._reporting_outage():
            objects = {
                entry["path"]: ObjectInfo(entry["size"], entry["e_tag"])
                for entry in self._metadata_client.list(folder).collect()
            }
        objects.pop(folder, None)  # Hadoop and S3's console mark a folder with an empty object.
        return {path.removeprefix(f"{folder}/"): info for path, info in objects.items()}

    def info(self, key: str) -> ObjectInfo | None:
        """An answer to HEAD has no body, so a missing bucket looks like a missing object."""
        with self._reporting_outage(), suppress(FileNotFoundError):
            entry = self._metadata_client.head(key)
            return ObjectInfo(entry["size"], entry["e_tag"])
        return None

    def open(self, key: str, size: int) -> io.RawIOBase:
        """An object as a file that can seek. Each read is one request."""

        def read(start: int, end: int) -> bytes:
            with self._reporting_outage():
                return bytes(self._file_client.get_range(key, start=start, end=end))

        return _RangeReader(read, size)

    def upload(self, key: str, path: Path) -> None:
        """Store a file. The client reports no progress, so a heartbeat tells a slow upload from a dead store."""
        with self._reporting_outage():
            try:
                asyncio.run(self._upload(key, path))
            except TimeoutError:
                raise TimeoutError(f"The upload of {key} stalled.") from None

    def download(self, key: str, path: Path) -> None:
        """Stream an object to a file. A missing object leaves no file, for the later checks to report."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._reporting_outage(), _allowing_missing_key():
            chunks = self._file_client.get(key).stream()
            with path.open("wb") as file:
                file.writelines(chunks)

    def delete(self, keys: Sequence[str]) -> None:
        if not keys:
            return
        with self._reporting_outage(), _allowing_missing_key():
            self._file_client.delete(keys)

    async def _upload(self, key: str, path: Path) -> None:
        size = path.stat().st_size
        part_bytes = max(_PART_BYTES, math.ceil(size / _MAX_PARTS))
        async with asyncio.timeout(_longest_upload_seconds(size)), asyncio.timeout(_STALL_SECONDS) as stall:
            heartbeat = asyncio.create_task(self._heartbeat(stall, key))
            try:
                await self._upload_client.put_async(key, path, chunk_size=part_bytes, max_concurrency=4)
            finally:
                heartbeat.cancel()

    async def _heartbeat(self, timeout: asyncio.Timeout, key: str) -> None:
        while True:
            await asyncio.sleep(_STALL_SECONDS / 4)
            with suppress(BaseError, OSError):
                with suppress(FileNotFoundError):  # A 404 is an answer too.
                    await self._file_client.head_async(key)
                if not timeout.expired():
                    timeout.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)

    @contextmanager
    def _reporting_outage(self) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError) as error:
            if isinstance(error, OSError) and error.errno is not None:
                raise  # The local disk failed, not the store.
            self.last_failure = _one_line(error)
            if time.monotonic() > self._failed_at + _OUTAGE_GAP_SECONDS:
                log.warning("object store request failed", error=self.last_failure)
            self._failed_at = time.monotonic()
            raise _unavailable() from error


class _RangeReader(io.RawIOBase):
    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read, self._size, self._position = read, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start, end = self._position, self._size if size < 0 else min(self._size, self._position + size)
        content = self._read(start, end) if start < end else b""
        self._position += len(content)
        return content


@contextmanager
def _allowing_missing_key() -> Iterator[None]:
    """The client raises the same error for every 404, such as a proxy's or a missing bucket's."""
    try:
        yield
    except FileNotFoundError as error:
        if "<Code>NoSuchKey</Code>" not in str(error):
            raise


def _longest_upload_seconds(size: int) -> float:
    return _STALL_SECONDS + size / _SLOWEST_BYTES_PER_SECOND


def _unavailable() -> UnavailableError:
    return UnavailableError(
        "The object store cannot be reached, or refused the request; the server's log has the cause. "
        "Nothing was changed. Try again shortly."
    )


def _one_line(error: Exception) -> str:
    """The client's message on one line, without the dump that follows it."""
    return " ".join(str(error).partition("Debug source:")[0].split())
