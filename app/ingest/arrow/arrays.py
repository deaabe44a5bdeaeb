"""Helpers for Arrow arrays: type tests, sampling, pattern matching and NumPy views."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Column: TypeAlias = pa.Array | pa.ChunkedArray
Floats: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

# 64-bit offsets, so that a column may hold more than 2 GiB.
TEXT = pa.large_string()
_SAMPLE_SIZE = 200


def chunks(column: Column) -> list[pa.Array]:
    return column.chunks if isinstance(column, pa.ChunkedArray) else [column]


def as_one_array(column: Column) -> pa.Array:
    parts = chunks(column)
    return parts[0] if len(parts) == 1 else column.combine_chunks()


def as_mask(flags: Column) -> Mask:
    """Null counts as false."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)


def sample(column: Column) -> pa.Array:
    """A few hundred non-null values, evenly spaced. Each chunk is sampled alone, to avoid concatenating them."""
    if column.null_count:
        column = column.drop_null()
    step = len(column) // _SAMPLE_SIZE
    if step < 2:
        return as_one_array(column)
    parts = [part.take(np.arange(0, len(part), step)) for part in chunks(column)]
    return as_one_array(pa.chunked_array(parts, column.type))


def sample_rows(values: Floats, count: int = 1000) -> Floats:
    """At most `count` evenly spaced rows, as a view."""
    return values[:: 1 + len(values) // count]


def string_buffers(values: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """The n + 1 offsets and the bytes of a large string or large binary array."""
    _, offsets, content = values.buffers()
    return (
        np.frombuffer(offsets, np.int64, len(values) + 1, 8 * values.offset),
        np.frombuffer(content or b"", np.uint8),
    )


def unaligned_view(content: NDArray[np.uint8], dtype: str) -> NDArray[Any]:
    """A view whose item i is the value that starts at byte i."""
    count = max(0, len(content) - np.dtype(dtype).itemsize + 1)
    return np.ndarray((count,), dtype, content, strides=(1,))


def buffer_as_array(content: pa.Buffer, kind: pa.DataType) -> pa.Array:
    """A whole buffer as one large string or binary value, so that Arrow's kernels can scan it."""
    return pa.Array.from_buffers(kind, 1, [None, pa.py_buffer(np.array([0, content.size], np.int64)), content])


def is_text(column: Column) -> bool:
    return bool(column.type in (TEXT, pa.string()))


def is_number(column: Column) -> bool:
    kind = column.type
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_list(column: Column) -> bool:
    return isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def matches(text: Column, pattern: str) -> Column:
    """Whether each whole value matches, and null for null."""
    return pc.match_substring_regex(text, f"^(?:{pattern})$")


def all_match(text: Column, pattern: str) -> bool:
    """Most columns that fail do so at once, so the first values are tried first."""
    return all(pc.all(matches(part, pattern), min_count=0).as_py() for part in (text[:32], text))


def null_unless(keep: Column, column: Column) -> Column:
    """The column, with null wherever `keep` is false."""
    return pc.if_else(keep, column, pa.scalar(None, column.type))


def iter_strings(text: Column) -> Iterator[str]:
    for start in range(0, len(text), 1 << 14):
        yield from text[start : start + (1 << 14)].to_pylist()


def list_lengths(column: Column) -> NDArray[Any]:
    return np.asarray(as_one_array(pc.list_value_length(column).fill_null(0)).to_numpy())
