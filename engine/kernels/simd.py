"""Eight floats at a time: the vector arithmetic that searches are written in.

A node has eight children and a leaf eight points, so one `Lanes` value holds a number for each. `+ - * /`
work on lanes and on a mix of lanes and numbers. A comparison gives *bits*: an integer with bit i set where
lane i passes. The bodies here define the meaning; `simd_lowering.py` gives each its instructions, which
LLVM splits to fit a CPU with narrower registers. Nothing is fused or reordered, so every CPU rounds alike.
"""

from typing import Any, SupportsInt

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.kernels import simd_lowering
from nearfar.engine.kernels.simd_lowering import SORTED_LENGTH as SORTED_LENGTH
from nearfar.engine.kernels.simd_lowering import WIDTH as WIDTH
from nearfar.engine.kernels.simd_lowering import native

Lanes = Floats

ALL_LANES = (1 << WIDTH) - 1


@native(simd_lowering.splat)
def splat(value: float) -> Lanes:
    return np.full(WIDTH, value, dtype=np.float64)


@native(simd_lowering.load)
def load(array: Floats, *index: int) -> Lanes:
    """Read array[*index, :], whose last axis is WIDTH long."""
    return np.array(array[index])


@native(simd_lowering.load_from)
def load_from(array: Floats, start: int) -> Lanes:
    """Read array[start : start + WIDTH] of a 1-D array."""
    return np.array(array[start : start + WIDTH])


@native(simd_lowering.store)
def store(values: Lanes, array: Floats, *index: int) -> None:
    array[index] = values


@native(simd_lowering.lane)
def lane(values: Lanes, index: int) -> float:
    return float(values[index])


@native(simd_lowering.elementwise("llvm.sqrt"))
def sqrt(values: Lanes) -> Lanes:
    return np.sqrt(values)


@native(simd_lowering.elementwise("llvm.fabs"))
def magnitude(values: Lanes) -> Lanes:
    return np.abs(values)


@native(simd_lowering.extreme("<"))
def least(a: Lanes | float, b: Lanes | float) -> Lanes:
    return np.where(a < b, a, b)


@native(simd_lowering.extreme(">"))
def most(a: Lanes | float, b: Lanes | float) -> Lanes:
    return np.where(a > b, a, b)


@native(simd_lowering.comparison("<"))
def below(a: Lanes | float, b: Lanes | float) -> int:
    return int(np.packbits(a < b, bitorder="little")[0])


@native(simd_lowering.comparison("<="))
def at_most(a: Lanes | float, b: Lanes | float) -> int:
    return int(np.packbits(a <= b, bitorder="little")[0])


@native(simd_lowering.where)
def where(bits: int, chosen: Lanes | float, others: Lanes | float) -> Lanes:
    return np.where(int(bits) >> np.arange(WIDTH) & 1, chosen, others)


@native(simd_lowering.across("<"))
def smallest(values: Lanes) -> float:
    return float(values.min())


@native(simd_lowering.across(">"))
def largest(values: Lanes) -> float:
    return float(values.max())


@native(simd_lowering.first_lane)
def first_lane(bits: int) -> int:
    """The lowest set bit's position. Loops clear it with `bits &= bits - 1`."""
    return (int(bits) & -int(bits)).bit_length() - 1


@native(simd_lowering.lane_count)
def lane_count(bits: int) -> int:
    return int(bits).bit_count()


@native(simd_lowering.insert_sorted)
def insert_sorted(keys: Floats, items: Ints, key: float, item: int) -> None:
    """Insert into SORTED_LENGTH entries that are in order of key and then of item. The last one drops out."""
    place = sum(entry <= (key, item) for entry in zip(keys, items, strict=True))
    keys[:], items[:] = np.insert(keys, place, key)[:-1], np.insert(items, place, item)[:-1]


@native(simd_lowering.integer)
def integer(value: SupportsInt) -> int:
    """Widen to 64 signed bits. numba's `int` keeps a narrow type, and each type compiles its callees again."""
    return int(value)


@native(simd_lowering.prefetch)
def prefetch(array: NDArray[Any], index: int, offset: int) -> None:
    """Start loading the cache line `offset` bytes into array[index]. Only a hint: any index is harmless."""


@native(simd_lowering.is_set)
def is_set(flag: Bits) -> bool:
    """Read flag[0] afresh. A plain read could be hoisted out of a loop, and miss another thread's write."""
    return bool(flag[0])
