"""A worker process. The interpreter is tuned first, and the service is imported after that."""

import ctypes
import gc
import multiprocessing
import os
import platform
import signal
import sys
from typing import TYPE_CHECKING

from nearfar.app.optional_imports import allow_import, block_optional_imports

if TYPE_CHECKING:
    from fastapi import FastAPI

_M_ARENA_MAX = -8  # From glibc's malloc.h.


def tune_interpreter() -> None:
    block_optional_imports()
    allow_import("pandas")  # pyarrow imports it only after the start, and needs it for nanoseconds in nested columns.
    # Batches and JSON uploads make many small objects, which the collector would otherwise visit again and again.
    gc.set_threshold(50_000, 2, 2)
    # A short query releases the GIL several times, and may wait this long each time to get it back.
    sys.setswitchinterval(0.0005)
    # glibc makes eight malloc arenas a core, and each keeps the memory of the largest index build that used it.
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, os.cpu_count() or 1)


def create_worker() -> "FastAPI":
    """The app, as `nearfar serve` has uvicorn start it."""
    tune_interpreter()
    gc.disable()  # Loading makes next to no garbage. The service enables it again after the kernels.
    import pyarrow as pa
    from uvicorn.config import STARTUP_FAILURE

    from nearfar.app.errors import ServiceError
    from nearfar.app.logs import configure_logs, log
    from nearfar.app.server.main import create_app
    from nearfar.app.settings import Settings
    from nearfar.engine.runtime.threads import usable_cores

    _stop_with_supervisor()
    pa.set_cpu_count(usable_cores())  # Arrow would ignore a container's quota.
    settings = Settings()
    configure_logs(settings)
    try:
        app = create_app(settings)
        app.state.service.on_terminal = sys.stderr.isatty() and settings.log_format != "json"
    except (ServiceError, OSError) as error:
        log.error("could not open the datasets: check --data-dir and --store", reason=str(error))
        sys.exit(STARTUP_FAILURE)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    log.info("starting", url=f"http://{host}:{settings.port}{settings.root_path}", data_dir=str(settings.data_dir))
    return app


def _stop_with_supervisor() -> None:
    """A killed supervisor cannot stop its workers, which would keep the port. So each stops itself when it exits."""
    from nearfar.engine.runtime.threads import in_background

    supervisor = multiprocessing.parent_process()
    if supervisor is None:
        return

    def stop_afterwards() -> None:
        supervisor.join()
        os.kill(os.getpid(), signal.SIGTERM)

    in_background("supervisor-watch", stop_afterwards)
