"""Turn a column into the JSON text of each value, in compiled code."""

from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearfar.app.ingest.arrow.arrays import TEXT

_CONTROL_CHARACTERS = [chr(code) for code in range(32)]


def json_texts(values: pa.Array) -> pa.Array:
    """A null stays a null."""
    if isinstance(values.type, pa.JsonType):
        return as_text(values)
    if pa.types.is_boolean(values.type):
        return values.cast(TEXT)
    if pa.types.is_list(values.type):
        offsets = values.offsets.to_numpy()
        items = _nested_texts(values.values[offsets[0] : offsets[-1]])
        texts = joined("[", pc.binary_join(pa.LargeListArray.from_arrays(offsets - offsets[0], items), _text(",")), "]")
    elif pa.types.is_struct(values.type):
        fields = zip(values.type.names, values.flatten(), strict=True)
        members = [joined(orjson.dumps(name).decode(), ":", _nested_texts(field)) for name, field in fields]
        texts = joined("{", joined(*members, separator=","), "}")
    elif pa.types.is_primitive(values.type):
        texts = _number_texts((values.fill_null(0) if values.null_count else values).to_numpy())
    else:
        texts = _string_texts(as_text(values))
    return pc.if_else(values.is_valid(), texts, None) if values.null_count else texts


def as_text(values: pa.Array) -> pa.Array:
    return (values.storage if isinstance(values.type, pa.JsonType) else values).cast(TEXT)


def joined(*parts: pa.Array | str, separator: str = "") -> pa.Array:
    """Each row's parts end to end. A null counts as empty text."""
    texts = [_text(part) if isinstance(part, str) else part for part in (*parts, separator)]
    return pc.binary_join_element_wise(*texts, null_handling="replace")


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, TEXT)


def _nested_texts(values: pa.Array) -> pa.Array:
    return json_texts(values).fill_null("null")


def _number_texts(numbers: NDArray[Any]) -> pa.Array:
    """orjson writes a double several times faster than Arrow's cast does, and with the digits of a JSON answer."""
    if not len(numbers):
        return pa.array([], TEXT)
    text = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)
    commas = np.flatnonzero(np.frombuffer(text, np.uint8) == ord(","))
    offsets = np.concatenate([[1], commas - np.arange(len(commas)), [len(text) - len(numbers)]])
    return pa.Array.from_buffers(
        TEXT, len(numbers), [None, pa.py_buffer(offsets), pa.py_buffer(text.replace(b",", b""))]
    )


def _string_texts(strings: pa.Array) -> pa.Array:
    has_control = pc.any(pc.match_substring_regex(strings, r"[\x00-\x1f]")).as_py()
    for character in ["\\", '"', *(_CONTROL_CHARACTERS if has_control else [])]:
        strings = pc.replace_substring(strings, character, orjson.dumps(character)[1:-1])
    return joined('"', strings, '"')
