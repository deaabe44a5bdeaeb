import numpy as np
import pytest

from nearfar import Box, PointSet, QueryError
from tests import brute, shapes
from tests.brute_pairs import gap_near
from tests.sharded import Sharded


def test_best_sites_are_as_on_one_shard(sharded, rng):
    """Those are held to brute force in query/test_sites.py."""
    points, metric = sharded.points, sharded.metric
    sites, shops = (shapes.sites(rng, points, count, metric) for count in (30, 20))
    weights, keep, is_open = (
        rng.choice([0, 1, 5, np.nan], len(points)),
        rng.random(len(points)) < 0.8,
        rng.random(20) < 0.8,
    )
    near = gap_near(brute.distances(points, sites, metric), 0.4)

    def ask(kind, customers, has_rivals, **options):
        if has_rivals:
            options |= {"rivals": (rivals := kind(shops, metric)), "rivals_subset": rivals.subset(is_open)}
        return kind(sites, metric).best_sites(
            customers, 12, customers_subset=customers.subset(keep), weights=weights, **options
        )

    for has_rivals, options in (
        (True, {}),
        (True, {"max_distance": near, "method": "scan"}),
        (False, {"max_distance": near}),
    ):
        found = ask(lambda *given: Sharded(*given, most=9), sharded, has_rivals, **options)
        expected = ask(PointSet, PointSet(points, metric), has_rivals, **options)

        assert [array.tolist() for array in found[:3]] == [array.tolist() for array in expected[:3]]
        for shares, count, weight in zip(found.taken_from, found.counts, found.weights, strict=True):
            if has_rivals and len(shares) < 10:  # Which of two equally near rivals loses a customer may differ.
                assert (shares["count"].sum(), shares["weight"].sum()) == (count, weight)


def test_a_rivals_losses_add_up_over_shards_before_the_heaviest_are_chosen(rng):
    customers, shops, weights = rng.random((3000, 2)), rng.normal(size=(200, 2)), rng.random(3000)
    shops = 0.5 + 0.45 * shops / np.hypot(*shops.T)[:, None]
    nearest = brute.distances(customers, shops, "l2").argmin(axis=1)
    won = np.hypot(*(customers - 0.5).T) <= np.hypot(*(customers - shops[nearest]).T)
    losses = np.bincount(nearest[won], weights[won])

    found = Sharded([[0.5, 0.5]]).best_sites(Sharded(customers, most=400), weights=weights, rivals=Sharded(shops))

    assert found.taken_from[0]["row"].tolist() == np.argsort(-losses)[:10].tolist()
    np.testing.assert_allclose(found.taken_from[0]["weight"], np.sort(losses)[::-1][:10])


def test_a_negative_weight_is_refused_wherever_it_is(uniform):
    weights = np.where(uniform.points[:, 0] > 0.99, -1.0, 1.0)

    with pytest.raises(QueryError, match="negative"):
        Sharded([[0, 0]]).best_sites(uniform, weights=weights, max_distance=0.01)


@pytest.mark.parametrize(("shape", "metric"), [("uniform", "l2"), ("grid", "l1"), ("antimeridian", "haversine")])
@pytest.mark.parametrize("rivals", ["own", "some", "other"])
def test_the_cells_are_as_on_one_shard(shape, metric, rivals, rng):
    points, keep, weights = shapes.make(shape, 60), rng.random(60) < 0.7, rng.random(60)
    shops, extent = shapes.sites(rng, points, 30, metric), shapes.box(rng, points, metric)

    def ask(kind):
        one = kind(points, metric)
        options = {
            "own": {},
            "some": {"rivals_subset": one.subset(keep[::-1])},
            "other": {"rivals": kind(shops, metric)},
        }
        cells = one.reverse_voronoi(extent, subset=one.subset(keep), weights=weights, limit=20, **options[rivals])
        return cells.total, [rows.tolist() for rows in cells.rows], cells.weights.tolist(), cells.points.tolist()

    found = ask(lambda *given: Sharded(*given, most=9))
    assert found == ask(PointSet) and found[0]


def test_an_extent_with_too_many_balls_is_refused_before_every_shard_is_visited(uniform):
    uniform.rounds.clear()

    with pytest.raises(QueryError, match="More than 1,000"):
        uniform.reverse_voronoi(Box([0, 0], [1, 1]))

    assert len({number for numbers in uniform.rounds for number in numbers}) < 16
