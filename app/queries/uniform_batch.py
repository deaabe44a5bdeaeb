"""The fast path for batches: straight-line group queries that differ only in their members, weights and k.

Arrow parses them straight into arrays with the GIL released, and the engine searches them in a compiled loop. Any
other body, valid or not, is left to the general path, which also reports the errors.
"""

import json
import re
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from nearfar.app.answers.answer import Answer
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.group_handlers import group_answer
from nearfar.app.queries.query_table import QueryType
from nearfar.app.schemas.parsing import validate
from nearfar.app.schemas.queries import GroupKnnQuery, GroupQuery

_OPENING = re.compile(rb'\s*\{\s*"queries"\s*:\s*\[\s*(?=\{\s*("\w+"))')
_SLICE_BYTES = 1 << 20
_FIRST_QUERY_BYTES = 256 << 10
_PER_QUERY_FIELDS = {"group": pa.list_(pa.list_(pa.float64())), "weights": pa.list_(pa.float64()), "k": pa.int64()}


def answer_uniform(context: QueryContext, query_type: QueryType, body: bytes) -> list[Answer]:
    """The answers to a valid uniform batch within the limits, and none for any other."""
    model = query_type.models.query
    # Arrow would take a null for a field that is left out, or for a missing number.
    if not issubclass(model, GroupQuery) or b"null" in body or not (opening := _OPENING.match(body)):
        return []
    try:
        text = body[opening.end() : opening.end() + _FIRST_QUERY_BYTES].decode(errors="ignore")
        fields, _ = json.JSONDecoder().raw_decode(text)
        first, slices, count = validate(model, fields), [], 0
        if first.group is None or first.travel is not None:
            return []
        for queries in _parse_slices(_split_body(body, opening[1]), fields):
            slices.append(queries)
            context.check_size("", count := count + len(queries), "max_batch")
        ks = np.concatenate([_ks(first, queries) for queries in slices])
        context.check_size("", ks.max(), "max_k")
        context.check_size("", ks.sum(), "max_batch_results")
        if first.member_distances:
            members = sum(len(queries.field("group").values) for queries in slices)
            context.check_size("", members * ks.max(), "max_member_distances")
        return [answer for queries in slices for answer in _answer_slice(context, query_type, first, queries)]
    except (ValueError, OverflowError, RecursionError, pa.ArrowException, InvalidInputError):
        return []


def _split_body(body: bytes, first_key: bytes) -> Iterator[bytes]:
    """Smaller batches, cut where a query seems to start. A wrong cut cannot parse."""
    between_queries = re.compile(rb"\}\s*,\s*(?=\{\s*%b)" % first_key)
    opening, start = b"", 0
    while gap := between_queries.search(body, start + _SLICE_BYTES, start + 3 * _SLICE_BYTES):
        yield opening + body[start : gap.start()] + b"}]}"
        opening, start = b'{"queries":[', gap.end()
    if len(body) - start > 3 * _SLICE_BYTES:
        raise ValueError("too long to parse in one call")
    yield opening + body[start:]


def _parse_slices(slices: Iterator[bytes], first: dict[str, Any]) -> Iterator[pa.StructArray]:
    """Each slice's queries. Raises ValueError unless they have the first one's fields, and its values where shared."""
    shared = {name: pa.scalar(value) for name, value in first.items() if name not in _PER_QUERY_FIELDS}
    if "where" in shared and "double" in str(shared["where"].type):
        raise ValueError("a filter tells integers from the doubles that they round to")
    struct = pa.struct({name: _PER_QUERY_FIELDS.get(name) or shared[name].type for name in first})
    options = pyarrow.json.ParseOptions(pa.schema({"queries": pa.list_(struct)}), True, "error")
    for text in slices:
        whole = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
        (query_list,) = pyarrow.json.read_json(pa.BufferReader(text), whole, options)["queries"]
        queries = query_list.values
        if not all(queries.field(name).equals(pa.repeat(value, len(queries))) for name, value in shared.items()):
            raise ValueError("the queries differ")
        yield queries


def _answer_slice(
    context: QueryContext, query_type: QueryType, first: GroupQuery, queries: pa.StructArray
) -> list[Answer]:
    context.check_time()
    options = context.options(first) | query_type.ranking
    if isinstance(first, GroupKnnQuery):
        options |= {"aggregate": first.aggregate, "order": first.order, "quorum": first.quorum}
    sources = context.sources(first.properties, context.dataset)
    sizes, ks = pc.list_value_length(queries.field("group")).to_numpy(), _ks(first, queries)
    answers: dict[int, Answer] = {}
    for size, k in set(zip(sizes.tolist(), ks.tolist(), strict=True)):
        context.check_size("", size, "max_group")
        positions = np.flatnonzero((sizes == size) & (ks == k))
        alike = queries.take(positions)
        groups = _to_array(alike.field("group"), size, context.dataset.point_set.dimensions)
        weights = np.ones(groups.shape[:2]) if first.weights is None else _to_array(alike.field("weights"), size)
        context.check_numbers("", [groups.ravel(), weights.ravel()])
        if query_type.ranking and weights.min() <= 0:
            raise ValueError("the compiled loop is `group-knn`, which takes weights that this query may refuse")
        began = perf_counter()
        found = context.dataset.point_set.group_knn_arrays(
            groups, weights, k, member_distances=first.member_distances, **options
        )
        seconds = (perf_counter() - began) / len(positions)
        for position, hits in zip(positions.tolist(), found.split(), strict=True):
            answers[position] = group_answer(context, sources, hits, seconds)
    return [answers[position] for position in range(len(queries))]


def _ks(first: GroupQuery, queries: pa.StructArray) -> Any:
    return queries.field("k").to_numpy() if "k" in first.model_fields_set else np.full(len(queries), first.k)


def _to_array(lists: pa.ListArray, *shape: int) -> Any:
    items = lists
    for length in shape:
        if pc.list_value_length(items).unique().to_pylist() != [length]:
            raise ValueError("the lists differ in length")
        items = items.flatten()
    return items.to_numpy().reshape(len(lists), *shape)
