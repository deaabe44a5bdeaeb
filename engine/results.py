"""What queries take and give. Rows are positions in the points as they were given."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.frames.display import Columns, as_frame, as_text, pairs_as_frame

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

    def to_pandas(self, points: Any = None) -> Any:
        """A DataFrame of the results. `points` is the set's own frame, whose columns and index it then has too."""
        return as_frame(_hit_columns(self), points)

    def __repr__(self) -> str:
        return as_text(self, _hit_columns(self), "point")


class BatchHits(NamedTuple):
    """The `Hits` of q groups. Line i of `rows` and of the distances holds group i's `counts[i]` points, best first.

    The lines are as long as the longest answer, and a shorter one is padded with row -1 and NaN.
    """

    rows: Ints
    distances: Floats
    member_distances: Floats | None
    counts: Ints
    metric: str
    methods: list[str]
    work: Ints

    def split(self) -> list[Hits]:
        """The `Hits` of each group, whose arrays are views of these."""

        def lines(table: NDArray[Any] | None) -> Iterable[NDArray[Any] | None]:
            if table is None:
                return repeat(None)
            if self.counts.min() == table.shape[1]:  # Iterating is twice as quick as slicing.
                return table
            return (line[:count] for line, count in zip(table, self.counts.tolist(), strict=True))

        fields = *map(lines, self[:3]), repeat(self.metric), self.methods, self.work.tolist()
        return list(map(Hits._make, zip(*fields, strict=False)))

    def to_pandas(self, points: Any = None) -> Any:
        """A DataFrame of all the results, with each one's `group`. `points` is as for `Hits`."""
        return as_frame(_batch_columns(self), points)

    def __repr__(self) -> str:
        methods = ", ".join(dict.fromkeys(self.methods))
        facts = f"{len(self.counts):,} × {self.rows.shape[1]:,} points, {self.metric}, {methods}"
        return f"<BatchHits: {facts}, work {self.work.sum():,}>"


class ReverseHits(NamedTuple):
    """The nearest of the `total` points that a site would win. A radius is infinite with fewer than k rivals."""

    rows: Ints
    distances: Floats
    radii: Floats
    total: int
    metric: str
    method: str
    work: int

    def to_pandas(self, points: Any = None) -> Any:
        """A DataFrame of the results. `points` is the set's own frame, whose columns and index it then has too."""
        return as_frame(_reverse_columns(self), points)

    def __repr__(self) -> str:
        return as_text(self, _reverse_columns(self), "point")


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

    def to_pandas(self, points: Any = None) -> Any:
        """A DataFrame of the results. `points` is the set's own frame, whose columns and index it then has too."""
        return as_frame(_reverse_columns(self), points)

    def __repr__(self) -> str:
        return as_text(self, _reverse_columns(self), "point")


class Pairs(NamedTuple):
    """Pairs of points. Each line of `rows` holds two: the earlier one first, or in a join, a point and its partner."""

    rows: Ints
    distances: Floats
    metric: str
    method: str
    work: int

    def to_pandas(self, points: Any = None, partners: Any = None) -> Any:
        """A DataFrame of the pairs. It has the columns of `points` as `a_…`, and those of `partners` as `b_…`.

        For pairs within one set, give its frame twice.
        """
        return pairs_as_frame(_pair_columns(self), points, partners)

    def __repr__(self) -> str:
        return as_text(self, _pair_columns(self), "pair")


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

    def to_pandas(self, points: Any = None) -> Any:
        """A DataFrame of the results. `points` is the set's own frame, whose columns and index it then has too."""
        return as_frame(_site_columns(self), points)

    def __repr__(self) -> str:
        return as_text(self, _site_columns(self), "site")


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

    def to_pandas(self) -> Any:
        """A DataFrame of the cells, whose column `geometry` makes a GeoDataFrame of it."""
        return as_frame({**_cell_columns(self), "geometry": self.polygons})

    def __repr__(self) -> str:
        return as_text(self, _cell_columns(self), "cell")


def _hit_columns(hits: Hits) -> Columns:
    by_member = {} if hits.member_distances is None else {"member_distances": list(hits.member_distances)}
    return {"row": hits.rows, "distance": hits.distances, **by_member}


def _batch_columns(batch: BatchHits) -> Columns:
    found = np.nonzero(batch.rows >= 0)
    by_member = {} if batch.member_distances is None else {"member_distances": list(batch.member_distances[found])}
    return {"group": found[0], "row": batch.rows[found], "distance": batch.distances[found], **by_member}


def _reverse_columns(hits: ReverseHits | WeightedReverseHits) -> Columns:
    return {"row": hits.rows, "distance": hits.distances, "radius": hits.radii}


def _pair_columns(pairs: Pairs) -> Columns:
    first, second = np.reshape(pairs.rows, (-1, 2)).T
    return {"a_row": first, "b_row": second, "distance": pairs.distances}


def _site_columns(sites: Sites) -> Columns:
    taken_from = [shares.tolist() for shares in sites.taken_from]
    return {"row": sites.rows, "count": sites.counts, "weight": sites.weights, "taken_from": taken_from}


def _cell_columns(cells: Cells) -> Columns:
    return {"weight": cells.weights, "point": list(cells.points), "rows": cells.rows}
