"""Rows to JSON text, in the shapes of app.schemas.answers.

Values are gathered and written a column at a time, and each result is one format filled from those columns.
Making a dict for each result, for orjson to write, would take a batch longer than its searches do.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from app.store import Dataset
from app.table import PointTable
from engine import Hits, Pairs, ReverseHits

Rows = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Found = tuple[Hits | ReverseHits | Pairs, float]

# Arrow's `take` costs as much to start as reading this many values one by one.
_FEW_ROWS = 8


class Answer(NamedTuple):
    """An answer's JSON, and what the limits and metrics need to know of it."""

    text: bytes
    results: int
    method: str
    seconds: float


def group_answers(dataset: Dataset, found: Sequence[tuple[Hits, float]]) -> list[Answer]:
    """Like the next two, this takes what searches found with the seconds that each took, and writes all at once."""
    fields, values = b'"distance":%b,', [_numbers(_joined(found, "distances"))]
    if found[0][0].member_distances is not None:
        fields += b'"member_distances":[%b],'
        values.append(_numbers(_joined(found, "member_distances")))
    return _answers(dataset, found, _points_with(dataset.table, _joined(found, "rows"), fields, *values))


def reverse_answers(dataset: Dataset, found: Sequence[tuple[ReverseHits, float]]) -> list[Answer]:
    distances = _numbers(_joined(found, "distances"))
    radii = (b"" if radius == b"null" else b'"radius":%b,' % radius for radius in _numbers(_joined(found, "radii")))
    results = _points_with(dataset.table, _joined(found, "rows"), b'"distance":%b,%b', distances, radii)
    return _answers(dataset, found, results)


def pair_answers(dataset: Dataset, found: Sequence[tuple[Pairs, float]]) -> list[Answer]:
    ends, distances = stored_points(dataset.table, _joined(found, "rows").ravel()), _joined(found, "distances")
    results = _filled(b'{"a":%b,"b":%b,"distance":%b}', ends[::2], ends[1::2], _numbers(distances))
    return _answers(dataset, found, results)


def enclosed(opening: bytes, items: list[bytes], closing: bytes) -> bytes:
    """A long list's text, in one copy. Unlike a format, a large join lets other threads run meanwhile."""
    pieces = [*items] or [b""]
    pieces[0] = opening + pieces[0]
    pieces[-1] += closing
    return b",".join(pieces)


def stored_points(table: PointTable, rows: Rows) -> list[bytes]:
    return _points_with(table, rows, b"")


def _joined(found: Sequence[Found], field: str) -> NDArray[Any]:
    arrays: list[NDArray[Any]] = [getattr(one, field) for one, _ in found]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _answers(dataset: Dataset, found: Sequence[Found], results: list[bytes]) -> list[Answer]:
    """Deals the results out to the searches that found them."""
    answers, start, version = [], 0, dataset.version
    for one, seconds in found:
        count = len(one.rows)
        text = b'{"results":[%b],"metric":"%b","method":"%b","version":%d,"work":%d,"took_ms":%b%b}' % (
            b",".join(results[start : start + count]),
            one.metric.encode(),
            one.method.encode(),
            version,
            one.work,
            orjson.dumps(seconds * 1000),
            b',"total":%d' % one.total if isinstance(one, ReverseHits) else b"",
        )
        answers.append(Answer(text, count, one.method, seconds))
        start += count
    return answers


def _points_with(table: PointTable, rows: Rows, fields: bytes, *values: Iterable[bytes]) -> list[bytes]:
    """Each row's point, with further `fields`: a format that takes one item from each of `values`."""
    columns = _taken(table, rows)
    id_format, ids = (b'"%b"', _numbers(rows)) if table.ids is None else (b"%b", map(orjson.dumps, columns.pop()))
    points = _numbers(table.points.take(rows, axis=0))
    properties = _objects(table.properties, columns) if columns else repeat(b"{}")
    result = b'{"id":' + id_format + b',"point":[%b],' + fields + b'"properties":%b}'
    return _filled(result, ids, points, *values, properties)


def _taken(table: PointTable, rows: Rows) -> list[list[Any]]:
    """The rows' values of each property, and then their ids if those are stored."""
    columns = [*table.properties.values()] if table.ids is None else [*table.properties.values(), table.ids]
    if not columns or len(rows) <= _FEW_ROWS:
        return [[column[row].as_py() for row in rows.tolist()] for column in columns]
    taken = pa.RecordBatch.from_arrays(columns, [""] * len(columns)).take(pa.array(rows))
    return [column.to_pylist() for column in taken.columns]


def _objects(names: Iterable[str], columns: list[list[Any]]) -> Iterable[bytes]:
    for row in zip(*columns, strict=True):
        yield orjson.dumps({name: value for name, value in zip(names, row, strict=True) if value is not None})


def _numbers(values: Floats | Rows) -> list[bytes]:
    """The text of each number, or of each row's numbers without their brackets. Infinity gives `null`."""
    if not len(values):
        return []
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].split(b",") if values.ndim == 1 else text[2:-2].split(b"],[")


def _filled(form: bytes, *columns: Iterable[bytes]) -> list[bytes]:
    return [form % row for row in zip(*columns, strict=False)]
