"""A group's grid, laid over the index: its columns and rows are the slabs that hold points, as ranges of ranks."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.prefix_sums import FIELDS, HEAD, SLOPE, TAIL, new_profile, score_at
from nearfar.engine.kernels.jit import allocating, helper, inline


class Slabs(NamedTuple):
    """The columns, or the rows. There are len(minima) of them; any further rows of `profile` are spare."""

    profile: Floats
    starts: Ints  # slab i holds the ranks from starts[i] up to starts[i + 1]
    minima: Floats  # the least that this axis adds to the score of any point in the slab
    middle: int  # how many lie below the weighted median


@allocating
def new_slabs(lines: Floats, members: Floats, weights: Floats, sign: int, axis: int, rotated: bool) -> Slabs:
    edges, profile, median = new_profile(members, weights, sign, axis, rotated)
    starts, minima = np.empty(len(profile) + 1, np.int64), np.empty(len(profile))
    _rank(lines, axis, edges, starts)
    count = middle = 0
    for slab in range(len(profile)):
        start, end = starts[slab], starts[slab + 1]
        if start < end:
            for field in range(FIELDS):
                profile[count, field] = profile[slab, field]
            starts[count] = start
            minima[count] = score_of(profile, count, lines, axis, start if rises(profile, count) else end - 1)
            count, middle = count + 1, middle + (slab <= median)
    starts[count] = lines.shape[1]
    return Slabs(profile, starts[: count + 1], minima[:count], middle)


@helper
def _rank(lines: Floats, axis: int, edges: Floats, starts: Ints) -> None:
    """Count the points below each edge. The bisections are interleaved, so that their cache misses overlap."""
    for slab in range(len(starts)):
        starts[slab] = 0
    starts[len(starts) - 1] = span = lines.shape[1]
    while span:
        step = (span + 1) >> 1
        for edge in range(len(edges)):
            probe = starts[edge + 1] + step - 1
            head, tail = lines[axis, probe, HEAD], lines[axis, probe, TAIL]
            below = (head < edges[edge, HEAD]) | ((head == edges[edge, HEAD]) & (tail < edges[edge, TAIL]))
            starts[edge + 1] += step * below
        span -= step


@inline
def rises(profile: Floats, slab: int) -> bool:
    return bool(profile[slab, SLOPE] >= 0)


@inline
def score_of(profile: Floats, slab: int, lines: Floats, axis: int, rank: int) -> float:
    """What one axis adds to the score of the point with this rank on it."""
    return score_at(profile, slab, lines[axis, rank, HEAD], lines[axis, rank, TAIL])


@helper
def slab_of(starts: Ints, rank: int) -> int:
    slab, span = 0, len(starts) - 1
    while span > 1:
        step = span >> 1
        slab, span = slab + step * (starts[slab + step] <= rank), span - step
    return slab
