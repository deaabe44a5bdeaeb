"""What all stored files share: checksums, mapping, flushing, and JSON documents with a checksum."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Self

import pyarrow as pa
import xxhash
from pydantic import BaseModel, StringConstraints

from nearfar.app.errors import StorageFullError, UnavailableError, is_disk_full
from nearfar.app.logs import log

# The newest that can be read. A file has the oldest format that describes it, so older releases read what they can.
FORMAT = 2
MANIFEST = "manifest.json"
SMALL_FILE_BYTES = 32 * 1024

Checksum = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{16}$")]


class DamagedError(Exception):
    """A file is missing, or is not what was written."""


class NewerFormatError(Exception):
    """A file has a format number above `FORMAT`."""


class UnusableFolderError(OSError):
    """The data folder failed a check. `strerror` says how, and names no path."""


class Document(BaseModel, frozen=True):
    """A JSON file that carries the format number and a checksum of its own fields."""

    format: int = 1

    def encode(self) -> bytes:
        fields = self.model_dump(mode="json")
        return json.dumps({**fields, "checksum": _checksum_of_fields(fields)}, separators=(",", ":")).encode() + b"\n"

    @classmethod
    def decode(cls, content: bytes) -> Self:
        try:
            fields = json.loads(content)
            if fields["format"] > FORMAT:
                raise NewerFormatError
            if fields.pop("checksum") != _checksum_of_fields(fields):
                raise DamagedError("a manifest does not match its checksum")
            return cls.model_validate(fields)
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedError("a manifest is not readable") from error

    @classmethod
    def read(cls, path: Path) -> Self:
        with _expecting(path):
            return cls.decode(path.read_bytes())


def checksum(*parts: Any) -> str:
    """The XXH3 hash of the buffers, end to end."""
    digest = xxhash.xxh3_64()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def map_file(path: Path) -> pa.Buffer:
    """Map a file read-only. The buffer holds no descriptor, and outlives the file's removal."""
    with _expecting(path), pa.memory_map(str(path)) as file:
        return file.read_buffer()


def read_or_map_file(path: Path) -> pa.Buffer:
    """A small file is copied into memory, since thousands of small shards would use up the process's mappings."""
    with _expecting(path), pa.OSFile(str(path)) as file:
        return file.read_buffer() if file.size() <= SMALL_FILE_BYTES else map_file(path)


def file_sizes(folder: Path) -> dict[str, int]:
    """The bytes of each file below a folder, by relative path. Another process may be removing them."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        prefix = f"{parent}/"[len(f"{folder}/") :]
        for name in names:
            with suppress(FileNotFoundError):
                sizes[prefix + name] = Path(parent, name).stat().st_size
    return sizes


def flush(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def reporting_disk_errors() -> Iterator[None]:
    """Turn a failure of the data folder into an error for the user. Paths go to the log alone."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        if is_disk_full(error):
            raise StorageFullError(
                f"The server's disk has no room ({os.strerror(error.errno)}), and nothing was changed. "
                "Delete a dataset or free some space, then try again."
            ) from error
        log.error("data folder failed", error=str(error))
        cause = error.strerror if isinstance(error, UnusableFolderError) else os.strerror(error.errno)
        raise UnavailableError(
            f"The server's data folder cannot be used ({cause}). Its operator must check the disk and the folder."
        ) from error


@contextmanager
def _expecting(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise DamagedError(f"{path.name} is missing") from error
    except PermissionError as error:
        raise DamagedError(f"the server is not permitted to read {path.name}") from error


def _checksum_of_fields(fields: dict[str, Any]) -> str:
    return checksum(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())
