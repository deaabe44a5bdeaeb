"""Spread kernel calls over the cores. Kernels are serial and release the GIL."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from typing import TypeVar

from engine.runtime import cgroups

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


def in_parallel(work: Callable[..., Result], tasks: Iterable[tuple[object, ...]]) -> list[Result]:
    """Return work(*task) for each task, in order.

    Each call has daemon threads of its own. A shared pool would queue short batches behind a long build, and
    Python waits for any pool's threads at exit, even those of a build that nobody asked for.
    """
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

    helpers = [threading.Thread(target=take_tasks, daemon=True) for _ in range(min(usable_cores(), len(waiting)) - 1)]
    for helper in helpers:
        helper.start()
    take_tasks()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[min(errors)]
    return [results[position] for position in range(len(results))]
