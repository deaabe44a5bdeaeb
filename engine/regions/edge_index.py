"""Index a polygon's edges: a tree of boxes over its rings, and one over each ring's edges, eight children to a node.

A ring's tree keeps the edges in their order, so each child is a *chain* of consecutive edges. The tree of rings
keeps the parts in Z-order, each shell followed by its holes.

The index is one array of floats. A *link* is a position in it: a node's as it is, and a leaf's negated.

| Record | Fields |
| --- | --- |
| Header, at 0 | A link to the tree of rings, and the box round the shells. |
| Node | Eight lanes each of a child's box, the y at both ends of its chain, and its link; then the node's parent. |
| Run: a leaf of a ring's tree | The x, then the y, of the nine ends of eight edges. A short run repeats its last. |
| Ring: a leaf of the tree of rings | A link to its tree, the number of its part, and whether it is a hole. |

Build: O(v log v) for v vertices. Memory: 27 bytes a vertex, and up to 700 more a ring.
"""

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.simd import WIDTH

ROOT, LEAST_X, GREATEST_X, LEAST_Y, GREATEST_Y = range(5)
WEST, EAST, SOUTH, NORTH, FIRST_Y, LAST_Y, LINK, PARENT = range(8)
RUN_X, RUN_Y = 0, WIDTH + 1
EDGES, PART, IS_HOLE = range(3)

_HEADER_SIZE, _NODE_SIZE, _RUN_SIZE, _RING_SIZE = 5, 8 * WIDTH, 2 * (WIDTH + 1), 3

# An *entry* is one lane of a node. This one overlaps nothing.
_NO_ENTRY = np.array([np.inf, -np.inf, np.inf, -np.inf, 0, 0, 0, 0])

_DISTANCES_PER_RUN = 2
_Z_ORDER_BITS = 16


def index_edges(vertices: Floats, ring_ends: Ints, rings_by_part: Ints) -> tuple[Floats, float]:
    """Index closed rings that lie end to end. Also return about the most that locating a point costs, in distances."""
    runs, ring_of_run = _runs(vertices, ring_ends)
    xs, ys = runs[:, :RUN_Y], runs[:, RUN_Y:]
    links = -(_HEADER_SIZE + _RUN_SIZE * np.arange(len(runs)))
    entries = np.column_stack([xs.min(1), xs.max(1), ys.min(1), ys.max(1), ys[:, 0], ys[:, -1], links, 0 * links])
    cost = _DISTANCES_PER_RUN * min(_most_overlapping(entries, WEST, EAST), _most_overlapping(entries, SOUTH, NORTH))

    rings_start = _HEADER_SIZE + runs.size
    nodes_start = rings_start + _RING_SIZE * len(ring_ends)
    edge_nodes, rings = _trees(entries, ring_of_run, nodes_start)
    part, place = _owners_and_places(rings_by_part)
    records, shells = np.column_stack([rings[:, LINK], part, place > 0]), rings[place == 0]
    rings[:, LINK] = -(rings_start + _RING_SIZE * np.arange(len(rings)))
    z_order = _z_order(rings)
    order = np.lexsort((z_order, place > 0, part, z_order[place == 0][part]))
    ring_nodes, root = _trees(rings[order], np.zeros(len(rings), np.int64), nodes_start + edge_nodes.size)

    nodes = np.concatenate([edge_nodes, ring_nodes])
    parents, lanes = np.nonzero(nodes[:, LINK] > 0)
    children = (nodes[parents, LINK, lanes].astype(np.int64) - nodes_start) // _NODE_SIZE
    nodes[children, PARENT, 0] = nodes_start + _NODE_SIZE * parents
    lows, highs = shells.min(axis=0), shells.max(axis=0)
    header = root[0, LINK], lows[WEST], highs[EAST], lows[SOUTH], highs[NORTH]
    return np.concatenate((header, runs, records, nodes), axis=None), cost


def _owners_and_places(counts: Ints) -> tuple[Ints, Ints]:
    """For lists of these lengths laid end to end: each item's list, and its place in that list."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _runs(vertices: Floats, ring_ends: Ints) -> tuple[Floats, Ints]:
    sizes = np.diff(ring_ends, prepend=0)
    ring, place = _owners_and_places((sizes - 2) // WIDTH + 1)
    first = (ring_ends - sizes)[ring] + WIDTH * place
    taken = np.minimum(first[:, None] + np.arange(WIDTH + 1), ring_ends[ring, None] - 1)
    return np.hstack([vertices[taken, 0], vertices[taken, 1]]), ring


def _trees(entries: Floats, owners: Ints, start: int) -> tuple[Floats, Floats]:
    """Pack each owner's entries into a tree, a level at a time. Return the nodes, and each owner's root entry."""
    levels, counts = [np.empty((0, len(_NO_ENTRY), WIDTH))], np.bincount(owners)
    while len(entries) > len(counts):
        owners, places = _owners_and_places(counts)
        lanes, gets_parent = places % WIDTH, counts[owners] > 1
        firsts = np.flatnonzero(lanes == 0)
        parents, is_node = entries[firsts], gets_parent[firsts]
        for side, extreme in (WEST, np.minimum), (EAST, np.maximum), (SOUTH, np.minimum), (NORTH, np.maximum):
            parents[:, side] = extreme.reduceat(entries[:, side], firsts)
        parents[:, LAST_Y] = entries[np.append(firsts[1:], len(entries)) - 1, LAST_Y]
        nodes = np.tile(_NO_ENTRY[:, None], (is_node.sum(), 1, WIDTH))
        nodes[np.cumsum(lanes[gets_parent] == 0) - 1, :, lanes[gets_parent]] = entries[gets_parent]
        parents[is_node, LINK] = start + _NODE_SIZE * np.arange(len(nodes))
        levels.append(nodes)
        entries, counts, start = parents, (counts - 1) // WIDTH + 1, start + nodes.size
    return np.concatenate(levels), entries


def _z_order(entries: Floats) -> Ints:
    """Interleave the bits of the ranks of the boxes' centres, so that near boxes get near keys at any scale."""
    keys = np.zeros(len(entries), np.int64)
    for axis, (low, high) in enumerate([(WEST, EAST), (SOUTH, NORTH)]):
        centres = entries[:, low] + entries[:, high]
        ranks = (np.searchsorted(np.sort(centres), centres) << _Z_ORDER_BITS) // len(entries)
        for bit in range(_Z_ORDER_BITS):
            keys |= (ranks >> bit & 1) << 2 * bit + axis
    return keys


def _most_overlapping(entries: Floats, low: int, high: int) -> int:
    """The most boxes that share a value on one axis."""
    lows, highs = np.sort(entries[:, low]), np.sort(entries[:, high])
    return int((np.arange(1, len(lows) + 1) - np.searchsorted(highs, lows)).max())
