"""Cut points into shards by kd splits. It takes O(n log s) for s shards."""

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.tree.build import embedded

# The widest axis is judged from about this many points. A poor choice costs speed, never exactness.
_AXIS_SAMPLE = 4096


def partition(points: Floats, metric: str, most: int) -> list[Ints]:
    """The rising rows of each of the fewest shards of at most `most` points. Their sizes are nearly equal."""
    sites = embedded(points) if metric == "haversine" else points
    shards, waiting = [], [np.arange(len(points))] if len(points) else []
    while waiting:
        rows = waiting.pop()
        if (count := -(-len(rows) // most)) == 1:
            shards.append(rows)
            continue
        axis = np.ptp(sites[rows[:: len(rows) // _AXIS_SAMPLE + 1]], axis=0).argmax()
        lower = _lowest(sites[:, axis][rows], len(rows) * (count // 2) // count)
        waiting += [rows[~lower], rows[lower]]
    return shards


def _lowest(values: Floats, count: int) -> np.ndarray:
    """A mask of the `count` least values. Of equal ones it takes the earliest, so duplicates can be split too."""
    threshold = np.partition(values, count)[count]
    mask: np.ndarray = values < threshold
    mask[np.flatnonzero(values == threshold)[: count - np.count_nonzero(mask)]] = True
    return mask
