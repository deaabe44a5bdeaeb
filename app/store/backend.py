"""Where datasets are stored for good: the local folder here, or a bucket in the subclass `Replica`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from nearfar.app.store.files import MANIFEST, file_sizes
from nearfar.app.store.folder import Folder
from nearfar.app.store.index_files import index_names, index_sizes
from nearfar.app.store.pointer import Pointer
from nearfar.app.store.version import SHARDS, Manifest, Version, read_version
from nearfar.engine import IndexKey

IndexSizes = Mapping[IndexKey, int]


class Backend:
    """Queries always read from `folder`. The methods without a body matter only when that is a cache of a bucket."""

    def __init__(self, data_dir: Path) -> None:
        self.folder = Folder(data_dir)
        # By dataset and shard: the names in its folder of indexes when they were last measured, and their sizes.
        self._measured: dict[str, dict[str, tuple[frozenset[str], IndexSizes]]] = {}

    def is_fresh(self) -> bool:
        """Record a read, and tell whether the folder's pointers are recent enough for it. It never waits."""
        return True

    def catch_up(self) -> None:
        """Record a read, and make the folder's pointers recent enough for it."""

    def check_writes(self) -> None:
        """Raise `UnavailableError` if a write could be lost."""

    def stored_etags(self, name: str) -> list[str]:
        """The versions that may have been current at some time, whatever the pointer says."""
        return self.folder.committed_etags(name)

    def latest(self, name: str) -> Pointer:
        """The authoritative pointer, which the folder has too once this returns."""
        pointer = self.folder.read_pointer(name).pointer
        if pointer.state == "damaged":
            return Pointer.damaged(path.name for path in self.folder.versions(name))
        return pointer

    def commit(self, name: str, old: Pointer, new: Pointer, started: float) -> bool:
        """Make `new` current, with its version from the folder. False if another write replaced `old` first.

        The caller holds the folder's write lock, so only a writer with another folder can do that.
        `started` is the wall-clock time at which the write began.
        """
        self.folder.write_pointer(name, new.encode())
        return True

    def load(self, name: str, subfolder: str) -> Version:
        """Map a version or a shard from the folder, and verify its checksums."""
        return read_version(self.folder.path(name, subfolder))

    def inspect(self, name: str, etag: str) -> tuple[Manifest, Mapping[str, int]]:
        """A version's manifest and the sizes of its files, without touching its points."""
        version = self.folder.version(name, etag)
        sizes = file_sizes(version)
        return Manifest.read(version / MANIFEST), sizes

    def shard_indexes(self, name: str, shard_ids: Sequence[str]) -> dict[str, IndexSizes]:
        """The sizes of each shard's indexes. Only those that have changed are measured again."""
        shards, before, measured = str(self.folder.path(name, SHARDS)), self._measured.get(name, {}), {}
        for shard_id in shard_ids:
            names = index_names(path := f"{shards}/{shard_id}")
            if shard_id in before and before[shard_id][0] == names:
                measured[shard_id] = before[shard_id]
            else:
                measured[shard_id] = names, index_sizes(file_sizes(Path(path)))
        self._measured[name] = measured
        return {shard_id: sizes for shard_id, (_, sizes) in measured.items()}

    def share_shard(self, shard: Path) -> None:
        """Store a newly written shard for good. The version that refers to it is committed later."""

    def evict_shard(self, shard: Path) -> None:
        """Remove the cached copy of a shard that has been shared."""

    def discard_shards(self, name: str, etag: str) -> None:
        """Undo `share_shard` for a draft that will never be committed. The folder's copies go with its write lock."""

    def share_index(self, index: Path) -> None:
        """Make a newly built index available to other replicas. It never waits."""

    def mark_used(self, name: str, subfolder: str) -> None:
        """Record that a version or a shard was queried, so that the cache evicts it later than others."""

    def close(self) -> None:
        self.folder.close()


def open_backend(
    data_dir: Path, store: str | None, sync_seconds: float, grace_seconds: float, cache_bytes: int
) -> Backend:
    if store is None:
        return Backend(data_dir)
    from nearfar.app.store.replica import Replica  # It needs the s3 extra.

    return Replica(data_dir, store, sync_seconds, grace_seconds, cache_bytes)
