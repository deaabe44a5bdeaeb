"""Write answers as JSON, in the shapes of app.schemas.answers.

Values are gathered and written a column at a time, and each result is one template filled from those columns.
Making a dict for each result, for orjson to write, would take longer than a batch's searches.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.answers.answer import Answer, Column, Columns, Source
from nearfar.app.answers.json_text import json_texts
from nearfar.app.answers.pieces import is_one_piece, merged, pieces, runs
from nearfar.app.table import PointTable, Rows

JSON = "application/json"
RESULTS, POINTS = b'{"results":[', b'{"points":['

# Arrow's `take` costs as much to start as reading this many values one by one.
_FEW_ROWS = 8


def write_answer(
    answer: Answer, opening: bytes = RESULTS, convert: Callable[[bytes], bytes] | None = None
) -> Iterator[bytes]:
    """`convert` rewrites each result, for a format that is built on JSON."""
    if is_one_piece(answer) and not convert:
        yield opening + b",".join(_results(answer.sources, answer.rows, answer.columns)) + _closing(answer)
        return
    yield opening
    separator = b""
    for piece in pieces(answer):
        if piece is None:
            yield b""
        else:
            results = _results(answer.sources, *piece)
            yield separator + b",".join(map(convert, results) if convert else results)
            separator = b","
    yield _closing(answer)


def write_batch(answers: Sequence[Answer]) -> Iterator[bytes]:
    yield b'{"answers":['
    for position, run in enumerate(runs(answers)):
        if position:
            yield b","
        yield from write_answer(run[0]) if len(run) == 1 else [_short_answers(run)]
    yield b"]}"


def _closing(answer: Answer) -> bytes:
    return b"]," + orjson.dumps(answer.summary)[1:]


def _short_answers(run: list[Answer]) -> bytes:
    whole, counts = merged(run)
    results, texts, start = _results(whole.sources, whole.rows, whole.columns), [], 0
    for answer, count in zip(run, counts, strict=True):
        texts.append(
            b'{"results":[%b],%b' % (b",".join(results[start : start + count]), orjson.dumps(answer.summary)[1:])
        )
        start += count
    return b",".join(texts)


def _results(sources: tuple[Source, ...], rows: Rows | None, columns: Columns) -> list[bytes]:
    fields = [_field(name, values) for name, values in columns.items()]
    template, values = b"".join([template for template, _ in fields]), [values for _, values in fields]
    if rows is None:
        return [b"{%b}" % text[1:] for text in _fill_template(template, *values)]
    if rows.ndim == 1:
        return _points(sources[0], rows, template, values)
    a, b = sources
    if a is b:  # One call has half the fixed cost of two.
        both = _points(a, rows.ravel(), b"", [])
        ends = both[::2], both[1::2]
    else:
        ends = _points(a, rows[:, 0], b"", []), _points(b, rows[:, 1], b"", [])
    return _fill_template(b'{"a":%b,"b":%b' + template + b"}", *ends, *values)


def _points(source: Source, rows: Rows, fields: bytes, values: list[list[bytes]]) -> list[bytes]:
    """Each row's point, with further `fields`: a template that takes one item from each of `values`."""
    table, rows = source.table.locate(rows)
    columns = _take_columns(table, rows)
    id_template, ids = (
        (b'"%b"', _numbers(table.seq_at(rows))) if table.ids is None else (b"%b", map(orjson.dumps, columns.pop()))
    )
    points = _numbers(table.points.take(rows, axis=0))
    properties = _property_objects(table.properties, columns) if columns else repeat(b"{}")
    template = b'{"id":' + id_template + b',"point":[%b]' + fields + b',"properties":%b}'
    return _fill_template(template, ids, points, *values, properties)


def _field(name: str, values: Column) -> tuple[bytes, list[bytes]]:
    """A field's template, and what fills it for each result. A null or an infinite value is left out."""
    if isinstance(values, np.ndarray):
        texts, value = _numbers(values), b"%b" if values.ndim == 1 else b"[%b]"
    else:
        texts, value = json_texts(values).fill_null("null").cast(pa.large_binary()).to_pylist(), b"%b"
    template = b',"%b":%b' % (name.encode(), value)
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
