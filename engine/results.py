"""What queries take and give. Rows are positions in the points as they were given."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints

if TYPE_CHECKING:
    import shapely

RIVAL_SHARE = np.dtype([("row", np.int64), ("count", np.int64), ("weight", np.float64)])


class Box(NamedTuple):
    """A box that includes its boundary.

    On the sphere, a west edge east of the east edge crosses ±180, and a pole has every longitude.
    """

    min: Sequence[float]
    max: Sequence[float]


class Circle(NamedTuple):
    """The points within `radius` of `center` in the query's metric, those on the edge included."""

    center: Sequence[float]
    radius: float


class Hits(NamedTuple):
    """A group query's points, best first. `work` counts the points and nodes that were evaluated."""

    rows: Ints
    distances: Floats
    member_distances: Floats | None
    metric: str
    method: str
    work: int


class ReverseHits(NamedTuple):
    """The nearest of the `total` points that a site would win. A radius is infinite with fewer than k rivals."""

    rows: Ints
    distances: Floats
    radii: Floats
    total: int
    metric: str
    method: str
    work: int


class WeightedReverseHits(NamedTuple):
    """`ReverseHits`, and the sum of the weights of all `total` points."""

    rows: Ints
    distances: Floats
    radii: Floats
    total: int
    metric: str
    method: str
    work: int
    total_weight: float


class Pairs(NamedTuple):
    """Pairs of points. Each line of `rows` holds two: the earlier one first, or in a join, a point and its partner."""

    rows: Ints
    distances: Floats
    metric: str
    method: str
    work: int


class Sites(NamedTuple):
    """The best sites, heaviest first, with the number and the weight of the customers that each would win.

    `taken_from` has an array for each site, with the fields `row`, `count` and `weight`: the ten rivals at most that
    would lose the most to it.
    """

    rows: Ints
    counts: Ints
    weights: Floats
    taken_from: list[NDArray[np.void]]
    metric: str
    method: str
    work: int


class Cells(NamedTuple):
    """The heaviest of the `total` cells. A site in polygons[i], such as points[i], wins exactly rows[i]."""

    polygons: list["shapely.Polygon | shapely.MultiPolygon"]
    points: Floats
    rows: list[Ints]
    weights: Floats
    total: int
    metric: str
    method: str
    work: int
