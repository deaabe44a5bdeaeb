"""A region is one flat array, because numba unboxes every array that a kernel is passed, on every call.

| Part | Holds |
| --- | --- |
| Header | The fields below. |
| Boxes | [box, low or high, axis]. A point must lie in one of them, if there are any. |
| Circles | The table of `circles.py`. A point must lie in all of them. |
| Polygon | The index of `edge_index.py`. |

Any part but the header may be empty. An empty array is the region that holds everything.
"""

import numpy as np

from nearfar.engine.arrays import Floats

# Where two of the parts start, the circles' metric, and about how many distances it costs to test one point.
CIRCLES_START, POLYGON_START, METRIC, COST = range(4)
BOXES_START = 4

# The length of a region that is one 2-D box, and of no other. Searches test that commonest region without a call.
ONE_RECTANGLE = BOXES_START + 4

ABSENT: Floats = np.empty(0)


def joined(boxes: list[float], circles: Floats, polygon: Floats, metric: int, cost: float) -> Floats:
    circles_start = BOXES_START + len(boxes)
    start = np.array([circles_start, circles_start + circles.size, metric, cost, *boxes], float)
    return start if circles is ABSENT and polygon is ABSENT else np.concatenate((start, circles.ravel(), polygon))


def has_only_boxes(region: Floats) -> bool:
    return not len(region) or region.item(CIRCLES_START) == len(region)
