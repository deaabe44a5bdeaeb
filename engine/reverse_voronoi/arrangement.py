"""Cut an extent into the cells of an arrangement of balls, and keep the heaviest.

shapely nodes the outlines and polygonizes them. It does so a *tile* at a time, a rectangle that few outlines cross, so
that memory stays small and a search can be stopped. Outlines only approximate arcs, so a cell counts once it is
*confirmed*: some point of it lies in exactly the same true balls.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints, Mask, frozen
from nearfar.engine.errors import SearchCancelledError
from nearfar.engine.kernels.distances import CODES, SPHERE_TIE
from nearfar.engine.kernels.scores import distance_table
from nearfar.engine.query.budget import Budget
from nearfar.engine.results import Cells
from nearfar.engine.reverse_voronoi.balls import Balls
from nearfar.engine.reverse_voronoi.outlines import FLATNESS, outline
from nearfar.engine.runtime.threads import in_parallel, usable_cores

Geometries = NDArray[np.object_]

_OUTLINES_PER_TILE = 64
_MAX_TILE_DEPTH = 60


class _Tile(NamedTuple):
    bounds: Floats  # [low or high, axis]
    crossing: Ints  # the balls whose outlines cross it
    arcs: Geometries  # the parts of those outlines that are near it
    depth: int


class _Faces(NamedTuple):
    """The pieces into which outlines cut one tile."""

    polygons: Geometries
    inside: Mask  # [face, ball]
    points: Floats
    confirmed: Mask


@dataclass
class _Cell:
    weight: float
    faces: list[shapely.Geometry] = field(default_factory=list)
    point: Floats | None = None
    point_area: float = -1.0  # of the face that `point` is in


class Arrangement:
    def __init__(self, points: Floats, balls: Balls, rectangles: Floats, metric: str) -> None:
        self._points, self._balls, self._rectangles, self._metric = points, balls, rectangles, metric
        bounds = np.array([rectangles[:, 0].min(axis=0), rectangles[:, 1].max(axis=0)])
        shapes = [outline(points[row], radius, metric, bounds) for row, radius in zip(*balls, strict=True)]
        self._shapes: Geometries = np.array(shapes, object)
        self._serialised = shapely.to_wkb(self._shapes)
        self._outline_numbers = np.unique(self._serialised, return_inverse=True)[
            1
        ]  # Copies of a point share an outline.
        # Anything narrower than this, in the map's units, is within the error of a ball's outline.
        _, south, _, north = shapely.bounds(self._shapes).reshape(-1, 4).T
        self._tolerances: Floats = FLATNESS * np.minimum((north - south) / 2, np.hypot(*bounds[1] - bounds[0]))

    def heaviest(self, weights: Floats, limit: int, budget: Budget) -> Cells:
        """`weights` has one for each ball."""
        cells: dict[bytes, _Cell] = {}
        confirmed: set[int] = set()
        tiles, lightest, work = self._tiles(), (-np.inf, b""), 0
        while batch := [(tile,) for tile in islice(tiles, usable_cores())]:
            if budget.cancelled:
                raise SearchCancelledError
            for faces in in_parallel(self._faces, batch):
                work += len(faces.polygons)
                keys = map(bytes, np.packbits(faces.inside, axis=1))
                totals = np.where(faces.inside, weights, 0).sum(axis=1).tolist()
                for face, (key, weight) in enumerate(zip(keys, totals, strict=True)):
                    if faces.confirmed[face]:
                        confirmed.add(hash(key))
                    if (weight, key) >= lightest:
                        _add_face(cells.setdefault(key, _Cell(weight)), faces, face)
            if len(cells) > 2 * limit and len(best := _best(cells, limit + 1)) > limit:
                lightest = best[-1]
                cells = {key: cell for key, cell in cells.items() if (cell.weight, key) >= lightest}
        kept = [(key, cells[key]) for _, key in _best(cells, limit)]
        return Cells(
            [shapely.orient_polygons(shapely.union_all(cell.faces)) for _, cell in kept],
            np.array([cell.point for _, cell in kept], float).reshape(-1, 2),
            [self._balls.rows[np.flatnonzero(np.unpackbits(np.frombuffer(key, np.uint8)))] for key, _ in kept],
            np.array([cell.weight for _, cell in kept]),
            len(confirmed),
            self._metric,
            "tree",
            work,
        )

    def _tiles(self) -> Iterator[_Tile]:
        outlines = shapely.boundary(self._shapes)
        waiting = [_Tile(bounds, np.arange(len(outlines)), outlines, 0) for bounds in self._rectangles]
        while waiting:
            bounds, crossing, arcs, depth = waiting.pop()
            size = bounds[1] - bounds[0]
            # Arcs are cut a little outside the tile, so that they surely cross its edge.
            arcs = shapely.clip_by_rect(arcs, *bounds[0] - size / 64, *bounds[1] + size / 64)
            near = ~shapely.is_empty(arcs)
            tile = _Tile(bounds, crossing[near], arcs[near], depth)
            if len(np.unique(self._outline_numbers[tile.crossing])) <= _OUTLINES_PER_TILE:
                yield tile
            # A tile that is crowded even when smaller than the outlines' error holds only slivers, and is dropped.
            elif size.max() > self._tolerances[tile.crossing].min() / 2 and depth < _MAX_TILE_DEPTH:
                for side in (0, 1):
                    half = bounds.copy()
                    half[side, size.argmax()] = bounds[:, size.argmax()].mean()
                    if (half[0] < half[1]).all():
                        waiting.append(tile._replace(bounds=half, depth=depth + 1))

    def _faces(self, tile: _Tile) -> _Faces:
        frame = shapely.box(*tile.bounds.ravel())
        polygons = shapely.get_parts(shapely.polygonize([shapely.union_all([frame.boundary, *tile.arcs])]))
        points = shapely.get_coordinates(shapely.point_on_surface(polygons))
        in_tile = ((tile.bounds[0] <= points) & (points <= tile.bounds[1])).all(axis=1)
        polygons, points = polygons[in_tile], points[in_tile]
        inside = np.tile(shapely.intersects_xy(self._shapes, *tile.bounds.mean(axis=0)), (len(points), 1))
        for ball in tile.crossing:
            # A prepared geometry may not be shared between threads, so each call gets a copy to prepare.
            inside[:, ball] = shapely.contains_xy(shapely.from_wkb(self._serialised[ball]), *points.T)
        wins = inside.any(axis=1)
        polygons, points, inside = polygons[wins], points[wins], inside[wins]
        confirmed = self._confirms(points, inside)
        # The first point may lie in a narrow part of a face that is wide elsewhere.
        tolerance = self._tolerances[tile.crossing].min(initial=np.ptp(tile.bounds, axis=0).max())
        again = np.flatnonzero(~confirmed & (shapely.area(polygons) > tolerance * shapely.length(polygons)))
        points[again] = shapely.get_coordinates(shapely.maximum_inscribed_circle(polygons[again], tolerance))[::2]
        confirmed[again] = self._confirms(points[again], inside[again])
        return _Faces(polygons, inside, points, confirmed)

    def _confirms(self, sites: Floats, inside: Mask) -> Mask:
        """Whether a reverse query at each site would win just those balls' points."""
        distances = distance_table(frozen(self._points.view()), self._balls.rows, sites, CODES[self._metric]).T
        tie = SPHERE_TIE if self._metric == "haversine" else 0
        agrees: Mask = ((distances - tie <= self._balls.radii) == inside).all(axis=1)
        return agrees


def _add_face(cell: _Cell, faces: _Faces, face: int) -> None:
    cell.faces.append(polygon := faces.polygons[face])
    if faces.confirmed[face] and polygon.area > cell.point_area:
        cell.point, cell.point_area = faces.points[face].copy(), polygon.area


def _best(cells: dict[bytes, _Cell], count: int) -> list[tuple[float, bytes]]:
    """Heaviest first. Among equals, the cell with the earliest row that the other lacks comes first."""
    return heapq.nlargest(count, ((cell.weight, key) for key, cell in cells.items() if cell.point is not None))
