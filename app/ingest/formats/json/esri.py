"""Esri's JSON feature sets, as ArcGIS services answer queries."""

from itertools import pairwise
from typing import Any

from nearfar.app.ingest.frame import Frame

_POINT_COLUMNS = ("geometry.x", "geometry.y")


def is_esri_shape(feature: Any) -> bool:
    """A feature with any geometry but a single point, whose `x` and `y` are read as those of a record."""
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    is_esri = isinstance(geometry, dict) and ("attributes" in feature or len(feature) == 1)
    return is_esri and not {"points", "paths", "rings"}.isdisjoint(feature["geometry"]) and len(feature) <= 3


def as_geojson(feature: dict[str, Any]) -> dict[str, Any]:
    """A third number may be a height or a measure. It is left out, as a single point's is."""
    geometry = feature.get("geometry")
    try:
        shape = _geometry(geometry) if geometry else None
    except (TypeError, LookupError, OverflowError):
        shape = {"type": "invalid"}
    attributes = feature.get("attributes")
    return {"geometry": shape, "properties": {"attributes": attributes} if attributes else {}}


def _geometry(geometry: dict[str, Any]) -> dict[str, Any]:
    if "paths" in geometry:
        return {"type": "MultiLineString", "coordinates": list(map(_xy, geometry["paths"]))}
    if "rings" not in geometry:
        points = geometry["points"] if "points" in geometry else [[geometry["x"], geometry["y"]]]
        return {"type": "MultiPoint", "coordinates": _xy(points)}
    polygons: list[list[Any]] = []
    for ring in map(_xy, geometry["rings"]):
        is_hole = sum(x * next_y - next_x * y for (x, y), (next_x, next_y) in pairwise(ring)) > 0  # Anticlockwise.
        if is_hole and polygons:
            polygons[-1].append(ring)
        else:
            polygons.append([ring])
    return {"type": "MultiPolygon", "coordinates": polygons}


def _xy(positions: list[Any]) -> list[Any]:
    return [[position[0], position[1]] for position in positions]


def apply_spatial_reference(frame: Frame, reference: Any) -> None:
    if not isinstance(reference, dict):
        return
    if description := next(filter(None, map(reference.get, ("latestWkid", "wkid", "wkt", "wkt2"))), None):
        if set(_POINT_COLUMNS) <= set(frame.names):
            frame.coordinate_columns = [frame.names.index(name) for name in _POINT_COLUMNS]
        frame.crs = description
