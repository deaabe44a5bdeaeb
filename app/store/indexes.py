"""The engine's `IndexStore` for a version or a shard: one that is being served, only listed, or being written."""

import math
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from weakref import WeakValueDictionary

from filelock import FileLock

from nearfar.app.errors import UnavailableError
from nearfar.app.logs import log
from nearfar.app.store.files import MANIFEST, file_sizes, map_file, read_or_map_file
from nearfar.app.store.folder import Folder, matching_entries
from nearfar.app.store.index_files import (
    INDEX_NAME,
    INDEXES,
    Arrays,
    folder_name,
    index_sizes,
    map_index,
    verified,
    write_index,
)
from nearfar.app.store.pointer import version_of
from nearfar.app.store.version import SHARDS, is_complete
from nearfar.engine import IndexKey
from nearfar.engine.runtime.threads import in_background

_POLL_SECONDS = 0.02

# A lock for each data folder, dataset and index, which all of the dataset's versions in this process share.
_build_locks: WeakValueDictionary[tuple[Folder, str, str], threading.Lock] = WeakValueDictionary()


class VersionReplacedError(UnavailableError):
    """A version was replaced while its index waited to be built. The work can start again on the current one."""


class StoredIndexes:
    """The engine's `IndexStore` for a version or a shard that is being served."""

    def __init__(self, folder: Folder, name: str, subfolder: str, on_saved: Callable[[Path], None]) -> None:
        self._folder = folder
        self._name = name
        # A shard outlasts its version, so its builds neither wait for other versions' nor give up.
        self._version = math.inf if (is_shard := subfolder.startswith(SHARDS)) else version_of(subfolder)
        self._lock_name = subfolder if is_shard else name
        self._path = folder.path(name, subfolder) / INDEXES
        self._on_saved = on_saved
        self._read = read_or_map_file if is_shard else map_file
        # Mapped now, so that a running query still finds them after a write has removed this version.
        self._mapped = {index.name: map_index(index, self._read) for index in matching_entries(self._path, INDEX_NAME)}

    def load(self, key: IndexKey) -> Arrays | None:
        index = folder_name(key)
        return verified(self._mapped.pop(index, None)) or verified(map_index(self._path / index, self._read))

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        """Keep an index if the disk allows. If not, the engine serves it from memory."""
        target = self._path / folder_name(key)
        try:
            with self._folder.scratch() as draft:
                write_index(draft, arrays)
                shutil.rmtree(target, ignore_errors=True)
                self._path.mkdir(exist_ok=True)
                draft.rename(target)
        except FileNotFoundError:
            pass  # The version was replaced during the build.
        except OSError as error:
            log.warning("index not saved", dataset=self._name, index=target.name, error=str(error))
        else:
            self._on_saved(target)

    def sizes(self) -> Mapping[IndexKey, int]:
        return index_sizes(file_sizes(self._path.parent))

    @contextmanager
    def lock(self, key: IndexKey) -> Iterator[None]:
        """Build an index for one version of the dataset at a time, and share that build with other workers.

        During a stream of edits, each query finds another version. Their builds would otherwise all run at once,
        and each take as long as all of them together.
        """
        index = folder_name(key)
        build_lock = _build_locks.setdefault((self._folder, self._lock_name, index), threading.Lock())
        with ExitStack() as stack:
            if self._acquire_unless_stored(build_lock, index):
                stack.callback(build_lock.release)
            # The file lock only saves work, so a disk too full for it must not fail the query.
            with suppress(OSError):
                if is_complete(self._path.parent):
                    stack.enter_context(FileLock(self._path / f"{index}.lock"))
            yield

    def _acquire_unless_stored(self, build_lock: threading.Lock, index: str) -> bool:
        """Only a build that has to wait gives up, so some build always ends, however quickly the edits come."""
        while not self._mapped.get(index) and not (self._path / index / MANIFEST).exists():
            if build_lock.acquire(timeout=_POLL_SECONDS):
                return True
            if self._folder.read_pointer(self._name).pointer.version > self._version:
                raise VersionReplacedError(
                    f"Dataset {self._name!r} changed while the query waited for an index. Send the query again."
                )
        return False


class ListedIndexes:
    """An `IndexStore` that knows which indexes exist, and neither loads nor keeps any."""

    def __init__(self, sizes: Mapping[IndexKey, int]) -> None:
        self._sizes = sizes

    def load(self, key: IndexKey) -> None:
        return None

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        return None

    def sizes(self) -> Mapping[IndexKey, int]:
        return self._sizes

    def lock(self, key: IndexKey) -> AbstractContextManager[object]:
        return nullcontext()


class DraftIndexes(ListedIndexes):
    """The `IndexStore` of a version that is being written. It saves one index while the next builds."""

    def __init__(self, version: Path) -> None:
        super().__init__({})
        self._path = version / INDEXES
        self.saves: list[Future[None]] = []

    def save(self, key: IndexKey, arrays: Arrays) -> None:
        self.saves.append(in_background("write-index", lambda: write_index(self._path / folder_name(key), arrays)))
