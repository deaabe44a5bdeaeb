"""Column names, and single columns: weights, masks and labels that come as a pandas Series."""

import re
import sys
import warnings
from typing import Any

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.errors import QueryError

LON_LAT = ("lon", "lat")
_LONGITUDES = {"lon", "lng", "long", "longitude"}
_LATITUDES = {"lat", "latitude"}


def is_pandas(values: object) -> bool:
    return hasattr(values, "iloc")


def is_series(values: Any) -> bool:
    return is_pandas(values) and values.ndim == 1


def index_of(values: Any) -> Any:
    """The labels of a frame's rows, or None for anything else."""
    return values.index if is_pandas(values) else None


def column_names(values: Any) -> list[str]:
    """The names in a DataFrame or an Arrow table, or in a pandas row. Numbers and repeated names do not count."""
    if is_series(values):
        names = values.index
    else:
        names = values.column_names if hasattr(type(values), "column_names") else getattr(values, "columns", ())
    texts = [name for name in names if isinstance(name, str)]
    return [name for name in texts if texts.count(name) == 1] if len(set(texts)) < len(texts) else texts


def axis_of(name: str) -> str:
    """`lon` for any name of a longitude, such as `pickup_lng` or `decimalLongitude`, and likewise `lat`."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    is_lon, is_lat = bool(words & _LONGITUDES), bool(words & _LATITUDES)
    if is_lon != is_lat:
        return "lon" if is_lon else "lat"
    return name.lower() if name in ("X", "Y", "Z") else name


def find_axes(names: list[str], axes: tuple[str, ...]) -> list[str] | None:
    """The one column for each of `axes`. A bare `lon` is taken before a `lon_error`."""
    chosen = []
    for axis in axes:
        matches = [name for name in names if axis_of(name) == axis]
        if len(matches) > 1:
            matches = [name for name in matches if name.lower() in (axis, *_LONGITUDES, *_LATITUDES)]
        if len(matches) != 1:
            return None
        chosen += matches
    return chosen


def floats(values: Any, name: str) -> Floats:
    """A fresh array, with NaN for pandas' missing values."""
    try:
        if is_series(values):
            values = values.to_numpy(np.float64, na_value=np.nan)
        return np.array(values, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise QueryError(f"`{name}` must hold only numbers.") from None


def plain_column(values: Any, name: str, index: Any) -> Any:
    """A Series as an array, and anything else as it is. `index` is that of the points that it describes, or None."""
    if not is_series(values):
        return values
    if index is not None and not index.equals(values.index) and _has_same_labels(index, values.index):
        warn(
            f"`{name}` has the points' index in another order, but is read by position. "
            "To match by label, use its .reindex() with the points' index."
        )
    if name == "weights" or values.dtype.kind == "f":
        return floats(values, name)
    if values.dtype.kind == "b" and name not in ("same", "different"):
        return values.to_numpy(bool, na_value=False)
    return values.to_numpy(object)  # An integer column with a missing value would otherwise be rounded to floats.


def _has_same_labels(index: Any, other: Any) -> bool:
    return len(index) == len(other) and index.nlevels == other.nlevels and bool(other.isin(index).all())


def plain_labels(items: Any, name: str, index: Any, other_index: Any = None, *, paired: bool = False) -> Any:
    """`same` or `different` as a list of arrays, or of pairs of them. A DataFrame stands for its columns."""
    if is_pandas(items):
        items = [items] if is_series(items) else [column for _, column in items.items()]
    if not paired:
        return [plain_column(item, name, index) for item in items]
    return [
        (plain_column(item[0], name, index), plain_column(item[1], name, other_index))
        if isinstance(item, tuple | list) and len(item) == 2
        else item
        for item in items
    ]


def warn(message: str) -> None:
    """The warning points at the line that called the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("nearfar.engine"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
