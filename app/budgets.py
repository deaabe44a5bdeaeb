"""How the app's own steps keep to a query's `Budget`, as the engine's searches do."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from nearfar.engine import Budget, BudgetExceededError, MemoryBudget, SearchCancelledError

T = TypeVar("T")


def check_cancelled(budget: Budget) -> None:
    if budget.cancelled:
        raise SearchCancelledError


def require_thread(budget: Budget) -> None:
    """Call this before slow work. A budget with a limit is the event loop's, so its query starts again in a thread."""
    if budget.distances is not None:
        raise BudgetExceededError


def cached(memory: MemoryBudget, owner: object, key: Hashable, make: Callable[[], tuple[T, int]], budget: Budget) -> T:
    """A value that is kept in `memory` while its owner lives. `make` gives it and its size in bytes."""
    value: T | None = memory.get(owner, key)
    if value is None:
        require_thread(budget)
        value, size = make()
        memory.put(owner, key, value, size)
    return value
