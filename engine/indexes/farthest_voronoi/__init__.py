"""Nearest unweighted `max` in `l2`, over the cells of the group's farthest Voronoi diagram (Wang, §3).

Only the members on the group's hull matter. Each has a convex cell in which it is the farthest, and there the
score is just the distance to it. So each cell gets a nearest-neighbour search, over a partition tree, and the
searches are merged. The partition is the tree's. Where the paper keeps a Voronoi diagram in each node, we keep
a band round a circular arc, which bounds the distance to points along a curve as a box cannot.

| Module | Job |
| --- | --- |
| `hull` | the members that matter |
| `cells` | their farthest Voronoi cells |
| `nearest` | the search in each cell |

Its index is the tree's bands: O(n log n) to build, and O(n) in memory. With h members on the hull,
a query takes about O(m log m + h log n + kh) on even data and along one curve. On two close concentric rings
round the group it takes O(n), because each band spans both. The worst case is a scan for each cell.
"""

from nearfar.engine.indexes.farthest_voronoi.nearest import search

__all__ = ["search"]
