"""The stored range tree of hulls, read with plain numpy."""

import numpy as np
import pytest

from nearfar.engine.indexes.cells.build import INDEX
from nearfar.engine.indexes.cells.hulls import LEAF_HEIGHT, LEFT, RIGHT
from nearfar.engine.runtime.index_cache import IndexCache
from nearfar.engine.runtime.index_set import IndexSet
from nearfar.engine.runtime.memory import MemoryBudget
from tests import shapes


def built(points):
    points.flags.writeable = False
    return IndexSet(points, "l1", IndexCache(None, MemoryBudget())).get(INDEX, "l1")


@pytest.mark.parametrize("shape", ["uniform", "ring", "diamond", "grid", "stacks", "diagonal"])
def test_a_bridge_tells_which_half_of_its_piece_holds_the_extreme_point(shape):
    points, rng = shapes.make(shape, 300), shapes.seeded(shape)
    hulls = built(points)
    for tier, y_ranks in enumerate(hulls.tiers):
        path = points[hulls.rows[y_ranks]]
        for half in range(LEAF_HEIGHT, tier):
            size = 1 << half
            for upper in range(size, len(path) - size + 1, 2 * size):
                for across, up in [*rng.normal(size=(3, 2)), (1, 1), (-1, 1)]:
                    scores = path[upper - size : upper + size] @ [across, up]
                    bridge = hulls.bridges[tier, RIGHT if across < 0 else LEFT, upper >> LEAF_HEIGHT]
                    chosen = scores[size:] if bridge * abs(bridge) < -up / abs(across) else scores[:size]
                    assert chosen.min() <= scores.min() + 1e-12


def test_slabs_bridged_on_several_threads_match_those_bridged_at_once(monkeypatch):
    points = shapes.make("ring", 1000)
    whole = built(points)
    monkeypatch.setattr("nearfar.engine.indexes.cells.build._POINTS_PER_THREAD", 50)
    np.testing.assert_array_equal(built(points).bridges, whole.bridges)
