"""Tables from the JSON lists of a request. Nothing is coerced: a value of the wrong type is an error.

Types are checked for a whole list at once. Only a list that fails is walked, to name the culprit.
"""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.errors import InvalidInputError
from app.ingest.arrays import TEXT, Floats
from app.ingest.ids import first_repeat
from app.ingest.options import MAX_DIMENSIONS, UploadLimits
from app.ingest.ranges import finished, range_fault, rows_in_range
from app.ingest.wording import counted, quoted
from app.table import PointTable

_SLICE = 65_536  # Other threads get their turn between slices.
_JSON_TYPES = {str: "a string", int: "a number", float: "a number", bool: "a boolean"}


def table_from_json(
    points: Sequence[Any],
    ids: Sequence[Any] | None,
    properties: Sequence[Any] | None,
    metric: str,
    limits: UploadLimits,
) -> PointTable:
    if not points:
        raise InvalidInputError("points is empty. An upload needs at least one point.")
    return read_lists(points, ids, properties, metric, limits)


def read_lists(
    points: Sequence[Any],
    ids: Sequence[Any] | None,
    properties: Sequence[Any] | None,
    metric: str,
    limits: UploadLimits,
    prefix: str = "",
) -> PointTable:
    """`prefix` goes before the names of fields in messages."""
    limits.check_points(len(points))
    for field, values in (("ids", ids), ("properties", properties)):
        if values is not None and len(values) != len(points):
            raise InvalidInputError(
                f"{prefix}{field} has {counted(len(values), 'item')} for {counted(len(points), 'point')}. "
                "Give one for each point."
            )
    return PointTable(
        _read_points(points, metric, limits, f"{prefix}points"),
        metric,
        None if ids is None else _read_unique_ids(ids, f"{prefix}ids"),
        _read_properties(properties or [], limits, f"{prefix}properties"),
    )


def read_ids(ids: Sequence[Any], field: str) -> pa.Array:
    types = set(map(type, ids))
    if not types <= {str, int}:
        row = _first_not_of(ids, str, int)
        raise InvalidInputError(
            f"{field}[{row}] is {quoted(ids[row])}. An id is a string or an integer; "
            "send a very long integer as a string."
        )
    return _text(ids if types == {str} else [str(value) for value in ids], field + "[{}]")


def _read_unique_ids(ids: Sequence[Any], field: str) -> pa.Array:
    column = read_ids(ids, field)
    if repeat := first_repeat(column):
        first, second = repeat
        raise InvalidInputError(
            f"{field}[{first}] and {field}[{second}] are both {quoted(ids[second])}. Ids must be unique."
        )
    return column


def _read_points(points: Sequence[Any], metric: str, limits: UploadLimits, field: str) -> Floats:
    dimensions = len(points[0]) if isinstance(points[0], list) else 0
    if not 1 <= dimensions <= MAX_DIMENSIONS:
        raise InvalidInputError(
            f"{field}[0] is {quoted(points[0])}. A point is an array of 1 to {MAX_DIMENSIONS} numbers."
        )
    if metric == "haversine" and dimensions != 2:
        raise InvalidInputError(
            f"{field}[0] has {counted(dimensions, 'number')}. A haversine point is [longitude, latitude]."
        )
    array = np.empty((len(points), dimensions))
    for start in range(0, len(points), _SLICE):
        part = points[start : start + _SLICE]
        numbers = _flat_numbers(part, dimensions)
        if numbers is None:
            row = start + next(i for i, one in enumerate(part) if _flat_numbers([one], dimensions) is None)
            raise InvalidInputError(
                f"{field}[{row}] is {quoted(points[row])}. Every point must be an array of "
                f"{counted(dimensions, 'number')}, each within ±{limits.max_number:g}."
            )
        array[start : start + _SLICE] = numbers.reshape(-1, dimensions)
    good = rows_in_range(array, metric, limits.max_number)
    if not good.all():
        row = int(good.argmin())
        fault = range_fault(array[row], metric, limits.max_number)
        raise InvalidInputError(f"{field}[{row}] is {quoted(points[row])}: {fault}.")
    return finished(array, metric)


def _flat_numbers(points: Sequence[Any], dimensions: int) -> Floats | None:
    if set(map(type, points)) != {list} or set(map(len, points)) != {dimensions}:
        return None
    numbers = list(chain.from_iterable(points))
    if not set(map(type, numbers)) <= {int, float}:
        return None
    try:
        return np.fromiter(numbers, np.float64, len(numbers))
    except OverflowError:
        return None


def _read_properties(objects: Sequence[Any], limits: UploadLimits, field: str) -> dict[str, pa.Array]:
    if not set(map(type, objects)) <= {dict, NoneType}:
        row = _first_not_of(objects, dict, NoneType)
        raise InvalidInputError(f"{field}[{row}] is {quoted(objects[row])}. Give one flat object per point.")
    objects = [one or {} for one in objects]
    names = list(dict.fromkeys(chain.from_iterable(objects)))
    limits.check_grid(len(objects), len(names), sum(map(len, objects)))
    _text(names, f"A name in {field}")
    return {name: _read_property([one.get(name) for one in objects], name, field) for name in names}


def _read_property(values: list[Any], name: str, field: str) -> pa.Array:
    place = f"{field}[{{}}][{quoted(name).replace('{', '{{').replace('}', '}}')}]"
    types = set(map(type, values)) - {NoneType}
    if types <= {str}:
        return _text(values, place)
    if types == {bool}:
        return pa.array(values, pa.bool_())
    if types <= {int, float}:
        return _numbers(values, float in types, place)
    raise InvalidInputError(next(_type_faults(values, place)))


def _type_faults(values: list[Any], place: str) -> Iterator[str]:
    expected = None
    for row, value in enumerate(values):
        if value is None:
            continue
        found = _JSON_TYPES.get(type(value))
        expected = expected or found
        if found is None:
            yield (
                f"{place.format(row)} is {quoted(value)}. "
                "Properties are flat: give a string, a number, a boolean or null."
            )
        elif found != expected:
            yield (
                f"{place.format(row)} is {found}, {quoted(value)}, where an earlier point has {expected}. "
                "Give a property one type, with null for a missing value."
            )


def _numbers(values: list[Any], has_floats: bool, place: str) -> pa.Array:
    try:
        column = pa.array(values, pa.float64() if has_floats else pa.int64())
        if not has_floats or pc.all(pc.is_finite(column)).as_py():
            return column
    except (OverflowError, pa.ArrowInvalid):
        pass
    for row, value in enumerate(values):
        if value is not None and not _survives_as_float(value):
            raise InvalidInputError(
                f"{place.format(row)} is {quoted(value)}, which a number cannot hold exactly. "
                "Send this property as strings."
            )
    return pa.array([None if value is None else float(value) for value in values], pa.float64())


def _survives_as_float(value: float) -> bool:
    """JavaScript writes large floats as integers, in their shortest digits and padded with zeros."""
    try:
        return math.isfinite(value) and value in (float(value), Decimal(repr(float(value))))
    except OverflowError:
        return False


def _text(values: Sequence[str | None], place: str) -> pa.Array:
    """`place` is a template that takes the position of a value."""
    try:
        return pa.array(values, TEXT)
    except UnicodeEncodeError as error:
        raise InvalidInputError(
            f"{place.format(values.index(error.object))} is {quoted(error.object)}, "
            "which holds half of a surrogate pair. Send valid Unicode."
        ) from None


def _first_not_of(values: Sequence[Any], *types: type) -> int:
    return next(row for row, value in enumerate(values) if type(value) not in types)
