"""Spread kernel calls over the cores. Kernels are serial and release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(count: int, least: int) -> list[tuple[int, int]]:
    """Cut range(count) into a few spans for each core, none much shorter than `least`."""
    pieces = max(1, min(4 * CORES, count // least))
    return list(pairwise(count * piece // pieces for piece in range(pieces + 1)))


def in_parallel(work: Callable[..., Result], tasks: Iterable[tuple[object, ...]]) -> list[Result]:
    """Return work(*task) for each task, in order."""
    tasks = list(tasks)
    if len(tasks) <= 1 or CORES == 1:
        return [work(*task) for task in tasks]
    # A pool for each call: a shared one would queue short batches behind a long build.
    with ThreadPoolExecutor(CORES, "nearfar-kernel") as pool:
        return list(pool.map(lambda task: work(*task), tasks))
