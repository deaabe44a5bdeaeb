"""What a method searches: the points, and the indexes over them."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast
from weakref import WeakKeyDictionary

from nearfar.engine.arrays import Floats
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.runtime.index_cache import IndexKey, Recipe, Shelf

Index = TypeVar("Index")


class IndexKind(Generic[Index]):
    """A kind of index: a NamedTuple of arrays, and how it is built from a source for a metric.

    Raise `format` whenever the arrays change their meaning, and stored copies are rebuilt. Where that concerns
    only geographic points, raise `sphere_format`, which then takes its place for them.
    `peak_bytes(count, dimensions)` is the most memory that a build takes. `serves_all_metrics` means that one
    index does for every metric that the points allow.
    """

    def __init__(
        self,
        name: str,
        layout: type[Index],
        build: Callable[["Source", str], Index],
        *,
        format: int,
        sphere_format: int | None = None,
        peak_bytes: Callable[[int, int], int],
        serves_all_metrics: bool = False,
        essential: bool = False,
    ) -> None:
        self.name, self.layout, self.build = name, layout, build
        self.format, self.sphere_format = format, sphere_format or format
        self.peak_bytes, self.serves_all_metrics, self.essential = peak_bytes, serves_all_metrics, essential

    def key(self, metric: str) -> IndexKey:
        return IndexKey(self.name, metric, self.sphere_format if metric == "haversine" else self.format)


class Source:
    """Read-only points in row order, with their default metric and their shelf.

    A subset is a source too: it has all of the points, and a tree in which only its own are live.
    """

    def __init__(self, points: Floats, metric: str, shelf: Shelf) -> None:
        self.points, self.metric, self.shelf = points, metric, shelf
        self.count: int = len(points)
        self.dimensions: int = points.shape[1]
        self.essentials: dict[tuple[IndexKind[Any], str], Any] = {}
        # The further indexes that are likely to be in memory. A look here is cheaper than one on the shelf.
        self.used: set[tuple[IndexKind[Any], str]] = set()
        self._shelves_by_rivals: WeakKeyDictionary[Source, Shelf] = WeakKeyDictionary()

    def shelf_for(self, rivals: "Source | None") -> Shelf:
        """The shelf for indexes that depend on other points too. It goes when either set of points does."""
        if rivals is None:
            return self.shelf
        shelves = self._shelves_by_rivals
        return shelves.get(rivals) or shelves.setdefault(rivals, Shelf(None, self.shelf.memory))

    def index(self, kind: IndexKind[Index], metric: str, budget: Budget = NO_BUDGET) -> Index:
        """Return an index, after loading or building it if the budget allows."""
        index = self.essentials.get((kind, metric))
        if index is None:
            index = self.peek(kind, metric) or self.shelf.get(self.recipe(kind, metric), budget)
            if kind.essential:
                self.essentials[kind, metric] = index
            else:
                self.used.add((kind, metric))
        return cast(Index, index)

    def peek(self, kind: IndexKind[Index], metric: str) -> Index | None:
        """Return an index if it is in memory."""
        index: Index | None = self.essentials.get((kind, metric)) or self.shelf.peek(self.key(kind, metric))
        return index

    def key(self, kind: IndexKind[Any], metric: str) -> IndexKey:
        return kind.key(self.metric if kind.serves_all_metrics else metric)

    def recipe(self, kind: IndexKind[Any], metric: str) -> Recipe:
        key = self.key(kind, metric)
        peak_bytes = kind.peak_bytes(*self.points.shape)
        return Recipe(key, kind.layout, lambda: kind.build(self, key.metric), peak_bytes, kind.essential)
