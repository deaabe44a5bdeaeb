"""What a query takes from a dataset's properties: a subset, weights or labels.

Each is a *recipe*, which makes and caches that for one shard, wherever the shard is. A whole dataset is one shard.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearfar.app.budgets import require_thread
from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Floats, Mask
from nearfar.app.messages import quoted
from nearfar.app.queries.filters import cache_key_bytes, filter_mask, named_conditions, split_dropped_ids
from nearfar.app.queries.properties import check_properties, names_id, numeric_property
from nearfar.app.schemas.queries import GroupFrom, Where
from nearfar.app.store import Shard, WantedIds
from nearfar.app.table import PointTable, Rows
from nearfar.engine import Budget, Subset


@dataclass(frozen=True)
class Passing:
    """The points that pass the conditions in the request's field `name`."""

    where: Where
    name: str = field(compare=False)

    def check(self, header: PointTable) -> None:
        filter_mask(header, named_conditions(self.name, self.where), Budget())

    def __call__(self, shard: Shard, budget: Budget) -> Subset:
        """The ids in a `none_of` change with each page, so only the subset of the other conditions is cached."""
        conditions, dropped_ids = split_dropped_ids(shard.table, named_conditions(self.name, self.where))
        key = tuple(conditions.values())

        def make() -> tuple[Subset, int]:
            subset = shard.point_set.subset(filter_mask(shard.table, conditions, budget))
            return subset, subset.nbytes + cache_key_bytes(key)

        if not dropped_ids:
            return shard.cached(key, make, budget)
        require_thread(budget)  # The first call maps the rows, and each one copies a bit for every point.
        dropped = shard.rows_of(WantedIds(pa.array(dropped_ids, TEXT)), budget)
        return shard.point_set.without(dropped, shard.cached(key, make, budget) if key else None)


@dataclass(frozen=True)
class Members:
    """The points that `group_from` takes."""

    source: GroupFrom

    def check(self, header: PointTable) -> None:
        self.mask(header, Budget())

    def mask(self, table: PointTable, budget: Budget) -> Mask:
        weights, where = self.weights(table), named_conditions("group_from.where", self.source.where or ())
        keep = filter_mask(table, where, budget)
        return keep if weights is None else keep & (weights != 0)

    def weights(self, table: PointTable) -> Floats | None:
        return None if self.source.weight is None else numeric_property("group_from.weight", self.source.weight, table)

    def __call__(self, shard: Shard, budget: Budget) -> Subset:
        """Not cached, since the members are."""
        return shard.point_set.subset(self.mask(shard.table, budget))


@dataclass(frozen=True)
class Weights:
    """A numeric property, with 0 for a missing value. `excess` is the text of the error for one past `largest`."""

    name: str
    largest: float
    excess: str

    def check(self, header: PointTable) -> None:
        numeric_property("weight", self.name, header)

    def __call__(self, shard: Shard, budget: Budget) -> Floats:
        def make() -> tuple[Floats, int]:
            weights = numeric_property("weight", self.name, shard.table)
            if np.abs(weights).max(initial=0) > self.largest:
                raise InvalidInputError(f"weight: {quoted(self.name)} has a number {self.excess}.")
            weights.flags.writeable = False  # The engine then keeps their sums by node.
            return weights, weights.nbytes

        return shard.cached(self, make, budget)


@dataclass(frozen=True)
class Label:
    """A property or the id, as numbers that are equal within one shard where its values are, and NaN for none."""

    name: str

    def column_type(self, header: PointTable, field: str) -> pa.DataType:
        if names_id(self.name, header):
            return TEXT
        check_properties(field, [self.name], [header])
        return header.properties[self.name].type

    def column(self, table: PointTable) -> pa.Array:
        return table.all_ids() if names_id(self.name, table) else table.properties[self.name]

    def __call__(self, shard: Shard, budget: Budget) -> Floats:
        return shard.cached(self, lambda: self.codes_in(shard, self.column(shard.table), budget), budget)

    def values(self, shard: Shard, rows: Rows) -> NDArray[np.object_]:
        table = shard.table
        column = table.ids_at(rows) if names_id(self.name, table) else table.properties[self.name].take(rows)
        return np.fromiter(column.to_pylist(), object, len(column))

    def encode(self, shard: Shard, values: NDArray[np.object_], budget: Budget) -> Floats:
        return self.codes_in(shard, pa.array(values.tolist()), budget)[0]

    def codes_in(self, shard: Shard, values: pa.Array, budget: Budget) -> tuple[Floats, int]:
        """A shard's numbers for any values, and their size. One that the shard lacks agrees with nothing there."""
        values = _exactly_as(values, own_type := self.column_type(shard.table, ""))
        if own_type != pa.float64():

            def make() -> tuple[pa.Array, int]:
                return (distinct := self.column(shard.table).unique()), distinct.nbytes

            values = pc.index_in(values, shard.cached((self, "distinct"), make, budget), skip_nulls=True)
        codes: Floats = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
        codes.flags.writeable = False  # The engine then keeps its index of them.
        return codes, codes.nbytes


def _exactly_as(values: pa.Array, wanted: pa.DataType) -> pa.Array:
    """A number that the other numeric type does not hold becomes null."""
    if {values.type, wanted} != {pa.int64(), pa.float64()}:
        return values.cast(wanted)
    converted = values.cast(wanted, safe=False)
    return pc.if_else(pc.equal(converted.cast(values.type, safe=False), values), converted, None)
