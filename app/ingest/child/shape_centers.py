"""Finds the centres of lines and areas with GEOS."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
import shapely.geometry
from numpy.typing import NDArray

_ROWS_AT_ONCE = 1 << 14
_SRID = re.compile(r"(?i)\A\s*SRID=\d+;")
# A centroid this close to a line, relative to its coordinates, is on it but for rounding.
_TOLERANCE = 1e-13


def main(source: str, target: str) -> int:
    """From one Arrow column of WKB, WKT or GeoJSON to an NPY matrix: NaN if a shape is empty, infinity if invalid.

    Returns how many lines and polygons would cross the antimeridian, if they are in degrees.
    """
    parts, crossing = [], 0
    for batch in pa.ipc.open_stream(pa.OSFile(source)):
        for start in range(0, len(batch), _ROWS_AT_ONCE):
            cells = batch.column(0).slice(start, _ROWS_AT_ONCE).to_pylist()
            shapes = np.array([_parse(cell) for cell in cells], object)
            parts.append(_centers(shapes))
            crossing += _count_crossing(shapes)
    np.save(target, np.concatenate(parts))
    return crossing


def _count_crossing(shapes: NDArray[Any]) -> int:
    """The parts with a step of over 180° between two vertices. A shape that is cut at ±180° has a true centre."""
    west, _, east, _ = shapely.bounds(shapes).T
    wide = shapes[(east > west + 180) & (west > -180) & (east < 180)]
    numbers, owners = shapely.get_coordinates(shapely.get_parts(wide), return_index=True)
    is_step = (abs(np.diff(numbers[:, 0])) > 180) & (np.diff(owners) == 0)
    return len(np.unique(owners[1:][is_step]))


def _parse(cell: str | bytes) -> Any:
    with suppress(shapely.errors.ShapelyError, NotImplementedError, ValueError, TypeError, LookupError):
        if isinstance(cell, bytes) or (cell := cell.strip()).startswith("0"):
            return shapely.from_wkb(cell, on_invalid="fix")
        if cell.startswith("{"):
            return shapely.from_geojson(cell, on_invalid="ignore") or shapely.geometry.shape(json.loads(cell))
        return shapely.from_wkt(_SRID.sub("", cell), on_invalid="fix")
    return None


def _centers(shapes: NDArray[Any]) -> NDArray[np.float64]:
    result = np.full((len(shapes), 2), np.inf)
    result[shapely.is_empty(shapes)] = np.nan
    numbers, owners = shapely.get_coordinates(shapes, return_index=True)
    usable = np.bincount(owners, minlength=len(shapes)) > 0
    usable[owners[~(abs(numbers) < 1e100).all(axis=1)]] = False  # GEOS would overflow.
    shapes = shapes[usable]
    centers = shapely.centroid(shapes)
    outside = ~(shapely.distance(shapes, centers) <= _TOLERANCE * abs(shapely.bounds(shapes)).max(axis=1))
    centers[outside] = shapely.point_on_surface(shapes[outside])
    result[usable] = shapely.bounds(centers)[:, :2]
    return result
