"""The datasets by name: reading the current version, and writing the next."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.app.errors import (
    InvalidInputError,
    NotFoundError,
    StaleVersionError,
    UnavailableError,
    UnreadableDatasetError,
)
from nearfar.app.logs import log
from nearfar.app.store.backend import Backend
from nearfar.app.store.dataset import Dataset, Summary, write_version
from nearfar.app.store.files import DamagedError, NewerFormatError, reporting_disk_errors
from nearfar.app.store.folder import PointerFile
from nearfar.app.store.indexes import VersionReplacedError
from nearfar.app.store.open_datasets import OpenDatasets, damaged_error, newer_format_error, not_found_error
from nearfar.app.store.periodic_task import PeriodicTask
from nearfar.app.store.pointer import Pointer
from nearfar.app.store.summaries import SummaryCache
from nearfar.app.store.version import Origin, Version
from nearfar.app.table import PointTable
from nearfar.engine import MemoryBudget

_CLEAN_UP_SECONDS = 60.0
_CONFLICT_RETRY_SECONDS = 60.0

T = TypeVar("T")


class Catalog:
    """Every method is thread-safe, and all but `peek` may block."""

    def __init__(
        self,
        data_dir: Path,
        *,
        store: str | None = None,
        memory: MemoryBudget,
        sync_seconds: float = 1.0,
        grace_seconds: float = 600.0,
        cache_bytes: int = 20 * 2**30,
    ) -> None:
        """Keep datasets in `data_dir`, or in the bucket `store` with `data_dir` as its cache.

        Raises a `ServiceError` if the bucket cannot be used.
        """
        if store is None:
            self._backend = Backend(data_dir)
        else:
            from nearfar.app.store.replica import Replica

            self._backend = Replica(data_dir, store, sync_seconds, grace_seconds, cache_bytes)
        self._folder = self._backend.folder
        self._memory = memory
        self._datasets = OpenDatasets(self._backend, memory)
        self._edited: set[str] = set()
        self._summaries = SummaryCache(self._backend)
        self._folder.clean_up()
        self._warn_of_lost_pointers()
        self._rebuild_task = PeriodicTask("rebuild-indexes", self._rebuild_requested_indexes, _CLEAN_UP_SECONDS)
        self._tasks = [
            self._rebuild_task,
            PeriodicTask("follow-writes", self._datasets.refresh, sync_seconds),
            PeriodicTask("clean-up", self._folder.clean_up, _CLEAN_UP_SECONDS),
        ]

    def close(self) -> None:
        for task in self._tasks:
            task.stop()
        self._backend.close()
        self._datasets.clear()

    def check_folder(self) -> None:
        """Raise `UnavailableError` if the data folder has vanished, or cannot be written to."""
        with reporting_disk_errors():
            self._folder.check_writable()

    def peek(self, name: str) -> Dataset | None:
        """The current version if it is open already, at the cost of one `stat`."""
        return self._datasets.peek(name) if self._backend.is_fresh() else None

    def get(self, name: str) -> Dataset:
        self._catch_up()
        return self._datasets.open(name)

    @contextmanager
    def verified(self, name: str) -> Iterator[tuple[str, Version]]:
        """The current ETag and version, to be copied. A copy would hide damage, so it is checked before and after."""
        self._catch_up()
        try:
            etag, version = self._datasets.read_current(name, self._load)
            yield etag, version
            try:
                version.manifest.verify(version.mapped_files)
            except DamagedError as error:
                raise damaged_error(name, str(error)) from error
        except UnreadableDatasetError:
            self._datasets.discard(name)  # Queries must not go on reading the same bytes.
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
                    if name not in self._datasets and (summary := self._summaries.cached(name)):
                        summaries.append(summary)
                    elif self._datasets.peek(name) or self._folder.read_pointer(name).pointer.state != "absent":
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
            raise InvalidInputError(f"name: {NAME_RULE}.")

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
            self._datasets.find_pointer(name)
        dataset, _ = self._write(name, if_match, "present", draft)
        if dataset.manifest.origin.methods:
            self._edited.add(name)
            self._rebuild_task.wake()
        return dataset

    def delete(self, name: str, *, if_match: Sequence[str] | None = None) -> None:
        with reporting_disk_errors():
            self._datasets.find_pointer(name)
            with self._folder.releasing_reserved_space():
                self._write(name, if_match, "absent", lambda etag: None)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder on the data disk. A failure of that disk inside it becomes a `ServiceError`."""
        with reporting_disk_errors(), self._folder.scratch() as path:
            yield path

    def _catch_up(self) -> None:
        with reporting_disk_errors():
            self._backend.catch_up()

    def _describe(self, name: str) -> Summary:
        if dataset := self._datasets.peek(name):
            return dataset.summary()
        return self._datasets.read_current(name, self._summaries.read)

    def _load(self, name: str, file: PointerFile) -> tuple[str, Version]:
        return file.pointer.etag, self._backend.load(name, file.pointer.etag)

    def _warn_of_lost_pointers(self) -> None:
        folder = self._folder
        for name in set(folder.names_with_versions()).difference(folder.names()):
            if etags := folder.committed_etags(name):
                log.warning("a dataset has no pointer in current/, so it is kept but not served", name=name, kept=etags)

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
                    raise not_found_error(name)
                self._refuse_newer(name, old)
                _check_match(name, old, if_match)
                if old.state == "absent":
                    old = old.with_orphans(self._backend.stored_etags(name))
                new = old.successor(state)
                drafted = draft(new.etag)
                if self._backend.commit(name, old, new):
                    self._datasets.replace(name, drafted)
                    return drafted, old
            deadline = deadline or time.monotonic() + _CONFLICT_RETRY_SECONDS
            time.sleep(random.uniform(0, 0.05))
        raise UnavailableError(
            f"Other replicas kept writing to {name!r} first, so this write was not applied. Try again."
        )

    def _refuse_newer(self, name: str, pointer: Pointer) -> None:
        if pointer.state == "newer":
            raise newer_format_error(name)
        if pointer.state == "present" and not self._datasets.peek(name):
            try:
                with suppress(DamagedError):
                    self._backend.inspect(name, pointer.etag)
            except NewerFormatError:
                raise newer_format_error(name) from None

    def _rebuild_requested_indexes(self) -> None:
        while self._edited:
            if dataset := self._datasets.peek(self._edited.pop()):
                with suppress(VersionReplacedError):  # The later write rebuilds its own indexes.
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
