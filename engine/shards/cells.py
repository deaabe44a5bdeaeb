"""The reverse Voronoi diagram across shards: gather the empty balls that meet the extent, and draw them together."""

from typing import Any

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.query.budget import UNLIMITED, Budget
from nearfar.engine.query.sites import radii_for_diagram
from nearfar.engine.results import Cells
from nearfar.engine.reverse_voronoi import balls
from nearfar.engine.shards.directory import by_number
from nearfar.engine.shards.radii import MARGIN, ExactRadii, Rivals, exact_radii, run_with
from nearfar.engine.shards.selection import Points, points_of
from nearfar.engine.shards.shard_set import Recipe, Shard, indexes_of

_VERIFIED_AT_A_TIME = 4096


def reverse_voronoi(
    rivals: Rivals, subset: Any, weights: Recipe[Floats] | None, rectangles: Floats, limit: int
) -> Cells:
    from nearfar.engine.reverse_voronoi.arrangement import Arrangement  # It imports shapely, which is slow.

    shards, metric, budget = rivals.customers, rivals.metric, rivals.budget
    reach = (by_number(rivals.widest().by_lane)[shards.numbers] + shards.half_diagonals(metric)) * MARGIN
    parts = [(np.empty(0, np.int64), shards.whole.points, np.empty(0), np.empty(0))]
    # One shard at a time, so that an extent with too many balls is refused before all of them are gathered.
    for number in np.flatnonzero(balls.reach(shards.centres, reach, rectangles, metric)).tolist():
        terms = number, subset, weights, rectangles, metric
        if rivals.own and rivals.subset is None:
            ((points, amounts),) = shards.run([(number, _candidates, (None, *terms))], budget)
        else:
            ((points, amounts),) = run_with(exact_radii(rivals), shards, {number: (_candidates, *terms)}, budget)
        for start in range(0, len(amounts), _VERIFIED_AT_A_TIME):
            some = points.take(part := slice(start, start + _VERIFIED_AT_A_TIME))
            meets = balls.reach(some.points, radii := rivals.radii_of(some), rectangles, metric)
            parts.append((some.keys[meets], some.points[meets], radii[meets], amounts[part][meets]))
            balls.refuse_past_limit(sum(len(keys) for keys, *_ in parts))
    keys, centres, radii, amounts = map(np.concatenate, zip(*parts, strict=True))
    order: Ints = np.argsort(keys)
    cells = Arrangement(centres, balls.Balls(order, radii[order]), rectangles, metric).heaviest(
        amounts[order], limit, budget
    )
    return cells._replace(rows=[keys[rows] for rows in cells.rows])


def _candidates(
    shard: Shard,
    budget: Budget,
    exact: ExactRadii | None,
    number: int,
    subset: Any,
    weights: Recipe[Floats] | None,
    rectangles: Floats,
    metric: str,
) -> tuple[Points, Floats]:
    """The points whose balls may meet the extent, and their weights. The shard's own radii are upper bounds."""
    indexes, tree = shard.point_set._indexes, indexes_of(shard, subset, budget).get(TREE, metric, budget)
    radii = exact.radii if exact else radii_for_diagram(indexes, tree, metric, None, budget)
    rows = balls.meeting(tree, indexes.points, radii, rectangles, metric, UNLIMITED).rows
    amounts = np.ones(len(rows)) if weights is None else np.nan_to_num(weights(shard, budget)[rows])
    return points_of(shard, number, rows, ()), amounts
