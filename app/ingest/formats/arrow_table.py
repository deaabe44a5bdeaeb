"""Makes a `Frame` of a typed Arrow table, as Parquet, Arrow files and GDAL give it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, is_list, list_lengths
from nearfar.app.ingest.arrow.nested_sizes import nested_size, small_slices
from nearfar.app.ingest.coordinates.crs import UNSTATED, WGS84
from nearfar.app.ingest.coordinates.parse_numbers import parse_numbers, to_floats
from nearfar.app.ingest.coordinates.point_cells import read_arrays, read_geometries
from nearfar.app.ingest.decisions import WHOLE, Decisions
from nearfar.app.ingest.frame import MISSING, Frame, Positions
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.engine import METRICS

EXPORT_METADATA_KEY = b"nearfar"
_NATIVE_SHAPES = {name.lower(): name for name in ("LineString", "MultiLineString", "Polygon", "MultiPolygon")}


class GeometryColumn(NamedTuple):
    crs: object
    encoding: Any = None  # The name of a native GeoArrow layout. WKB and WKT are told by their type.
    bbox_column: str | None = None  # It only repeats the geometry.


def table_frame(
    table: pa.Table,
    geometries: dict[str, GeometryColumn],
    options: FileOptions,
    limits: UploadLimits,
    decisions: Decisions = WHOLE,
) -> Frame:
    """The first of `geometries` gives the positions, unless the `columns` option names another."""
    limits.check_name_prefixes(sum(_prefix_characters(field, 0) for field in table.schema))
    names = table.column_names
    wanted = options.columns[0] if options.columns and len(options.columns) == 1 else None
    primary = wanted if wanted in geometries else next(iter(geometries), None)
    position = None if primary is None else names.index(primary)
    boxes = {geometry.bbox_column for geometry in geometries.values()}
    columns = [
        pair
        for index, (name, column) in enumerate(zip(names, table.columns, strict=True))
        if index != position and name not in boxes
        for pair in _flattened(name, column)
    ]
    frame = Frame([name for name, _ in columns], [column for _, column in columns], len(table), decisions=decisions)
    if primary is not None and len(table):
        frame.positions_name, frame.crs = primary, geometries[primary].crs
        _add_positions(frame, simplify_type(table[position]), str(geometries[primary].encoding), limits)
    _restore_export(frame, json_object((table.schema.metadata or {}).get(EXPORT_METADATA_KEY)))
    return frame


def geometry_columns(schema: pa.Schema, known: dict[str, GeometryColumn]) -> dict[str, GeometryColumn]:
    """By GeoParquet's metadata, or else as `known`, or else by GeoArrow's. The primary column comes first."""
    found = {}
    for field in schema:
        metadata = field.metadata or {}
        prefix, _, encoding = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace").partition(".")
        if prefix in ("geoarrow", "ogc") and encoding != "box":
            crs = json_object(metadata.get(b"ARROW:extension:metadata")).get("crs")
            found[field.name] = GeometryColumn(crs, encoding)
    geo = json_object((schema.metadata or {}).get(b"geo"))
    found |= known | {name: _described(json_object(one)) for name, one in json_object(geo.get("columns")).items()}
    names = set(schema.names)
    present = [name for name in found if name in names]
    return {name: found[name] for name in sorted(present, key=lambda name: name != geo.get("primary_column"))}


def _described(info: dict[str, Any]) -> GeometryColumn:
    """In GeoParquet, no `crs` means WGS 84, and null means that the system is not known."""
    crs = info.get("crs", WGS84) or UNSTATED
    path = json_object(json_object(info.get("covering")).get("bbox")).get("xmin")
    return GeometryColumn(crs, info.get("encoding"), str(path[0]) if isinstance(path, list) and path else None)


def json_object(value: Any) -> dict[str, Any]:
    """Parses untrusted metadata. Anything but a JSON object counts as empty."""
    if isinstance(value, bytes | str):
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            return {}
    return value if isinstance(value, dict) else {}


def simplify_type(column: Column) -> Column:
    """Removes extension types, dictionary encoding and other types that some Arrow kernels do not support."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            parts = (part.to_pylist() for part in small_slices(column))
            return pa.chunked_array([pa.array([one and str(one) for one in part], TEXT) for part in parts], TEXT)
        return simplify_type(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
    if pa.types.is_dictionary(kind):
        values = {pa.string(): TEXT, pa.binary(): pa.large_binary()}.get(kind.value_type, kind.value_type)
        return pa.chunked_array([one.dictionary.cast(values).take(one.indices) for one in column.chunks], values)
    simpler = {pa.string_view(): TEXT, pa.binary_view(): pa.large_binary(), pa.float16(): pa.float32()}
    return column.cast(simpler[kind]) if kind in simpler else column


def _prefix_characters(field: pa.Field, prefix: int) -> int:
    """The total length of the name prefixes that `_flattened` will add."""
    kind = getattr(field.type, "storage_type", field.type)
    if not pa.types.is_struct(kind):
        return prefix
    prefix += len(field.name)
    return sum(_prefix_characters(member, prefix) for member in kind)


def _flattened(name: str, column: Column) -> Iterator[tuple[str, Column]]:
    column = simplify_type(column)
    if pa.types.is_struct(column.type):
        for field, member in zip(column.type, column.flatten(), strict=True):
            yield from _flattened(f"{name}.{field.name}", member)
    else:
        yield name, column


def _add_positions(frame: Frame, column: Column, encoding: str, limits: UploadLimits) -> None:
    if column.type in (pa.binary(), pa.large_binary(), pa.string(), TEXT):
        frame.positions, frame.geometries = read_geometries(column, limits), column
    elif encoding == "point":
        frame.positions = Positions(_native_points(column, limits, frame.decisions))
    elif encoding == "multipoint" and is_list(column):
        frame.positions = _native_multipoints(column, limits, frame.decisions)
    else:
        frame.positions = Positions(np.full((len(column), 2), MISSING))
        if encoding in _NATIVE_SHAPES:
            frame.geometries = _as_geojson(column, _NATIVE_SHAPES[encoding], limits)


def _as_geojson(column: Column, kind: str, limits: UploadLimits) -> Column:
    def coordinates(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(coordinates, value))
        return [value.get("x"), value.get("y")] if isinstance(value, dict) else value

    parts = []
    for part in small_slices(column):
        limits.check_memory(nested_size(part).object_bytes, "a line or an area is read whole")
        shapes = (shape and {"type": kind, "coordinates": coordinates(shape)} for shape in part.to_pylist())
        parts.append(pa.array([orjson.dumps(shape) if shape else None for shape in shapes], TEXT))
    return pa.chunked_array(parts, TEXT)


def _native_multipoints(column: Column, limits: UploadLimits, decisions: Decisions) -> Positions:
    counts = list_lengths(column)
    limits.check_points(int(counts.clip(min=1).sum()))
    members = _native_points(pc.list_flatten(column), limits, decisions)
    rows = np.repeat(np.arange(len(column)), counts.clip(min=1))
    points = np.full((len(rows), members.shape[1]), MISSING)
    points[counts[rows] > 0] = members
    return Positions(points, rows)


def _native_points(column: Column, limits: UploadLimits, decisions: Decisions) -> Floats:
    if is_list(column):
        return read_arrays(column, limits, decisions)[:, :3]
    members = dict(_flattened("", column))
    axes = [members[name] for name in (".x", ".y", ".z") if name in members]
    if len(axes) < 2:
        return np.full((len(column), 2), MISSING)
    return np.column_stack([to_floats(axis) for axis in parse_numbers(axes, degrees=True).columns])


def _restore_export(frame: Frame, exported: dict[str, Any]) -> None:
    """Applies the metadata of our own export if its columns still exist. Other tools may copy stale metadata."""
    names, axes = list(frame.names), exported.get("coordinates")
    if exported.get("id") in names:
        frame.id_column = names.index(exported["id"])
    if isinstance(axes, list) and axes and all(axis in names for axis in axes) and exported.get("metric") in METRICS:
        frame.coordinate_columns, frame.metric = [names.index(axis) for axis in axes], exported["metric"]
