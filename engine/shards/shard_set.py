"""The coordinator's state, and what it needs of a host and of a shard."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints, frozen
from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.point_set import PointSet
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.types import EVERYWHERE, new_tuple
from nearfar.engine.query.validate import Subset
from nearfar.engine.runtime.index_cache import IndexCache
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.memory import MemoryBudget
from nearfar.engine.shards.directory import ShardInfo, directory_of, farthest_corners
from nearfar.engine.shards.warmup import load_kernels

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
Learned = TypeVar("Learned", bound="_Sized")

# The coordinator holds about this many points or pairs at a time, or one shard's points if those are more.
CHUNK = 1 << 20


class _Sized(Protocol):
    nbytes: int


class Shard(Protocol):
    @property
    def point_set(self) -> PointSet: ...
    @property
    def seq(self) -> Ints: ...


class Recipe(Protocol[T_co]):
    """Makes a subset or a column where the shard is. It can be hashed and pickled, and caches what it makes."""

    def __call__(self, shard: Any, budget: Budget, /) -> T_co: ...
    def __hash__(self) -> int: ...


class Label(Recipe[Floats], Protocol):
    """A column of labels, as codes that mean something only within one shard. NaN stands for none."""

    def values(self, shard: Any, rows: Ints, /) -> NDArray[np.object_]:
        """The labels themselves, which can be sent to another shard."""

    def encode(self, shard: Any, values: NDArray[np.object_], budget: Budget, /) -> Floats:
        """This shard's codes for them. One that it does not have agrees with nothing, and so is NaN too."""


# A shard's number, a function of a module, and its arguments after the shard and the budget.
Call = tuple[int, Callable[..., Any], tuple[Any, ...]]


class Host(Protocol):
    def __call__(self, calls: Sequence[Call], budget: Budget, /) -> list[Any]:
        """Run one round of calls. It returns all their results, or raises."""


class ShardSet:
    """`token` identifies these very points to any process. `whole` stands in for them when a query is validated."""

    def __init__(
        self,
        infos: Sequence[ShardInfo],
        dimensions: int,
        metric: str,
        host: Host,
        token: Hashable,
        memory: MemoryBudget,
    ) -> None:
        load_kernels()
        self.infos, self.run, self.token, self._memory = infos, host, token, memory
        self.sizes = np.array([info.size for info in infos], np.int64)
        self.numbers = np.arange(len(infos))
        self.directory = directory_of(infos, dimensions, metric)
        self.whole = IndexSet(np.empty((0, dimensions)), metric, IndexCache(None, memory))
        self.whole.count = int(self.sizes.sum())

    @cached_property
    def centres(self) -> Floats:
        corners = np.array([info.bounds for info in self.infos]).reshape(-1, 2, self.whole.dimensions)
        centres: Floats = corners.mean(axis=1)
        return frozen(centres)

    def half_diagonals(self, metric: str) -> Floats:
        return farthest_corners(self.directory, self.centres, CODES[metric])

    def each(self, numbers: Ints, function: Callable[..., T], budget: Budget, *arguments: Any) -> list[T]:
        return self.run([(number, function, arguments) for number in numbers.tolist()], budget)

    def in_chunks(self, numbers: Sequence[int], fewest: int = 1) -> Iterator[list[int]]:
        """The shards in runs of about CHUNK points, or of the `fewest` shards if that is more."""
        chunk, size = [], 0
        for number in numbers:
            chunk.append(number)
            if (size := size + self.infos[number].size) >= CHUNK and len(chunk) >= fewest:
                yield chunk
                chunk, size = [], 0
        if chunk:
            yield chunk

    def cached(self, key: Hashable, make: Callable[[], Learned]) -> Learned:
        """Bounds on the shards, which the caller may tighten in place as it learns more."""
        bounds: Learned | None = self._memory.get(self, key)
        if bounds is None:
            self._memory.put(self, key, bounds := make(), bounds.nbytes)
        return bounds


def require_thread(budget: Budget) -> None:
    if budget.distances is not None:
        raise BudgetExceededError


def indexes_of(shard: Shard, subset: Recipe[Subset] | None, budget: Budget) -> IndexSet:
    return shard.point_set._indexes if subset is None else subset(shard, budget)._indexes


def localised(query: Any, head: Sequence[Any], shard: Shard, budget: Budget) -> Any:
    """The coordinator's query as one shard runs it: with `head` before its scope, and a real subset."""
    metric, region, subset, low, high = query[-5:]
    subset = None if subset is None else indexes_of(shard, subset, budget)
    return new_tuple(type(query), (*head, metric, same_region(region), subset, low, high))


def same_region(region: Floats) -> Floats:
    """Searches know "everywhere" by its identity, which does not survive pickling."""
    return region if len(region) else EVERYWHERE
