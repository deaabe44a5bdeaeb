"""Ids: row numbers as text, and finding repeats."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import TEXT, Rows, at_every_byte, byte_layout

_ODD_MIXER = np.uint64(0x9E3779B97F4A7C15)


def numbered(rows: Rows) -> pa.Array:
    return pa.array(rows).cast(TEXT)


def unless_row_numbers(ids: pa.Array) -> pa.Array | None:
    """None for "0", "1", "2"…, which need not be stored."""
    if len(ids) and (ids[0].as_py(), ids[-1].as_py()) != ("0", str(len(ids) - 1)):
        return ids
    return None if ids.equals(numbered(np.arange(len(ids)))) else ids


def first_repeat(ids: pa.Array) -> tuple[int, int] | None:
    """The positions of the first id to come a second time."""
    if len(ids) < 2 or _ends_differ(ids):
        return None
    # Codes are handed out in order of first appearance, so they count up until the first repeat.
    codes = pc.dictionary_encode(ids).indices.to_numpy()
    repeats = codes != np.arange(len(codes))
    second = int(repeats.argmax())
    return (int(codes[second]), second) if repeats[second] else None


def _ends_differ(ids: pa.Array) -> bool:
    """Whether the first and last 8 bytes alone tell all ids apart. Sorting them beats hashing the ids."""
    offsets, content = byte_layout(ids)
    words = at_every_byte(np.pad(content, 8), "<u8")
    spare_bits = (8 * (8 - np.diff(offsets).clip(max=8))).astype(np.uint8)
    keys = words[8:][offsets[:-1]] << spare_bits
    if not spare_bits.all():
        keys *= _ODD_MIXER
        keys ^= keys >> np.uint64(32)
        keys += words[offsets[1:]] >> spare_bits
    keys.sort()
    return bool((keys[1:] != keys[:-1]).all())
