"""One request's view of the data: fixed versions of its datasets, and their cached filters and ids."""

import re
from bisect import bisect_left
from collections.abc import Callable, Hashable
from copy import copy
from functools import partial
from typing import Any, TypeVar

import pyarrow.compute as pc

from nearfar.app.answers.answer import Source
from nearfar.app.answers.row_sizes import Rows
from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.app.errors import InvalidInputError, NotFoundError
from nearfar.app.queries.filters import cache_key_bytes, filter_mask
from nearfar.app.queries.properties import check_properties
from nearfar.app.schemas.queries import Query, Where
from nearfar.app.server.service import Service
from nearfar.app.store import Dataset
from nearfar.engine import Box, Budget, BudgetExceededError, SearchCancelledError, Subset

T = TypeVar("T", Subset, Rows, Source)

# This many distances take about 0.1 ms, which is also what handing a search to a thread costs.
_INLINE_BUDGET = Budget(50_000)
_ROW_NUMBER = re.compile("0|[1-9][0-9]{0,17}")


class WouldBlockError(Exception):
    """An inline search needs something that is not cached yet, or has an answer that takes long to write."""


TOO_SLOW_INLINE = (WouldBlockError, BudgetExceededError)


class QueryContext:
    """Without a budget it is *inline*, for the event loop: it raises one of TOO_SLOW_INLINE instead of blocking."""

    def __init__(self, service: Service, name: str, budget: Budget | None = None) -> None:
        self.service = service
        self.settings = service.settings
        self.inline = budget is None
        self.budget = _INLINE_BUDGET if budget is None else budget
        self.dataset = self._open(name)
        self.as_table = False  # Whether the answer will be CSV or Arrow.
        self._opened = {name: self.dataset}
        self._sources: dict[Hashable, tuple[Source, ...]] = {}

    def as_inline(self) -> "QueryContext":
        """An inline context with the same dataset versions."""
        context = copy(self)
        context.inline, context.budget = True, _INLINE_BUDGET
        return context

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
                self._opened.setdefault(name, self._open(name))  # In a batch, the first thread wins.
            except NotFoundError as error:
                raise InvalidInputError(f"rivals: {error}") from None
        return self._opened[name]

    def row_of(self, dataset: Dataset, point_id: str) -> int | None:
        ids = dataset.table.ids
        if ids is None:
            return int(point_id) if _ROW_NUMBER.fullmatch(point_id) and int(point_id) < len(dataset.table) else None
        order = self._cached(dataset, "rows by id", lambda: pc.sort_indices(ids).to_numpy())
        position = bisect_left(order, point_id, key=lambda row: ids[int(row)].as_py())
        found = position < len(order) and ids[int(order[position])].as_py() == point_id
        return int(order[position]) if found else None

    def sources(self, properties: tuple[str, ...] | None, *datasets: Dataset) -> tuple[Source, ...]:
        """The datasets that results come from, each with those of the `properties` that it has, or with all."""
        key = properties, datasets
        return self._sources.get(key) or self._sources.setdefault(key, self._new_sources(properties, datasets))

    def require_thread(self) -> None:
        if self.inline:
            raise WouldBlockError

    def check_size(self, what: str, size: int, limit: str) -> None:
        if size > getattr(self.settings, limit):
            raise InvalidInputError(f"{what} is {size:,}, {self.settings.over_limit(limit)}. Ask for less.")

    def check_numbers(self, field: str, lists: Any) -> None:
        """The engine enforces the default limit. This enforces a lower one."""
        if self.settings.limits_numbers and any(
            abs(number) > self.settings.max_number for numbers in lists for number in numbers
        ):
            raise InvalidInputError(f"{field} has a number {self.settings.over_limit('max_number')}. Rescale it.")

    def check_time(self) -> None:
        if self.budget.cancelled:
            raise SearchCancelledError

    def _open(self, name: str) -> Dataset:
        dataset = self.service.catalog.peek(name)
        if dataset is not None:
            return dataset
        if not NAME.fullmatch(name):
            raise InvalidInputError(f"name: {NAME_RULE}.")
        self.require_thread()
        return self.service.catalog.get(name)

    def _new_sources(self, properties: tuple[str, ...] | None, datasets: tuple[Dataset, ...]) -> tuple[Source, ...]:
        if properties:
            check_properties("properties", properties, [dataset.table for dataset in datasets])
        sources = {}
        for dataset in datasets:
            source = self._cached(dataset, "source", partial(Source.whole, dataset.table))
            sources[dataset] = source if properties is None else source.with_properties(properties)
        return tuple([sources[dataset] for dataset in datasets])

    def _subset(self, where: Where) -> Subset:
        dataset = self.dataset
        return self._cached(
            dataset,
            where,
            lambda: dataset.point_set.subset(filter_mask(dataset.table, where, self.check_time)),
        )

    def _cached(self, dataset: Dataset, key: Hashable, make: Callable[[], T]) -> T:
        value: T | None = self.service.memory.get(dataset, key)
        if value is None:
            self.require_thread()
            value = make()
            size = value.nbytes + (cache_key_bytes(key) if isinstance(key, tuple) else 0)
            self.service.memory.put(dataset, key, value, size)
        return value
