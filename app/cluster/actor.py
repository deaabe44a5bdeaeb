"""The process on a node that opens shards and runs calls on them. All that it holds can be read from the store again.

The server says which store that is. The node's own variables give the credentials, the cache folder and the memory.
"""

import gc
import math
import threading
import traceback
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from time import monotonic, perf_counter, time
from typing import Any, NamedTuple

import pyarrow as pa
import ray

import nearfar
from nearfar.app.cluster.messages import Failure, Request, RoundTooLargeError, array_bytes, dumps, loads
from nearfar.app.errors import UnavailableError
from nearfar.app.logs import configure_logs, log
from nearfar.app.server.worker import tune_interpreter
from nearfar.app.settings import Settings
from nearfar.app.store.backend import Backend, open_backend
from nearfar.app.store.files import DamagedError, checksum, reporting_disk_errors
from nearfar.app.store.folder import POINTERS
from nearfar.app.store.hosts import HostCall, LocalHost
from nearfar.app.store.periodic_task import PeriodicTask
from nearfar.app.store.pointer import version_of
from nearfar.app.store.version import remove_version, writer_of
from nearfar.engine import Budget, MemoryBudget, warm_up
from nearfar.engine.runtime.threads import in_parallel, usable_cores

# Calls run at once up to this number, so that a short one need not queue behind long ones.
THREADS = 64
# Pings and cancellations have threads of their own.
CONTROL = "control"

_TIDY_SECONDS = 2.0
_IDLE_BUCKET_SECONDS = 60.0
# The shard of an edit that another replica has beaten may still be on its way to the bucket for this long.
_UPLOAD_SECONDS = 600.0
_RETIRE_SECONDS = 600.0
# Calls that are shorter than this would only contend for the GIL on several threads.
_SHORT_CALL_SECONDS = 0.001


class Store(NamedTuple):
    """A bucket's `url`, or else a `folder` that every node has at that path."""

    url: str | None
    folder: Path | None


@cache
def code_checksum() -> str:
    """Calls name their functions and pickle their arguments, so both ends must run the very same source."""
    package = Path(nearfar.__file__).parent
    return checksum(*(path.read_bytes() for top in ("app", "engine") for path in sorted((package / top).rglob("*.py"))))


class ShardActor:
    def __init__(self, store: Store, server_code: str, actors_on_node: int) -> None:
        if code_checksum() != server_code:
            raise RuntimeError("This node has another release of nearfar than the server. Install the same on both.")
        if store.folder and not (store.folder / POINTERS).is_dir():
            raise RuntimeError(f"This node has no data folder at {store.folder}. Mount it there, or use --store.")
        tune_interpreter()
        pa.set_cpu_count(usable_cores())
        configure_logs(settings := Settings(host="127.0.0.1"))  # It listens nowhere, and so needs no key.
        # With an endless grace period, it leaves the bucket's clean-up to the servers.
        self._backend = open_backend(
            store.folder or settings.data_dir, store.url, settings.sync_seconds, math.inf, settings.store_cache_bytes
        )
        self._is_cache = store.url is not None
        memory = MemoryBudget((settings.memory_bytes or MemoryBudget().limit) // actors_on_node)
        self._host = LocalHost(self._backend, memory)
        self._budgets: dict[bytes, Budget] = {}
        self._cancelled: dict[bytes, float] = {}
        self._pinged_at = self._called_at = monotonic()
        self._bucket_read_at = -math.inf
        self._handle = ray.get_runtime_context().current_actor
        warm_up()
        gc.freeze()  # The compiler leaves so many objects that a full collection would stall queries.
        if self._is_cache:
            self._backend.folder.clean_up()
        self._pinged_at = monotonic()
        PeriodicTask("tidy", self._tidy, _TIDY_SECONDS)

    @ray.method(concurrency_group=CONTROL)
    def ping(self) -> None:
        self._pinged_at = monotonic()

    @ray.method(concurrency_group=CONTROL)
    def cancel(self, request_id: bytes) -> None:
        """It may arrive before its request starts, or after it has ended."""
        self._budgets.setdefault(request_id, Budget()).cancel()
        self._cancelled[request_id] = monotonic()

    def run(self, request_id: bytes, request: bytes) -> bytes:
        """A pickled `Request` gives its pickled results, or a `Failure`."""
        budget = self._budgets.setdefault(request_id, Budget())
        try:
            return dumps(self._reply(loads(request), budget))
        finally:
            self._budgets.pop(request_id, None)
            self._called_at = monotonic()

    def _reply(self, request: Request, budget: Budget) -> list[Any] | Failure:
        calls, failures, results = request.calls, list[Failure](), list[Any]()
        size, seen, lock = 0, set[int](), threading.Lock()

        def run(position: int) -> Any:
            nonlocal size
            if failures:
                return None
            try:
                result = self._call(calls[position], budget)
                if request.most_bytes < math.inf:
                    with lock:
                        if (size := size + array_bytes(result, seen)) > request.most_bytes:
                            raise RoundTooLargeError
            except Exception as error:
                error.add_note("On the actor:\n" + "".join(traceback.format_tb(error.__traceback__)))
                failures.append(Failure(position, error.with_traceback(None)))
                return None
            return result

        for position in range(len(calls)):
            began = perf_counter()
            results.append(run(position))
            if perf_counter() - began > _SHORT_CALL_SECONDS:
                results += in_parallel(run, [(later,) for later in range(position + 1, len(calls))])
                break
        return min(failures) if failures else results

    def _call(self, call: HostCall, budget: Budget) -> Any:
        try:
            return self._host.run([call], budget)[0]
        except DamagedError:
            name, shard_id = call[0].name, call[0].id
            with reporting_disk_errors():
                if self._backend.latest(name).version >= version_of(shard_id):
                    raise
            raise UnavailableError(
                f"A node of the Ray cluster does not see the dataset {name!r}. "
                "Every node needs the server's data folder, or the AWS_* variables for its bucket."
            ) from None

    def _tidy(self) -> None:
        if (now := monotonic()) > self._pinged_at + _RETIRE_SECONDS:
            log.info("retiring, since no server uses this actor any more")
            ray.kill(self._handle)
        for request_id, cancelled_at in self._cancelled.copy().items():
            if now > cancelled_at + _RETIRE_SECONDS:
                del self._cancelled[request_id]
                self._budgets.pop(request_id, None)
        try:
            is_busy = self._called_at + _TIDY_SECONDS > self._bucket_read_at
            if self._is_cache and (is_busy or now > self._bucket_read_at + _IDLE_BUCKET_SECONDS):
                self._bucket_read_at = now
                for name in self._backend.folder.names_with_versions():
                    self._remove_replaced_shards(name)
        finally:
            self._host.close_removed()

    def _remove_replaced_shards(self, name: str) -> None:
        """From the cache. A replica that still reads an older version has them fetched again."""
        backend = self._backend
        if not (cached := backend.folder.shards(name)) or not (pointer := backend.latest(name)).is_readable:
            return
        used = _shard_ids(backend, name, pointer.etag) if pointer.state == "present" else frozenset()
        for shard in cached:
            if shard.name in used or (version := version_of(shard.name)) > pointer.version:
                continue
            lost_race = pointer.etag_at(version) not in (None, writer_of(shard.name))
            with suppress(FileNotFoundError):
                if not lost_race or time() > shard.stat().st_mtime + _UPLOAD_SECONDS:
                    remove_version(shard)


@lru_cache(256)
def _shard_ids(backend: Backend, name: str, etag: str) -> frozenset[str]:
    return frozenset(shard.id for shard in backend.inspect(name, etag)[0].shards)
