"""Build the tree: halve each range along its widest axis, pack the leaves, then fit boxes from the bottom up.

A range is cut at a power of two, so that every aligned run of 8ⁱ positions is one kd cell. O(n log n) expected.
"""

from collections.abc import Sequence

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, Mask, Rows, aligned_zeros, frozen
from nearfar.engine.indexes.tree.layout import Tree, child
from nearfar.engine.kernels.distances import HAVERSINE, embed
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import WIDTH, integer, largest, load, smallest, where
from nearfar.engine.runtime.index_set import IndexKind
from nearfar.engine.runtime.threads import in_parallel, spans, usable_cores

# The widest axis is judged from about this many points. A poor choice costs speed, never exactness.
_AXIS_SAMPLE = 32
_POINTS_PER_THREAD = 20_000


def tree_of(points: Floats, metric: str, groups: Sequence[Ints] = ()) -> Tree:
    """Points are split by each column of `groups` before they are split by position."""
    sites = keys = embedded(points) if metric == "haversine" else points
    if groups and len(points):
        keys = frozen(np.column_stack([sites, np.transpose(groups) * (2 * np.ptp(sites) + 1)]))
    rows = _arranged(keys)
    blocks = _packed(sites, rows)
    live = _live_leaves(len(blocks), np.packbits(np.ones(len(points), bool), bitorder="little"))
    boxes = _fitted(blocks, live)
    map_boxes = _fitted(_packed(points, rows), live) if metric == "haversine" else np.empty((0, 4, WIDTH))
    return Tree(blocks, rows, frozen(live), frozen(boxes), frozen(map_boxes))


def subset_view(tree: Tree, keep: Mask) -> Tree:
    """A view in which only the rows in `keep` are live, with boxes tight around those. O(n)."""
    live = _live_leaves(len(tree.blocks), np.packbits(keep[tree.rows[: len(keep)]], bitorder="little"))
    boxes = _fitted(tree.blocks, live)
    return tree._replace(live=frozen(live), boxes=frozen(boxes))


TREE = IndexKind(
    "tree",
    Tree,
    lambda indexes, metric: tree_of(indexes.points, metric),
    format=1,
    peak_bytes=lambda count, dimensions: count * (12 + 12 * max(dimensions, 5)),
    serves_all_metrics=True,
    pinned=True,
)


def tree_format(format: int) -> int:
    """The format of an index that is laid out by the tree's nodes, and so is outdated whenever the tree is."""
    return 1000 * TREE.format + format


def embedded(points: Floats) -> Floats:
    """The unit vectors of geographic points."""
    sites = np.empty((len(points), 3))
    in_parallel(_embed, [(points, sites, *span) for span in spans(len(points), _POINTS_PER_THREAD)])
    return frozen(sites)


def _arranged(sites: Floats) -> Rows:
    """The rows in tree order, padded to whole leaves."""
    count = len(sites)
    rows, keys = np.arange(count + -count % WIDTH, dtype=np.int32), np.empty(count)
    ranges, size = [(0, count)], 1 << (count - 1).bit_length()
    # The top levels go one at a time, until there are ranges enough to keep every core busy.
    while size > _POINTS_PER_THREAD and len(ranges) < 4 * usable_cores():
        size //= 2
        in_parallel(_arrange, [(sites, rows, keys, start, stop, size) for start, stop in ranges])
        ranges = [(start, min(start + size, count)) for start in range(0, count, size)]
    in_parallel(_arrange, [(sites, rows, keys, start, stop, WIDTH) for start, stop in ranges])
    rows[count:] = rows[count - 1 : count]
    return frozen(rows)


def _packed(sites: Floats, rows: Rows) -> Floats:
    blocks = aligned_zeros(len(rows) // WIDTH, sites.shape[1], WIDTH)
    leaves = spans(len(blocks), _POINTS_PER_THREAD // WIDTH)
    in_parallel(_pack, [(sites, rows, blocks, *span) for span in leaves])
    return frozen(blocks)


def _live_leaves(leaves: int, bits: Bits) -> Bits:
    """Make the array of live lanes by node, with only the leaves' part filled."""
    first_leaf, capacity = 1, WIDTH
    while capacity < leaves:
        first_leaf, capacity = first_leaf + capacity, capacity * WIDTH
    return np.concatenate([np.zeros(first_leaf, np.uint8), bits])


def _fitted(blocks: Floats, live: Bits) -> Floats:
    parents = max(1, (len(live) - 2) // WIDTH + 1)
    boxes = aligned_zeros(parents, 2 * blocks.shape[1], WIDTH)
    _fit(blocks, live, boxes)
    return boxes


@kernel
def _embed(points: Floats, sites: Floats, start: int, stop: int) -> None:
    for row in range(start, stop):
        embed(points, row, HAVERSINE, sites, row)


@kernel
def _arrange(sites: Floats, rows: Rows, keys: Floats, start: int, stop: int, cell_size: int) -> None:
    """Cut rows[start:stop] into cells of `cell_size` positions, depth first, which keeps a cell's points in cache."""
    whole = cell_size
    while whole < stop - start:
        whole *= 2
    for offset in range(0, stop - start, 2 * cell_size):
        # The cells that begin here, largest first: as large as the offset's lowest bit.
        size, first = offset & -offset if offset else whole, start + offset
        while size > cell_size:
            last, size = min(first + size, stop), size // 2
            if first + size < last:
                axis = _widest_axis(sites, rows, first, last)
                for position in range(np.uint64(first), np.uint64(last)):
                    keys[position] = sites[np.uint32(rows[position]), axis]
                _select(keys, rows, first, last, first + size)


@inline
def _widest_axis(sites: Floats, rows: Rows, first: int, last: int) -> int:
    widest, widest_extent, step = 0, -1.0, (last - first) // _AXIS_SAMPLE | 1
    for axis in range(sites.shape[1]):
        low = high = sites[rows[last - 1], axis]
        for position in range(first, last, step):
            value = sites[np.uint32(rows[np.uint64(position)]), axis]
            low, high = min(low, value), max(high, value)
        if high - low > widest_extent:
            widest, widest_extent = axis, high - low
    return widest


@helper
def _select(keys: Floats, rows: Rows, first: int, last: int, cut: int) -> None:
    """Quickselect, until no key before `cut` exceeds one from `cut` on."""
    seed = first + 1
    while first < cut < last:
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
        pivot = _pivot(keys, first, last, cut, seed)
        middle = _partition(keys, rows, first, last, pivot)
        if middle == first:
            # The pivot is the least key: skip past its copies, or duplicates would take quadratic time.
            first = _partition(keys, rows, first, last, np.nextafter(pivot, np.inf))
        elif middle <= cut:
            first = middle
        else:
            last = middle


@inline
def _pivot(keys: Floats, first: int, last: int, cut: int, seed: int) -> float:
    """Of three random keys, the least if `cut` is near the start, the greatest near the end, else the median."""
    size = last - first
    a = keys[first + (seed * size >> 31)]
    b = keys[first + ((seed * 48271 & 0x7FFFFFFF) * size >> 31)]
    c = keys[first + ((seed * 69621 & 0x7FFFFFFF) * size >> 31)]
    if 5 * (cut - first) < size:
        return float(min(a, b, c))
    if 5 * (last - cut) < size:
        return float(max(a, b, c))
    return float(max(min(a, b), min(max(a, b), c)))


@inline
def _partition(keys: Floats, rows: Rows, first: int, last: int, pivot: float) -> int:
    """Move the keys under the pivot to the front, with no branch to mispredict. Return where they end."""
    end = np.uint64(first)
    for position in range(np.uint64(first), np.uint64(last)):
        key, row = keys[position], rows[position]
        keys[position], rows[position] = keys[end], rows[end]
        keys[end], rows[end] = key, row
        end += np.uint64(key < pivot)
    return integer(end)


@kernel
def _pack(sites: Floats, rows: Rows, blocks: Floats, start: int, stop: int) -> None:
    for leaf in range(start, stop):
        for axis in range(sites.shape[1]):
            for place in range(WIDTH):
                blocks[leaf, axis, place] = sites[rows[WIDTH * leaf + place], axis]


@kernel
def _fit(blocks: Floats, live: Bits, boxes: Floats) -> None:
    """Fill in each parent's boxes and live lanes, given the leaves' live lanes."""
    first_leaf = len(live) - len(blocks)
    for parent in range(len(boxes) - 1, -1, -1):
        for place in range(WIDTH):
            node = child(parent, place)
            if node >= len(live) or not live[node]:
                continue
            live[parent] |= 1 << place
            for axis in range(blocks.shape[1]):
                if node >= first_leaf:
                    lows = highs = load(blocks, node - first_leaf, axis)
                else:
                    lows, highs = load(boxes, node, 2 * axis), load(boxes, node, 2 * axis + 1)
                boxes[parent, 2 * axis, place] = smallest(where(live[node], lows, np.inf))
                boxes[parent, 2 * axis + 1, place] = largest(where(live[node], highs, -np.inf))
