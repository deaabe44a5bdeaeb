"""What a method searches: the points, and the indexes over them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic
from weakref import WeakKeyDictionary

from nearfar.engine.arrays import Floats
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.runtime.index_cache import BuildJob, Index, IndexCache, IndexKey, Slot


@dataclass(eq=False)
class IndexKind(Generic[Index]):
    """A kind of index: a NamedTuple of arrays, and how it is built for a metric.

    Raise `format` whenever the arrays change their meaning, and stored copies are rebuilt. Where that concerns
    only geographic points, raise `sphere_format`, which then takes its place for them.
    `peak_bytes(count, dimensions)` is the most memory that a build takes. `serves_all_metrics` means that one
    index does for every metric that the points allow. A `pinned` index is never evicted, and is not charged to the
    memory budget. A build may use only pinned indexes.
    """

    name: str
    layout: type[Index]
    build: Callable[["IndexSet", str], Index]
    format: int
    peak_bytes: Callable[[int, int], int]
    sphere_format: int | None = None
    serves_all_metrics: bool = False
    pinned: bool = False

    def key(self, metric: str) -> IndexKey:
        return IndexKey(
            self.name, metric, (self.sphere_format or self.format) if metric == "haversine" else self.format
        )

    def slot(self, metric: str, variant: int | None = None) -> Slot:
        return self.name, None if self.serves_all_metrics else metric, variant


class IndexSet:
    """Read-only points in row order, with their default metric and the cache of their indexes.

    A subset has an index set too: all of the points, and a tree in which only its own are live. If it was made
    by leaving out a few rows, `base` is the set that they were left out of, whose radii it uses.
    One that stands for a set's `own_rivals` is a subset of that set, and no point is a rival to itself.
    """

    def __init__(self, points: Floats, metric: str, cache: IndexCache, *, own_rivals: bool = False) -> None:
        self.points, self.metric, self.cache, self.own_rivals = points, metric, cache, own_rivals
        self.count: int = len(points)
        self.dimensions: int = points.shape[1]
        self.base: IndexSet | None = None
        self._pinned: dict[tuple[IndexKind[Any], str], Any] = {}  # Never evicted, so looked up only once.
        self._caches_by_rivals: WeakKeyDictionary[IndexSet, IndexCache] = WeakKeyDictionary()

    def cache_for(self, rivals: "IndexSet") -> IndexCache:
        """The cache for indexes that depend on other points too. It is freed when either set of points is."""
        caches = self._caches_by_rivals
        return caches.get(rivals) or caches.setdefault(rivals, IndexCache(None, self.cache.memory))

    def get(self, kind: IndexKind[Index], metric: str, budget: Budget = NO_BUDGET) -> Index:
        """Return an index, after loading or building it if the budget allows."""
        index: Index | None = self._pinned.get((kind, metric))
        if index is None:
            index = self.cache.peek(kind, metric) or self.cache.load_or_build(self.job(kind, metric), budget)
            if kind.pinned:
                self._pinned[kind, metric] = index
        return index

    def job(self, kind: IndexKind[Index], metric: str) -> BuildJob[Index]:
        key = kind.key(self.metric if kind.serves_all_metrics else metric)
        return BuildJob(kind, key, lambda: kind.build(self, key.metric), kind.peak_bytes(*self.points.shape))
