"""Recognises text formats whose columns are fixed by convention, and so have no header: TSPLIB, NMEA, XYZ and PTS."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.coordinates.column_names import find_named_axes
from nearfar.app.ingest.formats.csv.split_rows import Delimiter
from nearfar.app.ingest.formats.encodings import Text

_HEAD_BYTES = 1 << 16
_TSPLIB = re.compile(rb"(?m)^[ \t]*EDGE_WEIGHT_TYPE[ \t]*:[ \t]*(\w{1,20})[ \t]*\r?$")
_TSPLIB_NODES = re.compile(rb"\n[ \t]*(?:NODE_COORD|DISPLAY_DATA)_SECTION[ \t:]*\r?\n")
_TSPLIB_KEYWORD = re.compile(rb"\n[ \t]*[A-Z]")
_TSPLIB_METRICS = {"MAN": "l1", "MAX": "linf"}
_NMEA_SENTENCE = re.compile(rb"\s*[$!][A-Z]{4,6}\d{0,3},")
_NMEA_POSITION = ["lat (ddmm.mm)", "ns", "lon (dddmm.mm)", "ew"]
# The sentences that hold a position, in order of preference, and their first fields.
_NMEA_FIELDS = {
    "GGA": ["time", *_NMEA_POSITION, "quality", "satellites", "hdop", "altitude"],
    "RMC": ["time", "status", *_NMEA_POSITION, "knots", "course", "date"],
    "GLL": [*_NMEA_POSITION, "time"],
}
_COUNT = rb"[ \t]*\d{1,10}[ \t]*\r?\n"
_THREE_DECIMALS = rb"(?:[ \t]*[+-]?\d*\.\d+(?:[eE][+-]?\d+)?(?=\s|\Z)){3}"
_XYZ = re.compile(_COUNT + rb"[^\n]*\n(?=[ \t]*[A-Z][a-z]?[ \t]" + _THREE_DECIMALS + b")")
_PTS = re.compile(_COUNT + rb"(?=" + _THREE_DECIMALS + b")")


class Layout(NamedTuple):
    """`body` is the rows of data, and `names` the names of their first columns."""

    body: Text
    delimiter: Delimiter
    names: Sequence[str]
    warning: str | None = None
    metric: str | None = None


def known_layout(text: Text) -> Layout | None:
    head = text.head(_HEAD_BYTES)
    return _tsplib(text, head) or _nmea(text, head) or _counted_points(text, head)


def _tsplib(text: Text, head: bytes) -> Layout | None:
    if not (found := _TSPLIB.search(head)) or not re.search(rb"(?m)^[ \t]*DIMENSION[ \t]*:", head):
        return None
    weights = found[1].decode()
    if not (nodes := _TSPLIB_NODES.search(text.content, text.start, text.end)):
        raise InvalidInputError("The file is TSPLIB with no NODE_COORD_SECTION, so it has no coordinates to read.")
    following = _TSPLIB_KEYWORD.search(text.content, nodes.end() - 1, text.end)
    body = text._replace(start=nodes.end(), end=following.start() + 1 if following else text.end)
    if weights in ("GEO", "GEOM"):
        return Layout(body, None, ["id", "lat (dd.mm)", "lon (ddd.mm)"] if weights == "GEO" else ["id", "lat", "lon"])
    warning = f"The TSPLIB file's distances are {weights}. Only its coordinates were read, and distances are exact."
    is_plain = weights[:3] in ("EUC", *_TSPLIB_METRICS)
    return Layout(body, None, ["id", "x", "y", "z"], None if is_plain else warning, _TSPLIB_METRICS.get(weights[:3]))


def _nmea(text: Text, head: bytes) -> Layout | None:
    lines = head.split(maxsplit=20)[:20]  # A log may start in the middle of a sentence.
    if 2 * sum(bool(_NMEA_SENTENCE.match(line)) for line in lines) <= len(lines):
        return None
    if find_named_axes(lines[0].decode(errors="ignore").split(",")):  # A table of sentences, with its own header.
        return None
    for sentence, fields in _NMEA_FIELDS.items():
        if re.search(rf"(?m)^\$[A-Z]{{2}}{sentence},".encode(), head):
            # Checksums are cut off. Other lines are emptied but kept, so that messages give the file's line numbers.
            unwanted = re.compile(rf"(?m)^(?!\$[A-Z]{{2}}{sentence},)[^\n]++|\*[0-9A-Fa-f]{{2}}(?=\r?$)".encode())
            kept = b"".join(unwanted.sub(b"", block) for block in _whole_lines(text))
            warning = f"The file is an NMEA log. Only its {sentence} sentences were read."
            return Layout(Text(kept, 0, len(kept)), ",", ["sentence", *fields], warning)
    return None


def _whole_lines(text: Text) -> Iterator[bytes]:
    start = text.start
    while start < text.end:
        end = text.content.find(b"\n", start + _HEAD_BYTES, text.end) + 1 or text.end
        yield text.content[start:end]
        start = end


def _counted_points(text: Text, head: bytes) -> Layout | None:
    """A molecule (XYZ) and a laser scan (PTS) both start with the number of their points."""
    for pattern, names in (_XYZ, ["element", "x", "y", "z"]), (_PTS, ["x", "y", "z"]):
        if found := pattern.match(head):
            return Layout(text._replace(start=text.start + found.end()), None, names)
    return None
