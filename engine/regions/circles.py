"""Check a query's circles, and order them so that a test can skip most of a long list.

The table has a row for each circle: its embedded centre, its radius and its *clearance*, which is how far from an
origin among the centres a point can be and still be sure to lie in the circle. Row 0 is that origin, and the others
follow by rising clearance. So a test stops at the first circle whose clearance exceeds the distance to the origin.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from nearfar.engine.arrays import Floats
from nearfar.engine.errors import QueryError
from nearfar.engine.kernels.distances import CODES, HAVERSINE, between, embed, embedded_axes, slack_of
from nearfar.engine.kernels.jit import kernel
from nearfar.engine.query import checks
from nearfar.engine.regions.layout import ABSENT

Circles = Iterable[tuple[Sequence[float] | Floats, float]]

# Each member of the largest group that a request can list may have one.
MAX_CIRCLES = 100_000

# The columns after the centre.
RADIUS, CLEARANCE = -2, -1

# Above the relative rounding error of a distance.
ROUNDING = 1e-13


def circle_table(circles: Circles, dimensions: int, metric: str) -> Floats:
    try:
        pairs = list(circles)
        centres, radii = [centre for centre, _ in pairs], [radius for _, radius in pairs]
    except (TypeError, ValueError):
        raise QueryError("`circles` must be a list of circles, each a `center` and a `radius`.") from None
    if not pairs:
        return ABSENT
    if len(pairs) > MAX_CIRCLES:
        raise QueryError(f"`circles` lists {len(pairs):,} circles, and the limit is {MAX_CIRCLES:,}.")
    points, lengths = checks.numbers(centres, "circles"), checks.numbers(radii, "circles")
    if points.shape != (len(pairs), dimensions) or lengths.ndim != 1:
        raise QueryError(
            f"Each of `circles` needs a `center` of {dimensions} numbers, like the dataset's points, and one `radius`."
        )
    if checks.group_flags(points, lengths, metric == "haversine") & (checks.OUT_OF_RANGE | checks.NEGATIVE):
        checks.refuse_large(lengths, "circles")
        if lengths[at := int(lengths.argmin())] < 0:
            raise QueryError(f"`circles[{at}]` has radius {lengths[at]}. A radius must not be negative.")
        points = checks.checked_points(points, metric, "circles").copy()
    table = _unsorted_table(points, lengths, CODES[metric])
    return table.take(table[:, CLEARANCE].argsort(), axis=0)


@kernel
def _unsorted_table(centres: Floats, radii: Floats, metric: int) -> Floats:
    count, axes = len(centres), embedded_axes(centres.shape[1], metric)
    sites, table = np.zeros((count + 1, axes)), np.empty((count + 1, axes + 2))
    for circle in range(count):
        embed(centres, circle, metric, sites, circle + 1)
        for axis in range(axes):
            sites[0, axis] += sites[circle + 1, axis] / count
    if metric == HAVERSINE:
        length = np.sqrt(sites[0, 0] * sites[0, 0] + sites[0, 1] * sites[0, 1] + sites[0, 2] * sites[0, 2])
        for axis in range(axes):
            sites[0, axis] = sites[0, axis] / length if length > 1e-6 else sites[1, axis]
    for row in range(count + 1):
        for axis in range(axes):
            table[row, axis] = sites[row, axis]
        radius = radii[row - 1] if row else -np.inf
        table[row, RADIUS] = radius
        table[row, CLEARANCE] = radius * (1 - ROUNDING) - between(sites, row, sites, 0, metric) - slack_of(metric)
    return table
