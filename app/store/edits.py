"""Apply edits one after another, each all or nothing, so that one version can store them all.

On a sharded dataset they are applied to just the rows whose ids they name.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from nearfar.app.errors import ServiceError
from nearfar.app.store.dataset import Dataset, ShardedDataset
from nearfar.app.store.drafts import Draft
from nearfar.app.store.id_index import WantedIds
from nearfar.app.store.pointer import Pointer
from nearfar.app.store.shard_edits import ShardEdit
from nearfar.app.store.summaries import Summary
from nearfar.app.table import OtherRows, PointTable, large_integer_counts, property_types, value_counts
from nearfar.engine import Budget
from nearfar.engine.shards import by_shard


class Change(Protocol):
    def ids(self) -> pa.Array:
        """Those of all the points that it may replace or delete."""

    def __call__(self, table: PointTable, others: OtherRows, /) -> PointTable:
        """A new table, given one that holds at least those points."""


class Applied(NamedTuple):
    """The version that one of a write's edits made, and the fields in which its manifest may differ from the last."""

    pointer: Pointer
    fields: dict[str, Any]

    def summary(self, last: Summary) -> Summary:
        manifest = last.manifest.model_copy(update=self.fields)
        return last._replace(version=self.pointer.version, etag=self.pointer.etag, manifest=manifest)


class AppliedEdits:
    """`outcomes` has one for each change. `pointer` is that of the last change that succeeded, or else the base's."""

    def __init__(self, base: Dataset, pointer: Pointer, changes: Sequence[Change]) -> None:
        self._base, self.pointer = base, pointer
        if isinstance(base, ShardedDataset):
            wanted = WantedIds(pa.concat_arrays([change.ids() for change in changes]))
            self._keys = np.unique(base.rows_of(wanted, Budget()))
            base.reopen_damaged(by_shard(self._keys))
            table = base.table.take(self._keys)
            others = _other_rows(base, table)
        else:
            table, others = base.table, OtherRows(unlimited=base.manifest.origin.imported)
        self.outcomes: list[Applied | ServiceError] = []
        for position, change in enumerate(changes, 1):
            try:
                table = change(table, others)
            except ServiceError as error:
                self.outcomes.append(copy(error))  # Without its traceback, which would keep the old version open.
                continue
            if table.seq is not None:
                others = replace(others, next_seq=int(table.seq.max(initial=others.next_seq - 1)) + 1)
            fields: dict[str, Any] = {"count": others.count + len(table), "properties": property_types(table)}
            if position < len(changes) and not others.count:
                fields["bounds"] = table.bounds()
            self.pointer = self.pointer.successor("present")
            self.outcomes.append(Applied(self.pointer, fields))
        self._table, self._next_seq = table, others.next_seq

    def write(self, draft: Draft) -> None:
        if isinstance(self._base, ShardedDataset):
            ShardEdit(self._base, self._keys, self._table, self._next_seq).write(draft)
        else:
            draft.write_table(self._table, ())
            self._base.verify()  # The copy would hide damage.


def _other_rows(base: ShardedDataset, taken: PointTable) -> OtherRows:
    shards = base.manifest.shards
    return OtherRows(
        count=base.manifest.count - len(taken),
        in_largest_shard=max(shard.count for shard in shards),
        next_seq=base.manifest.next_seq,
        filled=_still_counted((shard.values for shard in shards), value_counts(taken)),
        large_integers=_still_counted((shard.large_integers for shard in shards), large_integer_counts(taken)),
        unlimited=base.manifest.origin.imported,
    )


def _still_counted(counts: Iterable[dict[str, int]], taken: dict[str, int]) -> frozenset[str]:
    total: Counter[str] = Counter()
    for one in counts:
        total.update(one)
    return frozenset(total - Counter(taken))
