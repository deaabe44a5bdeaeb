"""Nearest unweighted `max` in `l1` and `linf`, by segment dragging (Wang, §2).

Only four members matter: the extremes along the two directions that the sides of the metric's ball face.
Where one of them is the farthest, the score grows evenly along its direction. So the best point there is the
first one hit by a segment that is dragged out of a corner, or between two parallel tracks. Six such drags
cover the plane, and what a hit leaves of a corner is a smaller corner and two pairs of tracks.

| Module | Job |
| --- | --- |
| `sweeps` | the arrays, and their build |
| `drags` | the two kinds of drag |
| `regions` | the extremes, their farthest regions, and the k best hits |

Build O(n log n). Query O(m + k log n) on any input. Memory O(n): 136 bytes a point at a million.
"""

from nearfar.engine.indexes.dragging.regions import search
from nearfar.engine.indexes.dragging.sweeps import INDEX

__all__ = ["INDEX", "search"]
