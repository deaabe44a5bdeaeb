"""The closest pair in a box, after Das, Gupta, Kothapalli and Srinathan.

A few *candidate* pairs are chosen in advance, such that any box with five points or more has a closest pair
among them. A query looks for five points in the box. If there are fewer, it compares them all. Otherwise the
answer is the shortest candidate with both ends inside, whatever lies just outside.

| Module | Job |
| --- | --- |
| `sweeps` | choosing the candidates |
| `thinning` | dropping those that shared coordinates make useless |
| `layout` | the arrays: a 4-D tree of pairs, with the least distance under each node |
| `build` | making that tree |
| `query` | the search |

There are p = O(n log U) candidates, where U is the ratio of the widest gap between coordinates to the narrowest:
about 23 a point for a million uniform points, at 11 bytes each. The build takes O(p log p) expected. A query
opens the nodes that the box's edges cut and that hold a pair shorter than the answer. On evenly spread points that
is about log p for a wide box, or one whose edges run between rows of points, and about p^(3/4) for a thin box.
The tree does not split at medians, so on skewed coordinates a query can take O(p).
"""

from nearfar.engine.indexes.candidate_pairs.build import INDEX
from nearfar.engine.indexes.candidate_pairs.query import search

__all__ = ["INDEX", "search"]
