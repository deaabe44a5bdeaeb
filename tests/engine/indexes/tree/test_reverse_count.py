"""A site among few rivals wins or loses whole nodes."""

import numpy as np
import pytest

from nearfar import PointSet
from nearfar.engine.indexes.tree import reverse
from tests import brute, shapes

COUNT = 100_000
UNIFORM = shapes.make("uniform", COUNT)
CORNER = shapes.make("uniform", 30) * 0.05

# The rivals, and the site.
LAYOUTS = {
    "one rival": ([[0.2, 0.3]], [0.7, 0.6]),
    "one rival beside the site": ([[0.4, 0.5]], [0.400_01, 0.500_003]),
    "the site is a rival": ([[0.4, 0.5], [0.401, 0.5002], [0.9, 0.1]], [0.4, 0.5]),
    "before a corner": (CORNER, [0.06, 0.03]),
    "within a corner": (CORNER, [0.02, 0.02]),
}


@pytest.fixture(scope="module", params=[*shapes.FLAT, "haversine"])
def customers(request):
    return PointSet(UNIFORM * 64, request.param)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_edge_of_the_answer_is_visited(customers, layout):
    shops, site = (np.array(part) * 64 for part in LAYOUTS[layout])
    rivals, weights = PointSet(shops, customers.metric), np.arange(COUNT) % 7.0
    for k in range(1, min(len(shops), 2) + 1):
        hits = customers.reverse_nn(site, k, rivals=rivals, weights=weights, limit=10)
        scanned = customers.reverse_nn(site, k, rivals=rivals, weights=weights, limit=10, method="scan")
        assert (hits.total, hits.total_weight) == (scanned.total, scanned.total_weight)
        assert (hits.rows.tolist(), hits.radii.tolist()) == (scanned.rows.tolist(), scanned.radii.tolist())
        assert hits.work < 4100 + 20 * COUNT**0.5


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES[::2])
def test_bisectors_decide_as_the_points_would_on_ties_and_near_ties(shape, metric, monkeypatch):
    monkeypatch.setattr(reverse, "MAX_COUNTED", 0)
    points, rng = shapes.make(shape, 3000), shapes.seeded("bisectors", shape, metric)
    point_set = PointSet(points, metric)
    for count, k in (1, 1), (1, 2), (4, 1), (4, 3), (20, 2):
        rivals = PointSet(shapes.sites(rng, points, count, metric), metric)
        first = rivals.points[0]
        for site in first, np.nextafter(first, 0), first * (1 - 1e-13), *shapes.sites(rng, points, 2, metric):
            hits, scanned = (point_set.reverse_nn(site, k, rivals=rivals, limit=3, method=m) for m in ("tree", "scan"))
            assert hits.total == scanned.total
            np.testing.assert_allclose(hits.distances, scanned.distances, rtol=1e-9, atol=brute.tolerance(0, metric))


@pytest.mark.parametrize("metric", ["l1", "l2"])
def test_a_total_matches_its_definition_with_rivals_from_the_same_set(metric):
    points = UNIFORM[:40_000]
    places, corner = PointSet(points, metric), (points < 0.03).all(axis=1)
    row = np.flatnonzero(corner)[points[corner].sum(axis=1).argmax()]
    table = brute.distances(points, points[corner], metric)
    table[np.flatnonzero(corner), np.arange(corner.sum())] = np.inf
    won = brute.distances(points, points[[row]], metric)[:, 0] <= table.min(axis=1)

    hits = places.reverse_nn(row=row, rivals_subset=corner, limit=10)
    assert hits.total == won.sum() - 1 > 4000
    assert hits.work < len(points) / 4
