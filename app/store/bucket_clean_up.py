"""Remove old versions from a bucket, and the shards that no stored version refers to.

Whatever goes has been unused for the grace period, timed on this process's own clock.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from nearfar.app.dataset_names import NAME
from nearfar.app.store.bucket import Bucket
from nearfar.app.store.files import MANIFEST, DamagedError, NewerFormatError
from nearfar.app.store.folder import VERSIONS, Folder
from nearfar.app.store.pointer import ETAG, Pointer, version_of
from nearfar.app.store.version import SHARD_ID, SHARDS, Manifest, shard_folder

# An incomplete upload that could still become current counts as abandoned after this. Its writer gives up at half.
_ABANDONED_SECONDS = 24 * 3600.0

# The files of each of a dataset's versions or shards, by its ETag or id.
Files = dict[str, list[str]]


class BucketCleanUp:
    def __init__(self, bucket: Bucket, cache: Folder, latest: Callable[[str], Pointer], grace_seconds: float) -> None:
        self._bucket, self._cache, self._latest, self._grace_seconds = bucket, cache, latest, grace_seconds
        self._removal_times: dict[tuple[str, str, bool], float] = {}
        self._still_waiting: dict[tuple[str, str, bool], float] = {}
        self._shards_by_version: dict[str, frozenset[str]] = {}

    def is_due(self) -> bool:
        return any(due <= time.monotonic() for due in self._removal_times.values())

    def run(self) -> dict[tuple[str, str], list[str]]:
        """Returns the files that are left, by their dataset's name and their subfolder."""
        versions: dict[str, Files] = defaultdict(lambda: defaultdict(list))
        shards: dict[str, Files] = defaultdict(lambda: defaultdict(list))
        for key in self._bucket.list(VERSIONS):
            match key.split("/"):
                case [name, etag, *path] if path and NAME.fullmatch(name) and ETAG.fullmatch(etag):
                    versions[name][etag].append("/".join(path))
                case [name, top, shard, *path] if (
                    path and top == SHARDS and NAME.fullmatch(name) and SHARD_ID.fullmatch(shard)
                ):
                    shards[name][shard].append("/".join(path))
        self._still_waiting = {}
        for name in versions:
            self._remove_old_versions(name, versions[name])
        for name in shards:
            with suppress(DamagedError, NewerFormatError):  # A manifest that cannot be read may refer to any of them.
                self._remove_unused_shards(name, shards[name], versions[name])
        self._removal_times, etags = self._still_waiting, {etag for stored in versions.values() for etag in stored}
        self._shards_by_version = {etag: ids for etag, ids in self._shards_by_version.items() if etag in etags}
        return {(name, etag): files for name in versions for etag, files in versions[name].items()} | {
            (name, shard_folder(shard)): files for name in shards for shard, files in shards[name].items()
        }

    def _remove_old_versions(self, name: str, versions: Files) -> None:
        """A folder is named after the one version number that it can become.

        Once the pointer has reached that number without it, no writer can ever switch to it, however slow that writer
        is. A complete version that the pointer has not reached is kept: its own pointer may have been lost.
        """
        pointer = self._cache.read_pointer(name).pointer
        complete = {etag for etag, files in versions.items() if MANIFEST in files}
        for etag in list(versions):
            superseded = pointer.supersedes(etag)
            if not superseded and (etag in complete or not _is_unreferenced(pointer, etag)):
                continue
            if not self._has_waited(name, etag, superseded):
                continue
            latest = self._latest(name)
            if superseded:
                later = {other for other in (latest.etag, *latest.earlier) if _is_later(other, etag)}
                removable = latest.supersedes(etag) and (latest.state == "absent" or bool(later & complete))
            else:
                removable = _is_unreferenced(latest, etag)
            if removable:
                self._bucket.delete([f"{VERSIONS}/{name}/{etag}/{path}" for path in versions.pop(etag)])

    def _remove_unused_shards(self, name: str, shards: Files, versions: Files) -> None:
        """A new version takes shards only from the current one, so one that the current version lacks never returns."""
        pointer = self._cache.read_pointer(name).pointer
        used = {shard for etag, files in versions.items() if MANIFEST in files for shard in self._shards_of(name, etag)}
        due = [
            shard
            for shard in shards.keys() - used
            if self._has_waited(name, shard, version_of(shard) <= pointer.version)
        ]
        if not due or not (latest := self._latest(name)).is_readable:
            return
        current = self._shards_of(name, latest.etag) if latest.state == "present" else frozenset()
        unused = {shard_folder(shard): shards.pop(shard) for shard in due if shard not in current}
        self._bucket.delete([f"{VERSIONS}/{name}/{folder}/{path}" for folder in unused for path in unused[folder]])

    def _has_waited(self, name: str, folder: str, superseded: bool) -> bool:
        wait = self._grace_seconds if superseded else max(self._grace_seconds, _ABANDONED_SECONDS)
        due = self._removal_times.get(key := (name, folder, superseded), (now := time.monotonic()) + wait)
        if now < due:
            self._still_waiting[key] = due
        return now >= due

    def _shards_of(self, name: str, etag: str) -> frozenset[str]:
        if etag not in self._shards_by_version:
            content, _ = self._bucket.read(f"{VERSIONS}/{name}/{etag}/{MANIFEST}")
            self._shards_by_version[etag] = frozenset(shard.id for shard in Manifest.decode(content or b"").shards)
        return self._shards_by_version[etag]


def may_count_as_abandoned(started: float) -> bool:
    """Whether an upload that began at this wall-clock time must not become current any more."""
    return time.time() - started > _ABANDONED_SECONDS / 2


def _is_unreferenced(pointer: Pointer, etag: str) -> bool:
    return pointer.is_readable and etag != pointer.etag and etag not in pointer.orphans


def _is_later(etag: str, other: str) -> bool:
    """The winner of a race counts as later than the loser, which has the same number."""
    return bool(etag) and etag != other and version_of(etag) >= version_of(other)
