"""How points, regions and conditions are typed. Each parser raises BadParameter with an example of the form."""

import csv
import json
import math
import os
import re
from pathlib import Path
from typing import Any

from typer import BadParameter

_CONDITION = re.compile(r"(?P<field>.+?)(?P<sign>!=|>=|<=|=)(?P<value>.*)", re.DOTALL)
# These come second, so that a field's name may hold one of their signs.
_CONDITION_WITHOUT_EQUALS = re.compile(r"(?P<field>.+?)(?P<sign>[<>~])(?P<value>.*)", re.DOTALL)
_NEGATIVE_NUMBER = re.compile(r"-\.?\d")


def escaped(argument: str) -> str:
    """A leading space hides a minus sign from the parser of options, and `float` ignores it."""
    return f" {argument}" if _NEGATIVE_NUMBER.match(argument) else argument


def unescaped(argument: str) -> str:
    return argument[1:] if argument == escaped(argument[1:]) else argument


def parse_number(text: str, param_hint: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise BadParameter(f"{text.strip()!r} is not a finite number.", param_hint=param_hint)
    return number


def parse_numbers(text: str, param_hint: str) -> list[float]:
    parts = text.strip().strip("[]()").split(",")
    if not all(part.strip() for part in parts):
        raise BadParameter(
            f"{text.strip()!r} lacks a number. Join numbers with commas and no spaces, as in -9.14,38.72.",
            param_hint=param_hint,
        )
    return [parse_number(part, param_hint) for part in parts]


def parse_box(text: str, option: str) -> dict[str, list[float]]:
    numbers = parse_numbers(text, option)
    half, odd = divmod(len(numbers), 2)
    if odd:
        raise BadParameter("Give the low corner, then the high corner, as in -10,36,4,44.", param_hint=option)
    return {"min": numbers[:half], "max": numbers[half:]}


def parse_circle(text: str) -> dict[str, Any]:
    *center, radius = parse_numbers(text, "--circle")
    if not center:
        raise BadParameter("Give the centre, then the radius, as in 2.35,48.86,15000.", param_hint="--circle")
    return {"center": center, "radius": radius}


def parse_polygon(text: str) -> dict[str, Any]:
    """A GeoJSON geometry from a file's path, from GeoJSON itself, or from corners with spaces between them."""
    if text.lstrip().startswith("{"):
        return _geometry(text)
    if re.fullmatch(r"[-+\d.,eE\s]+", text) and not os.path.exists(text):  # noqa: PTH110  # Path's raises if it is long.
        ring = [parse_numbers(corner, "--polygon") for corner in text.split()]
        if len(ring) < 3:
            raise BadParameter("Give three corners or more in quotes, as in '0,0 4,0 0,3'.", param_hint="--polygon")
        return {"type": "Polygon", "coordinates": [ring if ring[0] == ring[-1] else [*ring, ring[0]]]}
    try:
        return _geometry(Path(text).read_bytes())
    except OSError as error:
        raise BadParameter(f"{text!r} cannot be read: {error.strerror}.", param_hint="--polygon") from None


def _geometry(geojson: str | bytes) -> dict[str, Any]:
    """All the areas of a geometry, a feature or a collection, as one geometry."""
    try:
        parts = _polygons(json.loads(geojson))
    except (ValueError, RecursionError, LookupError, TypeError):
        parts = []
    if not parts:
        raise BadParameter("Give GeoJSON that holds a Polygon or a MultiPolygon.", param_hint="--polygon")
    return {"type": "MultiPolygon", "coordinates": parts}


def _polygons(geojson: Any) -> list[Any]:
    match geojson:
        case {"type": "Polygon"}:
            return [geojson["coordinates"]]
        case {"type": "MultiPolygon"}:
            return list(geojson["coordinates"])
        case {"geometry": geometry}:
            return _polygons(geometry)
        case {"features": members} | {"geometries": members}:
            return [part for member in members for part in _polygons(member)]
    return []


def parse_conditions(texts: list[str] | None, option: str) -> list[dict[str, Any]] | None:
    return [_condition(text, option) for text in texts] if texts else None


def parse_names(texts: list[str] | None, option: str) -> list[str] | None:
    """Names with commas between them, from an option that may be repeated. An empty text gives none."""
    return [name for text in texts if text for name in _values(text, option)] if texts else None


def _condition(text: str, option: str) -> dict[str, Any]:
    found = _CONDITION.fullmatch(text) or _CONDITION_WITHOUT_EQUALS.fullmatch(text)
    if found is None:
        raise BadParameter(
            f"{text!r} is none of FIELD=A,B, FIELD!=A,B, FIELD~TEXT and FIELD>NUMBER, or >=, < or <=. "
            "Put it in quotes, or the shell takes > and < for its own.",
            param_hint=option,
        )
    field, sign, value = found["field"].strip(), found["sign"], found["value"].strip()
    if sign == "~":
        return {"field": field, "contains": value}
    if sign in ("=", "!="):
        return {"field": field, "any_of" if sign == "=" else "none_of": _values(value, option)}
    # A float would round an integer past 2**53.
    bound = int(value) if re.fullmatch(r"-?\d{1,19}", value) else parse_number(value, option)
    end, outwards = ("min", math.inf) if sign[0] == ">" else ("max", -math.inf)
    if sign in (">=", "<="):
        return {"field": field, end: bound}
    if 2**53 <= abs(bound) < 2**63:  # The next float could be many integers away.
        return {"field": field, end: int(bound), "none_of": [str(int(bound))]}
    return {"field": field, end: math.nextafter(bound, outwards)}


def _values(text: str, option: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True, strict=True)) or [""]
    except csv.Error:
        raise BadParameter(
            f"{text!r} is not a list of values. Put one that holds a comma in double quotes.", param_hint=option
        ) from None
