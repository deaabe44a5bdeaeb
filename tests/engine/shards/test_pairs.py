import numpy as np

from nearfar import Box
from tests import brute, shapes
from tests.brute_pairs import check_labelled_pairs, gap_near
from tests.sharded import Sharded


def test_closest_pairs_agree_with_brute_force(sharded, rng):
    points, metric = sharded.points, sharded.metric
    for k in 1, 7, 400:
        brute.check_pairs(sharded, k)
        brute.check_pairs(sharded, k, within=shapes.box(rng, points, metric))
        brute.check_pairs(sharded, k, keep=rng.random(len(points)) < 0.08)
    brute.check_pairs(sharded, 5, method="scan", circles=[shapes.circle(rng, points, metric)])


def test_labels_and_cutoffs_hold_at_both_ends_of_a_pair_across_shards(sharded, rng):
    points, table = sharded.points, brute.distances(sharded.points, sharded.points, sharded.metric)
    nets, layers = rng.choice([*range(40), np.nan], len(points)), (points[:, 0] > np.median(points[:, 0])) * 1.0
    for options in (
        {"same": [nets]},
        {"different": [layers]},
        {"same": [layers], "different": [nets], "keep": rng.random(len(points)) < 0.5},
        {"min_distance": gap_near(table, 0.5)},
        {"different": [layers], "max_distance": gap_near(table, 0.05)},
    ):
        check_labelled_pairs(sharded, rng.choice([1, 9]), **options)


def test_the_closest_pair_may_lie_across_a_border():
    row = np.arange(16.0) + (np.arange(16) < 8) * 0.9

    pairs = Sharded(np.column_stack([row, 0 * row]), most=8).closest_pair(method="candidate-pairs")

    assert (pairs.rows.tolist(), pairs.method) == ([[7, 8]], "candidate-pairs")


def test_shards_whose_narrowest_radius_is_too_wide_are_not_visited(uniform):
    uniform.closest_pair()
    uniform.rounds.clear()

    pairs = uniform.closest_pair(within=Box([0, 0], [1, 1]))

    assert len(uniform.rounds[0]) == 1 and pairs.work < 3000


def test_duplicates_in_many_shards_are_not_paired_across_them():
    sharded = Sharded(shapes.make("one-spot", 1000), most=10)

    brute.check_pairs(sharded, 3)

    assert sharded.rounds == [[0]]
