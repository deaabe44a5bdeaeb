"""Passes over a group go a *chunk* of members at a time.

A sum adds up each chunk first, and then the chunks' sums, so that ten million terms round no worse than a plain sum of
7,000. Between chunks, a pass checks whether the query was cancelled.
"""

from nearfar.engine.arrays import Bits
from nearfar.engine.kernels.jit import inline
from nearfar.engine.kernels.simd import is_set

CHUNK = 4096


@inline
def chunk_end(start: int, last: int, stop: Bits) -> int:
    """Where the chunk at `start` ends. Once the query is cancelled, chunks are empty and results mean nothing."""
    return start if is_set(stop) else min(start + CHUNK, last)


@inline
def additions(size: int) -> int:
    """The most additions that a term of a chunked sum goes through."""
    return min(size, CHUNK) + size // CHUNK
