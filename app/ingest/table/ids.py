"""The search for duplicate ids."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import string_buffers, unaligned_view

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def first_duplicate(ids: pa.Array) -> tuple[int, int] | None:
    """The two positions of the first id that occurs twice."""
    if len(ids) < 2 or _fingerprints_are_unique(ids):
        return None
    # Codes are assigned in order of first appearance, so they equal the positions up to the first duplicate.
    codes = pc.dictionary_encode(ids).indices.to_numpy()
    repeats = codes != np.arange(len(codes))
    second = int(repeats.argmax())
    return (int(codes[second]), second) if repeats[second] else None


def _fingerprints_are_unique(ids: pa.Array) -> bool:
    """Whether all ids differ in their first or last 8 bytes. Sorting these is faster than hashing whole ids."""
    offsets, content = string_buffers(ids)
    words = unaligned_view(np.pad(content, 8), "<u8")
    spare_bits = (8 * (8 - np.diff(offsets).clip(max=8))).astype(np.uint8)
    keys = words[8:][offsets[:-1]] << spare_bits
    if not spare_bits.all():
        keys *= _HASH_MULTIPLIER
        keys ^= keys >> np.uint64(32)
        keys += words[offsets[1:]] >> spare_bits
    keys.sort()
    return bool((keys[1:] != keys[:-1]).all())
