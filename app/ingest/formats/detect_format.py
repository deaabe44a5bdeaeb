"""Detects a file's format from its first bytes."""

import re
from pathlib import Path
from typing import Literal

from nearfar.app.errors import InvalidInputError

SUPPORTED_FORMATS = "CSV or other delimited text, JSON, GeoJSON, Parquet, xlsx or NPY, gzipped or not"

_UNSUPPORTED_FORMATS = {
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


def detect_format(path: Path) -> Literal["parquet", "xlsx", "npy", "text"]:
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InvalidInputError(f"The file is empty. Send {SUPPORTED_FORMATS}.")
    if re.match(rb"PAR1[^ -~\t\r\n]", head):  # A text file's first column may be called PAR1.
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    for magic, description in _UNSUPPORTED_FORMATS.items():
        if re.match(magic, head):
            raise InvalidInputError(f"The file is {description}, which cannot be read. Send {SUPPORTED_FORMATS}.")
    return "text"


def is_json(head: bytes) -> bool:
    """A table's first cell may open with a bracket too, as in `[name]` or `{6F9619FF-…}`."""
    head = re.sub(rb"\A\s*(//|/\*|```).*", b"", head)  # Not valid JSON, but the error should be about JSON.
    return bool(re.match(rb'[\s\x1e]*(\{(?![0-9A-Fa-f]{8}-)|\[\s*([\[\]{"\d-]|null|NaN|$))', head))
