"""Reading a dataset's points back, a page at a time."""

import numpy as np

from nearfar.app.answers.answer import Answer
from nearfar.app.answers.row_sizes import Rows
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import QueryContext
from nearfar.app.schemas.datasets import PageParameters
from nearfar.engine import Box, QueryError


def read_page(page: PageParameters, context: QueryContext) -> Answer:
    limit = page.limit if "limit" in page.model_fields_set else min(page.limit, context.settings.max_page)
    context.check_size("limit", limit, "max_page")
    table = context.dataset.table
    matches = _matches(context, page)
    total = len(table) if matches is None else len(matches)
    start = min(page.offset, total)
    count = min(limit, total - start)
    positions = start + (_stratified_sample(count, total - start) if page.sample and count else np.arange(count))
    rows = positions if matches is None else matches[positions]
    return Answer(context.sources(None, context.dataset), rows, {}, {"total": total})


def _matches(context: QueryContext, page: PageParameters) -> Rows | None:
    """The rows that pass `id` and `bbox`, in order. None stands for all."""
    inside = None
    if page.bbox is not None:
        try:
            inside = context.dataset.point_set.inside(_box(page.bbox, context.dataset.point_set.dimensions))
        except QueryError as error:
            raise InvalidInputError(str(error).replace("within", "bbox", 1)) from None
    if not page.id:
        return None if inside is None else np.flatnonzero(inside)
    rows = np.unique(context.rows_of(context.dataset, page.id))
    return rows if inside is None else rows[inside[rows]]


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
