"""Decompresses a gzipped upload, within the size limit."""

import gzip
import zlib
from pathlib import Path

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.limits import UploadLimits

_GZIP_MAGIC = b"\x1f\x8b"
_MAX_GZIP_LAYERS = 3  # A client may compress a file that is gzipped already.
# Real tables rarely compress this well. Past this ratio, the final size is extrapolated to stop a gzip bomb early.
_BOMB_RATIO = 200
_BOMB_MIN_BYTES = 64 << 20


def decompress(path: Path, limits: UploadLimits) -> Path:
    """Returns `path` if it is not gzipped, or else a decompressed file beside it."""
    limits.check_bytes(path.stat().st_size)
    for _ in range(_MAX_GZIP_LAYERS):
        with path.open("rb") as file:
            if file.read(len(_GZIP_MAGIC)) != _GZIP_MAGIC:
                break
        path = _gunzip(path, limits)
    return path


def _gunzip(path: Path, limits: UploadLimits) -> Path:
    target = path.with_name(f"{path.name}.inflated")
    try:
        with path.open("rb") as compressed, gzip.open(compressed) as source, target.open("wb") as output:
            while block := source.read(1 << 20):
                size = output.tell() + len(block)
                if size > max(_BOMB_MIN_BYTES, _BOMB_RATIO * compressed.tell()):
                    size = size * path.stat().st_size // compressed.tell()
                limits.check_bytes(size)
                output.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InvalidInputError(
            f"The gzip file is damaged or cut short ({error}). Compress it again, and send all of it."
        ) from None
    return target
