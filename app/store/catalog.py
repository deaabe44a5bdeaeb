"""The datasets by name: reading the current version, and writing the next."""

import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

import structlog

from nearfar.app.errors import (
    InvalidInputError,
    NotFoundError,
    ServiceError,
    StaleVersionError,
    UnavailableError,
    UnreadableDatasetError,
)
from nearfar.app.store.backend import Backend, LocalBackend
from nearfar.app.store.dataset import Dataset, Summary, write_version
from nearfar.app.store.files import FORMAT, DamagedError, NewerFormatError, reporting_disk_errors
from nearfar.app.store.folder import PointerFile
from nearfar.app.store.indexes import VersionReplacedError
from nearfar.app.store.periodic_task import Chore
from nearfar.app.store.pointer import NAME, Pointer
from nearfar.app.store.summaries import Summaries
from nearfar.app.store.version import Origin, Version, is_whole
from nearfar.app.table import PointTable
from nearfar.engine import MemoryBudget

_CLEAN_UP_SECONDS = 60.0
_RACE_SECONDS = 60.0
# An open dataset takes a dozen or more of the 65,530 mappings that Linux allows a process.
_MOST_KEPT_OPEN = 1000

T = TypeVar("T")

log = structlog.get_logger()


@dataclass(slots=True)
class _Open:
    dataset: Dataset
    pointer_file: PointerFile
    recently_used: bool = True


class Catalog:
    """Every method is thread-safe, and all but `peek` may block."""

    def __init__(self, backend: Backend, memory: MemoryBudget, sync_seconds: float) -> None:
        self._backend = backend
        self._folder = backend.folder
        self._memory = memory
        self._open: dict[str, _Open] = {}
        self._opening: dict[str, threading.Lock] = {}
        self._edited: set[str] = set()
        self._summaries = Summaries(backend)
        self._folder.clean_up()
        self._warn_of_lost_pointers()
        self._rebuilder = Chore("rebuild-indexes", self._rebuild_further_indexes, _CLEAN_UP_SECONDS)
        self._chores = [
            self._rebuilder,
            Chore("follow-writes", self._follow_writes, sync_seconds),
            Chore("clean-up", self._folder.clean_up, _CLEAN_UP_SECONDS),
        ]

    @classmethod
    def open(
        cls,
        data_dir: Path,
        *,
        store: str | None = None,
        memory: MemoryBudget,
        sync_seconds: float = 1.0,
        grace_seconds: float = 600.0,
        cache_bytes: int = 20 * 2**30,
    ) -> "Catalog":
        """Keep datasets in `data_dir`, or in the bucket `store` with `data_dir` as its cache.

        Raises a `ServiceError` if the bucket cannot be used.
        """
        if store is None:
            return cls(LocalBackend(data_dir), memory, sync_seconds)
        from nearfar.app.store.replica import Replica

        return cls(Replica(data_dir, store, sync_seconds, grace_seconds, cache_bytes), memory, sync_seconds)

    def close(self) -> None:
        for chore in self._chores:
            chore.stop()
        self._backend.close()
        self._open.clear()

    def check_folder(self) -> None:
        """Raise `UnavailableError` if the data folder has vanished, or cannot be written to."""
        with reporting_disk_errors():
            self._folder.check_writable()

    def peek(self, name: str) -> Dataset | None:
        """The current version if it is open already, at the cost of one `stat`."""
        return self._already_open(name) if self._backend.is_fresh() else None

    def get(self, name: str) -> Dataset:
        self._catch_up()
        return self._already_open(name) or self._read(name, self._open_version)

    @contextmanager
    def verified(self, name: str) -> Iterator[tuple[str, Version]]:
        """The current ETag and version, to be copied. A copy would hide damage, so it is checked before and after."""
        self._catch_up()
        try:
            etag, version = self._read(name, self._load)
            yield etag, version
            try:
                version.verify()
            except DamagedError as error:
                raise _damaged(name, str(error)) from error
        except UnreadableDatasetError:
            self._open.pop(name, None)  # Queries must not go on reading the same bytes.
            raise

    def describe(self, name: str) -> Summary:
        self._catch_up()
        return self._describe(name)

    def describe_all(self) -> list[Summary]:
        """The datasets that can be read, in alphabetical order."""
        self._catch_up()
        summaries = []
        with reporting_disk_errors():
            for name in self._folder.names():
                try:
                    if name not in self._open and (summary := self._summaries.remembered(name)):
                        summaries.append(summary)
                    elif self._already_open(name) or self._folder.read_pointer(name).pointer.state != "absent":
                        summaries.append(self._describe(name))
                except NotFoundError:
                    continue
                except UnreadableDatasetError as error:
                    log.warning("left a dataset out of the list", reason=str(error))
        return summaries

    def names(self) -> list[str]:
        """The datasets in alphabetical order, unreadable ones included."""
        self._catch_up()
        folder = self._folder
        with reporting_disk_errors():
            return [name for name in folder.names() if folder.read_pointer(name).pointer.state != "absent"]

    def put(
        self,
        name: str,
        table: PointTable,
        *,
        methods: Sequence[str] = (),
        if_match: Sequence[str] | None = None,
    ) -> tuple[Dataset, bool]:
        """Create or replace a dataset. The flag is true if it was created."""
        if not NAME.fullmatch(name):
            raise InvalidInputError("A dataset's name must be 1 to 64 of a-z, 0-9, _ and -.")

        def draft(etag: str) -> Dataset:
            origin = Origin(created_at=datetime.now(UTC), methods=tuple(methods))
            return self._draft(name, etag, table, origin, methods)

        dataset, old = self._write(name, if_match, "present", draft, may_create=True)
        return dataset, old.state == "absent"

    def edit(
        self, name: str, change: Callable[[PointTable], PointTable], *, if_match: Sequence[str] | None = None
    ) -> Dataset:
        """Store `change` of the current table. It is called again if another replica writes first."""

        def draft(etag: str) -> Dataset:
            with self.verified(name) as (_, base):
                return self._draft(name, etag, change(base.table), base.manifest.origin, methods=())

        with reporting_disk_errors():
            self._find(name)
        dataset, _ = self._write(name, if_match, "present", draft)
        if dataset.manifest.origin.methods:
            self._edited.add(name)
            self._rebuilder.wake()
        return dataset

    def delete(self, name: str, *, if_match: Sequence[str] | None = None) -> None:
        with reporting_disk_errors():
            self._find(name)
            with self._folder.spending_reserve():
                self._write(name, if_match, "absent", lambda etag: None)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder on the data disk. A failure of that disk inside it becomes a `ServiceError`."""
        with reporting_disk_errors(), self._folder.scratch() as path:
            yield path

    def _catch_up(self) -> None:
        with reporting_disk_errors():
            self._backend.catch_up()

    def _already_open(self, name: str) -> Dataset | None:
        entry = self._open.get(name)
        if entry is None or not entry.pointer_file.is_current():
            return None
        entry.recently_used = True
        return entry.dataset

    def _describe(self, name: str) -> Summary:
        if dataset := self._already_open(name):
            return dataset.summary()
        return self._read(name, self._summaries.read)

    def _load(self, name: str, file: PointerFile) -> tuple[str, Version]:
        return file.pointer.etag, self._backend.load(name, file.pointer.etag)

    def _warn_of_lost_pointers(self) -> None:
        folder = self._folder
        for name in set(folder.names_with_versions()).difference(folder.names()):
            if etags := folder.committed_etags(name):
                log.warning("a dataset has no pointer in current/, so it is kept but not served", name=name, kept=etags)

    def _find(self, name: str) -> PointerFile:
        if not NAME.fullmatch(name):
            raise _not_found(name)
        file = self._folder.read_pointer(name)
        # Another replica may have created it since the last poll.
        if file.pointer.state == "absent" and self._backend.latest(name).state != "absent":
            file = self._folder.read_pointer(name)
        if file.pointer.state == "absent":
            raise _not_found(name)
        return file

    def _read(self, name: str, reader: Callable[[str, PointerFile], T]) -> T:
        """Read the current version, starting again if a write removes it meanwhile."""
        with reporting_disk_errors():
            while True:
                file = self._find(name)
                if file.pointer.state == "newer":
                    raise _newer(name)
                if file.pointer.state == "damaged":
                    raise _damaged(name, "its pointer is not readable")
                try:
                    return reader(name, file)
                except NewerFormatError:
                    raise _newer(name) from None
                except DamagedError as error:
                    self._folder.check_present()
                    if self._backend.latest(name).etag == file.pointer.etag:
                        raise _damaged(name, str(error)) from error

    def _open_version(self, name: str, file: PointerFile) -> Dataset:
        with self._opening.setdefault(name, threading.Lock()):
            if dataset := self._already_open(name):
                return dataset
            entry = self._open.get(name)
            if entry and entry.dataset.etag == file.pointer.etag:
                dataset = entry.dataset
            else:
                dataset = Dataset(self._backend, name, file.pointer.etag, self._memory)
                if not is_whole(dataset.path) and not file.is_current():
                    raise DamagedError("its indexes were removed while it was being opened")
            self._open[name] = _Open(dataset, file)
            return dataset

    def _draft(self, name: str, etag: str, table: PointTable, origin: Origin, methods: Sequence[str]) -> Dataset:
        """Write a version that nothing points to yet, and read it back as queries will."""
        write_version(self._folder.begin_draft(name, etag), table, origin, methods, self._memory)
        dataset = Dataset(self._backend, name, etag, self._memory)
        dataset.point_set.prepare(methods)
        return dataset

    def _write(
        self,
        name: str,
        if_match: Sequence[str] | None,
        state: Literal["present", "absent"],
        draft: Callable[[str], T],
        *,
        may_create: bool = False,
    ) -> tuple[T, Pointer]:
        """Draft the next version and switch to it. Returns the draft, and the pointer that it replaced."""
        self._backend.check_writes()
        deadline = None
        while deadline is None or time.monotonic() < deadline:
            with reporting_disk_errors(), self._folder.write_lock(name):
                old = self._backend.latest(name)
                if old.state == "absent" and not may_create:
                    raise _not_found(name)
                self._refuse_newer(name, old)
                _check_match(name, old, if_match)
                if old.state == "absent":
                    old = old.with_orphans(self._backend.stored_etags(name))
                new = old.successor(state)
                drafted = draft(new.etag)
                if self._backend.commit(name, old, new):
                    self._keep_open(name, drafted)
                    return drafted, old
            deadline = deadline or time.monotonic() + _RACE_SECONDS
            time.sleep(random.uniform(0, 0.05))
        raise UnavailableError(
            f"Other replicas kept writing to {name!r} first, so this write was not applied. Try again."
        )

    def _refuse_newer(self, name: str, pointer: Pointer) -> None:
        if pointer.state == "newer":
            raise _newer(name)
        if pointer.state == "present" and not self._already_open(name):
            try:
                with suppress(DamagedError):
                    self._backend.inspect(name, pointer.etag)
            except NewerFormatError:
                raise _newer(name) from None

    def _keep_open(self, name: str, written: object) -> None:
        file = self._folder.read_pointer(name)
        if isinstance(written, Dataset) and written.etag == file.pointer.etag:
            self._open[name] = _Open(written, file)
        else:
            self._open.pop(name, None)

    def _follow_writes(self) -> None:
        """Let go of versions that others removed, so that their space is freed, and open their successors."""
        for name, entry in self._open.copy().items():
            used, entry.recently_used = entry.recently_used, False
            if not entry.pointer_file.is_current():
                try:
                    self._read(name, self._open_version)
                except ServiceError:
                    self._open.pop(name, None)
            elif not is_whole(entry.dataset.path) or (not used and len(self._open) > _MOST_KEPT_OPEN):
                self._open.pop(name, None)
            elif used:
                self._backend.note_use(name, entry.dataset.etag)

    def _rebuild_further_indexes(self) -> None:
        while self._edited:
            if dataset := self._already_open(self._edited.pop()):
                with suppress(VersionReplacedError):  # The write that replaced it sees to its successor.
                    dataset.point_set.prepare(dataset.manifest.origin.methods)


def _check_match(name: str, pointer: Pointer, if_match: Sequence[str] | None) -> None:
    if if_match is None:
        return
    if pointer.state == "absent":
        raise StaleVersionError(f"There is no dataset {name!r} for If-Match to match. Leave it out to create one.")
    if "*" not in if_match and not (pointer.etag and pointer.etag in if_match):
        raise StaleVersionError(
            f"Dataset {name!r} is at version {pointer.version}, which If-Match does not name. "
            "Read it again, and send its current ETag."
        )


def _not_found(name: str) -> NotFoundError:
    return NotFoundError(f"There is no dataset {name!r}. GET /v1/datasets lists those that exist.")


def _damaged(name: str, reason: str) -> UnreadableDatasetError:
    return UnreadableDatasetError(
        f"Dataset {name!r} is damaged: {reason}. Restore it from a backup, upload it again, or delete it."
    )


def _newer(name: str) -> UnreadableDatasetError:
    return UnreadableDatasetError(
        f"Dataset {name!r} was written by a newer release of nearfar, and this one reads storage format "
        f"{FORMAT} at most. It was left untouched. Upgrade nearfar to use it."
    )
