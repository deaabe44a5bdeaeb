"""A group's grid, laid over the index: its columns and rows are the bands that hold points, as ranges of ranks."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.indexes.profile import FIELDS, HEAD, SLOPE, TAIL, new_profile, score_at
from engine.kernels.jit import allocating, helper, inline


class Bands(NamedTuple):
    """The columns, or the rows. There are len(floors) of them; any further rows of `profile` are spare."""

    profile: Floats
    starts: Ints  # band i holds the ranks from starts[i] up to starts[i + 1]
    floors: Floats  # the least that this axis adds to the score of any point in the band
    middle: int  # how many lie below the weighted median


@allocating
def new_bands(lines: Floats, members: Floats, weights: Floats, sign: int, axis: int, turned: bool) -> Bands:
    edges, profile, median = new_profile(members, weights, sign, axis, turned)
    starts, floors = np.empty(len(profile) + 1, np.int64), np.empty(len(profile))
    _rank(lines, axis, edges, starts)
    count = middle = 0
    for band in range(len(profile)):
        start, end = starts[band], starts[band + 1]
        if start < end:
            for field in range(FIELDS):
                profile[count, field] = profile[band, field]
            starts[count] = start
            floors[count] = score_of(profile, count, lines, axis, start if rises(profile, count) else end - 1)
            count, middle = count + 1, middle + (band <= median)
    starts[count] = lines.shape[1]
    return Bands(profile, starts[: count + 1], floors[:count], middle)


@helper
def _rank(lines: Floats, axis: int, edges: Floats, starts: Ints) -> None:
    """Count the points below each edge. The bisections run abreast, so that their cache misses overlap."""
    for band in range(len(starts)):
        starts[band] = 0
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
def rises(profile: Floats, band: int) -> bool:
    return bool(profile[band, SLOPE] >= 0)


@inline
def score_of(profile: Floats, band: int, lines: Floats, axis: int, rank: int) -> float:
    """What one axis adds to the score of the point with this rank on it."""
    return score_at(profile, band, lines[axis, rank, HEAD], lines[axis, rank, TAIL])


@helper
def band_of(starts: Ints, rank: int) -> int:
    band, span = 0, len(starts) - 1
    while span > 1:
        step = span >> 1
        band, span = band + step * (starts[band + step] <= rank), span - step
    return band
