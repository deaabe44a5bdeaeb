"""Each node's nearest and extreme points against a pass over the node, and what the index costs."""

import tracemalloc

import numpy as np
import pytest

from nearfar import MemoryBudget, NotEnoughMemoryError, PointSet
from nearfar.engine.indexes.farthest_voronoi import INDEX
from nearfar.engine.indexes.farthest_voronoi.hierarchy import HEIGHT, extreme_in, nearest_in
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.kernels.jit import kernel
from tests import shapes
from tests.brute import distances


@kernel
def nearest(tree, hierarchies, node, x, y):
    return nearest_in(tree, hierarchies, node, x, y)


@kernel
def extreme(tree, hierarchies, node, x, y):
    return extreme_in(tree, hierarchies, node, x, y)


def lattice_circle():
    """The 972 points with whole coordinates on one circle."""
    points = np.array([1, 1j, -1, -1j])
    for prime in (2 + 1j, 3 + 2j, 4 + 1j, 5 + 2j, 6 + 1j):
        points = np.outer(points, [prime * prime, prime * prime.conjugate(), prime.conjugate() ** 2]).ravel()
    return np.column_stack([points.real, points.imag])


def wheel(count):
    """The hub is a neighbour of every other point. With the far points, all are in the tree's first node."""
    return np.concatenate([[[0, 0]], shapes.make("ring", count - 1), shapes.make("uniform", 64) + np.array([1e3, 0])])


SETS = {name: shapes.make(name, 4700) for name in shapes.PLANE if name not in ("single", "corners")} | {
    "cocircular": lattice_circle(),
    "cocircular-with-centre": np.concatenate([lattice_circle(), [[0, 0]]]),
    "wheel": wheel(4096),
    "fan": np.concatenate([[[0.0, 0.5]], shapes.make("column", 1000)]),
    "subnormal": shapes.make("grid", 1500) * 5e-324,
    "huge-ring": shapes.make("ring", 1500) * 1e100,
}


def nodes_of(points):
    """For each node with a hierarchy: the arguments that name it, its first position and its points."""
    indexes = PointSet(points)._indexes
    index = indexes.get(INDEX, "l2")
    tree = index.tree(indexes.get(TREE, "l2"))
    first_leaf = len(tree.live) - len(tree.blocks)
    for node in np.flatnonzero(index.nodes[:, HEIGHT]):
        leaf, size = node, 8
        while leaf < first_leaf:
            leaf, size = 8 * leaf + 1, 8 * size
        first = 8 * (leaf - first_leaf)
        yield (tree, index.hierarchies(), node), first, points[tree.rows[first : min(first + size, len(points))]]


def check_nearest(points, sites):
    """Return the work of each search."""
    spent = []
    for node, first, own in nodes_of(points):
        for site, to_own in zip(sites, distances(sites, own, "l2"), strict=True):
            position, bound, work = nearest(*node, *site)
            rounding = 1e-15 * to_own.min() + 2e-323
            assert first <= position < first + len(own)
            assert bound <= to_own.min() + rounding
            assert to_own[position - first] <= bound + 1e-14 * (np.ptp(own, axis=0).max() + bound) + rounding
            spent.append(work)
    return spent


@pytest.mark.parametrize("name", SETS)
def test_a_node_finds_its_nearest_point_in_a_few_steps(name):
    points, rng = SETS[name], shapes.seeded(name)
    among = [shapes.sites(rng, points, 5, "l2") for _ in range(8)]
    afar = rng.normal(size=(12, 2)) * np.ptp(points) * np.logspace(-16, 28, 12)[:, None]
    spent = check_nearest(points, np.concatenate([*among, afar.clip(-1e100, 1e100), [[0, 0]]]))
    assert 0 < max(spent) < 400


@pytest.mark.parametrize("name", SETS)
def test_a_node_finds_its_last_point_in_a_direction(name):
    for node, first, own in nodes_of(SETS[name]):
        for direction in *shapes.make("ring", 10), (1.0, 0.0), (0.0, -1.0), (0.5, -0.5):
            position, width, _ = extreme(*node, *direction)
            assert ((own - own[position - first]) @ direction).max() <= 4e-15 * width


def test_a_point_with_thousands_of_neighbours_is_left_by_bisection():
    rng = shapes.seeded("spokes")
    spent = check_nearest(wheel(4096), shapes.make("ring", 200) * rng.choice([0.1, 0.4999, 0.5, 0.5001], (200, 1)))
    assert np.diff(PointSet(wheel(4096))._indexes.get(INDEX, "l2").starts[:4097]).max() == 4095
    assert max(spent) < 400


@pytest.mark.parametrize("count", [4096, 4100, 33_000])
def test_a_build_stays_within_the_memory_that_it_reserves(count):
    point_set = PointSet(shapes.make("uniform", count))
    PointSet(shapes.make("uniform")).prepare(["farthest-voronoi"])
    point_set.prepare()
    tracemalloc.start()
    point_set.prepare(["farthest-voronoi"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < INDEX.peak_bytes(count, 2)


def test_a_build_that_does_not_fit_the_budget_is_refused():
    point_set = PointSet(shapes.make("ring", 10_000), memory=MemoryBudget(1_000_000))
    with pytest.raises(NotEnoughMemoryError):
        point_set.ann_max([[0, 0]], method="farthest-voronoi")
