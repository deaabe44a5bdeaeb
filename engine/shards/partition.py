"""Cut points into shards by kd splits. It takes O(n log s) for s shards."""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.tree.build import embedded

# The widest axis is judged from about this many points. A poor choice costs speed, never exactness.
_AXIS_SAMPLE = 4096


def partition(points: Floats, metric: str, most: int) -> list[Ints]:
    """The rising rows of each of the fewest shards of at most `most` points. Their sizes are nearly equal."""
    sites = _sites(points, metric)
    shards, waiting = [], [np.arange(len(points))] if len(points) else []
    while waiting:
        rows = waiting.pop()
        if (count := -(-len(rows) // most)) == 1:
            shards.append(rows)
            continue
        _, lower = _halves(sites, rows, count)
        waiting += [rows[~lower], rows[lower]]
    return shards


class Split(NamedTuple):
    """A point is on the lower side if its coordinate on `axis`, and then its place in upload order, is less."""

    axis: int
    value: float
    place: int
    lower: "Split | None"  # None is a cell.
    upper: "Split | None"


class Cells(NamedTuple):
    """The kd splits of a sample, which cut points that never are in memory together into `size` cells."""

    metric: str
    size: int
    root: Split | None

    @classmethod
    def of_sample(cls, points: Floats, places: Ints, metric: str, size: int) -> "Cells":
        """The sample's `places` in upload order must rise. It gets at most one cell for each point."""
        sites = _sites(points, metric)

        def split(rows: Ints, count: int) -> Split | None:
            if count == 1:
                return None
            axis, lower = _halves(sites, rows, count)
            first = (upper := rows[~lower])[sites[upper, axis].argmin()]
            sides = split(rows[lower], count // 2), split(upper, count - count // 2)
            return Split(axis, float(sites[first, axis]), int(places[first]), *sides)

        size = max(1, min(size, len(points)))
        return cls(metric, size, split(np.arange(len(points)), size))

    def assign(self, points: Floats, places: Ints) -> list[Ints]:
        """The rising rows of each cell."""
        axes = np.ascontiguousarray(_sites(points, self.metric).T)
        cells, waiting = [], [(self.root, np.arange(len(points)))]
        while waiting:
            split, rows = waiting.pop()
            if split is None:
                cells.append(rows)
                continue
            values = axes[split.axis].take(rows)
            lower, ties = values < split.value, np.flatnonzero(values == split.value)
            lower[ties] = places[rows[ties]] < split.place
            waiting += [(split.upper, rows.compress(~lower)), (split.lower, rows.compress(lower))]
        return cells


def _sites(points: Floats, metric: str) -> Floats:
    return embedded(points) if metric == "haversine" else points


def _halves(sites: Floats, rows: Ints, count: int) -> tuple[int, np.ndarray]:
    """The widest axis, and a mask of the rows for the lower `count // 2` of `count` equal parts."""
    axis = int(np.ptp(sites[rows[:: len(rows) // _AXIS_SAMPLE + 1]], axis=0).argmax())
    return axis, _lowest(sites[:, axis][rows], len(rows) * (count // 2) // count)


def _lowest(values: Floats, count: int) -> np.ndarray:
    """A mask of the `count` least values. Of equal ones it takes the earliest, so duplicates can be split too."""
    threshold = np.partition(values, count)[count]
    mask: np.ndarray = values < threshold
    mask[np.flatnonzero(values == threshold)[: count - np.count_nonzero(mask)]] = True
    return mask
