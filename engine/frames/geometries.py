"""Coordinates from shapely's shapes, and from the GeoSeries and GeoDataFrames that hold them."""

import sys
from typing import Any

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.errors import QueryError

WGS84 = "EPSG:4326"


def geo_series(values: Any) -> Any:
    """The geometry column of anything from GeoPandas, or None."""
    if not hasattr(type(values), "to_crs"):
        return None
    if not hasattr(values, "iloc"):  # A GeometryArray, from `.values`.
        return values
    return getattr(values, "geometry", None)


def holds_shapes(values: Any) -> bool:
    if "shapely" not in sys.modules:  # Then nothing can, and it need not be imported.
        return False
    import shapely

    if isinstance(values, list | tuple):
        return any(isinstance(value, shapely.Geometry) for value in values[:2])
    if getattr(values, "ndim", None) == 1 and getattr(values, "dtype", None) == np.dtype(object):
        return bool(len(values)) and bool(shapely.is_geometry(np.asarray(values)).all())
    return isinstance(values, shapely.Geometry)


def point_coordinates(shapes: Any, name: str, *, with_z: bool) -> Floats:
    """A row for each point. There is a third column if `with_z`, and every point has a Z."""
    import shapely

    if isinstance(shapes, shapely.Geometry):
        shapes = shapes.geoms if isinstance(shapes, shapely.MultiPoint) else [shapes]
    items = np.fromiter(shapes, object) if not hasattr(shapes, "dtype") else np.asarray(shapes)
    known = np.where(shapely.is_geometry(items), items, np.array(None))
    wrong = (shapely.get_type_id(known) != shapely.GeometryType.POINT) | shapely.is_empty(known)
    if wrong.any():
        shape = known[row := int(wrong.argmax())]
        if shape is None or shape.is_empty:
            raise QueryError(f"`{name}[{row}]` has no shapely point. Leave out the rows without one.")
        raise QueryError(f"`{name}[{row}]` is a {shape.geom_type}, not a point. Use the shapes' centroids instead.")
    coordinates: Floats = shapely.get_coordinates(known, include_z=with_z and len(known) and shapely.has_z(known).all())
    return coordinates


def multipolygon(shapes: Any) -> dict[str, Any]:
    """All the areas of a GeoSeries as one GeoJSON geometry."""
    import shapely

    parts = shapely.get_parts(np.asarray(shapes))
    if not len(parts) or (shapely.get_type_id(parts) != shapely.GeometryType.POLYGON).any():
        raise QueryError("`polygon` must hold polygons, and no other shapes.")
    geometry: dict[str, Any] = shapely.MultiPolygon(list(parts)).__geo_interface__
    return geometry
