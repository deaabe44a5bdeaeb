"""Addition without rounding error."""

from typing import TypeVar

from nearfar.engine.kernels.jit import inline
from nearfar.engine.kernels.simd import Lanes

Number = TypeVar("Number", float, Lanes)


@inline
def exact_sum(a: Number, b: Number) -> tuple[Number, Number]:
    """The rounded sum, and what the rounding lost (Knuth's two-sum)."""
    head = a + b
    share = head - a
    return head, (a - (head - share)) + (b - share)
