"""One request's view of the data: fixed versions of its datasets, and their cached filters and ids."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any, TypeVar

import pyarrow.compute as pc

from nearfar.app.answers.answer import Source
from nearfar.app.answers.row_sizes import Rows
from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.app.errors import InvalidInputError, NotFoundError
from nearfar.app.queries.filters import cache_key_bytes, filter_mask, named_conditions, split_dropped_ids
from nearfar.app.queries.id_lookup import named_rows, numbered_rows
from nearfar.app.queries.properties import check_properties
from nearfar.app.schemas import polygons
from nearfar.app.schemas.queries import Query, Where
from nearfar.app.server.service import Service
from nearfar.app.store import Dataset
from nearfar.engine import Box, Budget, BudgetExceededError, Circle, Polygon, SearchCancelledError, Subset

T = TypeVar("T")

# This many distances take about 0.1 ms, which is also what handing a search to a thread costs.
_INLINE_BUDGET = Budget(50_000)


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
        """The keywords that every query of the engine takes. Most are left out unless given, which is quicker."""
        options: dict[str, Any] = {"metric": query.metric, "method": query.method, "budget": self.budget}
        if box := query.within:
            self.check_numbers("within", [box.min, box.max])
            options["within"] = Box(box.min, box.max)
        if query.polygon:
            options["polygon"] = self._polygon(query.polygon)
        if query.circles:
            self.check_numbers("circles", (circle.center for circle in query.circles))
            options["circles"] = [Circle(circle.center, circle.radius) for circle in query.circles]
        if query.min_distance is not None or query.max_distance is not None:
            options |= {"min_distance": query.min_distance, "max_distance": query.max_distance}
        if query.where:
            options["subset"] = self.subset(self.dataset, "where", query.where)
        return options

    def other_dataset(self, field: str, name: str) -> Dataset:
        """The dataset that `field` names. A request sees one version of it, however often it is named."""
        if name not in self._opened:
            try:
                self._opened.setdefault(name, self._open(name))  # In a batch, the first thread wins.
            except NotFoundError as error:
                raise InvalidInputError(f"{field}: {error}") from None
        return self._opened[name]

    def subset(self, dataset: Dataset, field: str, where: Where | None) -> Subset | None:
        """The points that pass the conditions in `field`. None stands for all.

        The ids in a `none_of` change with each page, so only the subset of the other conditions is cached.
        """
        conditions, dropped_ids = split_dropped_ids(dataset.table, named_conditions(field, where or ()))
        key = tuple(conditions.values())

        def make() -> tuple[Subset, int]:
            subset = dataset.point_set.subset(filter_mask(dataset.table, conditions, self.check_time))
            return subset, subset.nbytes + cache_key_bytes(key)

        subset = self.cached(dataset, key, make) if key else None
        if not dropped_ids:
            return subset
        self.require_thread()  # The first call on a version maps its rows, and each one copies a bit for every point.
        return dataset.point_set.without(self.rows_of(dataset, dropped_ids), subset)

    def rows_of(self, dataset: Dataset, point_ids: Sequence[str]) -> Rows:
        """An unknown id is left out."""
        ids = dataset.table.ids
        if ids is None:
            return numbered_rows(point_ids, len(dataset.table))
        order = self.cached(dataset, "rows by id", lambda: (pc.sort_indices(ids).to_numpy(), 8 * len(ids)))
        return named_rows(point_ids, ids, order)

    def cached(self, owner: object, key: Hashable, make: Callable[[], tuple[T, int]]) -> T:
        """A value that is kept in the memory budget while its owner lives. `make` gives it and its size in bytes."""
        value: T | None = self.service.memory.get(owner, key)
        if value is None:
            self.require_thread()
            value, size = make()
            self.service.memory.put(owner, key, value, size)
        return value

    def sources(self, properties: tuple[str, ...] | None, *datasets: Dataset) -> tuple[Source, ...]:
        """The datasets that results come from, each with those of the `properties` that it has, or with all."""
        key = properties, datasets
        return self._sources.get(key) or self._sources.setdefault(key, self._new_sources(properties, datasets))

    def summary(self, found: Any, seconds: float) -> dict[str, Any]:
        """The fields that every answer has, from any result of the engine."""
        return {
            "metric": found.metric,
            "method": found.method,
            "version": self.dataset.version,
            "work": found.work,
            "took_ms": seconds * 1000,
        }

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

    def _polygon(self, given: polygons.Polygon) -> Polygon:
        """Indexed once for all datasets."""

        def make() -> tuple[Polygon, int]:
            self.check_numbers("polygon", ([ring.min(), ring.max()] for rings in given.parts for ring in rings))
            polygon = Polygon({"type": given.type, "coordinates": given.coordinates})
            return polygon, polygon.nbytes

        return self.cached(self.service, given.digest(), make)

    def _new_sources(self, properties: tuple[str, ...] | None, datasets: tuple[Dataset, ...]) -> tuple[Source, ...]:
        sources = tuple(map(self._source, datasets))
        if properties is None:
            return sources
        check_properties("properties", properties, [dataset.table for dataset in datasets])
        return tuple([source.with_properties(properties) for source in sources])

    def _source(self, dataset: Dataset) -> Source:
        return self.cached(dataset, "source", lambda: (Source.whole(dataset.table), 0))  # It copies nothing.
