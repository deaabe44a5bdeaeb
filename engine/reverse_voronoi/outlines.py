"""Draw a ball as a polygon, in the plane or in longitude and latitude."""

import math

import numpy as np
import shapely

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.distances import EARTH_RADIUS

# How far a chord may stray from its arc, as a share of the radius.
FLATNESS = 1e-3
_MAX_CHORDS = 4096
_MAX_BISECTIONS = 12
_CORNERS = {"l1": [(1, 0), (0, 1), (-1, 0), (0, -1)], "linf": [(1, 1), (-1, 1), (-1, -1), (1, -1)]}


def outline(centre: Floats, radius: float, metric: str, bounds: Floats) -> shapely.Geometry:
    """The ball, as far as it matters inside `bounds`: [low or high, axis]."""
    if radius >= (math.pi * EARTH_RADIUS if metric == "haversine" else math.inf):
        size = bounds[1] - bounds[0]
        return shapely.box(*bounds[0] - size, *bounds[1] + size)
    if radius == 0:
        return shapely.Polygon()
    if metric in _CORNERS:
        return shapely.Polygon(centre + radius * np.array(_CORNERS[metric]))
    # A ball that is much larger than the view gets shorter chords, or one of them could miss the view altogether.
    view = np.hypot(*bounds[1] - bounds[0]) * (EARTH_RADIUS * math.pi / 180 if metric == "haversine" else 1)
    flatness = max(FLATNESS * min(1, view / radius), 1 - math.cos(math.pi / _MAX_CHORDS))
    bearings = np.linspace(0, math.pi, math.ceil(math.pi / 2 / math.acos(1 - flatness)) + 1)
    if metric == "l2":
        return shapely.Polygon(_mirrored(radius * np.column_stack([np.sin(bearings), np.cos(bearings)])) + centre)
    ring = _mirrored(_eastern_half(math.radians(centre[1]), radius / EARTH_RADIUS, bearings, flatness))
    copies = [shapely.Polygon(ring + np.array([centre[0] + shift, 0])) for shift in (-360, 0, 360)]
    return shapely.union_all(shapely.make_valid(copies, method="structure", keep_collapsed=False))


def _mirrored(half: Floats) -> Floats:
    return np.concatenate([half, half[::-1] * [-1, 1]])


def _eastern_half(latitude: float, angle: float, bearings: Floats, flatness: float) -> Floats:
    """A spherical cap's edge from north to south, in degrees east of its centre and degrees of latitude."""
    for _ in range(_MAX_BISECTIONS):
        east = np.sin(angle) * np.sin(bearings)
        out = np.cos(latitude) * np.cos(angle) - np.sin(latitude) * np.sin(angle) * np.cos(bearings)
        up = np.sin(latitude) * np.cos(angle) + np.cos(latitude) * np.sin(angle) * np.cos(bearings)
        edge = np.column_stack([np.arctan2(east, out), np.arctan2(up, np.hypot(east, out))])
        # Near a pole a chord that is straight on the map bends on the globe, so each one's middle is measured.
        turn, middle = (edge[:-1] + edge[1:]).T / 2
        haversine = np.sin((middle - latitude) / 2) ** 2 + np.cos(middle) * np.cos(latitude) * np.sin(turn / 2) ** 2
        strays = np.abs(2 * np.arcsin(np.sqrt(haversine.clip(0, 1))) - angle) > flatness * angle
        if not strays.any():
            break
        bearings = np.sort(np.append(bearings, (bearings[:-1] + bearings[1:])[strays] / 2))
    # An edge that passes beyond a pole ends on the far meridian, and the cap goes on from there to the pole.
    north = [(180.0, 90.0)] * bool(edge[0, 0] > math.pi / 2)
    south = [(180.0, -90.0)] * bool(edge[-1, 0] > math.pi / 2)
    return np.array([*north, *np.degrees(edge), *south])
