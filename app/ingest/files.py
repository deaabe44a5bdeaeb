"""Reads an uploaded file: so far, clean CSV and Parquet with plainly named columns."""

from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from app.errors import InvalidInputError
from app.ingest.lists import table_from_json
from app.ingest.options import FileOptions, Upload, UploadLimits


def read_file(path: Path, options: FileOptions, limits: UploadLimits) -> Upload:
    with path.open("rb") as file:
        magic = file.read(4)
    try:
        if magic == b"PAR1":
            table = pq.read_table(path)
        else:
            table = pyarrow.csv.read_csv(pa.input_stream(path, "gzip" if magic[:2] == b"\x1f\x8b" else None))
    except (pa.ArrowException, OSError) as error:
        raise InvalidInputError(f"The file cannot be read: {error}") from None
    names = table.column_names
    geographic = [name for name in ("lon", "longitude", "lat", "latitude") if name in names]
    columns = options.columns or geographic or [name for name in "xyz" if name in names]
    if not columns or not set(columns) <= set(names):
        raise InvalidInputError(f"Set columns to the coordinate columns among {names}.")
    points = [list(row.values()) for row in table.select(columns).to_pylist()]
    ids = table["id"].to_pylist() if "id" in names else None
    others = table.select([name for name in names if name not in [*columns, "id"]])
    properties = others.to_pylist() if others.num_columns else None
    metric = options.metric or ("haversine" if columns == geographic else "l2")
    return Upload(table_from_json(points, ids, properties, metric, limits), 0, [], columns)
