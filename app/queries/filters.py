"""`where`: which rows pass a list of conditions on their properties and ids."""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearfar.app.budgets import check_cancelled
from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT
from nearfar.app.messages import quoted
from nearfar.app.queries import text_search
from nearfar.app.queries.properties import check_properties, names_id
from nearfar.app.schemas.queries import Condition, Where
from nearfar.app.table import PROPERTY_TYPES, PointTable
from nearfar.engine import Budget

_INT64 = range(-(2**63), 2**63)
# A column is tested in blocks of about this size, which bounds the memory used and the time between checks.
_BLOCK_BYTES = 8 << 20

# Each condition by its path in the request, such as `where[2]`.
Conditions = dict[str, Condition]


def named_conditions(field: str, where: Where) -> Conditions:
    return {f"{field}[{position}]": condition for position, condition in enumerate(where)}


def split_dropped_ids(table: PointTable, conditions: Conditions) -> tuple[Conditions, list[str]]:
    """The conditions without any `none_of` on the ids, and the ids that those list."""
    others, dropped = {}, list[str]()
    for path, condition in conditions.items():
        if condition.none_of is None or not names_id(condition.field, table):
            others[path] = condition
            continue
        dropped += condition.none_of
        if (rest := condition.model_copy(update={"none_of": None})).has_test:
            others[path] = rest
    return others, dropped


def filter_mask(table: PointTable, conditions: Conditions, budget: Budget) -> NDArray[np.bool_]:
    mask = np.ones(len(table), np.bool_)
    for path, condition in conditions.items():
        column = _column(table, path, condition)
        try:
            tests = list(_tests(TEXT if column is None else column.type, condition))
        except InvalidInputError as error:
            raise InvalidInputError(f"{path}: {error}") from None
        for start, values in _blocks(column, table):
            check_cancelled(budget)
            for test in tests:
                mask[start : start + len(values)] &= test(values).fill_null(False).to_numpy(zero_copy_only=False)
    return mask


def cache_key_bytes(where: Where) -> int:
    """The rough size of the conditions as a cache key. A long list of values can be larger than the cached rows."""
    values = (value for one in where for value in (*(one.any_of or ()), *(one.none_of or ()), one.contains or ""))
    return 1000 * len(where) + sum(64 + len(value) for value in values)


def _column(table: PointTable, path: str, condition: Condition) -> pa.Array | None:
    """None stands for ids that are not stored."""
    if names_id(condition.field, table):
        return table.ids
    check_properties(path, [condition.field], [table])
    return table.properties[condition.field]


def _blocks(column: pa.Array | None, table: PointTable) -> Iterator[tuple[int, pa.Array]]:
    count = len(table)
    size = 16 * count if column is None else column.nbytes
    step = max(1, count * _BLOCK_BYTES // max(size, 1))
    for start in range(0, count, step):
        stop = min(start + step, count)
        yield start, table.ids_at(np.arange(start, stop)) if column is None else column[start:stop]


def _tests(column_type: pa.DataType, condition: Condition) -> Iterator[Callable[[pa.Array], pa.Array]]:
    if condition.any_of is not None:
        yield partial(pc.is_in, value_set=_value_set(condition.any_of, column_type, condition.field))
    if condition.none_of is not None:
        dropped = _value_set(condition.none_of, column_type, condition.field)
        yield lambda values: pc.invert(pc.is_in(values, dropped))
    if condition.min is not None or condition.max is not None:
        low, high = _range(column_type, condition)
        yield lambda values: pc.and_(pc.greater_equal(values, low), pc.less_equal(values, high))
    if condition.contains is not None:
        if column_type != TEXT:
            raise _wrong_type("`contains` needs text", condition, column_type)
        yield partial(text_search.contains, part=condition.contains)


def _wrong_type(need: str, condition: Condition, column_type: pa.DataType) -> InvalidInputError:
    return InvalidInputError(
        f"{need}, and {quoted(condition.field)} has the type {PROPERTY_TYPES[column_type]}. Use `any_of` or `none_of`."
    )


def _range(column_type: pa.DataType, condition: Condition) -> tuple[float, float]:
    low = -math.inf if condition.min is None else condition.min
    high = math.inf if condition.max is None else condition.max
    if column_type == pa.int64():
        low, high = max(low, _INT64[0]), min(high, _INT64[-1])
        return (math.ceil(low), math.floor(high)) if low <= high else (1, 0)
    if column_type == pa.float64():
        return float(Decimal(low)), float(Decimal(high))  # A huge integer becomes infinity.
    raise _wrong_type("`min` and `max` need numbers", condition, column_type)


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
