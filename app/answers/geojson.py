"""An answer as a GeoJSON FeatureCollection."""

import math
import re
from typing import Any

import orjson

Json = dict[str, Any]

MEDIA_TYPE = "application/geo+json"
# The answer's other fields stay beside `features`, as foreign members.
OPENING = b'{"type":"FeatureCollection","features":['


def is_preferred(accept: str) -> bool:
    """Whether an Accept header names GeoJSON, and ranks plain JSON no higher."""
    return "geo+" in accept and _quality(accept, MEDIA_TYPE) >= max(_quality(accept, "application/json"), 0.001)


def _quality(accept: str, media_type: str) -> float:
    entry = re.search(rf"{re.escape(media_type)}\s*(?:$|,|;(?:[^,]*?\bq=([01](?:\.\d*)?))?)", accept)
    return float(entry[1] or 1) if entry else 0


def feature(result_text: bytes) -> bytes:
    result = orjson.loads(result_text)
    return orjson.dumps(_pair(result) if "a" in result else _point(result))


def _point(result: Json) -> Json:
    point_id, point, stored = result.pop("id"), result.pop("point"), result.pop("properties")
    # Map tools show nothing but properties, so the scores go there, and a clashing property is renamed.
    properties = dict(stored)
    for name, score in result.items():
        if name in stored:
            renamed = name
            while renamed in properties:
                renamed = f"_{renamed}"
            properties[renamed] = stored[name]
        properties[name] = score
    geometry = {"type": "Point", "coordinates": point}
    return {"type": "Feature", "id": point_id, "geometry": geometry, "properties": properties}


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
