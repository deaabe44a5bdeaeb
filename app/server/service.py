"""One worker's state (catalog, routers, thread pools, metrics) and its startup."""

import asyncio
import gc
import os
import signal
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import BaseFileLock, FileLock, Timeout

from nearfar.app.cluster.connection import connect
from nearfar.app.datasets.demo import demo_table
from nearfar.app.datasets.edit_queue import EditQueue
from nearfar.app.errors import ServiceError, UnavailableError
from nearfar.app.ingest import UploadLimits
from nearfar.app.logs import log
from nearfar.app.server.metrics import Metrics
from nearfar.app.server.terminal import QUIET_START_SECONDS, progress_bar, welcome
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.app.settings import Settings
from nearfar.app.store import Catalog
from nearfar.app.travel.router import Router
from nearfar.engine import MemoryBudget, warm_up
from nearfar.engine.runtime.threads import in_background

if TYPE_CHECKING:
    from nearfar.app.cluster.host import RayHost

_DEMO_NAME = "airports"
_MEMORY_SAMPLE_SECONDS = 5


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.upload_limits = UploadLimits(settings.max_upload_bytes, settings.max_points, settings.max_number)
        self.memory = MemoryBudget(settings.memory_bytes or MemoryBudget().limit // settings.workers)
        self.memory.on_build = self._record_build
        self.metrics = Metrics(self.memory)
        cluster = _ray_host(settings)
        self.catalog = Catalog(settings.data_dir, memory=self.memory, cluster=cluster, **settings.storage)
        if cluster:
            cluster.start()
        self.routers = {mode: Router(mode, settings) for mode in settings.routers}
        # Searches get more threads than cores, so that one of a millisecond need not queue behind long ones.
        self.searches = ThreadPool("searches", 32, settings)
        self.batches = ThreadPool("batches", 4, settings)
        # Queries and batches with `travel` wait for a router, and a slow one must not hold up the others.
        self.travel = ThreadPool("travel queries", 16, settings)
        self.reads = ThreadPool("reads", 4, settings)
        self.writes = ThreadPool("writes", 4, settings)
        self.edits = EditQueue(self.catalog, self.writes)
        # Short calls that block on the disk or the bucket: listing datasets, and moving one block of a file.
        self.io = ThreadPool("io", 32, settings)
        # One thread for /readyz and one for /metrics, so that neither waits for other work.
        self.monitoring = ThreadPool("monitoring", 2, settings)
        self.ready = asyncio.Event()
        self.on_terminal = False  # Whether a person is watching the start.
        self.fraction_ready = 0.0
        self._progress = "preparing kernels"

    def not_ready_error(self) -> UnavailableError:
        return UnavailableError(f"The server is starting: {self._progress}. Try again shortly.")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # A daemon thread, so that stopping the server never waits for the compiler.
        in_background("start", partial(self._start, asyncio.get_running_loop()))
        tasks = [asyncio.create_task(self._sample_memory())]
        if self.on_terminal:
            tasks.append(asyncio.create_task(self._show_start()))
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            for pool in (self.searches, self.batches, self.travel, self.reads, self.writes, self.io, self.monitoring):
                pool.close()
            for router in self.routers.values():
                router.close()
            self.catalog.close()
            log.info("stopped", pid=os.getpid())

    def _start(self, loop: asyncio.AbstractEventLoop) -> None:
        began = time.monotonic()
        lock = FileLock(self.settings.data_dir / "locks" / "start.lock")
        try:
            with _first_worker_alone(lock):
                self._load_kernels()
            if self.settings.demo:
                with lock:
                    self._load_demo()
        except Exception:
            log.exception("could not start")
            os.kill(os.getpid(), signal.SIGTERM)
            return
        with suppress(RuntimeError):  # The server may have been stopped meanwhile.
            loop.call_soon_threadsafe(self._become_ready, time.monotonic() - began)

    def _become_ready(self, seconds: float) -> None:
        self.ready.set()
        log.info("ready", seconds=round(seconds, 1), pid=os.getpid())

    async def _show_start(self) -> None:
        """Of several workers, the first to leave a mark in their shared folder does."""
        if self.settings.workers > 1:
            try:
                Path(os.environ["PROMETHEUS_MULTIPROC_DIR"], "start-shown").touch(exist_ok=False)
            except FileExistsError:
                return
        await progress_bar(self)
        print(welcome(self.settings), file=sys.stderr, flush=True)

    def _load_kernels(self) -> None:
        began = time.monotonic()

        def show_progress(done: int, total: int) -> None:
            self._progress = f"preparing kernels, {done} of {total}"
            self.fraction_ready = done / total
            if time.monotonic() - began > QUIET_START_SECONDS:
                gc.enable()  # Compiling, unlike loading, makes much garbage.
                if not self.on_terminal:
                    log.info("preparing kernels, which only the first start has to compile", done=done, total=total)

        warm_up(progress=show_progress)
        gc.freeze()  # The compiler leaves so many objects that a full collection would stall queries.
        gc.enable()

    def _load_demo(self) -> None:
        self._progress = "loading the demo"
        try:
            if _DEMO_NAME not in self.catalog.names():
                self.catalog.put(_DEMO_NAME, demo_table())
        except ServiceError as error:
            log.error("could not load the demo", reason=str(error))

    async def _sample_memory(self) -> None:
        """Keep this worker's gauges fresh, since a scrape may reach another worker."""
        while True:
            self.metrics.measure_memory()
            await asyncio.sleep(_MEMORY_SAMPLE_SECONDS)

    def _record_build(self, method: str, metric: str, seconds: float, succeeded: bool) -> None:
        outcome = "ready" if succeeded else "failed"
        self.metrics.builds(method, metric, outcome).observe(seconds)
        log.info("index build", method=method, metric=metric, outcome=outcome, seconds=round(seconds, 3))


def _ray_host(settings: Settings) -> "RayHost | None":
    if settings.ray_address is None:
        return None
    connect(settings.ray_address)
    from nearfar.app.cluster.host import RayHost  # It needs the ray extra.

    return RayHost(settings)


@contextmanager
def _first_worker_alone(lock: BaseFileLock) -> Iterator[None]:
    """The first worker compiles the kernels alone. The others wait for it, then load its cache in parallel."""
    try:
        lock.acquire(blocking=False)
    except Timeout:
        lock.acquire()
        lock.release()
    try:
        yield
    finally:
        lock.release()  # Does nothing if it is not held.
