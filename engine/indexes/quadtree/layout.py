"""The arrays of the quadtree.

Copies of a point share one ball, of radius 0. Only marked cells are kept, in Z-order and larger first, so each
comes before those inside it. Cell 0 is the root: all of space, with an empty list.
"""

from typing import NamedTuple

from nearfar.engine.arrays import Floats, Ints, Rows
from nearfar.engine.kernels.jit import inline
from nearfar.engine.kernels.simd import integer

ROOT = 0

# A cell's parent is the smallest cell around it. Its shortcut is an ancestor, chosen as in a skew-binary list
# so that any climb takes O(log n) steps.
LEVEL, PARENT, SHORTCUT = range(3)


class Quadtree(NamedTuple):
    centres: Floats  # [ball, axis]: embedded
    radii: Floats  # [ball]
    row_starts: Rows  # [ball]: its rows go from here to the next ball's start
    rows: Rows  # rising within each ball
    corners: Ints  # [cell, axis]: codes
    links: Rows  # [cell, LEVEL or PARENT or SHORTCUT]
    list_starts: Ints  # [cell]: its list goes from here to the next cell's start
    lists: Rows  # balls


@inline
def enclosing_cell(links: Rows, cell: int, bit: int) -> tuple[int, int]:
    """The smallest cell, from this one up, that holds a point which differs from its corner in `bit`; and the steps."""
    steps = 0
    while links[cell, LEVEL] <= bit:
        shortcut = links[cell, SHORTCUT]
        cell, steps = integer(shortcut if links[shortcut, LEVEL] <= bit else links[cell, PARENT]), steps + 1
    return cell, steps
