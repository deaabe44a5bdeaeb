"""The data folder that workers share: its layout, pointers, locks and temporary space."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from filelock import BaseFileLock, FileLock, Timeout

from nearfar.app.dataset_names import NAME
from nearfar.app.errors import is_disk_full
from nearfar.app.store.files import MANIFEST, DamagedError, NewerFormatError, UnusableFolderError, flush
from nearfar.app.store.pointer import ETAG, Pointer, version_of
from nearfar.app.store.version import (
    SHARD_ID,
    SHARDS,
    Manifest,
    is_complete,
    remove_unless_pinned,
    remove_version,
    writer_of,
)
from nearfar.engine.runtime.threads import in_parallel

POINTERS, VERSIONS = "current", "versions"
_SCRATCH_ENTRY = re.compile(r"[0-9a-f]{16}\.(lock|[0-9a-f]{16})")
_POINTER_FILE = re.compile(rf"{NAME.pattern}\.json")
_DRAFT_MARKER = re.compile(rf"{ETAG.pattern}\.draft")
_RESERVE_BYTES = 256 * 1024
_REMOVAL_THREADS = 8  # They mostly wait for the disk.


class PointerFile:
    """A pointer as it was read, which can tell with one `stat` whether it has been replaced since."""

    def __init__(self, path: Path) -> None:
        self._path = os.fsencode(path)
        self._inode: int | None = None
        self.content: bytes | None = None
        with suppress(FileNotFoundError), pa.memory_map(str(path)) as file:
            # While the file is mapped, no later one can be given its inode number.
            self._mapping = file.read_buffer()
            self._inode = os.fstat(file.fileno()).st_ino
            self.content = self._mapping.to_pybytes()
        self.pointer = Pointer.parse(self.content)

    def is_current(self) -> bool:
        try:
            return os.stat(self._path).st_ino == self._inode  # noqa: PTH116 (every query pays for this call)
        except OSError:
            return False


class Folder:
    """One process's handle on a data folder.

    Whatever is unfinished is covered by a file lock: a draft version by its dataset's write lock, and
    temporary files by their owner's. The system frees a dead process's locks, so a free lock means leftovers.
    """

    def __init__(self, root: Path) -> None:
        self.root = root = root.absolute()
        self._scratch = root / "scratch"
        self._reserve = self._scratch / "reserve"
        for path in (root / POINTERS, root / VERSIONS, root / "locks", self._scratch):
            path.mkdir(parents=True, exist_ok=True)
        flush(root)
        self._owner = secrets.token_hex(8)
        self._owner_lock = FileLock(self._scratch / f"{self._owner}.lock", thread_local=False)
        with self.lock("scratch"):
            self._owner_lock.acquire()

    def close(self) -> None:
        with suppress(OSError):
            self._owner_lock.release()
            Path(self._owner_lock.lock_file).unlink()

    def check_present(self) -> None:
        """A folder that has vanished must not be taken for an empty one, nor be created again by a write."""
        for part in (POINTERS, VERSIONS):
            if not (self.root / part).is_dir():
                raise UnusableFolderError(errno.ENOENT, f"it has vanished, or its {part}/ has")

    def check_writable(self) -> None:
        """A full disk passes, since it still serves queries and deletes."""
        try:
            with self.scratch():
                pass
        except OSError as error:
            if not is_disk_full(error):
                raise
        for part in (POINTERS, VERSIONS):
            if not os.access(self.root / part, os.W_OK):
                raise UnusableFolderError(errno.EROFS, f"its {part}/ is read-only")

    def names(self) -> list[str]:
        """Every name with a pointer, deleted datasets included."""
        self.check_present()
        return sorted(path.stem for path in matching_entries(self.root / POINTERS, _POINTER_FILE))

    def read_pointer(self, name: str) -> PointerFile:
        file = PointerFile(self._pointer(name))
        if file.content is None:
            self.check_present()
        return file

    def pointer_content(self, name: str) -> bytes | None:
        """A pointer's bytes, which cost much less than `read_pointer`."""
        with suppress(FileNotFoundError):
            return self._pointer(name).read_bytes()
        return None

    def write_pointer(self, name: str, content: bytes | None) -> None:
        """Replace a pointer atomically and durably, or remove it."""
        if content is None:
            self._pointer(name).unlink(missing_ok=True)
            return
        with self.scratch() as scratch:
            draft = scratch / "pointer"
            draft.write_bytes(content)
            flush(draft)
            draft.replace(self._pointer(name))
        flush(self.root / POINTERS)

    def path(self, name: str, subfolder: str) -> Path:
        """The `subfolder` of a version is its ETag, and that of a shard is its `shard_folder`."""
        return self.root.joinpath(VERSIONS, name, subfolder)

    def version(self, name: str, etag: str) -> Path:
        return self.path(name, etag)

    def versions(self, name: str) -> list[Path]:
        return matching_entries(self.root / VERSIONS / name, ETAG)

    def shards(self, name: str) -> list[Path]:
        return matching_entries(self.root / VERSIONS / name / SHARDS, SHARD_ID)

    def shard_ids(self, name: str) -> set[str]:
        """The names of the `shards`, for a fraction of their cost."""
        try:
            return set(os.listdir(self.path(name, SHARDS)))  # noqa: PTH208
        except OSError:
            return set()

    def committed_etags(self, name: str) -> list[str]:
        """The stored versions that are not marked as drafts."""
        return [path.name for path in self.versions(name) if not draft_marker(path).exists()]

    def begin_draft(self, name: str, etag: str) -> Path:
        """Where to write a version, under the write lock. A marker file identifies it as a draft."""
        version = self.version(name, etag)
        version.parent.mkdir(exist_ok=True)
        draft_marker(version).touch()
        return version

    def names_with_versions(self) -> list[str]:
        return [path.name for path in matching_entries(self.root / VERSIONS, NAME)]

    def lock(self, purpose: str, *, wait: bool = True) -> BaseFileLock:
        """A lock against other threads and processes. Without `wait`, a taken one raises `Timeout`."""
        self.check_present()
        lock = FileLock(self.root / "locks" / f"{purpose}.lock", blocking=wait)
        lock.poll_interval = 0.005
        return lock

    @contextmanager
    def write_lock(self, name: str) -> Iterator[None]:
        """Be a dataset's only writer, and afterwards remove the old version, or the draft if the write failed."""
        lock = self.lock(f"{name}.write")
        # Waiters poll, so without a queue a busy worker would take the lock again before they saw it free.
        with self.lock(f"{name}.queue"):
            lock.acquire()
        try:
            yield
        finally:
            with suppress(OSError):
                self._remove_other_versions(name)
            lock.release()

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        path = self._scratch / f"{self._owner}.{secrets.token_hex(8)}"
        self.check_present()
        path.mkdir(parents=True)
        try:
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    @contextmanager
    def releasing_reserved_space(self) -> Iterator[None]:
        """Free a little space that was set aside, so that a full disk has room to record a delete."""
        self._reserve.unlink(missing_ok=True)
        try:
            yield
        finally:
            self._fill_reserve()

    def clean_up(self) -> None:
        """Remove what dead processes left, and nothing that a live one is working on."""
        for name in self.names_with_versions():
            with suppress(Timeout, OSError), self.lock(f"{name}.write", wait=False):
                self._remove_other_versions(name)
        with self.lock("scratch"):
            for path in matching_entries(self._scratch, _SCRATCH_ENTRY):
                if path.stem != self._owner:
                    self._remove_if_abandoned(path, owner=path.stem)
        self._fill_reserve()

    def _fill_reserve(self) -> None:
        # Random bytes, because some file systems store zeros in no space at all.
        with suppress(OSError):
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))

    def _pointer(self, name: str) -> Path:
        return self.root / POINTERS / f"{name}.json"

    def _remove_other_versions(self, name: str) -> None:
        """Remove failed drafts and superseded versions. Any other may be an only copy whose pointer was lost."""
        pointer = self.read_pointer(name).pointer
        if not pointer.is_readable:
            return
        markers = matching_entries(self.root / VERSIONS / name, _DRAFT_MARKER)
        failed_drafts = {marker.stem for marker in markers} - {pointer.etag, *pointer.earlier}
        for etag in failed_drafts:
            remove_version(self.version(name, etag))
        superseded = [path for path in self.versions(name) if pointer.supersedes(path.name)]
        if superseded and (pointer.state == "absent" or is_complete(self.version(name, pointer.etag))):
            # The successor's writer may have died before the switch reached the disk.
            flush(self.root / POINTERS)
            for path in superseded:
                remove_unless_pinned(path)
        with suppress(DamagedError, NewerFormatError):  # A manifest that cannot be read may refer to any shard.
            self._remove_unused_shards(name, pointer, failed_drafts)
        for marker in markers:
            marker.unlink()
        if pointer.state == "absent":
            (self.root / VERSIONS / name).rmdir()  # Fails unless it is empty.

    def _remove_unused_shards(self, name: str, pointer: Pointer, failed_drafts: set[str]) -> None:
        """Remove the shards that no stored version lists, unless their own version may still be on its way."""
        if not (shards := self.shards(name)):
            return
        versions = {*self.versions(name), *([self.version(name, pointer.etag)] if pointer.state == "present" else [])}
        used = {shard.id for version in versions for shard in Manifest.read(version / MANIFEST).shards}
        unused = [
            (shard,)
            for shard in shards
            if shard.name not in used
            and ((writer := writer_of(shard.name)) in failed_drafts or version_of(writer) <= pointer.version)
        ]
        in_parallel(remove_version, unused, _REMOVAL_THREADS)
        with suppress(OSError):
            shards[0].parent.rmdir()  # Fails unless it is empty.

    def _remove_if_abandoned(self, path: Path, owner: str) -> None:
        owner_lock = self._scratch / f"{owner}.lock"
        with suppress(Timeout, OSError), FileLock(owner_lock, blocking=False):
            shutil.rmtree(path, ignore_errors=True)
            owner_lock.unlink()


def draft_marker(version: Path) -> Path:
    return version.with_suffix(".draft")


def matching_entries(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    """The entries named as the store names them. Anything else in a folder is left alone."""
    try:
        return [path for path in folder.iterdir() if pattern.fullmatch(path.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
