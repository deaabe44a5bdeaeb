"""Nearest unweighted `max` in `l2`, over the cells of the group's farthest Voronoi diagram (Wang, §3).

Only the members on the group's hull matter. Each has a convex cell in which it is the farthest, and there the
score is just the distance to it. So each cell gets a nearest-neighbour search, and the searches are merged. They run
over a partition tree, in which a line splits few nodes and each node can find its own nearest point. We have a
conjugation tree for the paper's simplicial partition, and a Delaunay hierarchy for its Voronoi diagram in each node.
The kd-tree with its bands is quicker on most data, so it gets a short try first.

| Module | Job |
| --- | --- |
| `hull` | the members that matter |
| `cells` | their farthest Voronoi cells |
| `nearest` | the search in each cell |
| `partition` | the partition tree |
| `hierarchy` | the nearest point of a node |
| `build`, `delaunay`, `predicates` | the index, its triangulations, and the exact tests that they rest on |

Build: O(n log² n). Memory: O(n log n), 198 bytes a point at a million and 37 more for each eightfold.

A node is opened only if it holds a result, or one of the diagram's O(h) lines splits it, for h members on the hull.
So on any points a query takes O(m log m + (h·n^0.695 + k log n)·log² n + kh) expected, where the paper has √n for
n^0.695. On uniform data, rings and rows, a line splits at most about √n nodes here too.
"""

from nearfar.engine.indexes.farthest_voronoi.build import INDEX
from nearfar.engine.indexes.farthest_voronoi.nearest import search

__all__ = ["INDEX", "search"]
