"""Prepares KML and GPX for GDAL, and finds what it would misread in them."""

import re
from dataclasses import replace
from pathlib import Path

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.formats.detect_format import XML_PROLOG
from nearfar.app.ingest.formats.encodings import Text, mapped, read_text
from nearfar.app.ingest.formats.gis import read_layer, save_text
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import counted, quoted

# GDAL lists all these layers for every GPX file. Each is empty unless the file has this element.
_GPX_LAYERS = {
    "waypoints": b"wpt",
    "routes": b"rte",
    "tracks": b"trk",
    "route_points": b"rtept",
    "track_points": b"trkpt",
}
_GPX_ANGLE = rb"""(?=[^<>]*\s%b\s*=\s*["']\s*[+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?\s*["'])"""
# GDAL would read a GPX angle that is no number as 0, and KML's decimal commas as commas between coordinates.
_INVALID_POINT = {
    "gpx": re.compile(
        rb"<(?:wpt|rtept|trkpt)(?=[\s/>])(?!%b%b)([^<>]*?)/?>" % (_GPX_ANGLE % b"lat", _GPX_ANGLE % b"lon")
    ),
    "kml": re.compile(rb"<coordinates>(\s*+-?\d++(?:,\s*+-?\d++){3,5}\s*+)</coordinates>"),
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")


def read_kml_or_gpx(path: Path, kind: str, options: FileOptions, limits: UploadLimits) -> Frame:
    """GDAL gets UTF-8 from the root element on, and so no document type, whose entities could name other files."""
    declared = _XML_ENCODING.match(mapped(path).head(200))
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
    text, warnings = read_text(path, options.encoding or encoding)
    prolog = re.match(XML_PROLOG, text.head(1 << 17))
    if not re.search(rb"[<:](Placemark|NetworkLink|wpt|rte|trk)[\s>/]", text.content):
        return Frame([], [], 0)  # GDAL takes some such files for damaged.
    text = text._replace(start=text.start + (prolog.end() if prolog else 0))
    layers = _GPX_LAYERS if kind == "gpx" else {}
    empty = [name for name, tag in layers.items() if not re.search(rb"<%b[\s>/]" % tag, text.content)]
    saved = save_text(text, path, kind)
    warnings += _blank_invalid_points(text, saved, kind, options.skip_invalid)
    if kind == "kml" and not re.search(rb"[<:]Point[\s>]", text.content):
        options = replace(options, shapes="center")  # Or GDAL would parse the file for each folder, to find no point.
    frame = read_layer(saved, options, limits, empty_layers=empty, xml_line=text.line_at(text.start))
    frame.warnings[:0] = warnings
    if kind == "kml" and re.search(rb"<(\w+:)?NetworkLink[\s>]", text.content):
        frame.notes.append("The KML links to other files, which were not followed. Upload the file that it links to.")
    return frame


def _blank_invalid_points(text: Text, saved: Path, kind: str, skip_invalid: bool) -> list[str]:
    """Overwrites their coordinates in the saved copy with spaces, so that GDAL gives them no position."""
    count, first = 0, ""
    with saved.open("r+b") as file:
        for found in _INVALID_POINT[kind].finditer(text.content, text.start, text.end):
            first = first or f"Line {text.line_at(found.start())} has {quoted(found[0][:200].decode(errors='replace'))}"
            if not skip_invalid:
                raise InvalidInputError(
                    f"{first}, which cannot be read as a point. Correct it, or set skip_invalid=true to skip it."
                )
            file.seek(found.start(1) - text.start)
            file.write(b" " * len(found[1]))
            count += 1
    return [f"Skipped {counted(count, 'point')} with invalid coordinates. {first}."] if count else []
