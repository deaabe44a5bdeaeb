"""Rows to results. Values are gathered a column at a time, which leaves Python only the dicts to make."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from app.table import PointTable
from engine import Pairs, ReverseHits

Json = dict[str, Any]
Rows = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]


def stored_points(table: PointTable, rows: Rows) -> list[Json]:
    return [
        {"id": point_id, "point": point, "properties": properties}
        for point_id, point, properties in zip(*_columns(table, rows), strict=False)
    ]


def scored_points(table: PointTable, rows: Rows, distances: Floats) -> list[Json]:
    return [
        {"id": point_id, "point": point, "distance": distance, "properties": properties}
        for point_id, point, properties, distance in zip(*_columns(table, rows), distances.tolist(), strict=False)
    ]


def add_member_distances(results: list[Json], member_distances: Floats) -> None:
    for result, distances in zip(results, np.ascontiguousarray(member_distances), strict=True):
        result["member_distances"] = orjson.Fragment(orjson.dumps(distances, option=orjson.OPT_SERIALIZE_NUMPY))


def reverse_results(table: PointTable, hits: ReverseHits) -> list[Json]:
    results = scored_points(table, hits.rows, hits.distances)
    for result, radius in zip(results, hits.radii.tolist(), strict=True):
        if radius != np.inf:
            result["radius"] = radius
    return results


def pair_results(table: PointTable, pairs: Pairs) -> list[Json]:
    ends = stored_points(table, pairs.rows.ravel())
    return [
        {"a": a, "b": b, "distance": distance}
        for a, b, distance in zip(ends[::2], ends[1::2], pairs.distances.tolist(), strict=True)
    ]


def _columns(table: PointTable, rows: Rows) -> tuple[Iterable[str], Iterable[list[float]], Iterable[Json]]:
    points = table.points.take(rows, axis=0).tolist()
    if table.ids is None and not table.properties:
        return map(str, rows.tolist()), points, repeat({})

    columns = [*table.properties.values()] if table.ids is None else [*table.properties.values(), table.ids]
    taken = pa.RecordBatch.from_arrays(columns, [""] * len(columns)).take(pa.array(rows))
    values = [column.to_pylist() for column in taken.columns]
    ids = map(str, rows.tolist()) if table.ids is None else values.pop()
    if not values:
        return ids, points, repeat({})
    properties = [
        {name: value for name, value in zip(table.properties, row, strict=True) if value is not None}
        for row in zip(*values, strict=True)
    ]
    return ids, points, properties
