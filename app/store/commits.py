"""The steps that every write takes: lock the dataset, check it, draft its next version, and switch the pointer."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from nearfar.app.errors import StaleVersionError, UnavailableError
from nearfar.app.store.backend import Backend
from nearfar.app.store.dataset import Dataset
from nearfar.app.store.files import DamagedError, NewerFormatError, reporting_disk_errors
from nearfar.app.store.hosts import LocalHost
from nearfar.app.store.indexes import VersionReplacedError
from nearfar.app.store.open_datasets import OpenDatasets, not_found_error
from nearfar.app.store.pointer import Pointer
from nearfar.app.store.version import newer_format_error

_CONFLICT_RETRY_SECONDS = 60.0


class Committer:
    def __init__(self, backend: Backend, datasets: OpenDatasets, local: LocalHost) -> None:
        self._backend, self._datasets, self._local = backend, datasets, local

    def write(
        self,
        name: str,
        if_match: Sequence[str] | None,
        draft: Callable[[Pointer], tuple[Pointer, Dataset | None]],
        *,
        may_create: bool = False,
    ) -> tuple[Dataset | None, Pointer]:
        """Draft the successor of the current pointer, and switch to it. Returns the draft, and the old pointer.

        `draft` gives back the pointer that it got if there is nothing to write. It is called again after a lost race.
        """
        self._backend.check_writes()
        deadline = None
        while deadline is None or time.monotonic() < deadline:
            # A version that is replaced while it is read means a lost race too.
            with suppress(VersionReplacedError), self._locked(name):
                old = self._backend.latest(name)
                if old.state == "absent" and not may_create:
                    raise not_found_error(name)
                self._refuse_newer(name, old)
                _check_match(name, old, if_match)
                if old.state == "absent":
                    old = old.with_orphans(self._backend.stored_etags(name))
                started = time.time()
                new, drafted = draft(old)
                if new is old:
                    return None, old
                if drafted is not None:  # An older release must not touch a version that it cannot read.
                    new = new.model_copy(update={"format": drafted.manifest.format})
                if self._backend.commit(name, old, new, started):
                    self._datasets.replace(name, drafted)
                    return drafted, old
            deadline = deadline or time.monotonic() + _CONFLICT_RETRY_SECONDS
            time.sleep(random.uniform(0, 0.05))
        raise UnavailableError(
            f"Other replicas kept writing to {name!r} first, so this write was not applied. Try again."
        )

    @contextmanager
    def _locked(self, name: str) -> Iterator[None]:
        try:
            with reporting_disk_errors(), self._backend.folder.write_lock(name):
                yield
        finally:
            self._local.close_removed()

    def _refuse_newer(self, name: str, pointer: Pointer) -> None:
        if pointer.state == "newer":
            raise newer_format_error(name)
        if pointer.state == "present" and not self._datasets.peek(name):
            try:
                with suppress(DamagedError):
                    self._backend.inspect(name, pointer.etag)
            except NewerFormatError:
                raise newer_format_error(name) from None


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
