"""Runs one Arrow kernel over many short text columns.

Arrow compiles a regular expression anew on every call, which costs more than matching a few hundred cells.
So the columns of a wide table are joined end to end, a group at a time, and the result is cut apart again.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import Column, Mask, all_match, as_mask, chunks, matches

_GROUP_CELLS = 1 << 16


def column_groups(columns: Sequence[int], rows: int) -> Iterator[Sequence[int]]:
    """A long column makes a group of its own, and is never copied."""
    size = max(1, _GROUP_CELLS // max(1, rows))
    return (columns[start : start + size] for start in range(0, len(columns), size))


def map_cells(kernel: Callable[[Column], Column], group: Sequence[Column]) -> list[Column]:
    """`kernel` gives one value for each cell. The columns of a group have one type and one length."""
    if len(group) < 2:
        return [kernel(column) for column in group]
    cells, rows = kernel(_concatenate(group)), len(group[0])
    return [cells.slice(index * rows, rows) for index in range(len(group))]


def any_cell(test: Callable[[Column], Column], group: Sequence[Column]) -> Mask:
    """For each column, whether some cell passes. Null counts as failing."""
    if not group:
        return np.zeros(0, np.bool_)
    return np.asarray(as_mask(test(_concatenate(group))).reshape(len(group), len(group[0])).any(axis=1))


def columns_matching(group: Sequence[Column], pattern: str) -> Mask:
    """For each column, whether all its non-null cells match."""
    if len(group) == 1:
        return np.array([all_match(group[0], pattern)])
    return ~any_cell(lambda cells: pc.invert(matches(cells, pattern)), group)


def _concatenate(group: Sequence[Column]) -> Column:
    return group[0] if len(group) == 1 else pa.concat_arrays([part for column in group for part in chunks(column)])
