"""Open each dataset's current version, and keep it open until a write replaces it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from nearfar.app.dataset_names import NAME
from nearfar.app.errors import NotFoundError, ServiceError, UnreadableDatasetError
from nearfar.app.store.backend import Backend
from nearfar.app.store.dataset import Dataset, ShardedDataset
from nearfar.app.store.files import DamagedError, NewerFormatError, reporting_disk_errors
from nearfar.app.store.folder import PointerFile
from nearfar.app.store.version import damaged_error, is_complete, newer_format_error

# An open dataset takes a dozen or more of the 65,530 mappings that Linux allows a process.
_MAX_OPEN = 1000

T = TypeVar("T")


@dataclass(slots=True)
class _Entry:
    dataset: Dataset
    pointer_file: PointerFile
    recently_used: bool = True


class OpenDatasets:
    def __init__(self, backend: Backend, open_version: Callable[[str, str], Dataset]) -> None:
        self._backend = backend
        self._open = open_version
        self._entries: dict[str, _Entry] = {}
        self._opening_locks: dict[str, threading.Lock] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def peek(self, name: str) -> Dataset | None:
        """The dataset if it is open and still current."""
        entry = self._entries.get(name)
        if entry is None or not entry.pointer_file.is_current():
            return None
        entry.recently_used = True
        return entry.dataset

    def open(self, name: str) -> Dataset:
        return self.peek(name) or self.read_current(name, self._open_version)

    def reopen(self, name: str) -> Dataset:
        """The current version, with a whole dataset's files verified again. Shards are verified where they are read."""
        dataset = self.peek(name)
        if isinstance(dataset, ShardedDataset):
            return dataset
        return self.read_current(name, lambda _, file: self._open(name, file.pointer.etag))

    @contextmanager
    def closing_on_damage(self, name: str) -> Iterator[None]:
        """Report damage that is found inside, and keep queries from going on reading the same bytes."""
        try:
            try:
                yield
            except DamagedError as error:
                raise damaged_error(name, str(error)) from error
        except UnreadableDatasetError:
            self.discard(name)
            raise

    def discard(self, name: str) -> None:
        self._entries.pop(name, None)

    def clear(self) -> None:
        self._entries.clear()

    def replace(self, name: str, written: Dataset | None) -> None:
        """Keep open the version that was just written, or close the dataset after a delete."""
        file = self._backend.folder.read_pointer(name)
        if written is not None and written.etag == file.pointer.etag:
            self._entries[name] = _Entry(written, file)
        else:
            self.discard(name)

    def refresh(self) -> None:
        """Close versions that others removed, so that their space is freed, and open their successors."""
        for name, entry in self._entries.copy().items():
            used, entry.recently_used = entry.recently_used, False
            if not entry.pointer_file.is_current():
                try:
                    self.read_current(name, self._open_version)
                except ServiceError:
                    self.discard(name)
            elif not is_complete(entry.dataset.path) or (not used and len(self._entries) > _MAX_OPEN):
                self.discard(name)
            elif used:
                self._backend.mark_used(name, entry.dataset.etag)

    def find_pointer(self, name: str) -> PointerFile:
        if not NAME.fullmatch(name):
            raise not_found_error(name)
        file = self._backend.folder.read_pointer(name)
        # Another replica may have created it since the last poll.
        if file.pointer.state == "absent" and self._backend.latest(name).state != "absent":
            file = self._backend.folder.read_pointer(name)
        if file.pointer.state == "absent":
            raise not_found_error(name)
        return file

    def read_current(self, name: str, reader: Callable[[str, PointerFile], T]) -> T:
        """Read the current version, starting again if a write removes it meanwhile."""
        with reporting_disk_errors():
            while True:
                file = self.find_pointer(name)
                if file.pointer.state == "newer":
                    raise newer_format_error(name)
                if file.pointer.state == "damaged":
                    raise damaged_error(name, "its pointer is not readable")
                try:
                    return reader(name, file)
                except NewerFormatError:
                    raise newer_format_error(name) from None
                except DamagedError as error:
                    self._backend.folder.check_present()
                    if self._backend.latest(name).etag == file.pointer.etag:
                        raise damaged_error(name, str(error)) from error

    def _open_version(self, name: str, file: PointerFile) -> Dataset:
        with self._opening_locks.setdefault(name, threading.Lock()):
            if dataset := self.peek(name):
                return dataset
            entry = self._entries.get(name)
            if entry and entry.dataset.etag == file.pointer.etag:
                dataset = entry.dataset
            else:
                dataset = self._open(name, file.pointer.etag)
                if not is_complete(dataset.path) and not file.is_current():
                    raise DamagedError("its indexes were removed while it was being opened")
            self._entries[name] = _Entry(dataset, file)
            return dataset


def not_found_error(name: str) -> NotFoundError:
    return NotFoundError(f"There is no dataset {name!r}. GET /v1/datasets lists those that exist.")
