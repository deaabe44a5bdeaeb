"""`where`: which rows pass a list of conditions on their properties."""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.schemas.queries import Condition, Where
from nearfar.app.table import PROPERTY_TYPES, PointTable

_INT64 = range(-(2**63), 2**63)
_MAX_LISTED_PROPERTIES = 50


def filter_mask(table: PointTable, where: Where, check_time: Callable[[], None]) -> NDArray[np.bool_]:
    mask = np.ones(len(table), np.bool_)
    for position, condition in enumerate(where):
        check_time()
        try:
            for passed in _masks(_column(table, condition.field), condition):
                mask &= passed.fill_null(False).to_numpy(zero_copy_only=False)
        except InvalidInputError as error:
            raise InvalidInputError(f"where[{position}]: {error}") from None
    return mask


def cache_key_bytes(where: Where) -> int:
    """The rough size of the conditions as a cache key. A long list of values can be larger than the cached rows."""
    values = (value for one in where for value in (one.any_of or ()) + (one.none_of or ()))
    return 1000 * len(where) + sum(64 + len(value) for value in values)


def _column(table: PointTable, field: str) -> pa.Array:
    if field in table.properties:
        return table.properties[field]
    known = ", ".join(map(quoted, list(table.properties)[:_MAX_LISTED_PROPERTIES])) or "none"
    more = ", and more" if len(table.properties) > _MAX_LISTED_PROPERTIES else ""
    raise InvalidInputError(f"there is no property {quoted(field)}. The dataset has {known}{more}.")


def _masks(column: pa.Array, condition: Condition) -> Iterator[pa.Array]:
    if condition.any_of is not None:
        yield pc.is_in(column, _value_set(condition.any_of, column.type, condition.field))
    if condition.none_of is not None:
        yield pc.invert(pc.is_in(column, _value_set(condition.none_of, column.type, condition.field)))
    if condition.min is not None or condition.max is not None:
        yield _in_range(column, condition)


def _in_range(column: pa.Array, condition: Condition) -> pa.Array:
    low = -math.inf if condition.min is None else condition.min
    high = math.inf if condition.max is None else condition.max
    if column.type == pa.int64():
        low, high = max(low, _INT64[0]), min(high, _INT64[-1])
        low, high = (math.ceil(low), math.floor(high)) if low <= high else (1, 0)
    elif column.type == pa.float64():
        low, high = float(Decimal(low)), float(Decimal(high))  # A huge integer becomes infinity.
    else:
        raise InvalidInputError(
            f"`min` and `max` need numbers, and {quoted(condition.field)} has the type "
            f"{PROPERTY_TYPES[column.type]}. Use `any_of` or `none_of`."
        )
    return pc.and_(pc.greater_equal(column, low), pc.less_equal(column, high))


def _value_set(texts: tuple[str, ...], column_type: pa.DataType, field: str) -> pa.Array:
    read = _PARSERS[PROPERTY_TYPES[column_type]]
    values = []
    for text in texts:
        try:
            values.append(read(text))
        except (ValueError, KeyError, InvalidOperation):
            raise InvalidInputError(
                f"{quoted(field)} has the type {PROPERTY_TYPES[column_type]}, and {quoted(text)} is not of it."
            ) from None
    if column_type == pa.float64() and 0 in values:
        values += [0.0, -0.0]  # Arrow tells them apart.
    return pa.array(values, column_type)


def _integer(text: str) -> int:
    number = Decimal(text)
    if not (_INT64[0] <= number <= _INT64[-1] and number == number.to_integral_value()):
        raise ValueError(text)
    return int(number)


def _number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _boolean(text: str) -> bool:
    return {"true": True, "false": False}[text.lower()]


_PARSERS: dict[str, Callable[[str], Any]] = {
    "string": str,
    "integer": _integer,
    "number": _number,
    "boolean": _boolean,
}
