import os
import platform
import subprocess
import sys

import pytest

from tests.servers import ROOT, environment

MANY_THREADS_ALLOCATE = """
import ctypes, os, threading
from nearfar.app.server.worker import tune_interpreter

tune_interpreter()
libc, together = ctypes.CDLL(None), threading.Barrier(2 * os.cpu_count() + 1)
for _ in range(2 * os.cpu_count()):
    threading.Thread(target=lambda: (libc.malloc(10_000), together.wait())).start()
together.wait()
libc.malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc" or "MALLOC_ARENA_MAX" in os.environ, reason="glibc's default")
def test_threads_share_one_heap_for_each_core():
    run = subprocess.run([sys.executable, "-c", MANY_THREADS_ALLOCATE], cwd=ROOT, capture_output=True, text=True)

    assert 1 <= run.stderr.count("Arena ") <= os.cpu_count(), run.stderr


def test_a_worker_starts_without_the_packages_that_its_libraries_would_pull_in(tmp_path):
    start = (
        "import sys; from nearfar.app.server import worker; worker.create_worker().state.service.catalog.close();"
        "import nearfar; nearfar.warm_up(); print(*(name for name, module in sys.modules.items() if module))"
    )
    variables = environment(NEARFAR_DATA_DIR=tmp_path, NEARFAR_ROUTERS="car=http://127.0.0.1:1")
    loaded = subprocess.check_output([sys.executable, "-c", start], cwd=ROOT, env=variables, text=True).split()

    assert {"numba", "structlog"} <= set(loaded)
    assert not {"cffi", "rich", "scipy", "yaml"} & set(loaded)
    assert "httpx" not in loaded  # A router imports it for its first request.
