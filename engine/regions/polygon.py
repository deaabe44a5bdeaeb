"""Check a GeoJSON polygon, and keep its index."""

from collections.abc import Mapping, Sized
from typing import Any, Protocol

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.errors import QueryError
from nearfar.engine.query.checks import LARGEST_NUMBER
from nearfar.engine.regions.edge_index import index_edges
from nearfar.engine.regions.layout import ABSENT, joined

MAX_VERTICES = 1_000_000


class _HasGeoInterface(Protocol):
    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Geometry = Mapping[str, Any] | _HasGeoInterface


class Polygon:
    """A GeoJSON Polygon or MultiPolygon, checked and indexed. Keep it, to pass as the `polygon` of many queries.

    `geometry` is a mapping, or has `__geo_interface__` as shapely's shapes do. Elevations are ignored.
    """

    def __init__(self, geometry: Geometry) -> None:
        parts = _parts(getattr(geometry, "__geo_interface__", geometry))
        if (count := sum(len(ring) - 1 for part in parts for _, ring in part)) > MAX_VERTICES:
            raise QueryError(f"`polygon` has {count:,} vertices, and the limit is {MAX_VERTICES:,}.")
        rings = [_positions(name, ring) for part in parts for name, ring in part]
        vertices, ends = np.concatenate(rings), np.cumsum([len(ring) for ring in rings])
        _check_rings(vertices, ends, [name for part in parts for name, _ in part])
        index, cost = index_edges(vertices, ends, np.array([len(part) for part in parts]))
        self._region = joined([], ABSENT, index, 0, cost)
        self._largest_x, self._largest_y = (float(np.abs(axis).max()) for axis in vertices.T)
        self.nbytes: int = self._region.nbytes


def polygon_region(given: Polygon | Geometry, dimensions: int, metric: str) -> Floats:
    """The region of a polygon alone, which all queries share."""
    if dimensions != 2:
        raise QueryError(f"`polygon` needs 2-D or geographic points, and these are {dimensions}-D.")
    polygon = given if isinstance(given, Polygon) else Polygon(given)
    if metric == "haversine" and polygon._largest_y > 90:
        raise QueryError(
            "`polygon` has a latitude beyond ±90. A position is [longitude, latitude] in degrees: are the axes swapped?"
        )
    if metric == "haversine" and polygon._largest_x > 360:
        raise QueryError("`polygon` has a longitude beyond ±360. A position is [longitude, latitude] in degrees.")
    return polygon._region


def _parts(geometry: object) -> list[list[tuple[str, Any]]]:
    """Each part's rings, shell first, with the names that errors give them."""
    kind = geometry.get("type") if isinstance(geometry, Mapping) else None
    if not isinstance(geometry, Mapping) or kind not in ("Polygon", "MultiPolygon"):
        found = f", not {kind[:40]!r}" if isinstance(kind, str) else ""
        hint = " Pass a feature's `geometry`." if kind in ("Feature", "FeatureCollection") else ""
        raise QueryError(f"`polygon` must be a GeoJSON geometry of type Polygon or MultiPolygon{found}.{hint}")
    whole = "polygon.coordinates", geometry.get("coordinates")
    parts = [whole] if kind == "Polygon" else _items(*whole, "polygon")
    rings = [_items(*part, "ring") for part in parts]
    for name, ring in (named for part in rings for named in part):
        if _length(ring) < 4:
            raise QueryError(f"`{name}` must be a ring: a list of at least 4 positions, the last equal to the first.")
    return rings


def _length(items: object) -> int:
    """0 for anything but a list, or the like."""
    is_list = isinstance(items, list | tuple) or (isinstance(items, np.ndarray) and items.ndim)
    return len(items) if is_list and isinstance(items, Sized) else 0


def _items(name: str, items: Any, kind: str) -> list[tuple[str, Any]]:
    if not _length(items):
        raise QueryError(f"`{name}` must be a list of at least one {kind}.")
    return [(f"{name}[{place}]", item) for place, item in enumerate(items)]


def _positions(name: str, ring: Any) -> Floats:
    try:
        try:
            positions = np.asarray(ring, float)
        except ValueError:  # Perhaps only some positions have an elevation.
            positions = np.array([position[:2] for position in ring], float)
        if positions.ndim == 2 and positions.shape[1] >= 2:
            return positions[:, :2]
    except (TypeError, ValueError, OverflowError, LookupError):
        pass
    raise QueryError(f"`{name}` must be a list of positions, each of 2 numbers and perhaps an elevation.")


def _check_rings(vertices: Floats, ends: Ints, names: list[str]) -> None:
    starts = np.concatenate([[0], ends[:-1]])
    for vertex, axis in np.argwhere(~(np.abs(vertices) <= LARGEST_NUMBER))[:1]:
        ring = np.searchsorted(ends, vertex, side="right")
        raise QueryError(
            f"`{names[ring]}[{vertex - starts[ring]}]` holds {vertices[vertex, axis]}. "
            f"Numbers must be finite, and at most {LARGEST_NUMBER:g} in size."
        )
    for ring in np.flatnonzero((vertices[starts] != vertices[ends - 1]).any(axis=1))[:1]:
        first, last = vertices[starts[ring]].tolist(), vertices[ends[ring] - 1].tolist()
        raise QueryError(f"`{names[ring]}` is not closed: the ring starts at {first} and ends at {last}.")
