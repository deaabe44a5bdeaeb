"""Compile kernels ahead of the first query, by running each method once on a few points."""

import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from nearfar.engine.errors import QueryError
from nearfar.engine.point_set import PointSet
from nearfar.engine.query.methods import METHODS
from nearfar.engine.runtime.threads import usable_cores

# Loading from the cache is done well within this. Anything longer is compiling, and worth a second process.
_HELP_AFTER_SECONDS = 1.5
_HELP = f"import sys; sys.path[0] = sys.argv[1]; from {__name__} import help_with; help_with(sys.argv[2:])"


def warm_up(methods: Iterable[str] = ("tree",), progress: Callable[[int, int], None] | None = None) -> None:
    """Compile the kernels of `methods` (or `all`), or load them from the cache. `progress` gets (done, total)."""
    names = list(methods)
    names = list(METHODS[1:]) if "all" in names else names
    steps = _steps(names)
    with _helped(names):
        for done, step in enumerate(steps, 1):
            _take(step)
            if progress:
                progress(done, len(steps))


def help_with(methods: list[str]) -> None:
    for step in reversed(_steps(methods)):
        _take(step)


@contextmanager
def _helped(methods: list[str]) -> Iterator[None]:
    """numba compiles on one core, so a second process fills the shared cache from the far end of the list."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        command = [sys.executable, "-c", _HELP, str(Path(__file__).parents[3]), *methods]
        with suppress(OSError):
            helpers.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    timer = threading.Timer(_HELP_AFTER_SECONDS, start if usable_cores() > 1 else lambda: None)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        for helper in helpers:
            helper.kill()
            helper.wait()


def _take(step: Callable[[], object]) -> None:
    with suppress(QueryError):
        step()


def _steps(methods: list[str]) -> list[Callable[[], object]]:
    """Queries that between them reach all of the methods' kernels. A method refuses those that it does not serve."""
    points = np.random.default_rng(0).random((70, 2))
    plane, line, globe = PointSet(points), PointSet(points[:, :1]), PointSet(points, "haversine")
    steps: list[Callable[[], object]] = [partial(plane.subset, points[:, 0] < 0.5), plane.prepare]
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
    return steps
