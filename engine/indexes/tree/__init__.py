"""The tree that answers every query: a kd-tree with eight children to a node and eight points to a leaf.

A search evaluates all eight in one pass of vector arithmetic, and visits nodes best first.

| Module | Job |
| --- | --- |
| `layout` | the arrays, and how to walk them |
| `frontier` | the nodes that a best-first search has yet to visit |
| `build` | making the tree, and a subset's view of it |
| `exclusion` | a view without a few rows |
| `in_region` | which nodes and points lie in a query's region |
| `cutoffs` | a group query's `min_distance` and `max_distance` |
| `group`, `bounds`, `separable_bounds`, `tangent_bounds`, `dipoles` | group queries, and their lower bounds |
| `large_group` | `max` and `min` for large groups |
| `quorum`, `quorum_terms`, `quorum_bounds`, `quorum_tangent` | a `quorum` of a large group |
| `bands`, `band_bounds` | curved node shapes, for points along a curve |
| `neighbours` | a walk over the leaves near one leaf |
| `radii`, `radii_cache` | each point's distance to its k-th nearest rival, and when those are built |
| `reverse`, `pairs` | the two queries that use those radii |
| `reverse_count`, `bisectors` | a reverse query that wins many points, by whole nodes |
| `pair_sweep` | closest pairs where the radii prune little |
| `node_summaries` | the range and sum of any number under each node |
| `partners`, `partners_setup`, `partners_list`, `partners_by_leaf`, `partners_count` | joins, sites and counts |
"""
