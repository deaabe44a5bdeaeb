"""Compile kernels ahead of the first query, by running each method once on a few points."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from engine.errors import QueryError
from engine.methods import METHODS
from engine.point_set import PointSet

_COUNT = 70


def warm_up(methods: Iterable[str] = ("tree",), progress: Callable[[int, int], None] | None = None) -> None:
    """Compile the kernels of `methods` (or `all`), or load them from the cache. `progress` gets (done, total)."""
    names = METHODS[1:] if "all" in methods else methods
    steps = [step for name in names for step in _steps(name)]
    for done, step in enumerate(steps, 1):
        with suppress(QueryError):
            step()
        if progress:
            progress(done, len(steps))


def _steps(method: str) -> list[Callable[[], object]]:
    """Queries that between them reach all of a method's kernels. It refuses those that it does not serve."""
    points = np.random.default_rng(0).random((_COUNT, 2))
    plane = PointSet(points)
    steps: list[Callable[[], object]] = [
        partial(plane.closest_pair, method=method),
        partial(plane.reverse_nn, points[0], method=method),
        partial(plane.ann_max, points, method=method),
        partial(plane.ann_max, points[:2], method=method, metric="l1"),
        partial(plane.ann, points[:2], method=method, metric="l1", member_distances=True),
        partial(PointSet(points[:, :1]).ann, points[:2, :1], method=method),
        partial(PointSet(points, "haversine").reverse_nn, points[0], method=method),
    ]
    return [partial(plane.subset, points[:, 0] < 0.5), plane.prepare, *steps] if method == "tree" else steps
