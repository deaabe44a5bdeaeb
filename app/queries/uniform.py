"""Reads the commonest batch straight into arrays: group queries that differ only in members and weights.

Arrow's parser makes no Python object for a number, and lets other threads run. It is only a short cut: any other
body, valid or not, is left to the models, which also word the errors.
"""

from typing import NamedTuple

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from app.errors import InvalidInputError
from app.queries.results import Floats
from app.schemas.parsing import parse
from app.schemas.queries import GroupQuery

_LARGEST_QUERY_BYTES = 1 << 20  # The first query does become Python objects, slowly.
_SHARED_FIELDS = {
    **dict.fromkeys(["metric", "method", "aggregate", "order"], pa.string()),
    **dict.fromkeys(["k", "quorum"], pa.int64()),
    "member_distances": pa.bool_(),
}
_QUERY = pa.struct({"group": pa.list_(pa.list_(pa.float64())), "weights": pa.list_(pa.float64()), **_SHARED_FIELDS})
_OPTIONS = pyarrow.json.ParseOptions(
    pa.schema({"queries": pa.list_(_QUERY)}), newlines_in_values=True, unexpected_field_behavior="error"
)


class Uniform(NamedTuple):
    """`first` stands for all in everything but `groups` (q × m × d) and `weights` (q × m)."""

    first: GroupQuery
    groups: Floats
    weights: Floats | None


def read_uniform(model: type[GroupQuery], body: bytes) -> Uniform | None:
    if b"null" in body:  # Arrow would take it for a field that is left out, or for a missing number.
        return None
    try:
        whole = pyarrow.json.ReadOptions(use_threads=False, block_size=len(body) + 1)
        (queries,) = pyarrow.json.read_json(pa.BufferReader(body), whole, _OPTIONS)["queries"]
        return _uniform(model, queries.values) if queries.is_valid and len(queries) else None
    except (ValueError, pa.ArrowException, InvalidInputError):
        return None


def _uniform(model: type[GroupQuery], queries: pa.StructArray) -> Uniform:
    """Raises ValueError unless the queries are uniform."""
    if queries[:1].nbytes > _LARGEST_QUERY_BYTES or any(
        len(queries.field(name).unique()) > 1 for name in _SHARED_FIELDS
    ):
        raise ValueError
    given = {name: value for name, value in queries[0].as_py().items() if value is not None}
    first = parse(model, orjson.dumps(given))
    count, members, dimensions = len(queries), len(first.group), len(first.group[0])
    groups = _items(_items(queries.field("group"), members), dimensions).to_numpy().reshape(count, members, dimensions)
    if queries.field("weights").null_count == count:
        return Uniform(first, groups, None)
    return Uniform(first, groups, _items(queries.field("weights"), members).to_numpy().reshape(count, members))


def _items(lists: pa.ListArray, length: int) -> pa.Array:
    if pc.list_value_length(lists).unique().to_pylist() != [length]:
        raise ValueError
    return lists.flatten()
