"""Conditional writes to a bucket, and the probe that shows whether the store honours them."""

import secrets
import threading
from contextlib import suppress

from nearfar.app.errors import UnavailableError
from nearfar.app.store.bucket import Bucket

_PROBES = "probes"


class ConditionalWrites:
    """A store that ignores a condition acknowledges both of two racing writes, and keeps only one."""

    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._probing = threading.Lock()
        self._verified = False
        self._ignored_header: str | None = None
        # Some versions of Ceph send an ETag in quotes, and match it only without them.
        self._unquoted = False

    def verify(self) -> None:
        """Raise `UnavailableError` with the reason, unless a probe has shown that conditions hold.

        A probe that fails is repeated at the next call. A store that was seen to ignore a condition is never trusted.
        """
        with self._probing:
            if not (self._verified or self._ignored_header):
                self._bucket.fail_if_down()
                self._probe()
        if self._ignored_header:
            raise _refusal(f"ignores {self._ignored_header}")

    def replace(self, key: str, content: bytes, revision: str | None) -> bool:
        """As `Bucket.replace`, with the revision written as this store wants it."""
        return self._bucket.replace(key, content, revision.strip('"') if revision and self._unquoted else revision)

    def _probe(self) -> None:
        key = f"{_PROBES}/{secrets.token_hex(12)}"
        try:
            self._ignored_header = self._find_ignored_header(key)
            self._verified = self._ignored_header is None
        except UnavailableError:
            if "501 Not Implemented" in self._bucket.last_failure:
                raise _refusal("does not implement If-Match or If-None-Match") from None
            raise
        finally:
            with suppress(UnavailableError):
                self._bucket.delete([key])

    def _find_ignored_header(self, key: str) -> str | None:
        first = self._write(key, b"first", None)
        if first is None:
            raise _refusal("refuses a correct If-None-Match, or gives no ETag")
        if self._write(key, b"created twice", None):
            return "If-None-Match"
        for unquoted in (False, True):
            self._unquoted = unquoted
            if self._write(key, b"second", first):
                return "If-Match" if self._write(key, b"stale", first) else None
        raise _refusal("refuses a correct If-Match")

    def _write(self, key: str, content: bytes, revision: str | None) -> str | None:
        """The new revision if the write was applied. Only reading it back can tell."""
        self.replace(key, content, revision)
        stored, new_revision = self._bucket.read(key)
        return new_revision if stored == content else None


def _refusal(fault: str) -> UnavailableError:
    return UnavailableError(
        f"Writes are refused, because the object store {fault} on PutObject, and replicas need both conditions "
        "so as not to overwrite each other. Nothing was changed. Use a store with conditional writes, and restart."
    )
