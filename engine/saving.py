"""A point set and its indexes as one file: a zip of NPY arrays and a JSON manifest. docs/library.md has the format."""

import hashlib
import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, aligned_zeros, frozen
from nearfar.engine.errors import NotEnoughMemoryError, QueryError
from nearfar.engine.frames.axes import Axes
from nearfar.engine.frames.columns import warn
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.radii_cache import RADII
from nearfar.engine.query import checks
from nearfar.engine.query.methods import TABLE
from nearfar.engine.runtime.index_cache import IndexCache, IndexKey
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.memory import MemoryBudget

FORMAT = 1

Arrays = Mapping[str, NDArray[Any]]

_MANIFEST = "nearfar.json"
_POINTS = "points.npy"
_BLOCK_BYTES = 1 << 20
# The tree comes first, since the others are built on it.
_KINDS: dict[str, IndexKind[Any]] = {TREE.name: TREE, RADII.name: RADII}
_KINDS |= {row.kind.name: row.kind for row in TABLE if row.kind}
# What zipfile, json and numpy raise on bytes that have changed.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, SyntaxError, TokenError, OverflowError),
)


class Saved(NamedTuple):
    indexes: IndexSet
    axes: Axes


def write(file: IO[bytes], indexes: IndexSet, axes: Axes) -> None:
    with zipfile.ZipFile(file, "w") as archive:

        def add(member: str, array: NDArray[Any]) -> str:
            with archive.open(member, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array := np.asarray(array, order="C"), allow_pickle=False)
            return _checksum(array)

        checksum, listed = add(_POINTS, indexes.points), []
        for key, (state, _) in sorted(indexes.cache.states().items()):
            if state == "ready" and (kind := _KINDS.get(key.name)) and key == kind.key(key.metric):
                arrays = indexes.get(kind, key.metric)._asdict()
                checksums = {field: add(_member(key, field), array) for field, array in arrays.items()}
                listed.append(key._asdict() | {"arrays": checksums})
        described = {"metric": indexes.metric, "columns": axes.columns, "crs": axes.crs}
        manifest = {"format": FORMAT, **described, "points": checksum, "indexes": listed}
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))


def write_atomically(path: Path, fill: Callable[[IO[bytes]], None]) -> None:
    """After a failure or a crash, `path` holds either the old file or the whole new one."""
    path = path.resolve()
    draft = path.with_name(f".nearfar-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(path, draft)
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read(file: IO[bytes], name: str, memory: MemoryBudget) -> Saved:
    """Damaged points are refused. An index that is damaged or outdated is built again."""
    try:
        archive = zipfile.ZipFile(file)
        manifest = json.loads(archive.read(_MANIFEST))
        if not (newer := manifest["format"] > FORMAT):
            points, axes = _read_points(archive, manifest)
            listed = {IndexKey(i["name"], i["metric"], i["format"]): dict(i["arrays"]) for i in manifest["indexes"]}
    except _DAMAGE as error:
        raise QueryError(f"{name} is damaged, or is not a saved PointSet ({error}).") from None
    if newer:
        raise QueryError(f"{name} has format {manifest['format']}, from a newer release. Upgrade nearfar to load it.")
    store = _ArchivedIndexes(archive, listed, name)
    indexes = IndexSet(points, manifest["metric"], IndexCache(store, memory))
    wanted = [(kind, key.metric) for kind in _KINDS.values() for key in listed if key.name == kind.name]
    for kind, metric in wanted:
        if _applies(kind, metric, indexes):
            with suppress(NotEnoughMemoryError):  # The first query that needs it will say so.
                indexes.get(kind, metric)
    listed.clear()  # The file is about to be closed.
    return Saved(indexes, axes)


def _read_points(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> tuple[Floats, Axes]:
    points = checks.checked_points(_read_array(archive, _POINTS, manifest["points"]), manifest["metric"])
    columns, crs = (
        manifest["columns"] and tuple(map(str, manifest["columns"])),
        manifest["crs"] and str(manifest["crs"]),
    )
    return points, Axes(points.shape[1], manifest["metric"] == "haversine", columns, crs)


def _applies(kind: IndexKind[Any], metric: str, indexes: IndexSet) -> bool:
    if metric not in checks.METRICS or (metric == "haversine") != (indexes.metric == "haversine"):
        return False
    return kind.pinned or any(row.kind is kind and row.applies_to(indexes.dimensions, metric) for row in TABLE)


class _ArchivedIndexes:
    """An `IndexStore` that gives each of a file's indexes once, and keeps nothing."""

    def __init__(self, archive: zipfile.ZipFile, listed: dict[IndexKey, dict[str, str]], name: str) -> None:
        self._archive, self._listed, self._name = archive, listed, name

    def load(self, key: IndexKey) -> Arrays | None:
        arrays = None
        if (checksums := self._listed.pop(key, None)) is not None:
            try:
                arrays = {
                    field: _read_array(self._archive, _member(key, field), one) for field, one in checksums.items()
                }
                if not all(array.dtype.isnative for array in arrays.values()):
                    arrays = None
            except _DAMAGE:
                warn(f"The {key.name} index in {self._name} is damaged, so it is built again.")
        if key.name == TREE.name and set(arrays or ()) != set(TREE.layout._fields):
            self._listed.clear()  # Other indexes follow the tree's order of points, which a new one need not have.
        return arrays

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        pass

    def sizes(self) -> Mapping[IndexKey, int]:
        return {}

    def lock(self, key: IndexKey) -> AbstractContextManager[object]:
        return nullcontext()


def _member(key: IndexKey, field: str) -> str:
    return f"indexes/{key.name}.{key.metric}/{field}.npy"


def _read_array(archive: zipfile.ZipFile, member: str, checksum: str) -> NDArray[Any]:
    """It starts on a cache line, as a built index does."""
    with archive.open(member) as stream:
        version = np.lib.format.read_magic(stream)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        size = dtype.itemsize * int(np.prod(shape, dtype=object))
        if dtype.hasobject or size != archive.getinfo(member).file_size - stream.tell():
            raise ValueError(f"{member} has a wrong header")
        room = aligned_zeros(-(-size // 8)).view(np.uint8)[:size]
        for start in range(0, size, _BLOCK_BYTES):
            room[start : start + _BLOCK_BYTES] = np.frombuffer(stream.read(_BLOCK_BYTES), np.uint8)
    array = room.view(dtype).reshape(shape)
    if _checksum(array) != checksum:
        raise ValueError(f"{member} fails its checksum")
    return frozen(array)


def _checksum(array: NDArray[Any]) -> str:
    digest = hashlib.sha256(f"{array.dtype.str} {','.join(map(str, array.shape))}\n".encode())
    digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()
