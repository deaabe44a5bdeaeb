"""The side of a line that a point is on, with no rounding error, overflow or underflow."""

import math

import numpy as np

from nearfar.engine.kernels.jit import helper, inline

# Twelve digits of this many bits, and a carry of under twelve, add up exactly in a float.
_DIGIT_BITS, _TERMS = 48, 12
_BASE = 2.0**_DIGIT_BITS

# A product of two mantissas is a multiple of 2 to the minus this.
_PRODUCT_BITS = 106


@inline
def _halves(value: float) -> tuple[float, float]:
    """Split a float into two of 26 bits each (Veltkamp)."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


@inline
def _exact_product(a: float, b: float) -> tuple[float, float, int]:
    """(head, tail, exponent), where a·b = (head + tail)·2^exponent (Dekker)."""
    (a, a_exponent), (b, b_exponent) = math.frexp(a), math.frexp(b)
    (a_high, a_low), (b_high, b_low), head = _halves(a), _halves(b), a * b
    return head, a_high * b_high - head + a_high * b_low + a_low * b_high + a_low * b_low, a_exponent + b_exponent


@inline
def _last_digit(value: float) -> float:
    return float(np.trunc(value) - _BASE * np.trunc(value / _BASE))


@helper
def orientation(ax: float, ay: float, bx: float, by: float, x: float, y: float) -> int:
    """1 if (x, y) is left of the line from a to b, -1 if it is right of it, and 0 if it is on it.

    The determinant is a sum of six products, each exactly two floats. They are added a digit at a time from the
    most significant, until the digits that remain cannot change the sign. That is slow, so filter with floats first.
    """
    if (ax == x or ay == by) and (ay == y or ax == bx):
        return 0
    factors = (ax, by), (-ay, bx), (bx, y), (-by, x), (x, ay), (-y, ax)
    top, bottom = -(1 << 20), 1 << 20
    for a, b in factors:
        exponent = _exact_product(a, b)[2]
        top, bottom = max(top, exponent), min(bottom, exponent - _PRODUCT_BITS)
    total = 0.0
    while top > bottom and abs(total) < _TERMS:
        top, total = top - _DIGIT_BITS, total * _BASE
        for a, b in factors:
            head, tail, exponent = _exact_product(a, b)
            if 0 < exponent - top < _PRODUCT_BITS + _DIGIT_BITS:
                scale = math.ldexp(1.0, exponent - top)
                total += _last_digit(head * scale) + _last_digit(tail * scale)
    return 1 if total > 0 else -1 if total < 0 else 0
