"""The one heap: (key, item) entries, least key first, and least item among equal keys.

It serves as a priority queue (`push`, `pop`) and as a top-k heap, which keeps the k least entries seen (`offer`,
`cutoff`, `drain`). A heap is one array whose slot 0 holds its size, so helpers change it in place.
"""

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.jit import allocating, helper, inline

Heap = NDArray[np.void]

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
def _put(heap: Heap, slot: int, key: float, item: int) -> None:
    heap[slot]["key"] = key
    heap[slot]["item"] = item


@inline
def _precedes(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item < other_item))


@helper
def push(heap: Heap, key: float, item: int) -> None:
    """Add an entry. The caller has made sure that there is room."""
    slot = size(heap) + 1
    heap[0]["item"] = slot
    while slot > 1 and _precedes(key, item, heap[slot >> 1]["key"], heap[slot >> 1]["item"]):
        heap[slot] = heap[slot >> 1]
        slot >>= 1
    _put(heap, slot, key, item)


@helper
def _replace_top(heap: Heap, key: float, item: int) -> None:
    last, slot, child = size(heap), 1, 2
    while child <= last:
        left, right = heap[child], heap[min(child + 1, last)]
        child += _precedes(right["key"], right["item"], left["key"], left["item"])
        if not _precedes(heap[child]["key"], heap[child]["item"], key, item):
            break
        heap[slot] = heap[child]
        slot, child = child, 2 * child
    _put(heap, slot, key, item)


@inline
def pop(heap: Heap) -> tuple[float, int]:
    key, item, last = heap[1]["key"], heap[1]["item"], size(heap)
    heap[0]["item"] = last - 1
    _replace_top(heap, heap[last]["key"], heap[last]["item"])
    return key, item


# A top-k heap stores its entries negated, so that its worst one is on top. Its capacity is at least 1.


@inline
def cutoff(top_k: Heap) -> float:
    """The key that an entry has to beat to enter the top k."""
    return np.inf if room(top_k) else -float(top_k[1]["key"])


@helper
def offer(top_k: Heap, key: float, item: int) -> None:
    if room(top_k):
        push(top_k, -key, -item)
    elif _precedes(top_k[1]["key"], top_k[1]["item"], -key, -item):
        _replace_top(top_k, -key, -item)


@helper
def drain_into(top_k: Heap, keys: Floats, items: Ints, start: int) -> None:
    """Empty a top-k heap into two arrays from `start` on, best first."""
    for place in range(start + size(top_k) - 1, start - 1, -1):
        key, item = pop(top_k)
        keys[place], items[place] = -key, -item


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
