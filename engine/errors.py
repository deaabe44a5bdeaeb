"""The errors that the engine raises."""


class QueryError(ValueError):
    """The input is invalid. The message names the field; in a batch, `position` names the query."""

    position: int | None = None


class BudgetExceededError(Exception):
    """The answer costs more than the budget, or needs an index or a kernel that is not loaded yet."""


class NotLoadedError(BudgetExceededError):
    """The query needs an index or a kernel that is not in memory, and a numeric budget forbids waiting for it."""


class SearchCancelledError(Exception):
    """The budget was cancelled. If `building`, the query was waiting for a build, which goes on."""

    def __init__(self, *, building: bool = False) -> None:
        super().__init__("the index is still being built" if building else "the search was cancelled")
        self.building = building


class NotEnoughMemoryError(MemoryError):
    """A build was refused before it started, because it would not fit."""
