"""A tighter shape for each node of a flat 2-D tree: a *band* between two circular arcs that holds its points.

Points along a curve can all score nearly alike, as on a ring round the group. A box is then as thick as it is
long, and its bound too loose to tell them apart. A band is as thin as the curve.

A node has a frame, in which a point is `along` its chord and `off` it. With r² = along² + off², the curves on
which off - slope·along - curvature·r²/2 is constant are circles, or lines, and the band lies between two of
them. Any frame and shape give a true bound, since the band is measured from the points. A good fit makes it tight.

Build: O(n log n). Memory: 11 to 22 bytes a point, as the tree's top level is full or not; 13 at a million.
"""

from typing import NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, aligned_zeros, frozen
from nearfar.engine.indexes.tree.build import TREE, tree_format
from nearfar.engine.indexes.tree.layout import Tree, child
from nearfar.engine.kernels.distances import TINY_SQUARE
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import WIDTH
from nearfar.engine.runtime.index_set import IndexKind, IndexSet

# A band's fields: its frame's origin and direction, its shape, the greatest |along| and off², and its two offsets.
X, Y, COS, SIN, SLOPE, CURVATURE, LENGTH, OFF_SQUARED, LOW, HIGH = range(10)
_FIELDS = 10


class Bands(NamedTuple):
    bands: Floats  # [parent, field, lane]


def bands_of(tree: Tree) -> Floats:
    bands = aligned_zeros(len(tree.boxes), _FIELDS, WIDTH)
    _fit(tree.blocks, tree.live, tree.boxes, bands)
    return bands


def build(indexes: IndexSet, metric: str) -> Bands:
    return Bands(bands_of(indexes.get(TREE, metric)))


BANDS = IndexKind(
    "bands", Bands, build, format=tree_format(1), peak_bytes=lambda count, _: 1024 + 22 * count, serves_all_metrics=True
)


NO_BANDS = frozen(np.empty((0, _FIELDS, WIDTH)))


@kernel
def _fit(blocks: Floats, live: Bits, boxes: Floats, bands: Floats) -> None:
    first_leaf = len(live) - len(blocks)
    for parent in range(len(boxes)):
        for place in range(WIDTH):
            if live[parent] >> place & 1:
                first = last = child(parent, place)
                while first < first_leaf:
                    first, last = child(first, 0), child(last, WIDTH - 1)
                leaves = blocks[first - first_leaf : last - first_leaf + 1]
                box, band = boxes[parent, :, place], bands[parent, :, place]
                _fit_curve(leaves, band, _fit_frame(leaves, int(box[3] - box[2] > box[1] - box[0]), band))
                _fit_extent(leaves, band)


@inline
def _point(leaves: Floats, position: int) -> tuple[float, float]:
    return leaves[position >> 3, 0, position & 7], leaves[position >> 3, 1, position & 7]


@inline
def _in_frame(leaves: Floats, position: int, band: Floats) -> tuple[float, float]:
    x, y = _point(leaves, position)
    dx, dy = x - band[X], y - band[Y]
    return dx * band[COS] + dy * band[SIN], dy * band[COS] - dx * band[SIN]


@helper
def _fit_frame(leaves: Floats, axis: int, band: Floats) -> float:
    """Lay the chord between the extreme points on the longer axis, with the origin halfway. Return its length."""
    start = end = _point(leaves, 0)
    for position in range(WIDTH * len(leaves)):
        point = _point(leaves, position)
        start, end = point if point[axis] < start[axis] else start, point if point[axis] > end[axis] else end
    dx, dy = end[0] - start[0], end[1] - start[1]
    band[X], band[Y], band[COS] = start[0] + dx / 2, start[1] + dy / 2, 1.0
    if dx * dx + dy * dy < TINY_SQUARE:
        return 0.0
    chord = float(np.sqrt(dx * dx + dy * dy))
    band[COS], band[SIN] = dx / chord, dy / chord
    return chord


@helper
def _fit_curve(leaves: Floats, band: Floats, chord: float) -> None:
    """Fit the curve by least squares, in units of the chord. Skip a steep or tight one, which would lose digits."""
    if not chord:
        return
    count = WIDTH * len(leaves)
    s = r = t = ss = sr = rr = st = rt = 0.0  # sums of along, r²/2 and off, and of their products
    for position in range(count):
        along, off = _in_frame(leaves, position, band)
        along, off = along * (1 / chord), off * (1 / chord)
        half_r2 = (along * along + off * off) / 2
        s, r, t = s + along, r + half_r2, t + off
        ss, sr, rr = ss + along * along, sr + along * half_r2, rr + half_r2 * half_r2
        st, rt = st + along * off, rt + half_r2 * off
    ss, sr, rr = ss - s * s / count, sr - s * r / count, rr - r * r / count
    st, rt = st - s * t / count, rt - r * t / count
    slope, curvature, determinant = st * rr - rt * sr, rt * ss - st * sr, ss * rr - sr * sr
    if abs(slope) < determinant and abs(curvature) < 4 * determinant:
        band[SLOPE], band[CURVATURE] = slope / determinant, curvature / determinant / chord


@helper
def _fit_extent(leaves: Floats, band: Floats) -> None:
    length, bulge, low, high = 0.0, 0.0, np.inf, -np.inf
    for position in range(WIDTH * len(leaves)):
        along, off = _in_frame(leaves, position, band)
        curve = off - band[SLOPE] * along - band[CURVATURE] * (along * along + off * off) / 2
        length, bulge, low, high = max(length, abs(along)), max(bulge, off * off), min(low, curve), max(high, curve)
    band[LENGTH], band[OFF_SQUARED], band[LOW], band[HIGH] = length, bulge, low, high
