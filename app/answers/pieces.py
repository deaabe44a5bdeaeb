"""Cut a long answer into pieces of bounded size, and merge a batch's short answers into such pieces."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.answers.answer import VALUE_BYTES, Answer, Columns, Results, Source, count_results, rows_by_source
from nearfar.app.answers.json_text import as_text
from nearfar.app.ingest.arrow.arrays import string_buffers
from nearfar.app.table import Rows

PIECE_BYTES = 2 << 20
_SUMMARY_BYTES = 128
_MEASURED_ROWS = 1 << 16  # Results are measured this many at a time, which bounds the memory that it takes.


def pieces(answer: Answer) -> Iterator[Results | None]:
    """The results in pieces, none of them empty. A None follows each part of `more`: the next may take long."""
    yield from _cut(answer.sources, answer.rows, answer.columns)
    for rows, columns in answer.more or ():
        yield from _cut(answer.sources, rows, columns)
        yield None


def fits(answer: Answer, size: int) -> bool:
    sources, rows, columns, _, more = answer
    if more is not None:
        return False
    return _upper_bound(sources, rows, columns) <= size or _sizes(sources, rows, columns).sum() <= size


def is_one_piece(answer: Answer) -> bool:
    return answer.more is None and _upper_bound(answer.sources, answer.rows, answer.columns) <= PIECE_BYTES


def runs(answers: Sequence[Answer]) -> Iterator[list[Answer]]:
    """Consecutive answers that have the same columns and fit in one piece. A long answer comes alone."""
    run: list[Answer] = []
    size, shape = 0, None
    for answer in answers:
        sources, rows, columns, _, _ = answer
        member_distances = columns.get("member_distances")
        answer_shape = sources, None if member_distances is None else member_distances.shape[1], *columns
        answer_size = _upper_bound(sources, rows, columns)
        if run and (answer_shape != shape or size + answer_size > PIECE_BYTES):
            yield run
            run, size = [], 0
        run.append(answer)
        size, shape = size + answer_size, answer_shape
    if run:
        yield run


def merged(run: list[Answer]) -> tuple[Answer, list[int]]:
    """A run's results as one answer, and how many came from each. A batch has rows, and only NumPy columns."""
    first, rows = run[0], [answer.rows for answer in run if answer.rows is not None]
    if len(run) == 1:
        return first, [len(rows[0])]
    columns = {name: np.concatenate([answer.columns[name] for answer in run]) for name in first.columns}
    return Answer(first.sources, np.concatenate(rows), columns, {}), list(map(len, rows))


def _cut(sources: tuple[Source, ...], rows: Rows | None, columns: Columns) -> Iterator[Results]:
    """Each piece has about PIECE_BYTES, or one result if that is longer."""
    for start in range(0, count := count_results(rows, columns), _MEASURED_ROWS):
        block = _slice(Results(rows, columns), start, start + _MEASURED_ROWS)
        if _upper_bound(sources, *block) <= PIECE_BYTES:
            yield block
            continue
        cuts = np.flatnonzero(np.diff(np.cumsum(_sizes(sources, *block)) // PIECE_BYTES)) + 1
        for span in pairwise([0, *cuts.tolist(), count - start]):
            yield _slice(block, *span)


def _slice(results: Results, start: int, stop: int) -> Results:
    rows, columns = results
    return Results(None if rows is None else rows[start:stop], {name: one[start:stop] for name, one in columns.items()})


def _upper_bound(sources: tuple[Source, ...], rows: Rows | None, columns: Columns) -> int:
    size = _SUMMARY_BYTES
    if rows is not None:
        for source in sources:
            size += len(rows) * source.widest
    for values in columns.values():
        size += VALUE_BYTES * (values.size if isinstance(values, np.ndarray) else values.nbytes)
    return size


def _sizes(sources: tuple[Source, ...], rows: Rows | None, columns: Columns) -> NDArray[np.int64]:
    sizes = np.zeros(count_results(rows, columns), np.int64)
    for source, source_rows in rows_by_source(sources, rows):
        sizes += source.sizes(source_rows)
    for values in columns.values():
        sizes += VALUE_BYTES * values[:1].size if isinstance(values, np.ndarray) else _value_sizes(values)
    return sizes


def _value_sizes(values: pa.Array) -> NDArray[np.int64]:
    sizes = np.full(len(values), VALUE_BYTES)
    if pa.types.is_list(values.type):
        offsets = values.offsets.to_numpy()
        ends = np.concatenate([[0], np.cumsum(_value_sizes(values.values[offsets[0] : offsets[-1]]))])
        sizes += np.diff(ends[offsets - offsets[0]])
    elif pa.types.is_struct(values.type):
        sizes += sum(map(_value_sizes, values.flatten()))
    elif not pa.types.is_primitive(values.type):
        sizes += np.diff(string_buffers(as_text(values))[0])
    return sizes
