"""Apply edits one after another, each all or nothing, so that one version can store them all.

On a sharded dataset they are applied to just the rows whose ids they name.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from nearfar.app.errors import ServiceError
from nearfar.app.store.dataset import Dataset, ShardedDataset
from nearfar.app.store.drafts import Draft
from nearfar.app.store.id_index import WantedIds
from nearfar.app.table import OtherRows, PointTable, property_types
from nearfar.engine import Budget


class Change(Protocol):
    def ids(self) -> pa.Array:
        """Those of all the points that it may replace or delete."""

    def __call__(self, table: PointTable, others: OtherRows, /) -> PointTable:
        """A new table, given one that holds at least those points."""


class AppliedEdits:
    """`outcomes` has for each change its error, or the count and the properties that it left."""

    def __init__(self, base: Dataset, changes: Sequence[Change]) -> None:
        self._base, others = base, OtherRows(unlimited=base.manifest.origin.imported)
        if isinstance(base, ShardedDataset):
            wanted = WantedIds(pa.concat_arrays([change.ids() for change in changes]))
            self._keys = np.unique(base.rows_of(wanted, Budget()))
            table, others = base.table.take(self._keys), _other_rows(base, len(self._keys), others)
        else:
            table = base.table
        self.outcomes: list[tuple[int, dict[str, str]] | ServiceError] = []
        for change in changes:
            try:
                table = change(table, others)
            except ServiceError as error:
                self.outcomes.append(error.with_traceback(None))  # The traceback would keep the old version open.
                continue
            if table.seq is not None:
                others = replace(others, next_seq=int(table.seq.max(initial=others.next_seq - 1)) + 1)
            self.outcomes.append((others.count + len(table), property_types(table)))
        self._table, self._next_seq = table, others.next_seq

    def write(self, draft: Draft) -> None:
        if isinstance(self._base, ShardedDataset):
            draft.write_edit(self._base, self._keys, self._table, self._next_seq)
        else:
            draft.write_table(self._table, ())
            self._base.verify()  # The copy would hide damage.


def _other_rows(base: ShardedDataset, taken: int, others: OtherRows) -> OtherRows:
    shards = base.manifest.shards
    return replace(
        others,
        count=base.manifest.count - taken,
        in_largest_shard=max(shard.count for shard in shards),
        next_seq=base.manifest.next_seq,
        filled=frozenset(name for shard in shards for name in shard.properties),
        large_integers=frozenset(name for shard in shards for name in shard.large_integers),
    )
