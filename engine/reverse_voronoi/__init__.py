"""The reverse Voronoi diagram (Cheong, Vigneron and Yon, §5): where in the plane a new site would win which points.

A point's *empty ball* reaches out to its nearest rival, and a site inside it wins the point. So the diagram is the
arrangement of those balls, and a *cell* is all that lies in exactly one set of them. There are O(n) cells when the
points are each other's rivals, and up to n² otherwise.

| Module | Job |
| --- | --- |
| `balls` | finding the balls that meet the extent |
| `outlines` | drawing a ball as a polygon |
| `arrangement` | cutting the extent into cells, and keeping the heaviest |
"""
