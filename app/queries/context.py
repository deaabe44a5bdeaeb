"""One request's view of the data: fixed versions of its datasets, and their cached filters and ids."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any, TypeVar

import pyarrow as pa

from nearfar.app.answers.answer import Source
from nearfar.app.budgets import cached, check_cancelled, require_thread
from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.app.errors import InvalidInputError, NotFoundError
from nearfar.app.ingest.arrow.arrays import TEXT
from nearfar.app.queries.properties import check_properties
from nearfar.app.queries.recipes import Passing, Weights
from nearfar.app.schemas import polygons
from nearfar.app.schemas.queries import Query, Where
from nearfar.app.server.service import Service
from nearfar.app.store import Dataset, Shards, WantedIds, WholeDataset
from nearfar.app.table import Rows
from nearfar.engine import Box, Budget, Circle, Polygon

# A dataset as one query sees it. If any that the query names is sharded, it sees them all as shards.
View = WholeDataset | Shards

T = TypeVar("T")

# This many distances take about 0.1 ms, which is also what handing a search to a thread costs.
_INLINE_BUDGET = Budget(50_000)


class QueryContext:
    """Without a budget it is *inline*, for the event loop: it raises BudgetExceededError instead of blocking."""

    def __init__(self, service: Service, name: str, budget: Budget | None = None) -> None:
        self.service = service
        self.settings = service.settings
        self.budget = _INLINE_BUDGET if budget is None else budget
        self.dataset: View = self._open(name)
        self.as_table = False  # Whether the answer will be CSV or Arrow.
        self._opened: dict[str, View] = {name: self.dataset}
        self._sources: dict[Hashable, tuple[Source, ...]] = {}

    @property
    def inline(self) -> bool:
        return self.budget is _INLINE_BUDGET

    def as_inline(self) -> "QueryContext":
        """An inline context with the same dataset versions."""
        context = copy(self)
        context.budget = _INLINE_BUDGET
        return context

    def with_datasets(self, **names: str | None) -> "QueryContext":
        """A context for a query whose fields name these other datasets, in which all are whole or all are shards."""
        others = [self.other_dataset(field, name) for field, name in names.items() if name is not None]
        if all(isinstance(other, WholeDataset) == isinstance(self.dataset, WholeDataset) for other in others):
            return self
        context = copy(self)
        context._opened = {
            one.name: one.as_shards() if isinstance(one, WholeDataset) else one for one in (self.dataset, *others)
        }
        context.dataset = context._opened[self.dataset.name]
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

    def other_dataset(self, field: str, name: str) -> View:
        """The dataset that `field` names. A request sees one version of it, however often it is named."""
        if name not in self._opened:
            try:
                self._opened.setdefault(name, self._open(name))  # In a batch, the first thread wins.
            except NotFoundError as error:
                raise InvalidInputError(f"{field}: {error}") from None
        return self._opened[name]

    def subset(self, dataset: View, field: str, where: Where | None) -> Any:
        """The points that pass the conditions in `field`. None stands for all."""
        return self.for_engine(dataset, Passing(where, field)) if where else None

    def for_engine(self, dataset: View, recipe: Passing | Weights) -> Any:
        """What the recipe makes, or for shards the recipe itself. Its errors come now, whichever shards are visited."""
        if isinstance(dataset, WholeDataset):
            return recipe(dataset, self.budget)
        recipe.check(dataset.header)
        return recipe

    def rows_of(self, dataset: View, point_ids: Sequence[str]) -> Rows:
        """An unknown id is left out."""
        return dataset.rows_of(WantedIds(pa.array(point_ids, TEXT)), self.budget)

    def cached(self, owner: object, key: Hashable, make: Callable[[], tuple[T, int]]) -> T:
        return cached(self.service.memory, owner, key, make, self.budget)

    def sources(self, properties: tuple[str, ...] | None, *datasets: View) -> tuple[Source, ...]:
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
        require_thread(self.budget)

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
        check_cancelled(self.budget)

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

    def _new_sources(self, properties: tuple[str, ...] | None, datasets: tuple[View, ...]) -> tuple[Source, ...]:
        sources = tuple(map(self._source, datasets))
        if properties is None:
            return sources
        check_properties("properties", properties, [dataset.header for dataset in datasets])
        return tuple([source.with_properties(properties) for source in sources])

    def _source(self, dataset: View) -> Source:
        if isinstance(dataset, Shards):
            return Source(dataset.table)
        return self.cached(dataset, "source", lambda: (Source(dataset.table), 0))  # It copies nothing.
