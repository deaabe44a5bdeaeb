"""Tells a file's format from its bytes, and takes off gzip."""

import gzip
import re
import zlib
from pathlib import Path
from typing import Literal

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.options import UploadLimits

FORMATS = "CSV or other delimited text, JSON, GeoJSON, Parquet, xlsx or NPY, gzipped or not"

_GZIP = b"\x1f\x8b"
_MOST_GZIP_LAYERS = 3  # A client may compress a file that is gzipped already.
# Real tables hardly ever pack this well. A file that starts so is judged by the size it is heading for.
_BOMB_RATIO = 200
_ENOUGH_TO_JUDGE = 64 << 20
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Office file",
    rb"SQLite format 3\0": "an SQLite database or a GeoPackage",
    rb"\0\0\x27\x0a": "a shapefile",
    rb"ARROW1\0": "an Arrow file",
    rb"%PDF-": "a PDF",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|kml|gpx)": "XML or HTML",
}


def without_gzip(path: Path, limits: UploadLimits) -> Path:
    """The file itself, or its content inflated into a file beside it."""
    limits.check_bytes(path.stat().st_size)
    for _ in range(_MOST_GZIP_LAYERS):
        if not _head(path).startswith(_GZIP):
            break
        path = _inflated(path, limits)
    return path


def container(path: Path) -> Literal["parquet", "xlsx", "npy", "text"]:
    head = _head(path)
    if not head:
        raise InvalidInputError(f"The file is empty. Send {FORMATS}.")
    if re.match(rb"PAR1[^ -~\t\r\n]", head):  # A text file's first column may be called PAR1.
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    for magic, description in _OTHER_FORMATS.items():
        if re.match(magic, head):
            raise InvalidInputError(f"The file is {description}, which cannot be read. Send {FORMATS}.")
    return "text"


def is_json(head: bytes) -> bool:
    """A table's first cell may open with a bracket too, as in `[name]` or `{6F9619FF-…}`."""
    head = re.sub(rb"\A\s*(//|/\*|```).*", b"", head)  # Not valid JSON, but the error should be about JSON.
    return bool(re.match(rb'[\s\x1e]*(\{(?![0-9A-Fa-f]{8}-)|\[\s*([\[\]{"\d-]|null|NaN|$))', head))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def _inflated(path: Path, limits: UploadLimits) -> Path:
    target = path.with_name(f"{path.name}.inflated")
    try:
        with path.open("rb") as packed, gzip.open(packed) as source, target.open("wb") as output:
            while block := source.read(1 << 20):
                size = output.tell() + len(block)
                if size > max(_ENOUGH_TO_JUDGE, _BOMB_RATIO * packed.tell()):
                    size = size * path.stat().st_size // packed.tell()
                limits.check_bytes(size)
                output.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InvalidInputError(
            f"The gzip file is damaged or cut short ({error}). Compress it again, and send all of it."
        ) from None
    return target
