"""Copy versions, shards and indexes between a bucket and its local cache. A file's key is its path in the cache."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from nearfar.app.store.bucket import Bucket
from nearfar.app.store.files import MANIFEST, file_sizes
from nearfar.app.store.folder import Folder
from nearfar.app.store.index_files import INDEX_NAME, INDEXES, read_index
from nearfar.app.store.version import SHARDS, TABLE_FILES, Version, read_version, remove_version, shard_folder
from nearfar.engine.runtime.threads import in_parallel

MAX_TRANSFERS = 4
# More shards than this are listed together with all of their dataset's.
_MAX_SEPARATE_LISTINGS = 16


class Transfers:
    def __init__(self, bucket: Bucket, cache: Folder) -> None:
        self._bucket, self._cache = bucket, cache

    def key(self, path: Path) -> str:
        return path.relative_to(self._cache.root).as_posix()

    def stored_files(self, folder: Path) -> dict[str, int]:
        """The sizes of the files that the bucket has for a folder, by their paths from there."""
        return {path: item.size for path, item in self._bucket.list(self.key(folder)).items()}

    def stored_shards(self, name: str, shard_ids: Sequence[str]) -> dict[str, dict[str, int]]:
        """The `stored_files` of each shard."""
        if len(shard_ids) <= _MAX_SEPARATE_LISTINGS:
            return {one: self.stored_files(self._cache.path(name, shard_folder(one))) for one in shard_ids}
        shards: dict[str, dict[str, int]] = {shard_id: {} for shard_id in shard_ids}
        for key, size in self.stored_files(self._cache.path(name, SHARDS)).items():
            shard_id, _, path = key.partition("/")
            shards.get(shard_id, {})[path] = size
        return shards

    def upload(self, folder: Path) -> None:
        """Copy a version, a shard or an index to the bucket, the folder's own manifest last."""
        paths = [folder / path for path in file_sizes(folder) if path != MANIFEST and not path.endswith(".lock")]
        in_parallel(self._bucket.upload, [(self.key(path), path) for path in paths], MAX_TRANSFERS)
        self._bucket.upload(self.key(folder / MANIFEST), folder / MANIFEST)

    def download_version(self, version: Path, files: dict[str, int]) -> Version:
        """Fetch a version or a shard, given its `stored_files`. It enters the cache only once it is verified."""
        with self._cache.scratch() as draft:
            self._download(version, files.keys() & {MANIFEST, *TABLE_FILES}, draft)
            verified = read_version(draft)
            self.download_indexes(version, files, draft)
            remove_version(version)
            with suppress(FileNotFoundError):  # The dataset may have been deleted meanwhile.
                version.parent.mkdir(parents=True, exist_ok=True)
                draft.rename(version)
        return verified

    def download_indexes(self, version: Path, files: Iterable[str], into: Path) -> None:
        """Fetch the indexes that `into` lacks. A damaged one is left out, and so is built when needed."""
        indexes = defaultdict(list)
        for path in files:
            match path.split("/"):
                case [top, index, file] if top == INDEXES and INDEX_NAME.fullmatch(index):
                    indexes[index].append(file)
        for index, names in indexes.items():
            target = into / INDEXES / index
            if MANIFEST in names and not target.exists():
                with self._cache.scratch() as draft:
                    self._download(version / INDEXES / index, names, draft)
                    if read_index(draft) is not None:
                        # A worker may have built this index, or removed this version, meanwhile.
                        with suppress(OSError):
                            target.parent.mkdir(exist_ok=True)
                            draft.rename(target)

    def _download(self, folder: Path, files: Iterable[str], into: Path) -> None:
        in_parallel(self._bucket.download, [(self.key(folder / file), into / file) for file in files], MAX_TRANSFERS)
