"""Write answers as JSON, in the shapes of app.schemas.answers, and in pieces of bounded size.

Values are gathered and written a column at a time, and each result is one template filled from those columns.
Making a dict for each result, for orjson to write, would take longer than a batch's searches.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.answers.row_sizes import PIECE_BYTES, Floats, Rows, RowSizes
from nearfar.app.table import PointTable

JSON = "application/json"

# Arrow's `take` costs as much to start as reading this many values one by one.
_FEW_ROWS = 8


class Answer(NamedTuple):
    """What a query found, before it is written.

    `rows` holds a row of the dataset for each result, or two for a pair. `columns` holds the results' other
    fields, such as `distance`. `summary` holds the fields that stand beside the results, such as `work`.
    """

    rows: Rows
    columns: dict[str, Floats]
    summary: dict[str, Any]


class JsonWriter:
    def __init__(self, table: PointTable, sizes: RowSizes) -> None:
        self._table, self._sizes = table, sizes

    def answer(
        self, answer: Answer, opening: bytes = b'{"results":[', convert: Callable[[bytes], bytes] | None = None
    ) -> Iterator[bytes]:
        """`convert` rewrites each result, for a format that is built on JSON."""
        rows, columns, summary = answer
        for span in self._sizes.spans(rows, columns):
            results = self._results(rows[span], {name: values[span] for name, values in columns.items()})
            text = b",".join(map(convert, results) if convert else results)
            closing = b"]," + orjson.dumps(summary)[1:] if span.stop == len(rows) else b""
            yield (b"," if span.start else opening) + text + closing

    def batch(self, answers: Sequence[Answer]) -> Iterator[bytes]:
        opening = b'{"answers":['
        for run in self._group_short_answers(answers):
            pieces = self.answer(run[0]) if len(run) == 1 else iter([self._short_answers(run)])
            yield opening + next(pieces)
            yield from pieces
            opening = b","
        yield b"]}" if answers else opening + b"]}"

    def _group_short_answers(self, answers: Sequence[Answer]) -> Iterator[list[Answer]]:
        """Consecutive answers that have the same columns and fit in one piece. A long answer comes alone."""
        run: list[Answer] = []
        size, shape = 0, None
        for answer in answers:
            member_distances = answer.columns.get("member_distances")
            answer_shape = None if member_distances is None else member_distances.shape[1]
            answer_size = self._sizes.upper_bound(answer.rows, answer.columns)
            if run and (answer_shape != shape or size + answer_size > PIECE_BYTES):
                yield run
                run, size = [], 0
            run.append(answer)
            size, shape = size + answer_size, answer_shape
        if run:
            yield run

    def _short_answers(self, answers: list[Answer]) -> bytes:
        rows = np.concatenate([answer.rows for answer in answers])
        columns = {name: np.concatenate([answer.columns[name] for answer in answers]) for name in answers[0].columns}
        results, texts, start = self._results(rows, columns), [], 0
        for answer_rows, _, summary in answers:
            stop = start + len(answer_rows)
            texts.append(b'{"results":[%b],%b' % (b",".join(results[start:stop]), orjson.dumps(summary)[1:]))
            start = stop
        return b",".join(texts)

    def _results(self, rows: Rows, columns: dict[str, Floats]) -> list[bytes]:
        fields = [_field(name, values) for name, values in columns.items()]
        template, values = b"".join([template for template, _ in fields]), [values for _, values in fields]
        if rows.ndim == 1:
            return self._points(rows, template, values)
        ends = self._points(rows.ravel(), b"", [])
        return _fill_template(b'{"a":%b,"b":%b' + template + b"}", ends[::2], ends[1::2], *values)

    def _points(self, rows: Rows, fields: bytes, values: list[list[bytes]]) -> list[bytes]:
        """Each row's point, with further `fields`: a template that takes one item from each of `values`."""
        table = self._table
        columns = _take_columns(table, rows)
        id_template, ids = (b'"%b"', _numbers(rows)) if table.ids is None else (b"%b", map(orjson.dumps, columns.pop()))
        points = _numbers(table.points.take(rows, axis=0))
        properties = _property_objects(table.properties, columns) if columns else repeat(b"{}")
        template = b'{"id":' + id_template + b',"point":[%b]' + fields + b',"properties":%b}'
        return _fill_template(template, ids, points, *values, properties)


def _field(name: str, values: Floats) -> tuple[bytes, list[bytes]]:
    """A field's template, and what fills it for each result. An infinite value is left out."""
    texts = _numbers(values)
    template = b',"%b":%b' % (name.encode(), b"%b" if values.ndim == 1 else b"[%b]")
    if b"null" in texts:
        return b"%b", [b"" if text == b"null" else template % text for text in texts]
    return template, texts


def _take_columns(table: PointTable, rows: Rows) -> list[list[Any]]:
    """The rows' values of each property, and then their ids if those are stored."""
    columns = [*table.properties.values()] if table.ids is None else [*table.properties.values(), table.ids]
    if not columns or len(rows) <= _FEW_ROWS:
        return [[column[row].as_py() for row in rows.tolist()] for column in columns]
    taken = pa.RecordBatch.from_arrays(columns, [""] * len(columns)).take(pa.array(rows))
    return [column.to_pylist() for column in taken.columns]


def _property_objects(names: Iterable[str], columns: list[list[Any]]) -> Iterable[bytes]:
    for row in zip(*columns, strict=True):
        yield orjson.dumps({name: value for name, value in zip(names, row, strict=True) if value is not None})


def _numbers(values: NDArray[Any]) -> list[bytes]:
    """The text of each number, or of each row's numbers without their brackets. Infinity gives `null`."""
    if not len(values):
        return []
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].split(b",") if values.ndim == 1 else text[2:-2].split(b"],[")


def _fill_template(template: bytes, *columns: Iterable[bytes]) -> list[bytes]:
    return [template % row for row in zip(*columns, strict=False)]
