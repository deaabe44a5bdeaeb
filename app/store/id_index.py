"""Find the rows of ids, with no pass over the data.

The index is one sorted array, of 8 bytes a point: each entry has the high bits of an id's hash, and its row in the
rest. Ids whose hashes agree are told apart by their text.
"""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash
from numpy.typing import NDArray

from nearfar.app.ingest.arrow.arrays import as_mask, string_buffers, unaligned_view
from nearfar.app.table import PointTable, Rows

# Raise it whenever the hash changes.
ID_INDEX_FORMAT = 1

_ROW_MASK = np.uint64(2**31 - 1)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# Short ids are hashed all together, 8 bytes at a step. For longer ones a call for each is quicker.
_SHORT_BYTES = 64
_BLOCK_ROWS = 1 << 16
_NUMBER = re.compile("^(0|[1-9][0-9]{0,17})$")

Hashes = NDArray[np.uint64]


class WantedIds:
    """Ids to look up, perhaps in many shards."""

    def __init__(self, ids: pa.Array) -> None:
        self._ids = ids

    def rows_in(self, table: PointTable, index: Hashes | None) -> Rows:
        """An unknown id is left out. A table that has `ids` needs their index."""
        if index is None:
            if table.seq is None:
                return self._numbers[self._numbers < len(table)]
            rows: Rows = np.searchsorted(table.seq, self._numbers).clip(max=len(table) - 1)
            return rows.compress(table.seq[rows] == self._numbers)
        starts = np.searchsorted(index, self._hashes)
        counts = np.searchsorted(index, self._hashes | _ROW_MASK, "right") - starts
        if not counts.any():
            return counts[:0]
        wanted = np.repeat(np.arange(len(counts)), counts)
        entries = index[np.arange(len(wanted)) + (starts - np.cumsum(counts) + counts)[wanted]]
        rows = (entries & _ROW_MASK).astype(np.int64)
        return rows[as_mask(pc.equal(table.ids_at(rows), self._ids.take(wanted)))]

    @cached_property
    def _hashes(self) -> Hashes:
        return hashes(self._ids) & ~_ROW_MASK

    @cached_property
    def _numbers(self) -> NDArray[np.int64]:
        """Those that could be a row's place in upload order."""
        if len(self._ids) == 1:  # Arrow would take ten times as long to compile the pattern.
            return np.array([int(text) for text in self._ids.to_pylist() if _NUMBER.fullmatch(text)], np.int64)
        numbers = self._ids.filter(pc.match_substring_regex(self._ids, _NUMBER.pattern))
        return np.asarray(numbers.cast(pa.int64()).to_numpy())


def build_id_index(ids: pa.Array) -> Hashes:
    index = np.arange(len(ids), dtype=np.uint64)
    for start in range(0, len(ids), _BLOCK_ROWS):
        index[start : start + _BLOCK_ROWS] |= hashes(ids[start : start + _BLOCK_ROWS]) & ~_ROW_MASK
    index.sort()
    return index


def hashes(ids: pa.Array) -> Hashes:
    offsets, content = string_buffers(ids)
    lengths, text = np.diff(offsets), content[offsets[0] : offsets[-1]]
    words, starts = unaligned_view(np.append(text, np.zeros(8, np.uint8)), "<u8"), offsets[:-1] - offsets[0]
    found, rows = lengths.astype(np.uint64), np.flatnonzero(lengths <= _SHORT_BYTES)
    for step in range(0, _SHORT_BYTES, 8):
        if not len(rows := rows[lengths[rows] > step]):
            break
        spare_bits = (8 * np.maximum(step + 8 - lengths[rows], 0)).astype(np.uint64)
        mixed = (found[rows] ^ (words[starts[rows] + step] << spare_bits >> spare_bits)) * _MULTIPLIER
        found[rows] = (mixed ^ (mixed >> np.uint64(32))) * _MULTIPLIER
    for row in np.flatnonzero(lengths > _SHORT_BYTES).tolist():
        found[row] = xxhash.xxh3_64_intdigest(text[starts[row] : starts[row] + lengths[row]].data)
    return found
