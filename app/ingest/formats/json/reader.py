"""Reads JSON, GeoJSON and their newline-delimited forms, by finding where a document keeps its rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from nearfar.app.errors import InvalidInputError, TooLargeError
from nearfar.app.ingest.coordinates.column_names import find_named_axes
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.formats.json.records import JsonTable, is_geojson, json_column
from nearfar.app.ingest.formats.layers import find_layer, has_columns, has_points, note_choice
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import MAX_COLUMNS, UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.json_stream import MAX_JSON_VALUE_CHARS, JsonStream
from nearfar.app.messages import listed, quoted
from nearfar.engine import METRICS

_MAX_TABLE_DEPTH = 3
_MAX_TABLES = 100
_TOTALS = ("numberMatched", "totalFeatures")  # Of OGC API Features, and of GeoServer.


def is_topojson(text: Text) -> bool:
    """Its `type` may come after its long members, which are not parsed here."""
    stream = JsonStream(text.blocks())
    for key in islice(stream.keys(), 20) if stream.peek() == "{" else ():
        if key in ("arcs", "objects"):
            return bool(re.search(rb'"type"\s*:\s*"Topology"', text.content))
        if key not in ("type", "bbox", "transform", "crs", "name"):
            break
        value = stream.value_in_view() if stream.peek() in ("[", "{") else stream.value()
        if key == "type" or value is None:
            return bool(value == "Topology")
    return False


def read_json(text: Text, options: FileOptions, limits: UploadLimits) -> Frame:
    try:
        stream = JsonStream(text.blocks())
        if stream.peek() == "[":
            table = _table(stream.gathered(stream.items()), limits)
            if not stream.peek():
                return _whole_file_frame(table, options)
        else:
            document = _DocumentReader(stream, limits).read_object(0)
            if not stream.peek():
                frame = _document_frame(document, text, options, limits)
                frame.notes += _paging_notes(document, frame.row_count)
                return frame
        # More follows, so that was only the first of many rows.
        return _read_sequence(text, options, limits)
    except RecursionError:
        raise InvalidInputError("The JSON is nested too deeply. Send flat records.") from None


def _table(batches: Iterable[list[Any]], limits: UploadLimits) -> JsonTable:
    table = JsonTable(limits)
    for batch in batches:
        table.extend(batch)
    return table


def _whole_file_frame(table: JsonTable, options: FileOptions) -> Frame:
    return _chosen_table(_frames_of(table, ""), options) if table.layers else table.frame()


def _read_sequence(text: Text, options: FileOptions, limits: UploadLimits) -> Frame:
    table, stream = JsonTable(limits), JsonStream(text.blocks())
    for batch in stream.gathered(stream.sequence()):
        rows = []
        for value in batch:
            is_collection = isinstance(value, dict) and value.get("type") == "FeatureCollection"
            is_esri_page = isinstance(value, dict) and "geometryType" in value
            if (is_collection or is_esri_page) and isinstance(features := value.get("features"), list):
                rows += features
                table.inherit(value)
            else:
                rows.append(value)
        table.extend(rows)
    return _whole_file_frame(table, options)


class _DocumentReader:
    """Reads an object, with a `JsonTable` in place of each array that may be long."""

    def __init__(self, stream: JsonStream, limits: UploadLimits, max_tables: int = _MAX_TABLES) -> None:
        self._stream, self._limits, self._max_tables = stream, limits, max_tables
        self._characters_kept = 0
        self._tables: list[JsonTable] = []

    def read_object(self, depth: int) -> dict[str, Any]:
        return {key: self._read_member(key, depth) for key in self._stream.keys()}  # noqa: SIM118

    def _read_member(self, key: str, depth: int) -> Any:
        stream, start = self._stream, self._stream.position
        is_rows = stream.peek() == "[" and stream.next_is_rows() and key != "coordinates"
        if is_rows and len(self._tables) < self._max_tables:
            return self._read_table()
        is_wrapper = stream.peek() == "{" and depth < _MAX_TABLE_DEPTH and key not in ("crs", "geometry")
        value = self.read_object(depth + 1) if is_wrapper else stream.value()
        self._characters_kept += len(key) + (4 if is_wrapper else stream.position - start)
        if self._characters_kept > MAX_JSON_VALUE_CHARS:
            raise TooLargeError(
                f"The JSON is past the limit of {MAX_JSON_VALUE_CHARS:,} characters outside its arrays of records. "
                "Send the points as an array of records."
            )
        return value

    def _read_table(self) -> JsonTable:
        """All the tables of a document are in memory together, so they share the limits."""
        tables = self._tables
        tables.append(_table(self._stream.gathered(self._stream.items()), self._limits))
        cells, values = sum(table.cell_count for table in tables), sum(table.value_count for table in tables)
        self._limits.check_cells(cells, values, "The JSON's arrays of records")
        self._limits.check_name_prefixes(sum(table.prefix_characters for table in tables))
        return tables[-1]


def _document_frame(document: dict[str, Any], text: Text, options: FileOptions, limits: UploadLimits) -> Frame:
    features = document.get("features")
    if isinstance(features, JsonTable) and not features.layers:
        features.inherit(document)
        return features.frame()
    if features == [] or (document.get("type") == "umap" and not document.get("layers")):
        return Frame([], [], 0)
    points = document.get("points")
    if isinstance(points, JsonTable) and not points.layers and not (frame := points.frame()).has_header:
        return _request_body(frame, document)
    if _is_one_feature(document) or _is_one_record(document):
        return _read_sequence(text, options, limits)
    if tables := dict(_tables_in(document, "")):
        if not _are_properties(list(tables.values()), document, options):
            return _with_header(_chosen_table(tables.items(), options), document.get("columns"))
        document = _DocumentReader(JsonStream(text.blocks()), limits, max_tables=0).read_object(0)
    return _by_columns(document, limits) or _by_ids(document, limits) or _read_sequence(text, options, limits)


def _paging_notes(document: dict[str, Any], rows: int) -> Iterator[str]:
    """A service's answer may say that it holds only some of the features."""
    advice = "so the file holds only some of the features. Fetch the other pages, or raise the service's limit."
    holders = [document, document.get("properties")]
    if any(isinstance(holder, dict) and holder.get("exceededTransferLimit") is True for holder in holders):
        yield f"exceededTransferLimit is true, {advice}"
    elif totals := [key for key in _TOTALS if type(document.get(key)) is int and document[key] > rows]:
        yield f"{totals[0]} is {quoted(document[totals[0]])}, {advice}"
    if "elements" in document and "runtime error" in str(document.get("remark")):
        yield f"The Overpass query ended with {quoted(document['remark'])}, {advice}"


def _is_one_feature(document: dict[str, Any]) -> bool:
    """A saved map has a geometry and properties too, for its view. Its data is in layers beside them."""
    beside = {key: value for key, value in document.items() if key not in ("properties", "geometries")}
    if not is_geojson(document) or document.get("type") == "umap":
        return False
    return document.get("type") == "Feature" or not any(frame.positions for _, frame in _tables_in(beside, ""))


def _is_one_record(document: dict[str, Any]) -> bool:
    scalars = [key for key, value in document.items() if isinstance(value, str | int | float)]
    return bool(find_named_axes(scalars)) and not any(has_points(one, True) for _, one in _tables_in(document, ""))


def _are_properties(tables: list[Frame], document: dict[str, Any], options: FileOptions) -> bool:
    """Whether the tables are only values in an object of columns, or of records by id, that has the points itself."""
    if options.layer is not None or any(has_points(table, True) for table in tables):
        return False
    if options.columns and any(has_columns(table, options.columns) for table in tables):
        return False
    if all(isinstance(value, dict) for value in document.values()):
        records = [list(record) for record in islice(document.values(), 20)]
        return bool(find_named_axes(list(document))) or (len(records) > 1 and all(map(find_named_axes, records)))
    # Shorter lists may be the ranges of the axes, as in `{"x": [0, 9], "y": [0, 9], "data": […]}`.
    rows = max(table.row_count for table in tables)
    columns = [key for key, value in document.items() if isinstance(value, list) and len(value) >= rows]
    return bool(find_named_axes(columns))


def _tables_in(document: dict[str, Any], path: str) -> Iterator[tuple[str, Frame]]:
    for key, value in document.items():
        if isinstance(value, JsonTable):
            value.inherit(document)
            yield from _frames_of(value, path.removesuffix(".") if path and key == "features" else path + key)
        elif isinstance(value, dict):
            yield from _tables_in(value, f"{path}{key}.")


def _frames_of(table: JsonTable, name: str) -> Iterator[tuple[str, Frame]]:
    return ((own_name, layer.frame()) for own_name, layer in (table.layers or {name: table}).items())


def _chosen_table(named: Iterable[tuple[str, Frame]], options: FileOptions) -> Frame:
    """Of several layers of features the first is read. Between arrays of other rows, the user must choose."""
    tables = dict(named)
    if options.layer is not None:
        name = find_layer(list(tables), options.layer)
        return note_choice(tables[name], name, [])
    names = (
        [name for name, frame in tables.items() if has_points(frame, options.shapes == "center")]
        or [name for name, frame in tables.items() if options.columns and has_columns(frame, options.columns)]
        or [name for name, frame in tables.items() if frame.positions]
        or [name for name, frame in tables.items() if frame.row_count]
        or list(tables)[:1]
    )
    if len(names) > 1 and not all(tables[name].crs for name in names):
        raise InvalidInputError(f"The JSON has several arrays of rows: {listed(names)}. Set layer to one of them.")
    return note_choice(tables[names[0]], names[0], names[1:])


def _with_header(frame: Frame, header: Any) -> Frame:
    if not frame.has_header and isinstance(header, list) and len(header) == len(frame.names):
        return replace(frame, names=[str(name) for name in json_column(header).to_pylist()], has_header=True)
    return frame


def _request_body(frame: Frame, document: dict[str, Any]) -> Frame:
    """The body of a JSON upload, saved as a file."""
    names, columns = frame.labels(), list(frame.columns)
    frame.coordinate_columns = range(len(names))
    if (metric := document.get("metric")) not in (None, *METRICS):
        raise InvalidInputError(f"metric is {quoted(metric)} in the file. Give one of {listed(METRICS)}.")
    if isinstance(properties := document.get("properties"), JsonTable):
        extra = properties.frame()
        names, columns = [*names, *extra.names], [*columns, *extra.columns]
    if isinstance(ids := document.get("ids"), list):
        frame.id_column = len(names)
        names, columns = [*names, "id"], [*columns, json_column(ids)]
    if any(len(column) != frame.row_count for column in columns):
        raise InvalidInputError("ids and properties in the file must have one item for each of its points.")
    return replace(frame, names=names, columns=columns, has_header=True, metric=metric)


def _by_columns(document: dict[str, Any], limits: UploadLimits) -> Frame | None:
    """`{"x": [1, 2], "y": [3, 4]}`, or as pandas writes it, `{"x": {"0": 1, "1": 2}, …}`."""
    if list(document) == ["coordinates"] and isinstance(document["coordinates"], list):
        return _table([document["coordinates"]], limits).frame()
    columns = {key: value for key, value in document.items() if isinstance(value, list)}
    objects = {key: value for key, value in document.items() if isinstance(value, dict)}
    if len(objects) <= MAX_COLUMNS and objects and not columns and _are_columns(objects):
        rows = dict.fromkeys(row for value in objects.values() for row in value)
        limits.check_table(len(rows), len(objects), sum(map(len, objects.values())))
        columns = {key: [value.get(row) for row in rows] for key, value in objects.items()}
    lengths = set(map(len, columns.values()))
    if len(lengths) > 1 and find_named_axes(list(columns)):
        raise InvalidInputError(f"The columns {listed(list(columns))} differ in length. Give each row a value.")
    if len(lengths) != 1 or (len(columns) < len(document) and not find_named_axes(list(columns))):
        return None
    limits.check_table(min(lengths), len(columns))
    names = json_column(list(columns)).to_pylist()
    return Frame(names, [json_column(values) for values in columns.values()], lengths.pop())


def _are_columns(objects: dict[str, dict[str, Any]]) -> bool:
    rows = next(iter(objects.values()))
    return bool(find_named_axes(list(objects))) or all(re.fullmatch("[0-9]+", row) for row in rows)


def _by_ids(document: dict[str, Any], limits: UploadLimits) -> Frame | None:
    """`{"CDG": {"lon": 2.55, "lat": 49.01}, …}`"""
    if not document or not all(isinstance(value, dict) for value in document.values()):
        return None
    frame = _table([list(document.values())], limits).frame()
    if "id" in frame.names:
        return frame
    return replace(frame, names=[*frame.names, "id"], columns=[*frame.columns, json_column(list(document))])
