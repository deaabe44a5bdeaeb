"""Find the rows of ids, with no pass over the data."""

import re
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.answers.row_sizes import Rows

_ROW_NUMBER = re.compile("0|[1-9][0-9]{0,17}")
# A step of the search in Arrow costs as much as this many steps in Python.
_FEW_IDS = 16


def numbered_rows(wanted: Sequence[str], count: int) -> Rows:
    """For a dataset whose ids are its row numbers. An unknown id is left out."""
    rows = [row for text in wanted if _ROW_NUMBER.fullmatch(text) and (row := int(text)) < count]
    return np.array(rows, np.intp)


def named_rows(wanted: Sequence[str], ids: pa.Array, order: Rows) -> Rows:
    """A binary search, given the rows in the `order` of their ids. An unknown id is left out."""
    if len(wanted) > _FEW_IDS and len(ids):
        return _search_together(pa.array(wanted, ids.type), ids, order)
    rows = []
    for text in wanted:
        position = bisect_left(order, text, key=lambda row: ids[int(row)].as_py())
        if position < len(order) and ids[int(order[position])].as_py() == text:
            rows.append(order[position])
    return np.array(rows, np.intp)


def _search_together(wanted: pa.Array, ids: pa.Array, order: Rows) -> Rows:
    """Each position moves up to the last id that is not past the wanted one."""
    positions, size = np.zeros(len(wanted), np.intp), len(order)
    while half := size // 2:
        positions += half * pc.less_equal(ids.take(order[positions + half]), wanted).to_numpy(zero_copy_only=False)
        size -= half
    rows = order[positions].astype(np.intp)
    found: Rows = rows[pc.equal(ids.take(rows), wanted).to_numpy(zero_copy_only=False)]
    return found
