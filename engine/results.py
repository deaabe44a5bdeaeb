"""What queries take and give. Rows are positions in the points as they were given."""

from collections.abc import Sequence
from typing import NamedTuple

from nearfar.engine.arrays import Floats, Ints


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


class Pairs(NamedTuple):
    """The closest pairs, closest first. Each line of `rows` holds two, the earlier one first."""

    rows: Ints
    distances: Floats
    metric: str
    method: str
    work: int
