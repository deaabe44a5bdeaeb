"""Names for the array types that kernels take, and how such arrays are made."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Rows = NDArray[np.int32]
Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]

Array = TypeVar("Array", bound=NDArray[Any])

CACHE_LINE = 64


def frozen(array: Array) -> Array:
    """Make an array read-only, so that built and mapped indexes share one compiled signature."""
    array.flags.writeable = False
    return array


def aligned_zeros(*shape: int) -> Floats:
    """Allocate on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + CACHE_LINE // 8)
    start = -room.ctypes.data % CACHE_LINE // 8
    return room[start : start + size].reshape(shape)
