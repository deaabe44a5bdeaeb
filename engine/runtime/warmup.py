"""Compile kernels ahead of the first query, by running each method once on a few points."""

import gc
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from nearfar.engine.errors import QueryError
from nearfar.engine.kernels.jit import has_compiled
from nearfar.engine.point_set import PointSet
from nearfar.engine.query.methods import METHODS
from nearfar.engine.regions.circles import circle_table
from nearfar.engine.results import Box
from nearfar.engine.runtime.threads import in_background, usable_cores
from nearfar.engine.shards.warmup import load_kernels

_POLL_SECONDS = 0.05
_SCRIPT = f"import sys; sys.path[0] = sys.argv[1]; from {__name__} import run_reversed; run_reversed(sys.argv[2:])"


def warm_up(methods: Iterable[str] = ("tree",), progress: Callable[[int, int], None] | None = None) -> None:
    """Compile the kernels of `methods` (or `all`), or load them from the cache. `progress` gets (done, total)."""
    names = list(methods)
    names = list(METHODS[1:]) if "all" in names else names
    steps, finished = _steps(names), threading.Event()
    second = in_background("warm-up", partial(_compile_in_second_process, names, finished))
    try:
        for done, step in enumerate(steps, 1):
            _run(step)
            if progress:
                progress(done, len(steps))
    finally:
        finished.set()
        second.result()


def run_reversed(methods: list[str]) -> None:
    gc.set_threshold(50_000)  # With the default, collecting the compiler's garbage takes a tenth of the time.
    for step in reversed(_steps(methods)):
        _run(step)


def _compile_in_second_process(methods: list[str], finished: threading.Event) -> None:
    """numba compiles on one core, so a second process fills the shared cache from the far end of the list."""
    while not (has_compiled() and usable_cores() > 1):
        if finished.wait(_POLL_SECONDS):
            return
    command = [sys.executable, "-c", _SCRIPT, str(Path(__file__).parents[3]), *methods]
    with suppress(OSError), subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        finished.wait()
        process.kill()


def _run(step: Callable[[], object]) -> None:
    with suppress(QueryError):
        step()


def _steps(methods: list[str]) -> list[Callable[[], object]]:
    """Queries that between them reach all of the methods' kernels. A method refuses those that it does not serve."""
    points = np.random.default_rng(0).random((70, 2))
    plane, line, globe = PointSet(points), PointSet(points[:, :1]), PointSet(points, "haversine")
    steps: list[Callable[[], object]] = [
        partial(plane.subset, points[:, 0] < 0.5),
        plane.prepare,
        partial(circle_table, [(points[0], 1)], 2, "l2"),
    ]
    for method in methods:
        steps += [
            partial(plane.closest_pair, method=method),
            partial(plane.reverse_nn, points[0], method=method),
            partial(globe.reverse_nn, points[0], method=method),
            partial(plane.ann_max, points, method=method, member_distances=True),
            partial(plane.ann_max, points[:2], method=method, metric="l1"),
            partial(line.ann, points[:2, :1], method=method),
            partial(plane.ann, points[:2], method=method, metric="l1"),
        ]
    if set(methods) >= set(METHODS[1:]):
        tracks = PointSet([[x, y] for x in range(2500) for y in (0, 0.1)])
        # These take a pass over the data or serve shards, so a server's first start need not wait for them.
        steps += [
            partial(plane.best_sites, plane, weights=points[:, 0], rivals=plane, within=Box([0, 0], [1, 1])),
            partial(plane.join, k=1, min_distance=0.1),
            partial(plane.reverse_voronoi, Box([0, 0], [0.1, 0.1])),
            partial(plane.group_knn, points, quorum=36),
            load_kernels,
            partial(tracks.closest_pair, 2, within=Box([0, 0], [len(tracks), 0])),
            partial(tracks.reverse_nn, [0, 0], rivals=[[-1, 0]], limit=1),
        ]
    return steps
