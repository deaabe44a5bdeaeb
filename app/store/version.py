"""One version's folder: its manifest, and its points, ids and properties as Arrow files."""

import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from nearfar.app.store.files import MANIFEST, Checksum, DamagedError, Document, checksum, flush, map_file
from nearfar.app.table import PointTable

TABLE_FILES = _POINTS, _IDS, _PROPERTIES = "points.arrow", "ids.arrow", "properties.arrow"


class Origin(BaseModel, frozen=True):
    """When a dataset was uploaded, and which further methods were asked for. Edits keep it."""

    created_at: datetime
    methods: tuple[str, ...]


class Manifest(Document, frozen=True):
    origin: Origin
    count: int
    dimensions: int
    metric: str
    bounds: tuple[list[float], list[float]] | None
    properties: dict[str, str]
    files: dict[str, Checksum]

    def verify(self, mapped_files: dict[str, pa.Buffer]) -> None:
        for name, content in mapped_files.items():
            if checksum(content) != self.files[name]:
                raise DamagedError(f"{name} does not match its checksum")


class Version(NamedTuple):
    manifest: Manifest
    table: PointTable
    mapped_files: dict[str, pa.Buffer]


def write_table(folder: Path, table: PointTable) -> dict[str, str]:
    """Write and flush the table's files, and return their checksums."""
    points = pa.FixedSizeListArray.from_arrays(pa.array(table.points.reshape(-1)), table.points.shape[1])
    files = {_POINTS: {"point": points}}
    if table.ids is not None:
        files[_IDS] = {"id": table.ids}
    if table.properties:
        files[_PROPERTIES] = table.properties
    return {name: _write_columns(folder / name, columns) for name, columns in files.items()}


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Complete a version. Once this returns, a power cut cannot harm it."""
    (folder / MANIFEST).write_bytes(manifest.encode())
    for path in (folder / MANIFEST, folder, folder.parent, folder.parent.parent):
        flush(path)


def read_version(folder: Path) -> Version:
    """Map a version without copying it. No byte is interpreted before its file's checksum has matched."""
    manifest = Manifest.read(folder / MANIFEST)
    mapped_files = {name: map_file(folder / name) for name in TABLE_FILES if name in manifest.files}
    manifest.verify(mapped_files)
    files = {name: _read_columns(content) for name, content in mapped_files.items()}
    coordinates = files[_POINTS]["point"].values
    points = np.frombuffer(coordinates.buffers()[1] or b"", np.float64, len(coordinates))
    points.flags.writeable = False
    table = PointTable(
        points=points.reshape(manifest.count, manifest.dimensions),
        metric=manifest.metric,
        ids=files[_IDS]["id"] if _IDS in files else None,
        properties=files.get(_PROPERTIES, {}),
    )
    return Version(manifest, table, mapped_files)


def is_complete(folder: Path) -> bool:
    """The manifest is written last and removed first, so it marks a folder with all its files."""
    return (folder / MANIFEST).exists()


def remove_version(folder: Path) -> None:
    with suppress(OSError):
        (folder / MANIFEST).unlink()
    shutil.rmtree(folder, ignore_errors=True)


def _write_columns(path: Path, columns: dict[str, pa.Array]) -> str:
    # One uncompressed batch, so that each column maps back as one array.
    batch = pa.record_batch(columns)
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, batch.schema) as writer:
        writer.write_batch(batch)
    flush(path)
    return checksum(map_file(path))


def _read_columns(content: pa.Buffer) -> dict[str, pa.Array]:
    batch = pa.ipc.open_file(content).get_batch(0)
    return dict(zip(batch.schema.names, batch.columns, strict=True))
