"""An answer as a GeoJSON FeatureCollection."""

import math
from typing import Any

import orjson

from nearfar.app.answers.table_layout import property_names

Json = dict[str, Any]

MEDIA_TYPE = "application/geo+json"
# The answer's other fields stay beside `features`, as foreign members.
OPENING = b'{"type":"FeatureCollection","features":['


def feature(result_text: bytes) -> bytes:
    result = orjson.loads(result_text)
    return orjson.dumps(_pair(result) if "a" in result else _area(result) if "polygon" in result else _point(result))


def _point(result: Json) -> Json:
    point_id, point, stored = result.pop("id"), result.pop("point"), result.pop("properties")
    # Map tools show nothing but properties, so the scores go there, and a clashing property is renamed.
    names = property_names(stored, result)
    properties = {names[name]: value for name, value in stored.items()} | result
    geometry = {"type": "Point", "coordinates": point}
    return {"type": "Feature", "id": point_id, "geometry": geometry, "properties": properties}


def _area(result: Json) -> Json:
    return {"type": "Feature", "geometry": result.pop("polygon"), "properties": result}


def _pair(result: Json) -> Json:
    return {"type": "Feature", "geometry": _line(result["a"]["point"], result["b"]["point"]), "properties": result}


def _line(a: list[float], b: list[float]) -> Json:
    """Cut at the antimeridian, as RFC 7946 asks. Whole, it would be drawn the long way round the globe."""
    if abs(a[0] - b[0]) <= 180:
        return {"type": "LineString", "coordinates": [a, b]}
    edge = math.copysign(180, a[0])
    before, after = 180 - abs(a[0]), 180 - abs(b[0])
    latitude = a[1] + (b[1] - a[1]) * before / (before + after or 1)
    return {"type": "MultiLineString", "coordinates": [[a, [edge, latitude]], [[-edge, latitude], b]]}
