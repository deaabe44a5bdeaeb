"""Reads Parquet and GeoParquet, with WKB or native point geometries."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, is_list, list_lengths
from nearfar.app.ingest.arrow.nested_sizes import small_slices
from nearfar.app.ingest.coordinates.crs import metric_for_crs
from nearfar.app.ingest.coordinates.parse_numbers import parse_numbers, to_floats
from nearfar.app.ingest.coordinates.point_cells import read_arrays, read_geometries
from nearfar.app.ingest.formats.parquet.fixed_size_lists import metadata_without_fixed_lists
from nearfar.app.ingest.formats.parquet.size_check import check_size
from nearfar.app.ingest.frame import MISSING, Frame, Positions
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import quoted
from nearfar.engine import METRICS

EXPORT_METADATA_KEY = b"nearfar"


def read_parquet(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    try:
        return _read(path, options, limits)
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InvalidInputError(
            f"The Parquet file is damaged or cut short ({quoted(str(error))}). Write it again, and send all of it."
        ) from None


def _read(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    with pq.ParquetFile(
        path,
        metadata=metadata_without_fixed_lists(path),
        memory_map=True,
        arrow_extensions_enabled=False,
        page_checksum_verification=True,
    ) as file:
        check_size(path, file.metadata, limits)
        table = file.read()
        metadata = file.metadata.metadata or {}
        geometries = _geometry_columns(file, _json_object(metadata.get(b"geo")))
    table.validate(full=True)
    limits.check_name_prefixes(sum(_prefix_characters(field, 0) for field in table.schema))

    names = table.column_names
    wanted = options.columns[0] if options.columns and len(options.columns) == 1 else None
    primary = wanted if wanted in geometries else next(iter(geometries), None)
    boxes = {_bbox_column(info) for info in geometries.values()}
    columns = [
        pair
        for name, column in zip(names, table.columns, strict=True)
        if name != primary and name not in boxes
        for pair in _flattened(name, column)
    ]
    frame = Frame([name for name, _ in columns], [column for _, column in columns], len(table))
    if primary is not None and len(table):
        info = geometries[primary]
        frame.positions = _positions(_simplify_type(table[names.index(primary)]), info.get("encoding"), limits)
        frame.positions_name, frame.metric = primary, metric_for_crs(info.get("crs"))
    _restore_export(frame, _json_object(metadata.get(EXPORT_METADATA_KEY)))
    return frame


def _json_object(value: Any) -> dict[str, Any]:
    """Parses untrusted metadata. Anything but a JSON object counts as empty."""
    if isinstance(value, bytes | str):
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            return {}
    return value if isinstance(value, dict) else {}


def _geometry_columns(file: pq.ParquetFile, geo: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By GeoParquet's metadata or by Parquet's own geometry types, the primary column first."""
    found = {}
    for leaf in map(file.schema.column, range(file.metadata.num_columns)):
        logical = _json_object(leaf.logical_type.to_json())
        if logical.get("Type") in ("Geometry", "Geography"):
            found[leaf.path] = {"crs": _json_object(logical.get("crs")) or logical.get("crs")}
    found |= {name: _json_object(info) for name, info in _json_object(geo.get("columns")).items()}
    names = set(file.schema_arrow.names)
    present = [name for name in found if name in names]
    return {name: found[name] for name in sorted(present, key=lambda name: name != geo.get("primary_column"))}


def _bbox_column(info: dict[str, Any]) -> str | None:
    """The column of bounding boxes, which only repeats the geometry."""
    path = _json_object(_json_object(info.get("covering")).get("bbox")).get("xmin")
    return str(path[0]) if isinstance(path, list) and path else None


def _simplify_type(column: Column) -> Column:
    """Removes extension types, dictionary encoding and other types that some Arrow kernels do not support."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            parts = (part.to_pylist() for part in small_slices(column))
            return pa.chunked_array([pa.array([one and str(one) for one in part], TEXT) for part in parts], TEXT)
        return _simplify_type(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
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
    column = _simplify_type(column)
    if pa.types.is_struct(column.type):
        for field, member in zip(column.type, column.flatten(), strict=True):
            yield from _flattened(f"{name}.{field.name}", member)
    else:
        yield name, column


def _positions(column: Column, encoding: Any, limits: UploadLimits) -> Positions:
    if column.type in (pa.binary(), pa.large_binary(), pa.string(), TEXT):
        return read_geometries(column, limits)
    if encoding == "point":
        return Positions(_native_points(column, limits))
    if encoding != "multipoint" or not is_list(column):
        return Positions(np.full((len(column), 2), MISSING))
    counts = list_lengths(column)
    limits.check_points(int(counts.clip(min=1).sum()))
    members = _native_points(pc.list_flatten(column), limits)
    rows = np.repeat(np.arange(len(column)), counts.clip(min=1))
    points = np.full((len(rows), members.shape[1]), MISSING)
    points[counts[rows] > 0] = members
    return Positions(points, rows)


def _native_points(column: Column, limits: UploadLimits) -> Floats:
    if is_list(column) and len(column):
        return read_arrays(column, limits)[:, :3]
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
