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


def test_once_the_shards_have_told_their_closest_pairs_a_wide_box_visits_one(uniform, rng):
    boxes = [Box(low, low + 0.6) for low in rng.random((40, 2)) * 0.4]
    first, visits = [uniform.closest_pair(within=box) for box in boxes], []

    for box, before in zip(boxes, first, strict=True):
        uniform.rounds.clear()
        assert uniform.closest_pair(within=box).rows.tolist() == before.rows.tolist()
        visits.append(sum(map(len, uniform.rounds)))

    assert np.median(visits) == 1


def test_what_is_learned_from_one_box_holds_for_others(sharded, rng):
    for k in [1, 2] * 8:
        brute.check_pairs(sharded, k, within=shapes.box(rng, sharded.points, sharded.metric))


def test_a_border_that_is_clear_of_one_query_still_gives_its_pair_to_another():
    left = [[-10, 0], [-10, 0.1], *([-10, y] for y in (2, 4, 6, 8, 9.5)), [0, 0]]
    right = [[0.01, 0.5], *([10, y] for y in range(7))]
    sharded = Sharded(np.array(left + right, float), most=8)

    for k in 1, 2, 1, 3:
        brute.check_pairs(sharded, k)
    assert sharded.closest_pair(2).rows.tolist() == [[0, 1], [7, 8]]


def test_duplicates_in_many_shards_are_not_paired_across_them():
    sharded = Sharded(shapes.make("one-spot", 1000), most=10)

    brute.check_pairs(sharded, 3)

    assert sharded.rounds == [[0]]
