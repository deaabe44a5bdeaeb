"""Converts columns to the four property types (string, integer, number, boolean) without losing information."""

import base64
import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, as_one_array, is_text, null_unless, string_buffers
from nearfar.app.ingest.arrow.column_groups import columns_matching, map_cells
from nearfar.app.ingest.arrow.nested_sizes import nested_size, small_slices
from nearfar.app.ingest.coordinates.parse_numbers import AMBIGUOUS_NUMBER, trimmed
from nearfar.app.ingest.decisions import WHOLE, Decisions
from nearfar.app.messages import quoted

# No plus sign, no leading zero and no bare exponent: +4930, 01234 and 12E3 are codes.
_INTEGER = r"0|-?[1-9]\d{0,18}"
_WHOLE_PART = r"-?(0|[1-9]\d{0,14})"
_DECIMALS = {
    ".": rf"{_WHOLE_PART}([eE][+-]\d+)?|(-|{_WHOLE_PART})?\.\d+([eE][+-]?\d+)?",
    ",": rf"{_WHOLE_PART}(,\d+)?([eE][+-]\d+)?|-?[1-9]\d{{0,2}}(\.\d{{3}})+,\d+",
}
_MINUS, _POINT, _ZERO, _NINE = b"-.09"
_MAX_QUOTED_BYTES = 1 << 20
_BOOLEAN = "(?i:true|false)"
# These stand for a missing value among numbers or booleans. Among other text, NA is Namibia.
NULL_MARKERS = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N"]


def infer_types(group: Sequence[pa.Array], decimal_mark: str) -> list[pa.Array]:
    """Gives each text column of a group the narrowest type that all its cells parse as."""
    anything = "|".join([_INTEGER, *_DECIMALS.values(), _BOOLEAN])
    typed, undecided = list(group), []
    heads = map_cells(_trim_and_mark_nulls, [text[:32] for text in group])
    for index in compress(range(len(group)), columns_matching(heads, anything)):
        if (numbers := _plain_numbers(group[index], decimal_mark)) is None:
            undecided.append(index)
        else:
            typed[index] = numbers

    cleaned = zip(undecided, map_cells(_trim_and_mark_nulls, [group[index] for index in undecided]), strict=True)
    remaining = {index: values for index, values in cleaned if values.null_count < len(values)}
    for pattern, convert in _type_patterns(decimal_mark):
        for index in list(compress(remaining, columns_matching(list(remaining.values()), pattern))):
            with suppress(pa.ArrowInvalid):
                values = remaining.pop(index)
                typed[index] = convert(values) if convert else group[index]
    return typed


def _type_patterns(decimal_mark: str) -> Iterator[tuple[str, Callable[[pa.Array], pa.Array] | None]]:
    """The first pattern that all of a column matches decides. With no conversion, or if that fails, it stays text."""
    yield _BOOLEAN, lambda values: pc.equal(pc.utf8_lower(values), pa.scalar("true", TEXT))
    yield _INTEGER, lambda values: values.cast(pa.int64())
    if decimal_mark == ",":
        yield (
            _DECIMALS[","],
            lambda values: _to_finite_floats(pc.replace_substring(pc.replace_substring(values, ".", ""), ",", ".")),
        )
        # In a file with decimal commas, 1.234 may mean 1234, so it stays text.
        yield f"{AMBIGUOUS_NUMBER}|{_INTEGER}", None
    yield _DECIMALS["."], _to_finite_floats


def _to_finite_floats(values: pa.Array) -> pa.Array:
    numbers = values.cast(pa.float64())
    if not pc.all(pc.is_finite(numbers)).as_py():
        raise pa.ArrowInvalid("A number is too large")
    return numbers


def _plain_numbers(text: pa.Array, decimal_mark: str) -> pa.Array | None:
    """Fast path for a column of short, plain numbers: checks its bytes without a regular expression."""
    offsets, content = string_buffers(text)
    content, offsets = content[offsets[0] : offsets[-1]], offsets - offsets[0]
    lengths = np.diff(offsets)
    starts, ends = offsets[:-1][lengths > 0], offsets[1:][lengths > 0]
    if not len(starts) or content.min() < _MINUS or content.max() > _NINE or (content[ends - 1] < _ZERO).any():
        return None
    has_decimals = (content == _POINT).any()
    if has_decimals and (decimal_mark != "." or lengths.max() > 15):
        return None
    starts = starts + (content[starts] == _MINUS)
    after_zeros = starts[(content[starts] == _ZERO) & (ends - starts > 1)] + 1
    if (content[after_zeros] != _POINT).any():
        return None
    try:
        return text.cast(pa.float64() if has_decimals else pa.int64())
    except pa.ArrowInvalid:
        return None


def _trim_and_mark_nulls(text: Column) -> Column:
    text = trimmed(text)
    return null_unless(pc.invert(pc.is_in(text, pa.array(NULL_MARKERS, text.type))), text)


def as_property(column: Column, decisions: Decisions = WHOLE, position: int = 0) -> Column:
    """Converts a typed column to the nearest property type, or else to text. `position` names it in `decisions`."""
    kind = column.type
    if pa.types.is_boolean(kind):
        return column
    if pa.types.is_floating(kind):
        if kind != pa.float64():  # Cast through text, so that a 32-bit 0.1 stays 0.1.
            column = column.cast(pa.float32()).cast(TEXT).cast(pa.float64())
        finite = pc.is_finite(column)
        return column if pc.all(finite).as_py() else null_unless(finite, column)
    if pa.types.is_decimal(kind):
        (typed,) = infer_types([text := as_one_array(column.cast(TEXT))], ".")
        fits = not is_text(typed) or text.null_count == len(text)
        return typed if decisions.always(("decimal", position), fits) else text
    for target in [pa.int64(), TEXT] if pa.types.is_integer(kind) else [TEXT]:
        if (cast := _cast_if_all_can(column, target, decisions, position)) is not None:
            return cast
    return pa.chunked_array([_to_text_array(part) for part in small_slices(column)], TEXT)


def _to_text_array(column: Column) -> pa.Array:
    try:
        values = column.to_pylist()
    except (ValueError, OverflowError, LookupError):  # Python has no nanoseconds, and no year 10000.
        raise InvalidInputError(
            f"A column of the type {quoted(str(column.type))} cannot be read. Leave it out, or save it as text."
        ) from None
    return pa.array([None if value is None else as_text(value) for value in values], TEXT)


def cell_value(column: Column, row: int) -> object:
    """A cell's value for an error message. Dates and similar types are given as text."""
    cell = column[row : row + 1]
    if nested_size(cell).object_bytes > _MAX_QUOTED_BYTES:
        return "[…]"
    return (cell if pa.types.is_floating(cell.type) else as_property(cell))[0].as_py()


def _cast_if_all_can(column: Column, target: pa.DataType, decisions: Decisions, position: int) -> Column | None:
    cast = None
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        cast = _cast(column, target)
    return cast if decisions.always(("cast", position, str(target)), cast is not None) else None


def _cast(column: Column, target: pa.DataType) -> Column:
    if pa.types.is_nested(column.type):
        raise pa.ArrowNotImplementedError
    cast = column.cast(target)
    if pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        return pc.replace_substring_regex(cast, r"\.0+(Z|[+-]|$)", r"\1")
    return cast


def as_ids(column: Column, decisions: Decisions = WHOLE, position: int = 0) -> Column:
    if not is_text(column):
        column = as_property(column, decisions, position)
    if pa.types.is_floating(column.type):  # Probably integers that became floats because of a missing value.
        integers = _cast_if_all_can(column, pa.int64(), decisions, position)
        column = column if integers is None else integers
    return column.cast(TEXT)


def as_text(value: Any) -> str:
    """Text as it is, bytes in base64, and the rest as JSON."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return repr(value)
    if value is None or isinstance(value, list | tuple | dict | bool | float):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=as_text)
    return str(value)


def deduplicate_names(names: Sequence[str]) -> list[str]:
    """The second `name` becomes `name_2`."""
    taken, distinct = set(names), []
    last_numbers: dict[str, int] = {}
    for name in names:
        unique, number = name, last_numbers.get(name, 0)
        while number and unique in taken:
            number += 1
            unique = f"{name}_{number}"
        last_numbers[name] = number or 1
        taken.add(unique)
        distinct.append(unique)
    return distinct
