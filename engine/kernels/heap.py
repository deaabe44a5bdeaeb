"""The one heap: (key, item) entries, least key first, and least item among equal keys.

It serves as a priority queue (`push`, `pop`) and as a top-k heap, which keeps the k least entries seen (`offer`,
`cutoff`, `drain`). A heap is one array whose slot 0 holds its size, so helpers change it in place.
"""

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import integer

Heap = NDArray[np.void]
Entry = tuple[float, int]

ENTRY = np.dtype([("key", np.float64), ("item", np.int64)], align=True)


@allocating
def new_heap(capacity: int) -> Heap:
    heap = np.empty(capacity + 1, ENTRY)
    heap[0]["item"] = 0
    return heap


@allocating
def grown(heap: Heap) -> Heap:
    """Copy a heap into one with four times the capacity."""
    larger = np.empty(4 * len(heap), ENTRY)
    for slot in range(size(heap) + 1):
        larger[slot] = heap[slot]
    return larger


@inline
def size(heap: Heap) -> int:
    return int(heap[0]["item"])


@inline
def room(heap: Heap) -> int:
    return len(heap) - 1 - size(heap)


@inline
def clear(heap: Heap) -> None:
    heap[0]["item"] = 0


@inline
def top_key(heap: Heap) -> float:
    return float(heap[1]["key"]) if size(heap) else np.inf


@inline
def _get(heap: Heap, slot: int) -> Entry:
    record = heap[np.uint64(slot)]  # An unsigned index spares numba's test for one that counts from the end.
    return record["key"], record["item"]


@inline
def _put(heap: Heap, slot: int, entry: Entry) -> None:
    record = heap[np.uint64(slot)]
    record["key"], record["item"] = entry


@inline
def _precedes(entry: Entry, other: Entry) -> bool:
    return (entry[0] < other[0]) | ((entry[0] <= other[0]) & (entry[1] < other[1]))


@inline
def _insert(heap: Heap, entry: Entry, is_sorted: bool) -> None:
    slot = size(heap) + 1
    heap[0]["item"] = slot
    above = slot - 1 if is_sorted else slot >> 1
    while above and _precedes(entry, _get(heap, above)):
        _put(heap, slot, _get(heap, above))
        slot, above = above, above - 1 if is_sorted else above >> 1
    _put(heap, slot, entry)


@helper
def push(heap: Heap, key: float, item: int) -> None:
    """Add an entry. The caller has made sure that there is room."""
    _insert(heap, (key, integer(item)), False)


@helper
def _replace_top(heap: Heap, entry: Entry) -> None:
    last, slot, child = size(heap), 1, 2
    while child <= last:
        child += _precedes(_get(heap, min(child + 1, last)), _get(heap, child))
        if not _precedes(_get(heap, child), entry):
            break
        _put(heap, slot, _get(heap, child))
        slot, child = child, 2 * child
    _put(heap, slot, entry)


@inline
def pop(heap: Heap) -> Entry:
    top, last = _get(heap, 1), size(heap)
    heap[0]["item"] = last - 1
    _replace_top(heap, _get(heap, last))
    return top


# A top-k heap stores its entries negated, so that its worst one is on top. Its capacity is at least 1. Up to this
# capacity it is kept wholly sorted, which takes fewer steps that the CPU cannot predict. So only `offer` may add to it.
_MAX_SORTED = 16


@inline
def cutoff(top_k: Heap) -> float:
    """The key that an entry has to beat to enter the top k."""
    return np.inf if room(top_k) else -float(top_k[1]["key"])


@inline
def _is_sorted(top_k: Heap) -> bool:
    return len(top_k) <= _MAX_SORTED + 1


@helper
def offer(top_k: Heap, key: float, item: int) -> None:
    entry = -key, -integer(item)
    if room(top_k):
        _insert(top_k, entry, _is_sorted(top_k))
    elif _precedes(_get(top_k, 1), entry):
        if not _is_sorted(top_k):
            _replace_top(top_k, entry)
            return
        slot = 1
        while slot + 1 < len(top_k) and _precedes(_get(top_k, slot + 1), entry):
            _put(top_k, slot, _get(top_k, slot + 1))
            slot += 1
        _put(top_k, slot, entry)


@helper
def drain_into(top_k: Heap, keys: Floats, items: Ints, start: int) -> None:
    """Empty a top-k heap into two arrays from `start` on, best first."""
    count = size(top_k)
    for slot in range(1, count + 1):
        key, item = _get(top_k, slot) if _is_sorted(top_k) else pop(top_k)
        keys[start + count - slot], items[start + count - slot] = -key, -item
    clear(top_k)


@allocating
def drain(top_k: Heap) -> tuple[Floats, Ints]:
    keys, items = np.empty(size(top_k)), np.empty(size(top_k), np.int64)
    drain_into(top_k, keys, items, 0)
    return keys, items


@inline
def pack(high: int, low: int) -> int:
    """Make one item of two 31-bit numbers. Items order by `high` first."""
    return high << 32 | low


@inline
def unpack(item: int) -> tuple[int, int]:
    return item >> 32, item & 0xFFFFFFFF
