"""The folder of one version or shard: its manifest, and its points, ids and properties as Arrow files."""

import fcntl
import os
import re
import shutil
import weakref
from contextlib import ExitStack, suppress
from datetime import datetime
from operator import not_
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field

from nearfar.app.errors import UnreadableDatasetError
from nearfar.app.store.files import (
    FORMAT,
    MANIFEST,
    Checksum,
    DamagedError,
    Document,
    checksum,
    flush,
    map_file,
    read_or_map_file,
)
from nearfar.app.store.pointer import ETAG
from nearfar.app.table import Corners, PointTable, empty_table

TABLE_FILES = _POINTS, _IDS, _PROPERTIES, _SEQ = "points.arrow", "ids.arrow", "properties.arrow", "seq.arrow"
SHARDED_FORMAT = 2
SHARDS = "shards"
# The ETag of the version that wrote it, and a number that its successors keep.
SHARD_ID = re.compile(rf"{ETAG.pattern}\.[0-9]+")


class Origin(BaseModel, frozen=True):
    """When a dataset was uploaded or imported, and which further methods were asked for. Edits keep it."""

    created_at: datetime
    methods: tuple[str, ...]
    imported: bool = Field(default=False, exclude_if=not_)


class ShardEntry(BaseModel, frozen=True):
    """What a version knows of a shard without opening it."""

    id: str = Field(pattern=f"^{SHARD_ID.pattern}$")
    count: int
    bounds: Corners
    box: Corners | None = Field(default=None, exclude_if=not_)  # round the unit vectors of geographic points
    bytes: int
    longest_text: int
    # By property, so that an edit can tell which types it may take: its values, and its integers beyond ±2⁵³.
    values: dict[str, int] = Field(default={}, exclude_if=not_)
    large_integers: dict[str, int] = Field(default={}, exclude_if=not_)


class Manifest(Document, frozen=True):
    """A version has either `files` of its own, or `shards`."""

    origin: Origin
    count: int
    dimensions: int
    metric: str
    bounds: Corners | None
    properties: dict[str, str]
    files: dict[str, Checksum]
    shards: tuple[ShardEntry, ...] = Field(default=(), exclude_if=not_)
    next_seq: int = Field(default=0, exclude_if=not_)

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
    if table.seq is not None:
        files[_SEQ] = {"seq": pa.array(table.seq)}
    return {name: _write_columns(folder / name, columns) for name, columns in files.items()}


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Complete a version. Once this returns, a power cut cannot harm it."""
    (folder / MANIFEST).write_bytes(manifest.encode())
    for path in (folder / MANIFEST, folder, folder.parent, folder.parent.parent):
        flush(path)


def read_version(folder: Path) -> Version:
    """Map a version without copying it. No byte is interpreted before its file's checksum has matched."""
    manifest = Manifest.read(folder / MANIFEST)
    if manifest.shards:
        return Version(manifest, empty_table(manifest.dimensions, manifest.metric, manifest.properties), {})
    read = read_or_map_file if manifest.format == SHARDED_FORMAT else map_file
    mapped_files = {name: read(folder / name) for name in TABLE_FILES if name in manifest.files}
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
        seq=files[_SEQ]["seq"].to_numpy() if _SEQ in files else None,
    )
    return Version(manifest, table, mapped_files)


def is_complete(folder: Path) -> bool:
    """The manifest is written last and removed first, so it marks a folder with all its files."""
    return (folder / MANIFEST).exists()


def remove_version(folder: Path) -> None:
    with suppress(OSError):
        (folder / MANIFEST).unlink()
    shutil.rmtree(folder, ignore_errors=True)


def pin(folder: Path, holder: object) -> None:
    """Until `holder` is collected, `remove_unless_pinned` leaves the version alone in every process."""
    try:
        descriptor = os.open(folder / MANIFEST, os.O_RDONLY)
    except FileNotFoundError as error:
        raise DamagedError(f"{MANIFEST} is missing") from error
    weakref.finalize(holder, os.close, descriptor).atexit = False
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    if not is_complete(folder):
        raise DamagedError(f"{MANIFEST} is missing")


def remove_unless_pinned(folder: Path) -> None:
    with suppress(BlockingIOError), ExitStack() as held:
        with suppress(FileNotFoundError, PermissionError):
            fcntl.flock(held.enter_context((folder / MANIFEST).open("r+b")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        remove_version(folder)


def shard_folder(shard_id: str) -> str:
    """A shard's subfolder of its dataset's folder. A version's subfolder is its ETag."""
    return f"{SHARDS}/{shard_id}"


def shard_id_of(etag: str, number: int) -> str:
    return f"{etag}.{number}"


def writer_of(shard_id: str) -> str:
    return shard_id.partition(".")[0]


def shard_number(shard_id: str) -> int:
    return int(shard_id.partition(".")[2])


def damaged_error(name: str, reason: str) -> UnreadableDatasetError:
    return UnreadableDatasetError(
        f"Dataset {name!r} is damaged: {reason}. Restore it from a backup, upload it again, or delete it."
    )


def newer_format_error(name: str) -> UnreadableDatasetError:
    return UnreadableDatasetError(
        f"Dataset {name!r} was written by a newer release of nearfar, and this one reads storage format "
        f"{FORMAT} at most. It was left untouched. Upgrade nearfar to use it."
    )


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
