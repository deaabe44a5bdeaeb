"""Sums in the `l1` plane, cell by cell: the methods `skyline` and `cell-sweep`, and the index that they share.

Lines through the members cut the plane into *cells*, and in each cell the sum is linear. A cell's best point is
therefore its extreme point in one direction, which a range tree of hulls finds without looking at the others.
The two methods differ in how they choose the cells to open. `linf` is `l1` turned by 45°.

| Module | Job |
| --- | --- |
| `hulls` | the range tree of hulls: its arrays, and searches in a rectangle |
| `build` | how it is built |
| `grid` | a group's columns and rows, in the points' ranks |
| `events` | the event queue, and what happens in a cell |
| `skyline`, `sweep` | the two methods |
"""
