"""Exports a table as Parquet, with metadata that lets an upload restore it exactly."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from nearfar.app.ingest.arrow.arrays import TEXT, Floats
from nearfar.app.ingest.coordinates.geometries import wkb_point_dtype
from nearfar.app.ingest.formats.arrow_table import EXPORT_METADATA_KEY
from nearfar.app.table import PointTable

ROW_GROUP_BYTES = 64 << 20
_WKB_POINT = wkb_point_dtype(2)


def write_parquet(
    table: PointTable, parts: Iterable[PointTable], path: Path, check_cancelled: Callable[[], None] = lambda: None
) -> None:
    """`table` gives the columns, and each of the `parts` a row group. `check_cancelled` may raise before each."""
    geographic = table.metric == "haversine"
    id_name, *axes = (_unused_name(name, table.properties) for name in ["id", *axis_names(table)])
    metadata = {EXPORT_METADATA_KEY: orjson.dumps({"metric": table.metric, "id": id_name, "coordinates": axes})}
    if geographic:
        metadata[b"geo"] = _geo_metadata(axes[0])
    schema = pa.schema(
        [(id_name, TEXT)]
        + [(axis, pa.binary() if geographic else pa.float64()) for axis in axes]
        + [(name, column.type) for name, column in table.properties.items()],
        metadata,
    )
    with pq.ParquetWriter(path, schema, use_dictionary=list(table.properties)) as writer:
        for part in parts:
            check_cancelled()
            coordinates = [_wkb(part.points)] if geographic else list(part.points.T)
            writer.write_batch(
                pa.record_batch([part.all_ids(), *coordinates, *part.properties.values()], schema=schema)
            )


def axis_names(table: PointTable) -> list[str]:
    dimensions = table.points.shape[1]
    if table.metric == "haversine":
        return ["geometry"]
    return list("xyz"[:dimensions]) if dimensions <= 3 else [f"x{axis}" for axis in range(dimensions)]


def _unused_name(name: str, properties: Iterable[str]) -> str:
    """Prefixes underscores until no property has the name, ignoring letter case as many readers do."""
    taken = {other.casefold() for other in properties}
    while name in taken:
        name = f"_{name}"
    return name


def _geo_metadata(column: str) -> bytes:
    # With no "crs", GeoParquet means longitude and latitude on WGS 84.
    info = {"encoding": "WKB", "geometry_types": ["Point"]}
    return orjson.dumps({"version": "1.1.0", "primary_column": column, "columns": {column: info}})


def _wkb(points: Floats) -> pa.Array:
    records = np.ones(len(points), _WKB_POINT)
    records["position"] = points
    offsets = np.arange(len(points) + 1, dtype=np.int32) * _WKB_POINT.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(records.view(np.uint8))]
    return pa.Array.from_buffers(pa.binary(), len(points), buffers)
