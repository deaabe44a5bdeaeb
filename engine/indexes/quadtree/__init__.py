"""Reverse nearest neighbours from a compressed quadtree of empty balls, after Cheong, Vigneron and Yon.

A point's *ball* reaches to its nearest neighbour, and a site's answer is the balls that hold it. Each ball marks
the quadtree cells, just wider than itself, that it overlaps. A marked cell lists the balls that overlap it and
marked it or a cell around it. Those are at least about its own size and hold no other's centre, so there are O(1)
of them. A query finds the smallest marked cell round the site, and tests that list.

| Module | Job |
| --- | --- |
| `cells` | the grid of cells, and their Z-order |
| `layout` | the arrays, and how to find an enclosing cell |
| `build` | making them |
| `query` | the search |

Given the radii, the build takes O(n log n), and memory is O(n). A query takes O(log n), and O(log limit) more for
each row that it returns. The constants grow exponentially with the dimension. On the sphere each ball is a
micrometre wider, for ties, so a query also tests every distinct point within a few micrometres of the site.
"""

from nearfar.engine.indexes.quadtree.build import INDEX
from nearfar.engine.indexes.quadtree.query import search

__all__ = ["INDEX", "search"]
