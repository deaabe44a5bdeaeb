"""Parses points from GeoJSON, WKT and WKB geometries.

Each position has x, y and z, with NaN for a z that is not there. Lines and areas have no position: see `shapes`.
"""

import json
import re
import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest.arrow.arrays import (
    Column,
    Floats,
    Rows,
    chunks,
    is_text,
    sample,
    string_buffers,
    unaligned_view,
)
from nearfar.app.ingest.coordinates.crs import WGS84, Crs, declared_crs
from nearfar.app.ingest.coordinates.parse_numbers import is_blank
from nearfar.app.ingest.frame import MISSING, UNREADABLE, Positions
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.json_stream import MAX_JSON_VALUE_CHARS

# A MultiPoint yields its positions lazily, so that parsing can stop at the limit on points.
Geometry: TypeAlias = Iterable[Sequence[float]]
NO_POINT = ((MISSING, MISSING, MISSING),)
INVALID = ((UNREADABLE, UNREADABLE, MISSING),)

GEOJSON_TYPES = (
    *("Point", "MultiPoint", "LineString", "MultiLineString"),
    *("Polygon", "MultiPolygon", "GeometryCollection"),
)
_WKT = re.compile(
    r"(?is)\s*(?:SRID=\d{1,9};\s*)?"
    r"(?P<type>(?:MULTI)?(?:POINT|LINESTRING|POLYGON|CURVE|SURFACE)|GEOMETRYCOLLECTION|CIRCULARSTRING"
    r"|COMPOUNDCURVE|CURVEPOLYGON)\s*+(?P<axes>ZM|Z|M)?\s*+(?P<body>EMPTY|\(.*)"
)
_HEX_WKB = re.compile(r"(?:0[01])(?:[0-9A-Fa-f]{2}){8,}+")
_WKT_MEMBER = re.compile(r"(?:^|,)([^,]*+)")
_WKB_POINT, _WKB_MULTIPOINT, _WKB_LAST_TYPE = 1, 4, 17
# PostGIS marks these with flags. ISO adds 1000 to the type for z, 2000 for m, and 3000 for both.
_HAS_Z, _HAS_M, _HAS_SRID = 1 << 31, 1 << 30, 1 << 29


class GeometryList:
    """Collects one geometry per row, in flat arrays."""

    def __init__(self, limits: UploadLimits) -> None:
        self._limits = limits
        self._numbers = array("d")
        self._counts = array("q")

    def extend(self, geometries: Iterable[Geometry]) -> None:
        numbers, limit = self._numbers, 3 * self._limits.max_points
        for geometry in geometries:
            start = len(numbers)
            for position in geometry:
                numbers.extend(position)
                if len(numbers) > limit:
                    self._limits.check_points(len(numbers) // 3)
            if len(numbers) == start:
                numbers.extend(NO_POINT[0])
            self._counts.append((len(numbers) - start) // 3)

    def positions(self) -> Positions:
        points = np.frombuffer(self._numbers).reshape(-1, 3)
        if len(points) == len(self._counts):
            return Positions(points)
        return Positions(points, np.repeat(np.arange(len(self._counts)), self._counts))

    def merge_into(self, points: Floats, rows: Rows) -> Positions:
        """Inserts these geometries at `rows` of `points`, which holds one position for every row."""
        own = self.positions()
        if own.rows is None:
            points[rows] = own.points
            return Positions(points)
        counts = np.ones(len(points), np.intp)
        counts[rows] = self._counts
        self._limits.check_points(int(counts.sum()))
        source = np.repeat(np.arange(len(points)), counts)
        points = points[source]
        points[np.isin(source, rows)] = own.points
        return Positions(points, source)


def is_geometry(cell: str) -> bool:
    if _WKT.match(cell) or (cell.startswith("{") and '"coordinates"' in cell):
        return True
    return bool(_HEX_WKB.fullmatch(cell)) and len(cell) >= 42 and parse_wkb(bytes.fromhex(cell)) is not INVALID


def geometry_systems(column: Column) -> list[Crs]:
    """The system that the first geometry declares, if it does, and then some others that the rest declare."""
    for cell in sample(column).to_pylist():
        if isinstance(cell, str) and cell.lstrip().startswith("{"):
            with suppress(ValueError, RecursionError):
                if len(cell) <= MAX_JSON_VALUE_CHARS and (crs := json.loads(cell).get("crs")):
                    return [declared_crs(crs)]
            return [WGS84]
        if isinstance(cell, bytes) or _HEX_WKB.fullmatch(cell) or _WKT.match(cell):
            return list(map(declared_crs, _srids(column))) if _srid(cell) else []
    return []


def _srid(cell: str | bytes) -> int | None:
    """The start of a geometry is enough."""
    if isinstance(cell, bytes) or _HEX_WKB.fullmatch(cell):
        return _wkb_srid(cell if isinstance(cell, bytes) else bytes.fromhex(cell))
    return int(found[1]) if (found := re.match(r"(?i)\s*SRID=(\d{1,9});", cell)) else None


def _srids(column: Column) -> list[int]:
    if is_text(column):
        heads = pc.struct_field(pc.extract_regex(column, r"(?i)^(?P<head>\s*SRID=\d+;|[0-9a-f]{18})"), "head")
    else:
        heads = pc.binary_slice(column, 0, 9)
    srids = filter(None, map(_srid, pc.unique(heads.drop_null())[:1000].to_pylist()))
    return list(dict.fromkeys(srids))[:5]


def parse_geojson(geometry: Any) -> Geometry:
    if not geometry:
        return NO_POINT
    if not isinstance(geometry, dict) or geometry.get("type") not in GEOJSON_TYPES:
        return INVALID
    coordinates = geometry.get("coordinates")
    if geometry["type"] not in ("Point", "MultiPoint") or coordinates in (None, []):
        return NO_POINT
    if geometry["type"] == "Point":
        return (_position(coordinates),)
    return map(_position, coordinates) if isinstance(coordinates, list) else INVALID


def _position(numbers: Any) -> Sequence[float]:
    if not isinstance(numbers, list) or len(numbers) < 2:
        return INVALID[0]
    if len(numbers) == 2 and type(numbers[0]) is type(numbers[1]) is float:
        return numbers[0], numbers[1], MISSING
    return _number(numbers[0]), _number(numbers[1]), _number(numbers[2]) if len(numbers) > 2 else MISSING


def _number(value: Any) -> float:
    if type(value) is float:
        return value
    if value is None or (isinstance(value, str) and is_blank(value)):
        return MISSING
    try:
        return UNREADABLE if isinstance(value, bool) else float(value)
    except (ValueError, TypeError, OverflowError):
        return UNREADABLE


def parse_geometry(cell: str) -> Geometry:
    if found := _WKT.match(cell):
        return _parse_wkt(found)
    if cell.startswith("{") and len(cell) > MAX_JSON_VALUE_CHARS:
        raise TooLargeError(
            f"A GeoJSON geometry is past the limit of {MAX_JSON_VALUE_CHARS:,} characters. "
            "Give each point a row of its own."
        )
    try:
        return parse_geojson(json.loads(cell)) if cell.startswith("{") else parse_wkb(bytes.fromhex(cell))
    except (ValueError, RecursionError):
        return INVALID


def _parse_wkt(found: re.Match[str]) -> Geometry:
    kind, body = found["type"].upper(), found["body"].upper().rstrip()
    if kind not in ("POINT", "MULTIPOINT") or body == "EMPTY":
        return NO_POINT
    if not body.endswith(")") or (kind == "POINT" and "," in body):
        return INVALID
    axes = 2 if (found["axes"] or "").upper() == "M" else 3
    members = (member[1].strip("() \t\r\n").split(maxsplit=4) for member in _WKT_MEMBER.finditer(body))
    return (
        _position(numbers[:axes]) if len(numbers) <= 4 else INVALID[0] for numbers in members if numbers != ["EMPTY"]
    )


def parse_wkb(content: bytes) -> Geometry:
    if not content:
        return NO_POINT
    try:
        order, kind, _, _, start = _wkb_header(content, 0)
        if kind == _WKB_POINT:
            return (_wkb_point(content, 0)[0],)
        if kind != _WKB_MULTIPOINT:
            return NO_POINT
        (count,) = struct.unpack_from(f"{order}I", content, start)
        # One damaged member invalidates the row, so all are checked before any is yielded.
        for _ in _wkb_members(content, start + 4, count):
            pass
    except (struct.error, LookupError):
        return INVALID
    return _wkb_members(content, start + 4, count)


def _wkb_members(content: bytes, start: int, count: int) -> Iterator[Sequence[float]]:
    for _ in range(count):
        position, start = _wkb_point(content, start)
        yield position


def _wkb_srid(content: bytes) -> int | None:
    if len(content) < 9:
        return None
    code, srid = struct.unpack_from("<II" if content[0] else ">II", content, 1)
    return srid if code & _HAS_SRID else None


def _wkb_header(content: bytes, start: int) -> tuple[str, int, bool, bool, int]:
    """The byte order, the type, whether there is a z and an m, and where the header ends."""
    order = "><"[content[start]]
    (code,) = struct.unpack_from(f"{order}I", content, start + 1)
    extras, kind = divmod(code & (_HAS_SRID - 1), 1000)
    if extras > 3 or not 1 <= kind <= _WKB_LAST_TYPE:
        raise LookupError(code)
    has_z, has_m = bool(code & _HAS_Z or extras & 1), bool(code & _HAS_M or extras & 2)
    return order, kind, has_z, has_m, start + (9 if code & _HAS_SRID else 5)


def _wkb_point(content: bytes, start: int) -> tuple[Sequence[float], int]:
    order, kind, has_z, has_m, start = _wkb_header(content, start)
    if kind != _WKB_POINT:
        raise LookupError(kind)
    numbers = struct.unpack_from(f"{order}{2 + has_z + has_m}d", content, start)
    return (*numbers[:2], numbers[2] if has_z else MISSING), start + 8 * len(numbers)


def wkb_positions(column: Column, limits: UploadLimits) -> Positions:
    """Little-endian points are copied in bulk. Other geometries are parsed one by one."""
    points = np.full((len(column), 3), MISSING)
    others, other_rows, first_row = GeometryList(limits), [np.empty(0, np.intp)], 0
    for chunk in chunks(column.cast(pa.large_binary())):
        for start in range(0, len(chunk), 1 << 16):
            part = chunk[start : start + (1 << 16)]
            remaining = _copy_plain_points(part, points[first_row : first_row + len(part)])
            others.extend(parse_wkb(content or b"") for content in part.take(remaining).to_pylist())
            other_rows.append(first_row + remaining)
            first_row += len(part)
    return others.merge_into(points, np.concatenate(other_rows))


def wkb_point_dtype(axes: int) -> np.dtype[np.void]:
    return np.dtype([("little_endian", "u1"), ("code", "<u4"), ("position", "<f8", axes)])


def _copy_plain_points(part: pa.Array, points: Floats) -> Rows:
    """Returns the rows that still need parsing."""
    offsets, content = string_buffers(part)
    sizes = np.diff(offsets)
    remaining = sizes > 0
    for code, axes in (1, 2), (1001, 3):
        record = wkb_point_dtype(axes)
        fits = sizes == record.itemsize
        if fits.all():
            records = content[offsets[0] : offsets[-1]].view(record)
        else:
            records = unaligned_view(content, f"V{record.itemsize}")[offsets[:-1][fits]].view(record)
        plain = (records["little_endian"] == 1) & (records["code"] == code)
        if plain.all():
            points[slice(None) if fits.all() else fits, :axes] = records["position"]
            remaining &= ~fits
    return np.flatnonzero(remaining)
