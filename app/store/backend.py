"""Where the truth is kept: the interface that a catalog needs, and the local folder's side of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from nearfar.app.store.files import MANIFEST
from nearfar.app.store.folder import Folder
from nearfar.app.store.indexes import file_sizes
from nearfar.app.store.pointer import Pointer
from nearfar.app.store.version import Manifest, Version, read_version


class Backend(Protocol):
    """Queries always read from `folder`, which is either the truth itself or a cache of it."""

    folder: Folder

    def is_fresh(self) -> bool:
        """Take note of a read, and tell whether the folder's pointers are recent enough for it. It never waits."""

    def catch_up(self) -> None:
        """Take note of a read, and make the folder's pointers recent enough for it."""

    def check_writes(self) -> None:
        """Raise `UnavailableError` if a write could be lost."""

    def stored_etags(self, name: str) -> list[str]:
        """The versions that may have been current at some time, whatever the pointer says."""

    def latest(self, name: str) -> Pointer:
        """The true pointer, which the folder has too once this returns."""

    def commit(self, name: str, old: Pointer, new: Pointer) -> bool:
        """Make `new` current, with its version from the folder. False if another write replaced `old` first.

        The caller holds the folder's write lock.
        """

    def load(self, name: str, etag: str) -> Version:
        """Map a version, verified, from the folder."""

    def inspect(self, name: str, etag: str) -> tuple[Manifest, Mapping[str, int]]:
        """A version's manifest and the sizes of its files, without touching its points."""

    def share(self, index: Path) -> None:
        """Take note of an index that was added to a version. It never waits."""

    def note_use(self, name: str, etag: str) -> None:
        """Take note that a version was queried lately."""

    def close(self) -> None: ...


class LocalBackend:
    def __init__(self, data_dir: Path) -> None:
        self.folder = Folder(data_dir)

    def is_fresh(self) -> bool:
        return True

    def catch_up(self) -> None:
        """The folder is the truth."""

    def check_writes(self) -> None:
        """The write lock is all that it takes."""

    def stored_etags(self, name: str) -> list[str]:
        return self.folder.committed_etags(name)

    def latest(self, name: str) -> Pointer:
        pointer = self.folder.read_pointer(name).pointer
        if pointer.state == "damaged":
            return Pointer.damaged(path.name for path in self.folder.versions(name))
        return pointer

    def commit(self, name: str, old: Pointer, new: Pointer) -> bool:
        # Every writer takes the write lock, so nothing can have come between.
        self.folder.write_pointer(name, new.encode())
        return True

    def load(self, name: str, etag: str) -> Version:
        return read_version(self.folder.version(name, etag))

    def inspect(self, name: str, etag: str) -> tuple[Manifest, Mapping[str, int]]:
        version = self.folder.version(name, etag)
        sizes = file_sizes(version)
        return Manifest.read(version / MANIFEST), sizes

    def share(self, index: Path) -> None:
        """Every worker sees it already."""

    def note_use(self, name: str, etag: str) -> None:
        """Nothing is ever evicted."""

    def close(self) -> None:
        self.folder.close()
