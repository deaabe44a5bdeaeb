"""A version's indexes: a folder for each, with a manifest and one NPY file for each array.

Indexes are a cache. They are never flushed, because whatever a power cut does to them fails a checksum and
is built again. A file is named after its checksum, so two uploads of one index cannot mix their files.
"""

import io
import math
import os
import re
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pyarrow as pa
from filelock import FileLock
from numpy.lib import format as npy
from numpy.typing import NDArray

from nearfar.app.errors import UnavailableError
from nearfar.app.logs import log
from nearfar.app.store.files import (
    MANIFEST,
    Checksum,
    DamagedError,
    Document,
    NewerFormatError,
    checksum,
    map_file,
    read_or_map_file,
)
from nearfar.app.store.folder import Folder, matching_entries
from nearfar.app.store.pointer import version_of
from nearfar.app.store.version import SHARDS, is_complete
from nearfar.engine import IndexKey
from nearfar.engine.runtime.threads import in_background

INDEXES = "indexes"
INDEX_NAME = re.compile(r"([^/]+)\.([^./]+)\.([0-9]+)")
_NPY_HEADER_BYTES = 128
_POLL_SECONDS = 0.02

Arrays = Mapping[str, NDArray[Any]]
# Each array's expected checksum and its mapped file, not compared yet.
_Unverified = dict[str, tuple[str, pa.Buffer]]

# A lock for each data folder, dataset and index, which all of the dataset's versions in this process share.
_build_locks: WeakValueDictionary[tuple[Folder, str, str], threading.Lock] = WeakValueDictionary()


class VersionReplacedError(UnavailableError):
    """A version was replaced while its index waited to be built. The work can start again on the current one."""


class IndexManifest(Document, frozen=True):
    arrays: dict[str, Checksum]


class StoredIndexes:
    """The engine's `IndexStore` for a version or a shard that is being served."""

    def __init__(self, folder: Folder, name: str, subfolder: str, on_saved: Callable[[Path], None]) -> None:
        self._folder = folder
        self._name = name
        # A shard outlasts its version, so its builds neither wait for other versions' nor give up.
        self._version = math.inf if (is_shard := subfolder.startswith(SHARDS)) else version_of(subfolder)
        self._lock_name = subfolder if is_shard else name
        self._path = folder.path(name, subfolder) / INDEXES
        self._on_saved = on_saved
        self._read = read_or_map_file if is_shard else map_file
        # Mapped now, so that a running query still finds them after a write has removed this version.
        self._mapped = {index.name: _map_index(index, self._read) for index in matching_entries(self._path, INDEX_NAME)}

    def load(self, key: IndexKey) -> Arrays | None:
        index = _folder_name(key)
        return _verified(self._mapped.pop(index, None)) or _verified(_map_index(self._path / index, self._read))

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        """Keep an index if the disk allows. If not, the engine serves it from memory."""
        target = self._path / _folder_name(key)
        try:
            with self._folder.scratch() as draft:
                write_index(draft, arrays)
                shutil.rmtree(target, ignore_errors=True)
                self._path.mkdir(exist_ok=True)
                draft.rename(target)
        except FileNotFoundError:
            pass  # The version was replaced during the build.
        except OSError as error:
            log.warning("index not saved", dataset=self._name, index=target.name, error=str(error))
        else:
            self._on_saved(target)

    def sizes(self) -> Mapping[IndexKey, int]:
        return index_sizes(file_sizes(self._path.parent))

    @contextmanager
    def lock(self, key: IndexKey) -> Iterator[None]:
        """Build an index for one version of the dataset at a time, and share that build with other workers.

        During a stream of edits, each query finds another version. Their builds would otherwise all run at once,
        and each take as long as all of them together.
        """
        index = _folder_name(key)
        build_lock = _build_locks.setdefault((self._folder, self._lock_name, index), threading.Lock())
        with ExitStack() as stack:
            if self._acquire_unless_stored(build_lock, index):
                stack.callback(build_lock.release)
            # The file lock only saves work, so a disk too full for it must not fail the query.
            with suppress(OSError):
                if is_complete(self._path.parent):
                    stack.enter_context(FileLock(self._path / f"{index}.lock"))
            yield

    def _acquire_unless_stored(self, build_lock: threading.Lock, index: str) -> bool:
        """Only a build that has to wait gives up, so some build always ends, however quickly the edits come."""
        while not self._mapped.get(index) and not (self._path / index / MANIFEST).exists():
            if build_lock.acquire(timeout=_POLL_SECONDS):
                return True
            if self._folder.read_pointer(self._name).pointer.version > self._version:
                raise VersionReplacedError(
                    f"Dataset {self._name!r} changed while the query waited for an index. Send the query again."
                )
        return False


class ListedIndexes:
    """An `IndexStore` that knows which indexes exist, and neither loads nor keeps any."""

    def __init__(self, sizes: Mapping[IndexKey, int]) -> None:
        self._sizes = sizes

    def load(self, key: IndexKey) -> None:
        return None

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        return None

    def sizes(self) -> Mapping[IndexKey, int]:
        return self._sizes

    def lock(self, key: IndexKey) -> AbstractContextManager[object]:
        return nullcontext()


class DraftIndexes(ListedIndexes):
    """The `IndexStore` of a version that is being written. It saves one index while the next builds."""

    def __init__(self, version: Path) -> None:
        super().__init__({})
        self._path = version / INDEXES
        self.saves: list[Future[None]] = []

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        self.saves.append(in_background("write-index", lambda: write_index(self._path / _folder_name(key), arrays)))


def write_index(index: Path, arrays: Arrays) -> None:
    index.mkdir(parents=True, exist_ok=True)
    manifest = IndexManifest(arrays={name: _write_array(index, array) for name, array in arrays.items()})
    (index / MANIFEST).write_bytes(manifest.encode())


def read_index(index: Path) -> Arrays | None:
    """Map an index, or return None unless every byte is as written: kernels do not check bounds."""
    return _verified(_map_index(index, map_file))


def file_sizes(folder: Path) -> dict[str, int]:
    """The bytes of each file below a folder, by relative path. Another process may be removing them."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        prefix = f"{parent}/"[len(f"{folder}/") :]
        for name in names:
            with suppress(FileNotFoundError):
                sizes[prefix + name] = Path(parent, name).stat().st_size
    return sizes


def index_names(folder: str) -> frozenset[str]:
    """What a version's or a shard's folder of indexes holds. It changes whenever an index is added."""
    try:
        return frozenset(os.listdir(f"{folder}/{INDEXES}"))  # noqa: PTH208 (pathlib would take longer than the call)
    except FileNotFoundError:
        return frozenset()


def index_sizes(files: Mapping[str, int]) -> dict[IndexKey, int]:
    """The bytes in the arrays of each complete index among a version's files."""
    sizes: dict[IndexKey, int] = {}
    for path, size in files.items():
        index = path.rpartition("/")[0]
        match = INDEX_NAME.fullmatch(index.removeprefix(f"{INDEXES}/"))
        if match and path.endswith(".npy") and f"{index}/{MANIFEST}" in files:
            key = IndexKey(match[1], match[2], int(match[3]))
            sizes[key] = sizes.get(key, 0) + size - _NPY_HEADER_BYTES
    return sizes


def _folder_name(key: IndexKey) -> str:
    return f"{key.name}.{key.metric}.{key.format}"


def _write_array(index: Path, array: NDArray[Any]) -> str:
    # `numpy.save` would lose the error number that tells a full disk from other failures.
    array = np.asarray(array, order="C")
    header = io.BytesIO()
    npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(array))
    parts = header.getvalue(), array.reshape(-1).view(np.uint8).data
    digest = checksum(*parts)
    with (index / f"{digest}.npy").open("wb") as file:
        file.writelines(parts)
    return digest


def _map_index(index: Path, read: Callable[[Path], pa.Buffer]) -> _Unverified | None:
    try:
        arrays = IndexManifest.read(index / MANIFEST).arrays
        return {name: (digest, read(index / f"{digest}.npy")) for name, digest in arrays.items()}
    except (DamagedError, NewerFormatError, OSError):
        return None


def _verified(files: _Unverified | None) -> Arrays | None:
    if files is None or any(checksum(content) != digest for digest, content in files.values()):
        return None
    return {name: _as_array(content) for name, (_, content) in files.items()}


def _as_array(content: pa.Buffer) -> NDArray[Any]:
    file = pa.BufferReader(content)
    npy.read_magic(file)
    shape, _, dtype = npy.read_array_header_1_0(file)
    return np.frombuffer(content, dtype, math.prod(shape), file.tell()).reshape(shape)
