"""Find the empty balls that meet an extent, by descending the tree a level at a time."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints, Mask
from nearfar.engine.errors import QueryError
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.indexes.tree.radii import Radii
from nearfar.engine.kernels.distances import EARTH_RADIUS, SPHERE_SLACK, SPHERE_TIE
from nearfar.engine.kernels.simd import WIDTH

MAX_BALLS = 1000
_NODES_AT_A_TIME = 4096
_NORMS = {"l1": np.add, "l2": np.hypot, "linf": np.maximum}


class Balls(NamedTuple):
    rows: Ints  # rising
    radii: Floats


def meeting(tree: Tree, points: Floats, radii: Radii, rectangles: Floats, metric: str, most: int = MAX_BALLS) -> Balls:
    """`rectangles` is the extent, as [rectangle, low or high, axis]. More than `most` balls are an error."""
    first_leaf, boxes = len(tree.live) - len(tree.blocks), tree.map_boxes if metric == "haversine" else tree.boxes
    waiting, positions = [np.zeros(1, np.int64)], np.empty(0, np.int64)
    while waiting:
        nodes = waiting.pop()
        at, lanes = np.nonzero(np.unpackbits(tree.live[nodes, None], axis=1, bitorder="little"))
        if nodes[0] < first_leaf:
            sides, widest = boxes[nodes[at], :, lanes], radii.widest[nodes[at], lanes]
            gaps = [_from_boxes(sides[:, ::2], sides[:, 1::2], rectangle, metric) for rectangle in rectangles]
            near = (WIDTH * nodes[at] + 1 + lanes)[_within(gaps, widest, metric)]
            waiting += [near[start : start + _NODES_AT_A_TIME] for start in range(0, len(near), _NODES_AT_A_TIME)]
            continue
        live = WIDTH * (nodes[at] - first_leaf) + lanes
        meets = reach(points[tree.rows[live]], radii.radii.ravel()[live], rectangles, metric)
        refuse_past_limit(len(positions := np.append(positions, live[meets])), most)
    positions = positions[np.argsort(tree.rows[positions])]
    return Balls(tree.rows[positions].astype(np.int64), radii.radii.ravel()[positions])


def reach(centres: Floats, radii: Floats, rectangles: Floats, metric: str) -> Mask:
    """Which balls meet the extent."""
    return _within([_from_points(centres, rectangle, metric) for rectangle in rectangles], radii, metric)


def refuse_past_limit(count: int, most: int = MAX_BALLS) -> None:
    if count > most:
        raise QueryError(
            f"More than {most:,} points could be won inside `extent`. Draw a smaller one, filter the points, "
            "or rank given sites with best-sites."
        )


def _within(gaps: list[Floats], radii: Floats, metric: str) -> Mask:
    within: Mask = np.min(gaps, axis=0) <= radii + (SPHERE_TIE + SPHERE_SLACK if metric == "haversine" else 0)
    return within


def _from_boxes(low: Floats, high: Floats, rectangle: Floats, metric: str) -> Floats:
    """At most the distance from each box to the rectangle. On the sphere, only latitudes are compared."""
    gaps = np.maximum(np.maximum(low - rectangle[1], rectangle[0] - high), 0)
    distances: Floats = EARTH_RADIUS * np.radians(gaps[:, 1]) if metric == "haversine" else _NORMS[metric](*gaps.T)
    return distances


def _from_points(points: Floats, rectangle: Floats, metric: str) -> Floats:
    if metric != "haversine":
        return _from_boxes(points, points, rectangle, metric)
    (west, south), (east, north) = np.radians(rectangle)
    longitude, latitude = np.radians(points).T
    past_west = (longitude - west) % (2 * np.pi)
    turn = np.maximum(np.minimum(past_west - (east - west), 2 * np.pi - past_west), 0)
    # The nearest point of the nearest meridian is where a great circle meets it at a right angle, or else an end.
    foot = np.arctan2(np.sin(latitude), np.cos(latitude) * np.cos(turn)).clip(south, north)
    haversines = [
        np.sin((end - latitude) / 2) ** 2 + np.cos(end) * np.cos(latitude) * np.sin(turn / 2) ** 2
        for end in (foot, south, north)
    ]
    distances: Floats = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.min(haversines, axis=0).clip(0, 1)))
    return distances
