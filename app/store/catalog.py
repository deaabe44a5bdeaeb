"""The datasets by name: reading the current version, and writing the next."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.app.errors import InvalidInputError, NotFoundError, ServiceError, UnreadableDatasetError
from nearfar.app.logs import log
from nearfar.app.settings import DEFAULT_SHARD_POINTS
from nearfar.app.store.backend import open_backend
from nearfar.app.store.commits import Committer
from nearfar.app.store.dataset import Dataset, ShardedDataset, WholeDataset, open_dataset
from nearfar.app.store.drafts import Draft
from nearfar.app.store.edits import Applied, AppliedEdits, Change
from nearfar.app.store.files import reporting_disk_errors
from nearfar.app.store.hosts import LocalHost, ShardHost
from nearfar.app.store.indexes import VersionReplacedError
from nearfar.app.store.open_datasets import OpenDatasets
from nearfar.app.store.periodic_task import PeriodicTask
from nearfar.app.store.pointer import Pointer
from nearfar.app.store.summaries import Summary, SummaryCache
from nearfar.app.store.version import Origin
from nearfar.app.table import PointTable
from nearfar.engine import MemoryBudget

_CLEAN_UP_SECONDS = 60.0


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
        shard_points: int = DEFAULT_SHARD_POINTS,
        cluster: ShardHost | None = None,
    ) -> None:
        """Keep datasets in `data_dir`, or in the bucket `store` with `data_dir` as its cache.

        Shards are opened on the `cluster` if there is one, and otherwise in this process.
        Raises a `ServiceError` if the bucket cannot be used.
        """
        self._backend = open_backend(data_dir, store, sync_seconds, grace_seconds, cache_bytes)
        self._folder = self._backend.folder
        self._memory = memory
        self._shard_points = shard_points
        self._local = LocalHost(self._backend, memory)
        self.host = cluster or self._local
        self._open = partial(open_dataset, self._backend, host=self.host, memory=memory)
        self._datasets = OpenDatasets(self._backend, self._open)
        self._write = Committer(self._backend, self._datasets, self._local).write
        self._edited: set[str] = set()
        self._summaries = SummaryCache(self._backend)
        self._folder.clean_up()
        self._warn_of_lost_pointers()
        self._rebuild_task = PeriodicTask("rebuild-indexes", self._rebuild_requested_indexes, _CLEAN_UP_SECONDS)
        self._tasks = [
            self._rebuild_task,
            PeriodicTask("follow-writes", self._follow_writes, sync_seconds),
            PeriodicTask("clean-up", self._folder.clean_up, _CLEAN_UP_SECONDS),
        ]

    def close(self) -> None:
        for task in self._tasks:
            task.stop()
        self._backend.close()
        self._datasets.clear()
        self.host.close()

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
    def verified(self, name: str) -> Iterator[Dataset]:
        """The current version, to be copied. A copy would hide damage, so it is checked before and after."""
        self._catch_up()
        with self._datasets.closing_on_damage(name):
            dataset = self._datasets.reopen(name)
            if isinstance(dataset, ShardedDataset):
                dataset.reopen_damaged(range(len(dataset.manifest.shards)))
            yield dataset
            dataset.verify()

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
        return self.create(name, lambda draft: draft.write_table(table, methods), methods=methods, if_match=if_match)

    def create(
        self,
        name: str,
        write: Callable[[Draft], None],
        *,
        methods: Sequence[str] = (),
        if_match: Sequence[str] | None = None,
        imported: bool = False,
    ) -> tuple[Dataset, bool]:
        """As `put`, with any way of writing the version. `write` is called again if another replica writes first."""
        if not NAME.fullmatch(name):
            raise InvalidInputError(f"name: {NAME_RULE}.")

        def draft(old: Pointer) -> tuple[Pointer, Dataset]:
            origin = Origin(created_at=datetime.now(UTC), methods=tuple(methods), imported=imported)
            return (new := old.successor("present")), self._draft(name, new.etag, origin, write, methods)

        dataset, old = self._write(name, if_match, draft, may_create=True)
        assert dataset is not None
        return dataset, old.state == "absent"

    def edit(
        self, name: str, changes: Sequence[Change], *, if_match: Sequence[str] | None = None
    ) -> list[Summary | ServiceError]:
        """Store up to MAX_EDITS_PER_WRITE changes with one write. Each gets a version of its own, or its own error.

        Only the last of those versions is ever served, as if each had been replaced at once.
        """
        outcomes: list[Applied | ServiceError] = []

        def draft(old: Pointer) -> tuple[Pointer, Dataset | None]:
            with self._datasets.closing_on_damage(name):
                base = self._datasets.reopen(name)
                edits = AppliedEdits(base, old, changes)
                outcomes[:] = edits.outcomes
                if edits.pointer is old:
                    return old, None
                return edits.pointer, self._draft(name, edits.pointer.etag, base.manifest.origin, edits.write, ())

        with reporting_disk_errors():
            self._datasets.find_pointer(name)
        dataset, _ = self._write(name, if_match, draft)
        if dataset is None:
            return [outcome for outcome in outcomes if isinstance(outcome, ServiceError)]
        if dataset.manifest.origin.methods:
            self._edited.add(name)
            self._rebuild_task.wake()
        last = dataset.summary()
        return [outcome.summary(last) if isinstance(outcome, Applied) else outcome for outcome in outcomes]

    def delete(self, name: str, *, if_match: Sequence[str] | None = None) -> None:
        with reporting_disk_errors():
            self._datasets.find_pointer(name)
            with self._folder.releasing_reserved_space():
                self._write(name, if_match, lambda old: (old.deleted(self._backend.stored_etags(name)), None))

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

    def _follow_writes(self) -> None:
        self._datasets.refresh()
        self._local.close_removed()

    def _warn_of_lost_pointers(self) -> None:
        folder = self._folder
        for name in set(folder.names_with_versions()).difference(folder.names()):
            if etags := folder.committed_etags(name):
                log.warning("a dataset has no pointer in current/, so it is kept but not served", name=name, kept=etags)

    def _draft(
        self, name: str, etag: str, origin: Origin, write: Callable[[Draft], None], methods: Sequence[str]
    ) -> Dataset:
        """Write a version that nothing points to yet, and read it back as queries will."""
        folder = self._folder.begin_draft(name, etag)
        write(Draft(name, etag, folder, origin, self._shard_points, self._local, self._memory))
        dataset = self._open(name, etag)
        if isinstance(dataset, WholeDataset):
            dataset.prepare(methods)
        return dataset

    def _rebuild_requested_indexes(self) -> None:
        while self._edited:
            if dataset := self._datasets.peek(self._edited.pop()):
                with suppress(VersionReplacedError):  # The later write rebuilds its own indexes.
                    dataset.prepare(dataset.manifest.origin.methods)
