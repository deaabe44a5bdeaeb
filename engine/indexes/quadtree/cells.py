"""The quadtree's grid is that of the floats themselves, so it needs no root box, and nothing is ever rounded.

Think of a coordinate as a sign and a fixed-point number, in which bit 0 is the least float above zero. A cell of
*level* L holds the points that agree in their signs, and in all bits from L up. Its *corner* has the lower bits
cleared. In Z-order, two points compare on the axis where they differ in the highest bit, so every cell is one
stretch of that order, and begins at its corner.

A *code* is a float's own 64 bits as an integer.
"""

import numpy as np

from nearfar.engine.kernels.jit import inline
from nearfar.engine.kernels.simd import integer

_FRACTION_BITS = 52
_BIAS = 1023
_MAGNITUDE = (1 << 63) - 1

NO_BIT = -1
SIGN_BIT = 2100
ROOT_LEVEL = SIGN_BIT + 1

# The highest bit in which two points differ so far, and whether the first of them comes first.
Comparison = tuple[int, bool]
EQUAL = NO_BIT, False


@inline
def code_of(value: float) -> int:
    # Adding zero turns -0.0 into 0.0.
    return integer(np.float64(value + 0.0).view(np.int64))


@inline
def value_of(code: int) -> float:
    return float(np.int64(code).view(np.float64))


@inline
def _last_bit(code: int) -> int:
    """The bit that a float's last digit stands for."""
    return max((code & _MAGNITUDE) >> _FRACTION_BITS, 1) - 1


@inline
def highest_difference(code: int, other: int) -> int:
    difference = code ^ other
    if difference <= 0:
        return SIGN_BIT if difference else NO_BIT
    # Where the exponents differ, so does the larger number's leading 1.
    digit = (code_of(float(min(difference, 1 << _FRACTION_BITS))) >> _FRACTION_BITS) - _BIAS
    return _last_bit(max(code, other)) + digit


@inline
def compared(so_far: Comparison, code: int, other: int) -> Comparison:
    """Add one axis to a comparison in Z-order, which starts as EQUAL."""
    bit = highest_difference(code, other)
    return (bit, code < other) if bit > so_far[0] else so_far


@inline
def level_wider_than(width: float) -> int:
    return highest_difference(code_of(width), 0) + 1


@inline
def corner_of(value: float, level: int) -> int:
    code = code_of(value)
    cleared = max(level - _last_bit(code), 0)
    return code & ~_MAGNITUDE if cleared > _FRACTION_BITS else code >> cleared << cleared


@inline
def nearest_in_cell(value: float, corner: int, level: int) -> float:
    """Clamp a coordinate into a cell, which extends from its corner away from zero."""
    side = value_of(1 << level if level < _FRACTION_BITS else (level - _FRACTION_BITS + 1) << _FRACTION_BITS)
    edge = value_of(corner)
    return min(max(value, edge - side), edge) if corner < 0 else min(max(value, edge), edge + side)
