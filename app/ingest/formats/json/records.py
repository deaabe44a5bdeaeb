"""Converts JSON records, arrays or GeoJSON features into columns, a batch at a time."""

from contextlib import suppress
from itertools import chain
from types import NoneType
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError, TooLargeError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, is_number
from nearfar.app.ingest.coordinates.column_names import find_named_axes, is_point_name
from nearfar.app.ingest.coordinates.crs import WGS84
from nearfar.app.ingest.coordinates.geometries import GEOJSON_TYPES, GeometryList, parse_geojson
from nearfar.app.ingest.formats.json import esri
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
_SHAPE_TYPES = GEOJSON_TYPES[2:]
_MAX_LAYERS = 1000


class JsonTable:
    """The first items decide what kind of rows the table has. If they are feature collections, it has `layers`."""

    def __init__(self, limits: UploadLimits) -> None:
        self._limits = limits
        self._kind: str | None = None
        self._header: list[str] | None = None
        self._width = 0
        self._chunks: dict[Key, list[tuple[int, pa.Array]]] = {}  # Each with the row at which it starts.
        self._geometries = GeometryList(limits)
        self._shapes: list[tuple[int, pa.Array]] = []
        self._misaligned: list[int] = []
        self._row_count = self.value_count = self.prefix_characters = 0
        self.crs: Any = None
        self.spatial_reference: Any = None
        self.layers: dict[str, JsonTable] = {}

    @property
    def cell_count(self) -> int:
        return self._row_count * len(self._chunks) + sum(layer.cell_count for layer in self.layers.values())

    def extend(self, items: list[Any]) -> None:
        if self._kind is None:
            items = self._detect_kind(items)
        if self._kind == "layers":
            self._add_layers(items)
        elif self._kind == "features":
            self._add_features(items)
        elif self._kind == "esri":
            self._add_features(list(map(esri.as_geojson, self._objects(items))))
        elif self._kind == "records":
            self._add_records(self._objects(items), ())
        elif self._kind == "arrays":
            self._add_arrays(items)
        elif self._kind == "values":
            self._add_column(0, items)
        self._row_count += len(items)
        self._limits.check_table(self._row_count, len(self._chunks), self.value_count)

    def inherit(self, parent: dict[str, Any]) -> None:
        """Takes the coordinate system from the object that holds the table."""
        self.crs = parent.get("crs") or self.crs
        self.spatial_reference = parent.get("spatialReference") or self.spatial_reference

    def frame(self) -> Frame:
        # A feature's id goes last, so that a property called id keeps its name.
        keys = sorted(self._chunks, key=lambda key: key == _FEATURE_ID)
        columns = [self._concatenate(self._chunks[key]) for key in keys]
        frame = Frame(list(map(self._name, keys)), columns, self._row_count, misaligned_rows=self._misaligned)
        frame.has_header = self._kind in ("features", "esri", "records") or self._header is not None
        if self._kind in ("features", "esri"):
            frame.positions, frame.positions_name = self._geometries.positions(), "geometry"
            frame.geometries = self._concatenate(self._shapes) if self._shapes else None
            frame.id_column = len(keys) - 1 if _FEATURE_ID in self._chunks else None
        if self._kind == "features":
            frame.crs = self.crs or WGS84
        else:
            esri.apply_spatial_reference(frame, self.spatial_reference)
            _fill_from_centers(frame)
        return frame

    def _name(self, key: Key) -> str:
        if isinstance(key, int):
            return self._header[key] if self._header else ""
        return _check_unicode(".".join(key)) if key else "id"

    def _detect_kind(self, items: list[Any]) -> list[Any]:
        first = next((item for item in items if item not in (None, [], {})), None)
        if isinstance(first, dict):
            self._kind = _kind_of_objects([item for item in items if item and isinstance(item, dict)])
            geometries = [item.get("geometry") for item in items if isinstance(item, dict)]
            geometry = next((one for one in geometries if one and isinstance(one, dict)), {})
            self.crs = self.crs or first.get("crs") or geometry.get("crs")
            self.spatial_reference = self.spatial_reference or geometry.get("spatialReference")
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

    def _add_layers(self, items: list[Any]) -> None:
        for item in chain.from_iterable(map(_sublayers, self._objects(items))):
            if len(self.layers) == _MAX_LAYERS:
                raise TooLargeError(f"The JSON is past the limit of {_MAX_LAYERS:,} layers. Send one of them.")
            name = _layer_name(item) or str(len(self.layers))
            layer = self.layers[f"{name}_{len(self.layers)}" if name in self.layers else name] = JsonTable(self._limits)
            collection = _collection_in(item) or {"features": []}
            layer.extend(collection["features"])
            layer.inherit(collection)
            self.value_count += layer.value_count
            self.prefix_characters += layer.prefix_characters
            self._limits.check_points(sum(one._row_count for one in self.layers.values()))
            self._limits.check_cells(self.cell_count, self.value_count, "The JSON's layers")
            self._limits.check_name_prefixes(self.prefix_characters)

    def _add_features(self, items: list[Any]) -> None:
        features = self._objects(items)
        geometries = [one if one.get("type") in GEOJSON_TYPES else one.get("geometry") for one in features]
        self._geometries.extend(map(parse_geojson, geometries))
        shapes = [one if type(one) is dict and one.get("type") in _SHAPE_TYPES else None for one in geometries]
        if any(shapes):
            self._shapes.append((self._row_count, pa.array([one and _shape_text(one) for one in shapes], TEXT)))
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


def _kind_of_objects(objects: list[dict[str, Any]]) -> str:
    names = list(objects[0])
    is_layer = _collection_in(objects[0]) or any("featureCollection" in one for one in objects)
    if is_layer and not (find_named_axes(names) or any(map(is_point_name, names))):
        return "layers"
    # A notice or a header may come before the features.
    if is_geojson(objects[0]) or 2 * sum(one.get("type") == "Feature" for one in objects) >= len(objects):
        return "features"
    return "esri" if any(map(esri.is_esri_shape, objects)) else "records"


def _collection_in(item: dict[str, Any]) -> dict[str, Any] | None:
    """The GeoJSON collection or Esri feature set that a layer is, or holds."""
    for one in item, item.get("featureSet"), item.get("geojson"), item.get("data"):
        if isinstance(one, dict) and isinstance(features := one.get("features"), list):
            first = features[0] if features else None
            is_typed = one.get("type") == "FeatureCollection" or "geometryType" in one
            if is_typed or (isinstance(first, dict) and "geometry" in first):
                return one
    return None


def _sublayers(layer: dict[str, Any]) -> list[dict[str, Any]]:
    """An ArcGIS web map keeps each layer's features in layers of its own."""
    collection = layer.get("featureCollection")
    inner = collection.get("layers") if isinstance(collection, dict) else None
    return [one for one in inner if isinstance(one, dict)] if isinstance(inner, list) else [layer]


def _layer_name(layer: dict[str, Any]) -> str | None:
    """uMap and ArcGIS keep it among a layer's settings."""
    holders = [layer, *map(layer.get, ("_umap_options", "_storage", "properties", "layerDefinition"))]
    names = (holder.get("name") for holder in holders if isinstance(holder, dict))
    return next((name for name in names if name and isinstance(name, str)), None)


def _shape_text(shape: dict[str, Any]) -> bytes | None:
    if not (shape.get("coordinates") or shape.get("geometries")):
        return None
    try:
        return orjson.dumps({key: shape[key] for key in ("type", "coordinates", "geometries") if key in shape})
    except orjson.JSONEncodeError:  # It is nested too deeply, or has a huge integer. This text is as invalid.
        return orjson.dumps({"type": shape["type"]})


def _fill_from_centers(frame: Frame) -> None:
    """Overpass gives a node `lat` and `lon`, and a way `center.lat` and `center.lon`."""
    columns = dict(zip(frame.names, frame.columns, strict=True))
    axes = {axis: f"center.{axis}" for axis in ("lat", "lon")}
    is_overpass = all(name in columns and is_number(columns[name]) for name in (*axes, *axes.values()))
    if not is_overpass or len(columns) < len(frame.names):
        return
    if pc.any(pc.and_(columns["lat"].is_valid(), columns["center.lat"].is_valid())).as_py():
        return
    for axis, center in axes.items():
        parts = columns[axis], columns.pop(center)
        columns[axis] = pc.coalesce(*(part.cast(pa.float64(), safe=False) for part in parts))
    frame.names, frame.columns = list(columns), list(columns.values())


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
