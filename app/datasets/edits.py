"""Applies upserts and deletions to a table, by selecting rows from the old and new rows concatenated."""

import sys
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest import Lists, UploadLimits
from nearfar.app.ingest.arrow.arrays import TEXT, Rows, as_mask
from nearfar.app.messages import counted, quoted
from nearfar.app.store import WantedIds
from nearfar.app.table import PROPERTY_TYPES, OtherRows, PointTable, drop_default_ids, row_number_ids

_NO_OTHERS = OtherRows()


@dataclass(frozen=True)
class Edit:
    """The store's `Change` for one request."""

    upsert: Lists
    deleted_ids: pa.Array
    limits: UploadLimits

    def ids(self) -> pa.Array:
        return pa.concat_arrays([self.upsert.ids.column(), self.deleted_ids])

    def __call__(self, table: PointTable, others: OtherRows = _NO_OTHERS) -> PointTable:
        return apply_edit(table, self.upsert, self.deleted_ids, self.limits, others)


def apply_edit(
    table: PointTable, upsert: Lists, deleted_ids: pa.Array, limits: UploadLimits, others: OtherRows = _NO_OTHERS
) -> PointTable:
    """A new table; `table` is left as it is. A null among the upsert's properties keeps that point's old ones."""
    new = _read_upsert(table, upsert)
    new_ids = new.all_ids()
    if len(in_both := new_ids.filter(pc.is_in(new_ids, deleted_ids))):
        raise InvalidInputError(
            f"The id {quoted(in_both[0].as_py())} is in both upsert and delete. Leave it out of one."
        )

    touched, match = _matches(table, pa.concat_arrays([new_ids, deleted_ids]))
    replaced, replacements = touched[match < len(new)], match[match < len(new)]
    kept = np.delete(np.arange(len(table)), touched[match >= len(new)])
    rows = np.concatenate([kept, len(table) + np.delete(np.arange(len(new)), replacements)])
    limits = replace(limits, max_points=sys.maxsize) if others.unlimited else limits
    limits.check_points(others.count + len(rows))

    targets = np.searchsorted(kept, replaced)
    point_rows, property_rows = rows.copy(), rows.copy()
    point_rows[targets] = len(table) + replacements
    if upsert.properties.count:
        given = upsert.properties.present()[replacements]
        property_rows[targets[given]] = len(table) + replacements[given]

    seq = None
    if table.seq is not None:
        seq = np.concatenate([table.seq[kept], others.next_seq + np.arange(len(rows) - len(kept))])
    return PointTable(
        np.concatenate([table.points, new.points]).take(point_rows, axis=0),
        table.metric,
        _ids(table, new_ids, rows, len(kept)),
        _merged_properties(table, new, property_rows, limits, others),
        seq,
    )


def _matches(table: PointTable, ids: pa.Array) -> tuple[Rows, Rows]:
    """The rising rows that have one of the ids, and the place of each among them."""
    if _has_row_numbers(table):
        rows = np.unique(WantedIds(ids).rows_in(table, None))
        places = pc.index_in(table.ids_at(rows), ids)
    else:
        places = pc.index_in(table.all_ids(), ids)
        rows = np.flatnonzero(as_mask(places.is_valid()))
    return rows, places.drop_null().to_numpy().astype(np.intp)


def _ids(table: PointTable, new_ids: pa.Array, rows: Rows, kept: int) -> pa.Array | None:
    """Those of the `rows`, of which the first `kept` are the table's. Row numbers that stay so are never spelt out."""
    added, numbers = new_ids.take(rows[kept:] - len(table)), row_number_ids(np.arange(kept, len(rows)))
    if _has_row_numbers(table) and kept == len(table) and added.equals(numbers):
        return None
    ids = pa.concat_arrays([table.all_ids(), new_ids]).take(rows)
    return drop_default_ids(ids) if table.seq is None else ids


def _has_row_numbers(table: PointTable) -> bool:
    return table.ids is None and table.seq is None


def _read_upsert(table: PointTable, upsert: Lists) -> PointTable:
    upsert.check_lengths()
    if not upsert.points.count:
        return PointTable(table.points[:0], table.metric, None, {})
    if not upsert.ids.given:
        raise InvalidInputError("upsert.ids is missing. Give an id for each point.")
    new = upsert.table(table.metric)
    if new.points.shape[1] != table.points.shape[1]:
        raise InvalidInputError(
            f"upsert.points have {counted(new.points.shape[1], 'dimension')}, and the dataset has "
            f"{table.points.shape[1]}. Send points like the stored ones."
        )
    return new


def _merged_properties(
    old: PointTable, new: PointTable, rows: Rows, limits: UploadLimits, others: OtherRows
) -> dict[str, pa.Array]:
    names, more_rows = list(old.properties | new.properties), min(others.count, others.in_largest_shard)
    values = (more_rows + len(old)) * len(old.properties) + len(new) * len(new.properties)
    limits.check_table(more_rows + len(rows), len(names), values)
    return {
        name: _concatenate(
            name,
            old.properties.get(name, pa.nulls(len(old), TEXT)),
            new.properties.get(name, pa.nulls(len(new), TEXT)),
            others,
        ).take(rows)
        for name in names
    }


def _concatenate(name: str, old: pa.Array, new: pa.Array, others: OtherRows) -> pa.Array:
    """A property keeps its type, except that integers widen to numbers and an empty one takes any type."""
    if new.null_count == len(new):
        new = pa.nulls(len(new), old.type)
    elif old.null_count == len(old) and name not in others.filled:
        old = pa.nulls(len(old), new.type)
    elif {old.type, new.type} == {pa.int64(), pa.float64()}:
        with suppress(pa.ArrowInvalid):
            if name not in others.large_integers:
                old, new = old.cast(pa.float64()), new.cast(pa.float64())
        if old.type != new.type:
            raise InvalidInputError(
                f"upsert.properties would mix fractions in {quoted(name)} with integers that a number "
                "cannot hold exactly. Use another property for one of the two."
            )
    if old.type != new.type:
        raise InvalidInputError(
            f"upsert.properties gives {quoted(name)} the {PROPERTY_TYPES[new.type]} "
            f"{quoted(new.drop_null()[0].as_py())}, but its type in the dataset is "
            f"{PROPERTY_TYPES[old.type]}. Send values of that type."
        )
    return pa.concat_arrays([old, new])
