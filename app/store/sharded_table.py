"""The ids and properties of a sharded dataset, fetched by key from its shards."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearfar.app.store.id_index import WantedIds
from nearfar.app.store.shard import Shard
from nearfar.app.table import PointTable, Rows, concatenated
from nearfar.engine import Budget
from nearfar.engine.shards import Call, by_shard, keys_of, seq_of

T = TypeVar("T")

# Fetching takes no search, so nothing cancels it.
_UNLIMITED = Budget()


@dataclass(frozen=True)
class ShardedTable:
    """`header` has no rows, and the properties that are fetched. No row has more bytes of text than `longest_text`."""

    header: PointTable
    shard_count: int
    run: Callable[[Sequence[Call], Budget], list[Any]]
    longest_text: int
    _names: tuple[str, ...] | None = None

    def with_properties(self, names: Iterable[str]) -> "ShardedTable":
        header = self.header.with_properties(names)
        return ShardedTable(header, self.shard_count, self.run, self.longest_text, tuple(header.properties))

    def longest_texts(self) -> dict[str | None, int]:
        """As for a `PointTable`, but all under None."""
        return {None: self.longest_text}

    def each(self, function: Callable[..., T], budget: Budget, *arguments: Any) -> list[T]:
        return self.run([(number, function, arguments) for number in range(self.shard_count)], budget)

    def keys_of(self, wanted: WantedIds, budget: Budget) -> Rows:
        """An unknown id is left out."""
        found = enumerate(self.each(_seq_of_ids, budget, wanted))
        return np.concatenate([np.empty(0, np.int64), *(keys_of(seq, number) for number, seq in found if len(seq))])

    def locate(self, keys: Rows) -> tuple[PointTable, Rows]:
        """A table that holds these points, and their rows in it. Points of one local shard are not copied."""
        places, parts = self._ask(keys, _locate)
        if len(parts) == 1:
            return parts[0].table, parts[0].rows
        parts, rows, start = [part.compacted() for part in parts], np.empty(len(keys), np.int64), 0
        for at, part in zip(places, parts, strict=True):
            rows[at], start = start + part.rows, start + len(part.table)
        return concatenated([part.table for part in parts] or [self.header]), rows

    def take(self, keys: Rows) -> PointTable:
        table, rows = self.locate(keys)
        return table.take(rows)

    def text_sizes(self, keys: Rows) -> NDArray[np.int64]:
        sizes = np.empty(len(keys), np.int64)
        for at, found in zip(*self._ask(keys, _text_sizes), strict=True):
            sizes[at] = found
        return sizes

    def _ask(self, keys: Rows, function: Callable[..., T]) -> tuple[list[Rows], list[T]]:
        places = by_shard(keys)
        calls = [(number, function, (seq_of(keys[at]), self._names)) for number, at in places.items()]
        return list(places.values()), self.run(calls, _UNLIMITED)


@dataclass(frozen=True)
class _Located:
    table: PointTable
    rows: Rows
    is_compact: bool = False

    def compacted(self) -> "_Located":
        if self.is_compact:
            return self
        distinct, rows = np.unique(self.rows, return_inverse=True)
        return _Located(self.table.take(distinct), rows, True)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only its own rows leave the process."""
        compact = self.compacted()
        return _Located, (compact.table, compact.rows, True)


def _seq_of_ids(shard: Shard, budget: Budget, wanted: WantedIds) -> Rows:
    return shard.seq[shard.rows_of(wanted, budget)]


def _locate(shard: Shard, _: Budget, seq: Rows, names: tuple[str, ...] | None) -> _Located:
    return _Located(
        shard.table if names is None else shard.table.with_properties(names), np.searchsorted(shard.seq, seq)
    )


def _text_sizes(shard: Shard, budget: Budget, seq: Rows, names: tuple[str, ...] | None) -> NDArray[np.int64]:
    located = _locate(shard, budget, seq, names)
    return located.table.text_sizes(located.rows)
