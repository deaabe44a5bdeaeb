"""An index on disk: a folder with a manifest, and one NPY file for each array.

Indexes are a cache. They are never flushed, because whatever a power cut does to them fails a checksum and
is built again. A file is named after its checksum, so two uploads of one index cannot mix their files.
"""

import io
import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy
from numpy.typing import NDArray

from nearfar.app.store.files import MANIFEST, Checksum, DamagedError, Document, NewerFormatError, checksum, map_file
from nearfar.engine import IndexKey

INDEXES = "indexes"
INDEX_NAME = re.compile(r"([^/]+)\.([^./]+)\.([0-9]+)")
_NPY_HEADER_BYTES = 128

Arrays = Mapping[str, NDArray[Any]]
# Each array's expected checksum and its mapped file, not compared yet.
Unverified = dict[str, tuple[str, pa.Buffer]]


class IndexManifest(Document, frozen=True):
    arrays: dict[str, Checksum]


def write_index(index: Path, arrays: Arrays) -> None:
    index.mkdir(parents=True, exist_ok=True)
    manifest = IndexManifest(arrays={name: _write_array(index, array) for name, array in arrays.items()})
    (index / MANIFEST).write_bytes(manifest.encode())


def read_index(index: Path) -> Arrays | None:
    """Map an index, or return None unless every byte is as written: kernels do not check bounds."""
    return verified(map_index(index, map_file))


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


def folder_name(key: IndexKey) -> str:
    return f"{key.name}.{key.metric}.{key.format}"


def map_index(index: Path, read: Callable[[Path], pa.Buffer]) -> Unverified | None:
    try:
        arrays = IndexManifest.read(index / MANIFEST).arrays
        return {name: (digest, read(index / f"{digest}.npy")) for name, digest in arrays.items()}
    except (DamagedError, NewerFormatError, OSError):
        return None


def verified(files: Unverified | None) -> Arrays | None:
    if files is None or any(checksum(content) != digest for digest, content in files.values()):
        return None
    return {name: _as_array(content) for name, (_, content) in files.items()}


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


def _as_array(content: pa.Buffer) -> NDArray[Any]:
    file = pa.BufferReader(content)
    npy.read_magic(file)
    shape, _, dtype = npy.read_array_header_1_0(file)
    return np.frombuffer(content, dtype, math.prod(shape), file.tell()).reshape(shape)
