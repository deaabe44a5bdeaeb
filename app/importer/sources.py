"""The files that an import's sources stand for, in upload order."""

import os
import stat
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from nearfar.app.errors import InvalidInputError, UnavailableError

if TYPE_CHECKING:
    from nearfar.app.store.bucket import Bucket

_SUFFIXES = (".parquet", ".geoparquet", ".parq", ".pq")
_S3 = "s3://"


class SourceFile(NamedTuple):
    """`name` is for messages. `location` is an absolute path or an s3:// address, and `revision` shows a change."""

    name: str
    location: str
    size: int
    revision: object

    def open(self) -> pa.NativeFile:
        if self.location.startswith(_S3):
            bucket, key = _split(self.location)
            return pa.PythonFile(bucket.open(key, self.size), "r")
        return pa.OSFile(os.fsencode(self.location))

    def check_unchanged(self) -> None:
        now = _object(self.location) if self.location.startswith(_S3) else _file(Path(self.location))
        if now is None or (now.size, now.revision) != (self.size, self.revision):
            raise InvalidInputError(f"{self.name!r} changed during the import. Run it again once the file is complete.")


def list_files(sources: Sequence[str]) -> list[SourceFile]:
    """The sources as they are given, and the files of each folder or prefix in the order of their paths' characters."""
    files: dict[str, SourceFile] = {}
    for source in sources:
        try:
            found = _in_bucket(source) if source.startswith(_S3) else _on_disk(source)
        except OSError as error:
            raise InvalidInputError(f"{error.filename!r} cannot be read: {error.strerror}.") from None
        except UnavailableError:
            raise unreachable(source) from None
        if not found:
            raise InvalidInputError(f"{source!r} holds no file whose name ends in {', '.join(_SUFFIXES)}.")
        for file in found:
            if files.setdefault(file.location, file) is not file:
                raise InvalidInputError(f"{file.name!r} is among the sources twice. Give each file once.")
    return list(files.values())


def unreachable(url: str) -> UnavailableError:
    cause = _split(url)[0].last_failure
    return UnavailableError(f"{url!r} cannot be read. Check that the bucket exists, and the AWS_* variables. {cause}")


def _is_hidden(name: str) -> bool:
    """Spark and Hive keep their markers and unfinished files under such names."""
    return name.startswith((".", "_"))


def _is_data(path: str) -> bool:
    return path.lower().endswith(_SUFFIXES) and not any(map(_is_hidden, path.split("/")))


def _on_disk(source: str) -> list[SourceFile]:
    if "://" in source or not source:
        raise InvalidInputError(f"{source!r} is not a file, a folder or an s3:// address.")
    if not (path := Path(source)).is_dir():
        return [_file(path)]
    return [_file(path / inner) for inner in sorted(_paths_below(path)) if _is_data(inner)]


def _paths_below(folder: Path) -> Iterator[str]:
    for entry in folder.iterdir():
        if _is_hidden(entry.name):
            continue
        if not entry.is_dir():
            yield entry.name
        elif entry.resolve() not in (here := folder.resolve(), *here.parents):  # A link may lead back up.
            yield from (f"{entry.name}/{path}" for path in _paths_below(entry))


def _file(path: Path) -> SourceFile:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InvalidInputError(f"{str(path)!r} is not a regular file. An import reads twice, so save it first.")
    return SourceFile(str(path), str(path.resolve()), status.st_size, status.st_mtime_ns)


def _in_bucket(source: str) -> list[SourceFile]:
    bucket, prefix = _split(folder := source.rstrip("/"))
    if objects := bucket.list(prefix):
        # Spark names folders as if they were files, and may mark each with an empty object.
        folders = {str(parent) for path in objects for parent in PurePosixPath(path).parents}
        paths = (path for path in sorted(objects) if objects[path].size or path not in folders)
        urls = {f"{folder}/{path}": objects[path] for path in paths if _is_data(path)}
        return [SourceFile(url, url, *info) for url, info in urls.items()]
    if not (prefix and (file := _object(folder))):
        raise InvalidInputError(f"There is no object at or below {source!r}.")
    return [file]


def _object(url: str) -> SourceFile | None:
    bucket, key = _split(url)
    return SourceFile(url, url, *info) if (info := bucket.info(key)) else None


def _split(url: str) -> tuple["Bucket", str]:
    name, _, key = url.removeprefix(_S3).partition("/")
    if not name or not url.startswith(_S3) or (key and {"", ".", ".."} & set(key.rstrip("/").split("/"))):
        raise InvalidInputError(f"A source in a bucket must look like s3://bucket/prefix, not {url!r}.")
    return _bucket(name), key


@cache
def _bucket(name: str) -> "Bucket":
    from nearfar.app.store.bucket import Bucket  # It needs the s3 extra.

    return Bucket(f"{_S3}{name}")
