"""The backend for an object store: the bucket is authoritative, and the local folder is a cache of it.

While requests come, a poll copies changed pointers into the folder, so queries run just as they do without
a bucket. A write uploads its version and then replaces the pointer on condition that nobody else has.
"""

import math
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from nearfar.app.dataset_names import NAME
from nearfar.app.errors import UnavailableError
from nearfar.app.logs import log
from nearfar.app.store.backend import Backend, IndexSizes
from nearfar.app.store.bucket import Bucket
from nearfar.app.store.bucket_clean_up import BucketCleanUp, may_count_as_abandoned
from nearfar.app.store.cache_limit import CacheLimit
from nearfar.app.store.conditional_writes import ConditionalWrites
from nearfar.app.store.files import MANIFEST, DamagedError, checksum
from nearfar.app.store.folder import POINTERS, VERSIONS
from nearfar.app.store.index_files import index_sizes
from nearfar.app.store.periodic_task import PeriodicTask
from nearfar.app.store.pointer import ETAG, Pointer
from nearfar.app.store.poller import Poller
from nearfar.app.store.transfers import MAX_TRANSFERS, Transfers
from nearfar.app.store.version import SHARDS, Manifest, Version, is_complete, remove_version, writer_of
from nearfar.engine.runtime.threads import in_parallel

_SWAP_ATTEMPTS = 3
_CLEAN_UP_SECONDS = 60.0
_DOWNLOAD_RETRY_SECONDS = 10.0


class Replica(Backend):
    def __init__(self, data_dir: Path, url: str, sync_seconds: float, grace_seconds: float, cache_bytes: int) -> None:
        self._bucket = Bucket(url)
        self._conditional = ConditionalWrites(self._bucket)
        # A folder for each bucket, so that a cache never evicts local datasets or serves another bucket's.
        super().__init__(data_dir / "cache" / checksum(self._bucket.address.encode()))
        self._transfers = Transfers(self._bucket, self.folder)
        self._cache_limit = CacheLimit(self.folder, cache_bytes)
        # What the poll last saw of each pointer, so that it reads only those that changed.
        self._revisions: dict[str, str | None] = {}
        self._indexes_to_upload: set[Path] = set()
        self._bad_downloads: dict[str, tuple[str, float]] = {}
        self._listed_indexes: dict[str, dict[str, IndexSizes]] = {}  # by dataset and shard
        self._old_versions = BucketCleanUp(self._bucket, self.folder, self._refresh, grace_seconds)
        self._cleaned_at = -math.inf
        try:
            self._poll()
        except UnavailableError as error:
            # With something cached, an outage must not keep a restarted replica from serving it.
            if not self.folder.names():
                self.folder.close()
                raise UnavailableError(
                    f"The store {url} cannot be used. Check that the bucket exists, and the AWS_* variables. "
                    f"{self._bucket.last_failure}"
                ) from error
        else:
            try:
                self.check_writes()
            except UnavailableError as error:
                log.warning("writes are refused", reason=str(error))
        clean_up_seconds = max(sync_seconds, min(_CLEAN_UP_SECONDS, grace_seconds / 2))
        self._poller = Poller(self._poll, sync_seconds)
        self._upload_task = PeriodicTask("share-indexes", self._upload_new_indexes, clean_up_seconds)
        self._clean_up_task = PeriodicTask("tidy-bucket", self._clean_up, clean_up_seconds)

    def close(self) -> None:
        for task in (self._poller, self._upload_task, self._clean_up_task):
            task.stop()
        super().close()

    def is_fresh(self) -> bool:
        return self._poller.keep_active()

    def catch_up(self) -> None:
        self._poller.catch_up()

    def check_writes(self) -> None:
        self._conditional.verify()

    def stored_etags(self, name: str) -> list[str]:
        paths = (key.partition("/") for key in self._bucket.list(f"{VERSIONS}/{name}"))
        return [etag for etag, _, file in paths if file == MANIFEST and ETAG.fullmatch(etag)]

    def latest(self, name: str) -> Pointer:
        self._bucket.fail_if_down()
        return self._refresh(name)

    def commit(self, name: str, old: Pointer, new: Pointer, started: float) -> bool:
        try:
            return self._commit(name, old, new, started)
        finally:
            self._poller.keep_active()  # Whatever the outcome, there is something to clean up.

    def load(self, name: str, subfolder: str) -> Version:
        self.mark_used(name, subfolder)
        with suppress(DamagedError):  # A cached shard does not wait for the download of another.
            return super().load(name, subfolder)
        with self.folder.lock(f"{name}.download"):
            with suppress(DamagedError):
                return super().load(name, subfolder)
            # Otherwise every query on a damaged version would download it anew.
            reason, retry_at = self._bad_downloads.get(subfolder, ("", 0.0))
            if time.monotonic() < retry_at:
                raise DamagedError(reason)
            self._bucket.fail_if_down()
            files = self._transfers.stored_files(path := self.folder.path(name, subfolder))
            self._cache_limit.make_room(sum(files.values()))
            try:
                return self._transfers.download_version(path, files)
            except DamagedError as error:
                self._bad_downloads[subfolder] = str(error), time.monotonic() + _DOWNLOAD_RETRY_SECONDS
                raise

    def inspect(self, name: str, etag: str) -> tuple[Manifest, Mapping[str, int]]:
        with suppress(DamagedError):
            return super().inspect(name, etag)
        self._bucket.fail_if_down()
        version = self.folder.version(name, etag)
        content, _ = self._bucket.read(self._transfers.key(version / MANIFEST))
        return Manifest.decode(content or b""), self._transfers.stored_files(version)

    def shard_indexes(self, name: str, shard_ids: Sequence[str]) -> dict[str, IndexSizes]:
        """A shard that is not cached is looked up in the bucket, if that answers, at most once between clean-ups."""
        cached, listed = super().shard_indexes(name, shard_ids), self._listed_indexes.setdefault(name, {})
        if unknown := [shard_id for shard_id, sizes in cached.items() if not sizes and shard_id not in listed]:
            with suppress(UnavailableError):
                self._bucket.fail_if_down()
                stored = self._transfers.stored_shards(name, unknown)
                listed |= {shard_id: index_sizes(files) for shard_id, files in stored.items()}
        return {shard_id: sizes or listed.get(shard_id, {}) for shard_id, sizes in cached.items()}

    def share_shard(self, shard: Path) -> None:
        self._transfers.upload(shard)

    def evict_shard(self, shard: Path) -> None:
        remove_version(shard)

    def discard_shards(self, name: str, etag: str) -> None:
        with suppress(UnavailableError):  # The bucket's clean-up then removes them, later.
            folder = f"{VERSIONS}/{name}/{SHARDS}"
            self._bucket.delete([f"{folder}/{path}" for path in self._bucket.list(folder) if writer_of(path) == etag])

    def share_index(self, index: Path) -> None:
        self._indexes_to_upload.add(index)
        self._upload_task.wake()

    def mark_used(self, name: str, subfolder: str) -> None:
        with suppress(OSError):
            os.utime(self.folder.path(name, subfolder))

    # Pointers

    def _poll(self) -> None:
        """One listing tells which pointers have changed."""
        known = self.folder.names()
        listed = {key.removesuffix(".json"): item.revision for key, item in self._bucket.list(POINTERS).items()}
        changed = [
            name
            for name in {*known, *filter(NAME.fullmatch, listed)}
            if name not in listed or listed[name] != self._revisions.get(name)
        ]
        in_parallel(self._poll_pointer, [(name,) for name in changed], MAX_TRANSFERS)

    def _poll_pointer(self, name: str) -> None:
        self._revisions[name] = self._refresh(name).revision

    def _refresh(self, name: str) -> Pointer:
        before = self.folder.pointer_content(name)
        content, revision = self._bucket.read(_pointer_key(name))
        if content != before:
            self._cache_pointer(name, before, content)
        pointer = Pointer.parse(content)
        if pointer.state == "damaged":
            pointer = Pointer.damaged(self.stored_etags(name))
        return pointer.model_copy(update={"revision": revision})

    def _cache_pointer(self, name: str, before: bytes | None, content: bytes | None) -> None:
        """Cache a pointer, unless a later one arrived while this one was on its way."""
        with self.folder.lock(f"{name}.pointer"):
            cached = self.folder.read_pointer(name)
            if cached.content == before or Pointer.parse(content).version > cached.pointer.version:
                self.folder.write_pointer(name, content)
                self._revisions.pop(name, None)

    def _commit(self, name: str, old: Pointer, new: Pointer, started: float) -> bool:
        if new.state == "present":
            self._transfers.upload(self.folder.version(name, new.etag))
        if may_count_as_abandoned(started):
            self._withdraw(name, new.etag)
            raise UnavailableError(
                f"The write to {name!r} took so long that other replicas may have removed its files as abandoned, "
                "so it was not applied. Try again."
            )
        before = self.folder.pointer_content(name)
        if not self._swap_pointer(name, old, new):
            self._withdraw(name, new.etag)
            return False
        try:
            self._cache_pointer(name, before, new.encode())
            self._cache_limit.enforce()
        except OSError as error:
            log.warning("write stored but not cached", dataset=name, error=str(error))
        return True

    def _withdraw(self, name: str, etag: str) -> None:
        """Remove an upload that cannot become current, with its new shards.

        The clean-up would keep it if the winner of the race, in creating the name, took it for an orphan.
        """
        version, transfers = self.folder.version(name, etag), self._transfers
        with suppress(UnavailableError, DamagedError):
            self._bucket.delete([transfers.key(version / path) for path in transfers.stored_files(version)])
            own = [one.id for one in Manifest.read(version / MANIFEST).shards if writer_of(one.id) == etag]
            shards, stored = transfers.key(self.folder.path(name, SHARDS)), transfers.stored_shards(name, own)
            self._bucket.delete([f"{shards}/{shard_id}/{path}" for shard_id in own for path in stored[shard_id]])

    def _swap_pointer(self, name: str, old: Pointer, new: Pointer) -> bool:
        """Replace the pointer, and find out for certain whether that happened.

        Repeating the request is safe: all copies carry the same condition, so at most one can be applied.
        """
        key = _pointer_key(name)
        for attempt in range(_SWAP_ATTEMPTS):
            time.sleep(0.1 * attempt)
            with suppress(UnavailableError):
                if self._conditional.replace(key, new.encode(), old.revision):
                    return True
            with suppress(UnavailableError):
                content, _ = self._bucket.read(key)
                if winner := Pointer.parse(content).etag_at(old.version + 1):
                    return winner == new.etag_at(old.version + 1)
        raise UnavailableError(
            f"The object store did not confirm the write, so it may or may not have been applied. Read "
            f"{name!r} to see, or send the write again with If-Match, which cannot apply it twice."
        )

    # Background tasks

    def _upload_new_indexes(self) -> None:
        for index in self._indexes_to_upload.copy():
            with suppress(FileNotFoundError):
                self._transfers.upload(index)
            self._indexes_to_upload.discard(index)

    def _clean_up(self) -> None:
        """An idle replica goes to the bucket only when a removal is due."""
        began = time.monotonic()
        if self._poller.last_active_at < self._cleaned_at and not self._old_versions.is_due():
            return
        for (name, subfolder), files in self._old_versions.run().items():
            if is_complete(path := self.folder.path(name, subfolder)):
                self._transfers.download_indexes(path, files, path)
        self._listed_indexes = {}
        self._cache_limit.enforce()
        self._cleaned_at = began


def _pointer_key(name: str) -> str:
    return f"{POINTERS}/{name}.json"
