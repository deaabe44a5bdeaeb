"""A group's members from a small file. app.ingest reads far more, but takes seconds to import."""

import csv
import io
import json
import re
from typing import Any, NamedTuple

from typer import BadParameter

from nearfar.app.cli.notation import parse_number

_LONGITUDES = ("lon", "lng", "long", "longitude")
_LATITUDES = ("lat", "latitude")


class Group(NamedTuple):
    points: list[Any]
    weights: list[Any] | None = None


def read_group(content: bytes) -> Group:
    try:
        text = content.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise _bad_file("The file is not UTF-8 text. Give CSV, JSON or GeoJSON.") from None
    group = _from_json(text) if text.startswith(("[", "{")) else _from_rows(_rows(text))
    if not group.points:
        raise _bad_file("The file holds no points.")
    return group


def _from_json(text: str) -> Group:
    def finite(number: str) -> float:
        return parse_number(number, "--file")

    try:
        document = json.loads(text, parse_float=finite, parse_constant=finite)
    except (ValueError, RecursionError) as error:
        raise _bad_file(f"The file is not valid JSON: {error}.") from None
    if isinstance(document, list):
        return Group(document)
    try:
        features = document["features"]
        if all(feature["geometry"]["type"] == "Point" for feature in features):
            return Group(
                [feature["geometry"]["coordinates"][:2] for feature in features],
                [(feature.get("properties") or {}).get("weight", 1) for feature in features],
            )
    except (KeyError, TypeError, AttributeError):
        pass
    raise _bad_file("JSON must be a list of points, or a GeoJSON FeatureCollection of Points.")


def _rows(text: str) -> list[list[str]]:
    first_line = text.partition("\n")[0]
    delimiter = next((mark for mark in "\t;," if mark in first_line), None)
    if delimiter is None:
        return [line.split() for line in text.splitlines()]
    try:
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
    except csv.Error as error:
        raise _bad_file(f"The file is not valid CSV: {error}.") from None


def _from_rows(rows: list[list[str]]) -> Group:
    if not rows:
        return Group([])
    has_header = not any(re.match(r"\s*[-+]?\.?\d", cell) for cell in rows[0])
    names = [cell.strip().lower() for cell in rows[0]] if has_header else []
    axes = _coordinate_columns(names) if has_header else range(len(rows[0]))
    points, weights = [], []
    for line, row in enumerate(rows[has_header:], start=1 + has_header):
        if not any(cell.strip() for cell in row):
            continue
        if len(row) != len(rows[0]):
            raise _bad_file(f"Line {line} has {len(row)} values, and line 1 has {len(rows[0])}.")
        param_hint = f"--file, line {line}"
        points.append([parse_number(row[axis], param_hint) for axis in axes])
        if "weight" in names:
            weights.append(parse_number(row[names.index("weight")], param_hint))
    return Group(points, weights or None)


def _coordinate_columns(names: list[str]) -> list[int]:
    geographic = [names.index(name) for name in (*_LONGITUDES, *_LATITUDES) if name in names]
    if len(geographic) == 2 and names[geographic[0]] in _LONGITUDES and names[geographic[1]] in _LATITUDES:
        return geographic
    if "x" in names:
        return [names.index(axis) for axis in "xyz" if axis in names]
    raise _bad_file(
        f"The header has {', '.join(names)}. Name the coordinates lon and lat, or x, y and z, or drop the header."
    )


def _bad_file(reason: str) -> BadParameter:
    return BadParameter(reason, param_hint="--file")
