"""Addition without rounding error, for coordinates that are rotated by 45°."""

from nearfar.engine.kernels.jit import inline


@inline
def exact_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and what the rounding lost (Knuth's two-sum)."""
    head = a + b
    share = head - a
    return head, (a - (head - share)) + (b - share)
