"""Converts JSON records, arrays or GeoJSON features into columns, a batch at a time."""

from contextlib import suppress
from itertools import chain
from types import NoneType
from typing import Any

import pyarrow as pa

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Column
from nearfar.app.ingest.coordinates.crs import metric_for_crs
from nearfar.app.ingest.coordinates.geometries import GEOJSON_TYPES, GeometryList, parse_geojson
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.table.properties import as_text
from nearfar.app.messages import quoted

_MAX_COLUMN_DEPTH = 4
_ARROW_TYPES = {
    frozenset[type](): pa.null(),
    frozenset({bool}): pa.bool_(),
    frozenset({int}): pa.int64(),
    frozenset({float}): pa.float64(),
    frozenset({int, float}): pa.float64(),
    frozenset({str}): TEXT,
}
# A column's key is its path through nested objects, or its position in an array.
Key = tuple[str, ...] | int
_FEATURE_ID: Key = ()


class JsonTable:
    """The first item that is not null decides what kind of rows the table has."""

    def __init__(self, limits: UploadLimits) -> None:
        self._limits = limits
        self._kind: str | None = None
        self._header: list[str] | None = None
        self._width = 0
        self._chunks: dict[Key, list[tuple[int, pa.Array]]] = {}  # Each with the row at which it starts.
        self._geometries = GeometryList(limits)
        self._misaligned: list[int] = []
        self._row_count = self.value_count = self.prefix_characters = 0
        self.crs: Any = None

    @property
    def cell_count(self) -> int:
        return self._row_count * len(self._chunks)

    def extend(self, items: list[Any]) -> None:
        if self._kind is None:
            items = self._detect_kind(items)
        if self._kind == "features":
            self._add_features(items)
        elif self._kind == "records":
            self._add_records(self._objects(items), ())
        elif self._kind == "arrays":
            self._add_arrays(items)
        elif self._kind == "values":
            self._add_column(0, items)
        self._row_count += len(items)
        self._limits.check_table(self._row_count, len(self._chunks), self.value_count)

    def frame(self) -> Frame:
        # A feature's id goes last, so that a property called id keeps its name.
        keys = sorted(self._chunks, key=lambda key: key == _FEATURE_ID)
        columns = [self._concatenate(self._chunks[key]) for key in keys]
        frame = Frame(list(map(self._name, keys)), columns, self._row_count, misaligned_rows=self._misaligned)
        frame.has_header = self._kind in ("features", "records") or self._header is not None
        if self._kind == "features":
            frame.positions, frame.positions_name = self._geometries.positions(), "geometry"
            frame.metric = metric_for_crs(self.crs)
            frame.id_column = len(keys) - 1 if _FEATURE_ID in self._chunks else None
        return frame

    def _name(self, key: Key) -> str:
        if isinstance(key, int):
            return self._header[key] if self._header else ""
        return _check_unicode(".".join(key)) if key else "id"

    def _detect_kind(self, items: list[Any]) -> list[Any]:
        first = next((item for item in items if item not in (None, [], {})), None)
        if isinstance(first, dict):
            self._kind = "features" if is_geojson(first) else "records"
        elif isinstance(first, list):
            self._kind, self._width = "arrays", len(first)
            self._limits.check_table(0, self._width)
            if first is items[0] and all(isinstance(cell, str) and cell[:1].isalpha() for cell in first):
                self._header = list(map(_check_unicode, first))
                return items[1:]
        elif first is not None:
            self._kind = "values"
        else:
            self._geometries.extend(parse_geojson(None) for _ in items)
        return items

    def _objects(self, items: list[Any]) -> list[dict[str, Any]]:
        self._require(items, dict, "an object")
        return [item or {} for item in items]

    def _require(self, items: list[Any], kind: type, description: str) -> None:
        if not set(map(type, items)) <= {kind, NoneType}:
            row = next(i for i, item in enumerate(items) if type(item) not in (kind, NoneType))
            raise InvalidInputError(
                f"Data row {self._row_count + row} (counting from 0) is {quoted(items[row])}, but the first "
                f"row is {description}. Give all rows one form."
            )

    def _add_features(self, items: list[Any]) -> None:
        features = self._objects(items)
        geometries = (one if one.get("type") in GEOJSON_TYPES else one.get("geometry") for one in features)
        self._geometries.extend(map(parse_geojson, geometries))
        ids = [feature.get("id") for feature in features]
        if ids.count(None) < len(ids):
            self._add_column(_FEATURE_ID, ids)
        self._add_records([_properties(feature) for feature in features], ())

    def _add_records(self, records: list[dict[str, Any]], path: tuple[str, ...], max_values: int = 0) -> None:
        """`max_values` bounds the table's values once this batch is in. It is counted only for nested records."""
        names = dict.fromkeys(chain.from_iterable(records))
        self._limits.check_table(len(records), len(names), sum(map(len, records)))
        for name in names:
            values = [record.get(name) for record in records]
            if len(path) < _MAX_COLUMN_DEPTH and dict in set(map(type, values)):
                nested: list[Any] = [value if _is_nested(value) else {} for value in values]
                max_values = max_values or self.value_count + _member_count(records)
                self._add_records(nested, (*path, name), max_values)
                self._limits.check_table(self._row_count + len(records), len(self._chunks), max_values)
                values = [None if _is_nested(value) else value for value in values]
                if values.count(None) == len(values):
                    continue
            self._add_column((*path, name), values)

    def _add_arrays(self, items: list[Any]) -> None:
        self._require(items, list, "an array")
        width = self._width
        if None in items or set(map(len, items)) != {width}:
            rows = [item or [] for item in items]
            self._limits.check_table(len(rows), width, sum(map(len, rows)))
            self._misaligned += [i for i, row in enumerate(rows, self._row_count) if len(row) > width]
            items = [row[:width] + [None] * (width - len(row)) for row in rows]
        cells = list(chain.from_iterable(items))
        for position in range(width):
            self._add_column(position, cells[position::width])

    def _add_column(self, key: Key, values: list[Any]) -> None:
        if isinstance(key, tuple) and key not in self._chunks:
            self.prefix_characters += sum(map(len, key[:-1]))
            self._limits.check_name_prefixes(self.prefix_characters)
        column = json_column(values)
        self._chunks.setdefault(key, []).append((self._row_count, column))
        self.value_count += len(column) - column.null_count
        self._limits.check_table(self._row_count + len(values), len(self._chunks))

    def _concatenate(self, chunks: list[tuple[int, pa.Array]]) -> Column:
        parts, end = [], 0
        for start, chunk in [*chunks, (self._row_count, pa.nulls(0))]:
            parts += [pa.nulls(start - end), chunk] if start > end else [chunk]
            end = start + len(chunk)
        parts = [part for part in parts if len(part)]
        kinds = {part.type for part in parts} - {pa.null()}
        kind = pa.float64() if kinds == {pa.int64(), pa.float64()} else kinds.pop() if len(kinds) == 1 else TEXT
        try:
            return pa.chunked_array([part if part.type == kind else part.cast(kind) for part in parts], kind)
        except pa.ArrowInvalid:
            return pa.chunked_array([part.cast(TEXT) for part in parts], TEXT)


def is_geojson(item: dict[str, Any]) -> bool:
    kind = item.get("type")
    is_feature = kind == "Feature" or ("geometry" in item and isinstance(item.get("properties"), dict))
    return is_feature or (kind in GEOJSON_TYPES and ("coordinates" in item or "geometries" in item))


def json_column(values: list[Any]) -> pa.Array:
    """Values of several types, nested ones and integers that no number holds exactly become text."""
    kind = _ARROW_TYPES.get(frozenset(map(type, values)) - {NoneType})
    with suppress(OverflowError, pa.ArrowInvalid, UnicodeEncodeError):
        if kind is not None:
            return pa.array(values, kind)
    return pa.array([None if value is None else _check_unicode(as_text(value)) for value in values], TEXT)


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, dict) else {}


def _member_count(objects: list[dict[str, Any]]) -> int:
    """The number of members, including those of nested objects."""
    count = 0
    while objects:
        count += sum(map(len, objects))
        objects = [value for one in objects for value in one.values() if type(value) is dict]
    return count


def _is_nested(value: Any) -> bool:
    """An object's members become columns. A geometry stays in one piece."""
    return isinstance(value, dict) and not is_geojson(value)


def _check_unicode(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidInputError(
            f"The text {quoted(text)} holds half of a surrogate pair. Save the file as valid Unicode."
        ) from None
    return text
