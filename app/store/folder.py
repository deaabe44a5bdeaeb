"""The data folder that workers share: its layout, pointers, locks and temporary space."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from filelock import BaseFileLock, FileLock, Timeout

from app.store.files import flush
from app.store.pointer import ETAG, NAME, Pointer, version_of
from app.store.version import remove_version

POINTERS, VERSIONS = "current", "versions"
_SCRATCH_ENTRY = re.compile(r"([0-9a-f]{16})\.(lock|[0-9a-f]{16})")
_RESERVE_BYTES = 256 * 1024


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
    temporary files by their owner's. The system frees a dead process's locks, which marks its leftovers.
    """

    def __init__(self, root: Path) -> None:
        self.root = root = root.absolute()
        self._scratch = root / "scratch"
        self._reserve = self._scratch / "reserve"
        for path in (root / POINTERS, root / VERSIONS, root / "locks", self._scratch):
            path.mkdir(parents=True, exist_ok=True)
        flush(root)
        self._owner = secrets.token_hex(8)
        self._alive = FileLock(self._scratch / f"{self._owner}.lock", thread_local=False)
        with self.lock("scratch"):
            self._alive.acquire()

    def close(self) -> None:
        self._alive.release()
        Path(self._alive.lock_file).unlink(missing_ok=True)

    def names(self) -> list[str]:
        """Every name with a pointer, deleted datasets included."""
        return sorted(path.stem for path in (self.root / POINTERS).glob("*.json") if NAME.fullmatch(path.stem))

    def read_pointer(self, name: str) -> PointerFile:
        return PointerFile(self._pointer(name))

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

    def version(self, name: str, etag: str) -> Path:
        return self.root / VERSIONS / name / etag

    def versions(self, name: str) -> list[Path]:
        return subfolders(self.root / VERSIONS / name, ETAG)

    def names_with_versions(self) -> list[str]:
        return [path.name for path in subfolders(self.root / VERSIONS, NAME)]

    def lock(self, purpose: str, *, wait: bool = True) -> BaseFileLock:
        """A lock against other threads and processes. Without `wait`, a taken one raises `Timeout`."""
        lock = FileLock(self.root / "locks" / f"{purpose}.lock", blocking=wait)
        lock.poll_interval = 0.005
        return lock

    @contextmanager
    def write_lock(self, name: str) -> Iterator[None]:
        """Be a dataset's only writer, and afterwards remove whichever version lost: the old or the draft."""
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
        path.mkdir()
        try:
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    @contextmanager
    def spending_reserve(self) -> Iterator[None]:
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
            for path in self._scratch.iterdir():
                if match := _SCRATCH_ENTRY.fullmatch(path.name):
                    self._remove_if_abandoned(path, owner=match[1])
        self._fill_reserve()

    def _fill_reserve(self) -> None:
        # Random bytes, because some file systems store zeros in no space at all.
        with suppress(OSError):
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))

    def _pointer(self, name: str) -> Path:
        return self.root / POINTERS / f"{name}.json"

    def _remove_other_versions(self, name: str) -> None:
        versions = self.versions(name)
        pointer = self.read_pointer(name).pointer
        # No write gets further than one ahead. A version beyond that has lost its pointer, and may be wanted.
        reachable = [path for path in versions if version_of(path.name) <= pointer.version + 1]
        others = [path for path in reachable if path.name != pointer.etag]
        if not others or not pointer.is_readable:
            return
        for path in others:
            if version_of(path.name) < pointer.version:
                # Its successor's writer may have died before the switch reached the disk.
                flush(self.root / POINTERS)
            remove_version(path)
        if pointer.state == "absent":
            (self.root / VERSIONS / name).rmdir()

    def _remove_if_abandoned(self, path: Path, owner: str) -> None:
        owner_lock = self._scratch / f"{owner}.lock"
        with suppress(Timeout, OSError), FileLock(owner_lock, blocking=False):
            shutil.rmtree(path, ignore_errors=True)
            owner_lock.unlink()


def subfolders(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    """The entries named as the store names them. Anything else in a folder is left alone."""
    try:
        return [path for path in folder.iterdir() if pattern.fullmatch(path.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
