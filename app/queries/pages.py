"""Reading a dataset's points back, a page at a time."""

import numpy as np

from nearfar.app.answers.json_writer import Answer
from nearfar.app.answers.row_sizes import Rows
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import Search
from nearfar.app.schemas.datasets import PageParameters
from nearfar.engine import Box, QueryError


def read_page(asked: PageParameters, search: Search) -> Answer:
    limit = asked.limit if "limit" in asked.model_fields_set else min(asked.limit, search.settings.max_page)
    search.check_size("limit", limit, "max_page")
    table = search.dataset.table
    matches = _matches(search, asked)
    total = len(table) if matches is None else len(matches)
    start = min(asked.offset, total)
    count = min(limit, total - start)
    places = start + (_spread(count, total - start) if asked.sample and count else np.arange(count))
    return Answer(places if matches is None else matches[places], {}, {"total": total})


def _matches(search: Search, asked: PageParameters) -> Rows | None:
    """The rows that pass `id` and `bbox`, in order. None stands for all."""
    inside = None
    if asked.bbox is not None:
        try:
            inside = search.dataset.point_set.inside(_box(asked.bbox, search.dataset.point_set.dimensions))
        except QueryError as error:
            raise InvalidInputError(str(error).replace("within", "bbox", 1)) from None
    if not asked.id:
        return None if inside is None else np.flatnonzero(inside)
    found = {search.row_of(search.dataset, point_id) for point_id in asked.id}
    rows = np.array(sorted(row for row in found if row is not None), np.intp)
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


def _spread(count: int, total: int) -> Rows:
    """One place from each of `count` equal stretches. A fixed stride would pick stripes out of a grid."""
    edges = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])
