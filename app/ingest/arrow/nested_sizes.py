"""Estimates the memory of list and struct columns, which is far larger as Python objects or JSON than in Arrow."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from nearfar.app.ingest.arrow.arrays import Column, chunks

_SLICE_ROWS = 1 << 14
_SLICE_BYTES = 32 << 20
# Roughly what Python takes for one value, with its place in a list or dict.
_OBJECT_BYTES = 64


class NestedSize(NamedTuple):
    # The size as Python objects. Only one slice is converted at a time.
    object_bytes: int
    # A struct stores each field's name once, and its JSON repeats the name for every value.
    name_bytes: int


def nested_size(column: Column) -> NestedSize:
    objects = names = 0
    pending = chunks(column)
    while pending:
        values = pending.pop()
        if isinstance(values, pa.ExtensionArray):
            values = values.storage
        objects += len(values)
        if pa.types.is_struct(values.type):
            names += (len(values) - values.null_count) * sum(len(field.name.encode()) for field in values.type)
            pending += values.flatten()
        elif pa.types.is_map(values.type):
            entry = pa.struct([values.type.key_field, values.type.item_field])
            pending.append(values.cast(pa.list_(entry)).flatten())
        elif pa.types.is_nested(values.type):
            pending.append(values.flatten())
    return NestedSize(objects * _OBJECT_BYTES + names, names)


def small_slices(column: Column) -> Iterator[Column]:
    """The column in order, in slices that are small as Python objects, or else have a single row."""
    if len(column) > _SLICE_ROWS or (len(column) > 1 and nested_size(column).object_bytes > _SLICE_BYTES):
        yield from small_slices(column[: len(column) // 2])
        yield from small_slices(column[len(column) // 2 :])
    else:
        yield column
