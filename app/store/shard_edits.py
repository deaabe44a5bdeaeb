"""Store an edit of a sharded dataset, by rewriting the shards that it touches.

A shard that outgrows the limit is split, and one that shrinks below a quarter of it is merged into a neighbour.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from nearfar.app.store.dataset import ShardedDataset
from nearfar.app.store.drafts import Draft
from nearfar.app.store.hosts import HostedShard
from nearfar.app.store.version import Origin, ShardEntry, shard_number
from nearfar.app.table import PointTable, Rows, concatenated, in_upload_order, property_types
from nearfar.engine import Budget
from nearfar.engine.shards import Call, by_shard, partition, seq_of

# A split leaves shards half full, so many edits must pass between a split and a merge.
_LEAST_FILL = 1 / 4


class _Successors(NamedTuple):
    name: str
    ids: list[str]
    origin: Origin
    shard_points: int


class ShardEdit:
    """The base without the points at the `removed` keys, and with the `added` rows, which set the properties.

    Shards are known here by their places in the base's manifest.
    """

    def __init__(self, base: ShardedDataset, removed: Rows, added: PointTable, next_seq: int) -> None:
        self._base, self._added, self._next_seq = base, added, next_seq
        self._leaving = {at: seq_of(removed[places]) for at, places in by_shard(removed).items()}
        self._arriving = _destinations(base, removed, added)
        self._sizes = np.array([entry.count for entry in base.manifest.shards])
        for at, seq in self._leaving.items():
            self._sizes[at] -= len(seq)
        for at, rows in self._arriving.items():
            self._sizes[at] += len(rows)

    def write(self, draft: Draft) -> None:
        entries = self._base.manifest.shards
        if (total := int(self._sizes.sum())) <= draft.shard_points:
            self._base.reopen_damaged(everything := range(len(entries)))
            draft.write_table(in_upload_order(self._fetch(everything)).as_whole(), ())
            return
        draft.check_count(total)
        groups = _merge_groups(entries, self._sizes, sorted({*self._leaving, *self._arriving}), draft.shard_points)
        touched = {at for group in groups for at in group}
        self._base.reopen_damaged(touched - self._leaving.keys())  # The others were verified when their rows were read.
        unused = count(1 + max(shard_number(entry.id) for entry in entries))
        written: dict[int, list[ShardEntry]] = {}
        # The rows of merged shards pass through this process, so each merge is a round of its own.
        for in_round in [[one for one in groups if len(one) == 1], *([one] for one in groups if len(one) > 1)]:
            calls = [self._rewrite_call(group, draft, unused) for group in in_round]
            written |= dict(zip((at for at, _, _ in calls), self._base.table.run(calls, Budget()), strict=True))
        shards = [new for at, old in enumerate(entries) for new in (written.get(at, []) if at in touched else [old])]
        draft.write_manifest(shards, self._added, self._next_seq)

    def _rewrite_call(self, group: list[int], draft: Draft, unused_numbers: Iterator[int]) -> Call:
        """A call on the group's first shard. Its first successor keeps its number, and so stays with the same host."""
        at, parts = group[0], -(-int(self._sizes[group].sum()) // draft.shard_points)
        own_number = shard_number(self._base.manifest.shards[at].id)
        ids = [draft.shard_id(next(unused_numbers) if part else own_number) for part in range(parts)]
        removed, added = self._changes(at)
        added = in_upload_order([added, *self._fetch(group[1:])])
        return at, _write_successors, (removed, added, _Successors(draft.name, ids, draft.origin, draft.shard_points))

    def _fetch(self, shards: Sequence[int]) -> list[PointTable]:
        return self._base.table.run([(at, _edited, self._changes(at)) for at in shards], Budget()) if shards else []

    def _changes(self, at: int) -> tuple[Rows, PointTable]:
        """The seq of the rows that leave a shard, and the rows that arrive."""
        none = np.empty(0, np.int64)
        return self._leaving.get(at, none), self._added.take(self._arriving.get(at, none)).without_default_ids()


def _destinations(base: ShardedDataset, removed: Rows, added: PointTable) -> dict[int, Rows]:
    """Each shard's new rows. A point that has not moved stays where it is, although another box may hold it too."""
    assert added.seq is not None
    numbers, kept = np.empty(len(added), np.int64), removed[np.isin(seq_of(removed), added.seq)]
    for number, rows in base.point_set.nearest_shards(added.points).items():
        numbers[rows] = number
    rows = np.searchsorted(added.seq, seq_of(kept))
    unmoved = (base.point_set.points_at(kept, Budget()) == added.points[rows]).all(axis=1)
    numbers[rows[unmoved]] = kept[unmoved]
    return by_shard(numbers)  # It reads only the bits of a key that hold the shard's number.


def _merge_groups(entries: Sequence[ShardEntry], sizes: Rows, touched: list[int], limit: int) -> list[list[int]]:
    """The shards to rewrite, in groups whose rows go together. `sizes` are their counts after the edit.

    A shard that has shrunk too far joins the one with which it makes the smallest box.
    """
    groups, sizes = {at: [at] for at in touched}, sizes.copy()
    lows, highs = np.array([entry.box or entry.bounds for entry in entries]).transpose(1, 0, 2)
    is_full = np.zeros(len(entries), bool)  # A group is rewritten in memory, so it must not grow without limit.
    for at in touched:
        if not 0 < (size := sizes[at]) < min(entries[at].count, _LEAST_FILL * limit):
            continue
        sizes[at] = 0
        low, high = np.minimum(lows, lows[at]), np.maximum(highs, highs[at])
        into = int(np.lexsort([(high - low).sum(axis=1), is_full, sizes == 0])[0])
        lows[into], highs[into] = low[into], high[into]
        sizes[into] += size
        is_full[into] = sizes[into] > limit
        groups.setdefault(into, [into]).extend(groups.pop(at))
    return list(groups.values())


def _edited(shard: HostedShard, _: Budget, removed: Rows, added: PointTable) -> PointTable:
    """The shard's rows after the edit, in upload order."""
    table, types = shard.table, property_types(added)
    kept = np.delete(np.arange(len(table)), np.searchsorted(shard.seq, removed))
    if not property_types(table).items() <= types.items():  # The removed values may not fit the new type.
        table, kept = table.take(kept), np.arange(len(kept))
    new = np.arange(len(added))
    rows = np.insert(kept, np.searchsorted(table.seq_at(kept), added.seq_at(new)), len(table) + new)
    edited = concatenated([table.with_types(types), added]).take(rows)
    shard.verify()  # The copy would hide damage.
    return edited


def _write_successors(
    shard: HostedShard, budget: Budget, removed: Rows, added: PointTable, successors: _Successors
) -> list[ShardEntry]:
    table, (name, ids, origin, limit) = _edited(shard, budget, removed, added), successors
    parts = [table] if len(ids) == 1 else map(table.take, partition(table.points, table.metric, limit))
    return [shard.host.write(name, shard_id, part, origin, ()) for shard_id, part in zip(ids, parts, strict=True)]
