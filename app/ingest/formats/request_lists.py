"""Builds a table from a JSON request's `points`, `ids` and `properties`. A wrong type is an error, never coerced.

A list arrives in slices, and each is converted to an array at once, so that a large list is never in memory as objects.
Types are checked per slice. Only a slice that fails is searched item by item, to report the bad value.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Floats, Mask
from nearfar.app.ingest.coordinates.valid_ranges import range_error, rows_in_range, to_engine_points
from nearfar.app.ingest.limits import MAX_DIMENSIONS, UploadLimits
from nearfar.app.ingest.table.ids import first_duplicate
from nearfar.app.messages import counted, quoted
from nearfar.app.table import PointTable

_JSON_TYPES = {str: "a string", int: "a number", float: "a number", bool: "a boolean"}


class Lists:
    """The `points`, `ids` and `properties` of an upload or upsert. `prefix` goes before those names in messages."""

    def __init__(self, limits: UploadLimits, prefix: str = "") -> None:
        self.points = PointList(f"{prefix}points", limits)
        self.ids = IdList(f"{prefix}ids", limits)
        self.properties = PropertyList(f"{prefix}properties", limits)

    @classmethod
    def of(
        cls,
        points: Sequence[Any] | None,
        ids: Sequence[Any] | None,
        properties: Sequence[Any] | None,
        limits: UploadLimits,
        prefix: str = "",
    ) -> "Lists":
        lists = cls(limits, prefix)
        for target, items in ((lists.points, points), (lists.ids, ids), (lists.properties, properties)):
            if items is not None:
                target.extend(items)
        return lists

    def check_lengths(self) -> None:
        for other in (self.ids, self.properties):
            if other.given and other.count != self.points.count:
                raise InvalidInputError(
                    f"{other.field} has {counted(other.count, 'item')} for {counted(self.points.count, 'point')}. "
                    "Give one for each point."
                )

    def table(self, metric: str) -> PointTable:
        if not self.points.count:
            raise InvalidInputError(f"{self.points.field} is empty. An upload needs at least one point.")
        self.check_lengths()
        ids = self.ids.unique_column() if self.ids.given else None
        return PointTable(self.points.array(metric), metric, ids, self.properties.columns())


class SlicedList:
    def __init__(self, field: str, limits: UploadLimits) -> None:
        self.field = field
        self.given = False
        self.count = 0
        self._limits = limits

    def extend(self, items: Sequence[Any]) -> None:
        self.given = True
        self._limits.check_points(self.count + len(items))
        if items:
            self._append(items)
        self.count += len(items)

    def _append(self, items: Sequence[Any]) -> None:
        raise NotImplementedError

    def _describe_item(self, items: Sequence[Any], row: int) -> str:
        return f"{self.field}[{self.count + row}] is {quoted(items[row])}"


class PointList(SlicedList):
    def __init__(self, field: str, limits: UploadLimits) -> None:
        super().__init__(field, limits)
        self._slices: list[Floats] = []
        self._dimensions = 0

    def array(self, metric: str) -> Floats:
        if metric == "haversine" and self._dimensions != 2:
            raise InvalidInputError(
                f"{self.field}[0] has {counted(self._dimensions, 'number')}. "
                "A haversine point is [longitude, latitude]."
            )
        self._slices = [np.concatenate(self._slices)]
        points = self._slices[0].reshape(-1, self._dimensions)
        good = rows_in_range(points, metric, self._limits.max_number)
        if not good.all():
            row = int(good.argmin())
            error = range_error(points[row], metric, self._limits.max_number)
            raise InvalidInputError(f"{self.field}[{row}] is {quoted(points[row].tolist())}: {error}.")
        return to_engine_points(points, metric)

    def _append(self, items: Sequence[Any]) -> None:
        if not self.count:
            self._dimensions = len(items[0]) if isinstance(items[0], list) else 0
            if not 1 <= self._dimensions <= MAX_DIMENSIONS:
                raise InvalidInputError(
                    f"{self._describe_item(items, 0)}. A point is an array of 1 to {MAX_DIMENSIONS} numbers."
                )
        numbers = _flat_numbers(items, self._dimensions)
        if numbers is None:
            row = next(row for row, one in enumerate(items) if _flat_numbers([one], self._dimensions) is None)
            raise InvalidInputError(
                f"{self._describe_item(items, row)}. Every point must be an array of "
                f"{counted(self._dimensions, 'number')}, each within ±{self._limits.max_number:g}."
            )
        self._slices.append(numbers)


class IdList(SlicedList):
    def __init__(self, field: str, limits: UploadLimits) -> None:
        super().__init__(field, limits)
        self._slices = [pa.array([], TEXT)]

    def column(self) -> pa.Array:
        self._slices = [pa.concat_arrays(self._slices)]
        return self._slices[0]

    def unique_column(self) -> pa.Array:
        column = self.column()
        if duplicate := first_duplicate(column):
            first, second = duplicate
            raise InvalidInputError(
                f"{self.field}[{first}] and {self.field}[{second}] are both {quoted(column[second].as_py())}. "
                "Ids must be unique."
            )
        return column

    def _append(self, items: Sequence[Any]) -> None:
        types = set(map(type, items))
        if not types <= {str, int}:
            raise InvalidInputError(
                f"{self._describe_item(items, _first_not_of(items, str, int))}. An id is a string or an integer; "
                "send a very long integer as a string."
            )
        texts = items if types == {str} else [str(value) for value in items]
        self._slices.append(_text_array(texts, self.field + "[{}]", self.count))


class PropertyList(SlicedList):
    def __init__(self, field: str, limits: UploadLimits) -> None:
        super().__init__(field, limits)
        self._properties: dict[str, _Property] = {}
        self._present: list[Mask] = []
        self._values = 0

    def columns(self) -> dict[str, pa.Array]:
        return {name: one.column(self.count) for name, one in self._properties.items()}

    def present(self) -> Mask:
        """Which items are objects, and not null."""
        return np.concatenate(self._present)

    def _append(self, items: Sequence[Any]) -> None:
        if not set(map(type, items)) <= {dict, NoneType}:
            row = _first_not_of(items, dict, NoneType)
            raise InvalidInputError(f"{self._describe_item(items, row)}. Give one flat object per point.")
        self._present.append(np.array([one is not None for one in items]))
        objects = [one or {} for one in items]
        names = list(dict.fromkeys(chain.from_iterable(objects)))
        self._values += sum(map(len, objects))
        self._limits.check_table(self.count + len(items), len(self._properties.keys() | names), self._values)
        _text_array(names, f"A name in {self.field}", 0)
        for name in names:
            if name not in self._properties:
                self._properties[name] = _Property(self.field, name)
            self._properties[name].add([one.get(name) for one in objects], self.count)


class _Property:
    """One property's values: an array for each slice that has any, keyed by the slice's first row."""

    def __init__(self, field: str, name: str) -> None:
        self._path = f"{field}[{{}}][{quoted(name).replace('{', '{{').replace('}', '}}')}]"
        self._slices: dict[int, pa.Array] = {}
        self._kind: str | None = None

    def add(self, values: list[Any], start: int) -> None:
        types = set(map(type, values)) - {NoneType}
        if not types:
            return
        self._kind = self._kind or _JSON_TYPES.get(type(next(value for value in values if value is not None)))
        if self._kind is None or {_JSON_TYPES.get(one) for one in types} != {self._kind}:
            raise InvalidInputError(self._type_error(values, start))
        if str in types:
            self._slices[start] = _text_array(values, self._path, start)
        elif bool in types:
            self._slices[start] = pa.array(values, pa.bool_())
        else:
            self._slices[start] = _number_array(values, float in types, self._path, start)

    def column(self, count: int) -> pa.Array:
        types = {part.type for part in self._slices.values()} or {TEXT}
        kind = types.pop() if len(types) == 1 else pa.float64()
        parts, end = [], 0
        for start, part in self._slices.items():
            widened = part if part.type == kind else _number_array(part.to_pylist(), True, self._path, start)
            parts += [pa.nulls(start - end, kind), widened]
            end = start + len(part)
        self._slices = {0: pa.concat_arrays([*parts, pa.nulls(count - end, kind)])}
        return self._slices[0]

    def _type_error(self, values: list[Any], start: int) -> str:
        allowed = [one for one, kind in _JSON_TYPES.items() if kind == self._kind]
        row = _first_not_of(values, NoneType, *allowed)
        path, value = self._path.format(start + row), values[row]
        if (found := _JSON_TYPES.get(type(value))) is None:
            return f"{path} is {quoted(value)}. Properties are flat: give a string, a number, a boolean or null."
        return (
            f"{path} is {found}, {quoted(value)}, where an earlier point has {self._kind}. "
            "Give a property one type, with null for a missing value."
        )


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


def _number_array(values: list[Any], has_floats: bool, path: str, start: int) -> pa.Array:
    with suppress(OverflowError, pa.ArrowInvalid):
        column = pa.array(values, pa.float64() if has_floats else pa.int64())
        if not has_floats or pc.all(pc.is_finite(column)).as_py():
            return column
    for row, value in enumerate(values, start):
        if value is not None and not _is_exact_as_float(value):
            raise InvalidInputError(
                f"{path.format(row)} is {quoted(value)}, which a number cannot hold exactly. "
                "Send this property as strings."
            )
    return pa.array([None if value is None else float(value) for value in values], pa.float64())


def _is_exact_as_float(value: float) -> bool:
    """JavaScript writes large floats as integers, in their shortest digits and padded with zeros."""
    try:
        return math.isfinite(value) and value in (float(value), Decimal(repr(float(value))))
    except OverflowError:
        return False


def _text_array(values: Sequence[str | None], path: str, start: int) -> pa.Array:
    """`path` is a template that takes the position of a value, counted from `start`."""
    try:
        return pa.array(values, TEXT)
    except UnicodeEncodeError as error:
        raise InvalidInputError(
            f"{path.format(start + values.index(error.object))} is {quoted(error.object)}, "
            "which holds half of a surrogate pair. Send valid Unicode."
        ) from None


def _first_not_of(values: Sequence[Any], *types: type) -> int:
    return next(row for row, value in enumerate(values) if type(value) not in types)
