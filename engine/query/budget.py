"""How much a query may cost, and how it is stopped."""

import numpy as np

from nearfar.engine.arrays import Bits
from nearfar.engine.kernels.jit import inline
from nearfar.engine.kernels.simd import is_set

UNLIMITED = 1 << 62


class Budget:
    """A limit on a query, passed as its `budget`.

    `Budget(distances)` suits an event loop. The query computes about that many distances at most, and never
    builds, loads, compiles or waits: it raises `BudgetExceededError` instead. It can be used again and again.

    `Budget()` has no limit, but `cancel()` from any thread ends its queries with `SearchCancelledError`.
    """

    __slots__ = ("cancelled", "distances", "stop")

    def __init__(self, distances: int | None = None) -> None:
        self.distances = distances
        self.cancelled = False
        self.stop = np.zeros(1, np.uint8)

    def cancel(self) -> None:
        # In this order, so that a kernel that has stopped is always found to have been cancelled.
        self.cancelled = True
        self.stop[0] = 1


NO_BUDGET = Budget()


@inline
def should_stop(work: int, cap: int, stop: Bits) -> bool:
    """Whether a search should give up. It then returns whatever it has, and the planner discards that."""
    return work > cap or is_set(stop)
