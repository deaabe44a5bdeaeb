"""Where threads are started, apart from the server's pools for requests. Kernels are serial and release the GIL.

The threads are daemons, and each call has its own. A shared pool would queue short work behind a long build, and Python
waits at exit for a pool's threads, even for a build that nobody asked for.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import cache
from itertools import pairwise
from typing import TypeVar

from nearfar.engine.runtime import cgroups

Result = TypeVar("Result")


@cache
def usable_cores() -> int:
    """The cores that this process may run on, or its container's CPU quota, rounded up, if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cgroups.cpu_quota()))


def spans(count: int, least: int) -> list[tuple[int, int]]:
    """Cut range(count) into a few spans for each core, none much shorter than `least`."""
    pieces = max(1, min(4 * usable_cores(), count // least))
    return list(pairwise(count * piece // pieces for piece in range(pieces + 1)))


def in_background(name: str, work: Callable[[], Result]) -> Future[Result]:
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return outcome


def in_parallel(work: Callable[..., Result], tasks: Iterable[tuple[object, ...]], threads: int = 0) -> list[Result]:
    """Return work(*task) for each task, in order. By default there is a thread for each core, the caller's included."""
    waiting = deque(enumerate(tasks))
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def take_tasks() -> None:
        while not errors:
            try:
                position, task = waiting.popleft()
            except IndexError:
                return
            try:
                results[position] = work(*task)
            except BaseException as error:
                errors[position] = error

    others = [in_background("parallel", take_tasks) for _ in range(min(threads or usable_cores(), len(waiting)) - 1)]
    take_tasks()
    wait(others)
    if errors:
        raise errors[min(errors)]
    return [results[position] for position in range(len(results))]
