"""The one heap: (key, item) entries, least key first, and least item among equal keys.

It serves as a priority queue (`push`, `pop`) and as a top-k heap, which keeps the k least entries seen (`offer`,
`cutoff`, `drain`). A heap is one array whose slot 0 holds its capacity and size, so helpers change it in place.
"""

import numpy as np
from numpy.typing import NDArray

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.jit import allocating, helper, inline
from nearfar.engine.kernels.simd import SORTED_LENGTH, insert_sorted, integer

Heap = NDArray[np.void]
Entry = tuple[float, int]

# A priority queue of this capacity suits an ordinary search, which grows it if need be.
QUEUE_START = 512

ENTRY = np.dtype([("key", np.float64), ("item", np.int64)], align=True)


# From this capacity to SORTED_LENGTH, a top-k heap is a sorted list, into which SIMD inserts with no branch.
_MIN_SORTED = 4
_LAST_ITEM = 2**63 - 1
# Such a heap's array, seen as one record. Slots 0 and 1 keep their meaning, and the keys start on a cache line.
_SORTED = np.dtype([("slots", np.int64, 8), ("keys", np.float64, SORTED_LENGTH), ("items", np.int64, SORTED_LENGTH)])
_SORTED_SLOTS = _SORTED.itemsize // ENTRY.itemsize


@inline
def slots_for(capacity: int) -> int:
    return _SORTED_SLOTS if _is_sorted(capacity) else capacity + 1


@inline
def _is_sorted(capacity: int) -> bool:
    return _MIN_SORTED <= capacity <= SORTED_LENGTH


@inline
def start_heap(heap: Heap, capacity: int) -> None:
    """Make an empty heap of an array that has `slots_for(capacity)` entries."""
    heap[0]["key"] = capacity
    clear(heap)


@allocating
def new_heap(capacity: int) -> Heap:
    heap = np.empty(slots_for(capacity), ENTRY)
    start_heap(heap, capacity)
    return heap


@allocating
def grown(queue: Heap) -> Heap:
    """Copy a priority queue into one with four times the capacity."""
    larger = new_heap(4 * len(queue))
    for slot in range(1, size(queue) + 1):
        larger[slot] = queue[slot]
    larger[0]["item"] = size(queue)
    return larger


@inline
def _capacity(heap: Heap) -> int:
    return integer(heap[0]["key"])


@inline
def size(heap: Heap) -> int:
    return int(heap[0]["item"])


@inline
def room(heap: Heap) -> int:
    return _capacity(heap) - size(heap)


@helper
def clear(heap: Heap) -> None:
    heap[0]["item"] = 0
    if _is_sorted(_capacity(heap)):
        entries = heap.view(_SORTED)[0]
        for place in range(SORTED_LENGTH):
            entries["keys"][place], entries["items"][place] = np.inf, _LAST_ITEM


@inline
def top_key(heap: Heap) -> float:
    return float(heap[1]["key"]) if size(heap) else np.inf


@inline
def top_item(heap: Heap) -> int:
    return int(heap[1]["item"])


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


@helper
def push(heap: Heap, key: float, item: int) -> None:
    """Add an entry. The caller has made sure that there is room."""
    entry, slot = (key, integer(item)), size(heap) + 1
    heap[0]["item"] = slot
    while slot > 1 and _precedes(entry, _get(heap, slot >> 1)):
        _put(heap, slot, _get(heap, slot >> 1))
        slot >>= 1
    _put(heap, slot, entry)


@helper
def replace_top(heap: Heap, entry: Entry) -> None:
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
    replace_top(heap, _get(heap, last))
    return top


# A top-k heap stores its entries negated, so that its worst one is on top. A sorted one has only that key there.


@inline
def cutoff(top_k: Heap) -> float:
    """The key that an entry has to beat to enter the top k, whose capacity is at least 1."""
    return np.inf if room(top_k) else -float(top_k[1]["key"])


@helper
def offer(top_k: Heap, key: float, item: int) -> None:
    capacity, count = _capacity(top_k), size(top_k)
    if _is_sorted(capacity):
        entries = top_k.view(_SORTED)[0]
        insert_sorted(entries["keys"], entries["items"], key, item)
        top_k[0]["item"], top_k[1]["key"] = min(count + 1, capacity), -entries["keys"][capacity - 1]
    elif count < capacity:
        push(top_k, -key, -integer(item))
    elif _precedes(_get(top_k, 1), (-key, -integer(item))):
        replace_top(top_k, (-key, -integer(item)))


@helper
def drain_into(top_k: Heap, keys: Floats, items: Ints, start: int) -> None:
    """Empty a top-k heap into two arrays from `start` on, best first."""
    if _is_sorted(_capacity(top_k)):
        entries = top_k.view(_SORTED)[0]
        for place in range(size(top_k)):
            keys[start + place], items[start + place] = entries["keys"][place], entries["items"][place]
        clear(top_k)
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
