"""The *region* that a query's results lie in: the intersection of its box, its circles and its polygon.

| Module | Job |
| --- | --- |
| `layout` | the one array in which kernels get a region |
| `build` | making that array from a query's keywords |
| `boxes`, `circles`, `polygon` | checking each kind of shape |
| `edge_index`, `locate` | indexing a polygon's edges, and finding whether a point or a box is inside |

`indexes/tree/in_region.py` tests the tree's nodes and points against a region.
"""
