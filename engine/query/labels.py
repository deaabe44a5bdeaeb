"""Turn a caller's labels into columns of numbers that are equal where the labels are, and NaN where one is missing."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats
from nearfar.engine.errors import QueryError

MAX_LABEL_COLUMNS = 8


class Labels(NamedTuple):
    """The columns of `same` and then those of `different`, for the probes and for their partners."""

    own: list[Floats]
    others: list[Floats]
    same: int

    @property
    def different(self) -> int:
        return len(self.own) - self.same


NO_LABELS = Labels([], [], 0)


def checked_labels(same: Sequence[Any], different: Sequence[Any], count: int, other_count: int | None = None) -> Labels:
    """Each item is a column. With an `other_count` it is a pair of columns, one for each set of points."""
    if not len(same) and not len(different):
        return NO_LABELS
    counts = [count] if other_count is None else [count, other_count]
    columns = []
    for name, items in ("same", same), ("different", different):
        if len(items) > MAX_LABEL_COLUMNS:
            raise QueryError(f"`{name}` must be a list of at most {MAX_LABEL_COLUMNS} columns of labels.")
        for position, item in enumerate(items):
            arrays = (
                [_array(item)] if other_count is None else list(map(_array, item if isinstance(item, Iterable) else ()))
            )
            if [array.shape for array in arrays] != [(length,) for length in counts]:
                what = "a column" if other_count is None else "a pair of columns, for this set and for `to`,"
                raise QueryError(f"`{name}[{position}]` must be {what} with one label for each point.")
            columns.append(_encoded(arrays))
    return Labels([codes[0] for codes in columns], [codes[-1] for codes in columns], len(same))


def _array(column: object) -> NDArray[Any]:
    # In a plain list, numpy would turn numbers that stand among strings into text.
    return np.asarray(column, None if hasattr(column, "dtype") else object)


def _encoded(columns: list[NDArray[Any]]) -> list[Floats]:
    if all(column.dtype == np.float64 for column in columns):
        return [np.ascontiguousarray(column) for column in columns]
    codes: dict[object, int] = {}
    return [
        np.array([np.nan if _is_missing(label) else codes.setdefault(label, len(codes)) for label in column.tolist()])
        for column in columns
    ]


def _is_missing(label: object) -> bool:
    """None, or anything that does not equal itself, such as NaN and pandas' NA."""
    return label is None or (label == label) is not True
