import numpy as np
import pytest

from nearfar import PointSet
from tests import brute, shapes
from tests.sharded import Sharded


def test_reverse_queries_agree_with_brute_force(sharded, rng):
    points, metric = sharded.points, sharded.metric
    few, many = (Sharded(shapes.sites(rng, points, count, metric), metric, most=11) for count in (2, 40))
    for rivals in None, few, many:
        for k in 1, 3, 40:
            site, row = shapes.sites(rng, points, 1, metric)[0], int(rng.integers(len(rivals or sharded)))
            narrowing = {"within": shapes.box(rng, points, metric), "keep": rng.random(len(points)) < 0.6}
            brute.check_reverse(sharded, site, k, rivals=rivals)
            brute.check_reverse(sharded, None, k, row=row, rivals=rivals, **narrowing if k == 3 else {})
        brute.check_reverse(sharded, site, 2, rivals=rivals, method="scan")


def test_totals_weights_cutoffs_and_filtered_rivals_are_as_on_one_shard(sharded, rng):
    points, metric = sharded.points, sharded.metric
    whole, weights = PointSet(points, metric), rng.choice([0, 1, 2.5, -4, np.nan], len(points))
    for k, share in (1, 1), (2, 1), (1, 0.03), (2, 0.5), (50, 0.5), (1, 0):
        site, keep = shapes.sites(rng, points, 1, metric)[0], rng.random(len(points)) < share
        reach = np.sort(brute.distances(points, [site], metric)[:, 0])
        options = {"weights": weights, "limit": rng.choice([0, 2, 1000])}
        options |= {"min_distance": reach[0] * 1.01, "max_distance": reach[-1] * 1.02} if rng.random() < 0.4 else {}
        asked = {"row": int(rng.integers(len(points)))} if rng.random() < 0.4 else {"point": site}

        found, expected = (
            one.reverse_nn(k=k, rivals_subset=None if share == 1 else one.subset(keep), **asked, **options)
            for one in (sharded, whole)
        )

        assert (found.total, found.total_weight) == (expected.total, expected.total_weight)
        assert [array.tolist() for array in found[:3]] == [array.tolist() for array in expected[:3]]


def test_the_quadtree_finds_the_candidates_in_each_shard(rng):
    sharded = Sharded(shapes.make("grid"))

    for site in shapes.sites(rng, sharded.points, 20, "l2"):
        assert brute.check_reverse(sharded, site, method="quadtree").method == "quadtree"


@pytest.mark.parametrize("with_rivals", [False, True])
def test_a_site_soon_goes_to_little_more_than_its_own_shard(uniform, with_rivals, rng):
    rivals, calls = Sharded(rng.random((20_000, 2)), most=5000) if with_rivals else None, []
    for site in rng.random((150, 2)):
        uniform.rounds.clear()
        uniform.reverse_nn(site, rivals=rivals)
        calls.append(sum(map(len, uniform.rounds)))

    assert calls[0] < 64 and np.median(calls[50:]) == 1


def test_a_site_beside_the_only_rival_visits_little_more_than_their_bisector():
    customers = Sharded(shapes.make("uniform", 200_000), most=100_000, pickled=False)
    rival, site = Sharded([[0.3, 0.6]]), [0.3001, 0.60003]
    customers.reverse_nn(site, rivals=rival)

    hits = customers.reverse_nn(site, rivals=rival, limit=10)

    to_site, to_rival = brute.distances(customers.points, [site, [0.3, 0.6]], "l2").T
    assert hits.total == (to_site <= to_rival).sum()
    assert hits.work < len(customers) / 10


def test_the_nearest_of_very_many_points_are_listed_and_all_are_counted(uniform):
    rival = Sharded([[2.0, 0.5]])
    uniform.reverse_nn([0.5, 0.5], rivals=rival)

    hits = uniform.reverse_nn([0.5, 0.5], rivals=rival, limit=10)

    assert hits.total == len(uniform)
    assert hits.rows.tolist() == np.argsort(np.hypot(*(uniform.points - 0.5).T))[:10].tolist()
