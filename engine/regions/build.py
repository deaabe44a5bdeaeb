"""Turn a query's `within`, `circles` and `polygon` into a region."""

from nearfar.engine.arrays import Floats
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query.types import EVERYWHERE
from nearfar.engine.regions.boxes import boxes_of
from nearfar.engine.regions.circles import Circles, circle_table
from nearfar.engine.regions.layout import ABSENT, COST, POLYGON_START, joined
from nearfar.engine.regions.polygon import Geometry, Polygon, polygon_region
from nearfar.engine.results import Box


def region_of(
    within: Box | None, circles: Circles | None, polygon: Polygon | Geometry | None, dimensions: int, metric: str
) -> Floats:
    boxes = [] if within is None else boxes_of(within, dimensions, metric)
    table = ABSENT if circles is None else circle_table(circles, dimensions, metric)
    region = EVERYWHERE if polygon is None else polygon_region(polygon, dimensions, metric)
    if not boxes and table is ABSENT:
        return region
    if region is EVERYWHERE:
        return joined(boxes, table, ABSENT, CODES[metric], len(table))
    return joined(boxes, table, region[int(region[POLYGON_START]) :], CODES[metric], len(table) + region[COST])
