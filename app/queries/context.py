"""One request's view of the data: fixed versions of its datasets, and their cached filters and ids."""

import re
from bisect import bisect_left
from collections.abc import Callable, Hashable
from copy import copy
from typing import Any, TypeVar

import pyarrow.compute as pc

from nearfar.app.answers.row_sizes import Rows, RowSizes
from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.app.errors import InvalidInputError, NotFoundError
from nearfar.app.queries.filters import key_bytes, passing_rows
from nearfar.app.schemas.queries import Query, Where
from nearfar.app.server.service import Service
from nearfar.app.store import Dataset
from nearfar.engine import Box, Budget, BudgetExceededError, SearchCancelledError, Subset

T = TypeVar("T", Subset, Rows, RowSizes)

# About a tenth of a millisecond. A hop to a thread and back costs as much.
_INLINE_BUDGET = Budget(50_000)
_ROW_NUMBER = re.compile("0|[1-9][0-9]{0,17}")


class WouldBlockError(Exception):
    """An inline search needs something that is not cached yet, or has an answer that takes long to write."""


TOO_SLOW_INLINE = (WouldBlockError, BudgetExceededError)


class Search:
    """With no budget it is *inline*: fit for the event loop, it raises one of TOO_SLOW_INLINE in place of waiting."""

    def __init__(self, service: Service, name: str, budget: Budget | None = None) -> None:
        self.service = service
        self.settings = service.settings
        self.inline = budget is None
        self.budget = _INLINE_BUDGET if budget is None else budget
        self.dataset = self._open(name)
        self._opened = {name: self.dataset}

    def as_inline(self) -> "Search":
        """An inline search on the same versions."""
        twin = copy(self)
        twin.inline, twin.budget = True, _INLINE_BUDGET
        return twin

    def options(self, query: Query) -> dict[str, Any]:
        """The keywords that every query of the engine takes."""
        box = query.within
        if box is not None:
            self.check_numbers("within", [box.min, box.max])
        return {
            "metric": query.metric,
            "method": query.method,
            "within": None if box is None else Box(box.min, box.max),
            "subset": self._subset(query.where) if query.where else None,
            "budget": self.budget,
        }

    def rivals(self, name: str) -> Dataset:
        if name not in self._opened:
            try:
                self._opened.setdefault(name, self._open(name))  # Of a batch's threads, the first decides.
            except NotFoundError as error:
                raise InvalidInputError(f"rivals: {error}") from None
        return self._opened[name]

    def row_of(self, dataset: Dataset, point_id: str) -> int | None:
        ids = dataset.table.ids
        if ids is None:
            return int(point_id) if _ROW_NUMBER.fullmatch(point_id) and int(point_id) < len(dataset.table) else None
        order = self._cached(dataset, "rows by id", lambda: pc.sort_indices(ids).to_numpy())
        place = bisect_left(order, point_id, key=lambda row: ids[int(row)].as_py())
        found = place < len(order) and ids[int(order[place])].as_py() == point_id
        return int(order[place]) if found else None

    def row_sizes(self) -> RowSizes:
        return self._cached(self.dataset, "row sizes", lambda: RowSizes(self.dataset.table))

    def check_size(self, what: str, size: int, limit: str) -> None:
        if size > getattr(self.settings, limit):
            raise InvalidInputError(f"{what} is {size:,}, {self.settings.past(limit)}. Ask for less.")

    def check_numbers(self, field: str, lists: Any) -> None:
        """The engine enforces the default limit. This enforces a lower one."""
        if self.settings.limits_numbers and any(
            abs(number) > self.settings.max_number for numbers in lists for number in numbers
        ):
            raise InvalidInputError(f"{field} has a number {self.settings.past('max_number')}. Rescale it.")

    def check_time(self) -> None:
        if self.budget.cancelled:
            raise SearchCancelledError

    def _open(self, name: str) -> Dataset:
        dataset = self.service.catalog.peek(name)
        if dataset is not None:
            return dataset
        if not NAME.fullmatch(name):
            raise InvalidInputError(f"name: {NAME_RULE}.")
        if self.inline:
            raise WouldBlockError
        return self.service.catalog.get(name)

    def _subset(self, where: Where) -> Subset:
        dataset = self.dataset
        return self._cached(
            dataset,
            where,
            lambda: dataset.point_set.subset(passing_rows(dataset.table, where, self.check_time)),
        )

    def _cached(self, dataset: Dataset, key: Hashable, make: Callable[[], T]) -> T:
        value: T | None = self.service.memory.get(dataset, key)
        if value is None:
            if self.inline:
                raise WouldBlockError
            value = make()
            weight = value.nbytes + (key_bytes(key) if isinstance(key, tuple) else 0)
            self.service.memory.put(dataset, key, value, weight)
        return value
