"""Reads Parquet and GeoParquet."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.coordinates.crs import WGS84
from nearfar.app.ingest.formats.arrow_table import GeometryColumn, geometry_columns, json_object, table_frame
from nearfar.app.ingest.formats.parquet.fixed_size_lists import metadata_without_fixed_lists
from nearfar.app.ingest.formats.parquet.size_check import check_size
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import quoted

# What pyarrow, or our own reading of the footer, raises for a damaged file.
DAMAGE_ERRORS = (pa.ArrowException, OSError, ValueError, LookupError, TypeError, RecursionError)


def read_parquet(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    try:
        return _read(path, options, limits)
    except DAMAGE_ERRORS as error:
        raise InvalidInputError(
            f"The Parquet file is damaged or cut short ({quoted(str(error))}). Write it again, and send all of it."
        ) from None


def open_parquet(source: pa.NativeFile, **options: Any) -> pq.ParquetFile:
    return pq.ParquetFile(
        source,
        metadata=metadata_without_fixed_lists(source),
        arrow_extensions_enabled=True,  # Or a UUID would be mere bytes.
        page_checksum_verification=True,
        **options,
    )


def _read(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    with pa.memory_map(str(path)) as source, open_parquet(source) as file:
        check_size(path, file.metadata, limits)
        table = file.read().replace_schema_metadata(file.metadata.metadata)
        typed = typed_geometries(file)
    table.validate(full=True)
    return table_frame(table, geometry_columns(table.schema, typed), options, limits)


def typed_geometries(file: pq.ParquetFile) -> dict[str, GeometryColumn]:
    """The columns that have Parquet's own geometry types."""
    found = {}
    for leaf in map(file.schema.column, range(file.metadata.num_columns)):
        logical = json_object(leaf.logical_type.to_json())
        if logical.get("Type") in ("Geometry", "Geography"):
            crs = str(logical.get("crs") or "")
            if crs.startswith("projjson:"):  # The rest is a key of the file's metadata.
                crs = (file.metadata.metadata or {}).get(crs.partition(":")[2].encode(), b"").decode() or crs
            found[leaf.path] = GeometryColumn(crs or WGS84)
    return found
