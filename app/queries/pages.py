"""Reading a dataset's points back, a page at a time."""

from collections.abc import Callable

import numpy as np

from nearfar.app.answers.answer import Answer
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import QueryContext
from nearfar.app.schemas.datasets import PageParameters
from nearfar.app.store import Shards
from nearfar.app.table import Rows
from nearfar.engine import Box, PointSet, QueryError


def read_page(page: PageParameters, context: QueryContext) -> Answer:
    limit = page.limit if "limit" in page.model_fields_set else min(page.limit, context.settings.max_page)
    context.check_size("limit", limit, "max_page")
    try:
        total, rows_at = _matches(context, page)
    except QueryError as error:
        raise InvalidInputError(str(error).replace("within", "bbox", 1)) from None
    start = min(page.offset, total)
    count = min(limit, total - start)
    positions = start + (_stratified_sample(count, total - start) if page.sample and count else np.arange(count))
    return Answer(context.sources(None, context.dataset), rows_at(positions), {}, {"total": total})


def _matches(context: QueryContext, page: PageParameters) -> tuple[int, Callable[[Rows], Rows]]:
    """How many points pass `id` and `bbox`, and the rows of those at given positions in upload order."""
    dataset = context.dataset
    box = None if page.bbox is None else _box(page.bbox, dataset.point_set.dimensions)
    if page.id:
        rows = np.unique(context.rows_of(dataset, page.id))
        if box is not None:
            rows = rows[
                PointSet(dataset.table.with_properties(()).take(rows).points, dataset.header.metric).inside(box)
            ]
    elif isinstance(dataset, Shards):
        matches = dataset.point_set.select(context.budget, within=box)
        return matches.total, matches.keys_at
    elif box is None:
        return len(dataset.table), lambda positions: positions
    else:
        rows = np.flatnonzero(dataset.point_set.inside(box))
    return len(rows), rows.take


def _box(text: str, dimensions: int) -> Box:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != 2 * dimensions:
        raise InvalidInputError(
            f"bbox needs {2 * dimensions} comma-separated numbers: the low corner's, then the high corner's."
        )
    return Box(numbers[:dimensions], numbers[dimensions:])


def _stratified_sample(count: int, total: int) -> Rows:
    """One position from each of `count` equal intervals. A fixed stride would pick stripes out of a grid."""
    edges = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])
