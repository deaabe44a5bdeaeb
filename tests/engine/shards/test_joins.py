import numpy as np
import pytest

from nearfar import PointSet
from nearfar.engine.shards import joins
from tests import brute, shapes
from tests.brute_pairs import check_join, gap_near
from tests.sharded import Sharded


def test_joins_agree_with_brute_force(sharded, rng):
    points, metric = sharded.points, sharded.metric
    other = Sharded(shapes.sites(rng, points, 60, metric), metric, most=13)
    for to in None, other:
        table, count = brute.distances(points, (to or sharded).points, metric), len(to or sharded)
        labels = [rng.choice([0, 1, 2, np.nan], size) for size in (len(points), count)]
        label, near = labels[0] if to is None else labels, gap_near(table, 0.1)
        check_join(sharded, to, 1)
        check_join(sharded, to, max_distance=near, within=shapes.box(rng, points, metric))
        check_join(sharded, to, 20, same=[label], min_distance=near, keep=rng.random(len(points)) < 0.7)
        check_join(sharded, to, 2, different=[label], keep_to=None if to is None else rng.random(count) < 0.3)
    check_join(sharded, None, 2, method="scan", keep=rng.random(len(points)) < 0.3)


@pytest.mark.parametrize("shape", ["one-spot", "grid"])
@pytest.mark.parametrize("k", [None, 500])
@pytest.mark.parametrize("has_to", [False, True])
def test_a_limit_lists_the_start_of_the_whole_join(shape, k, has_to, monkeypatch):
    monkeypatch.setattr(joins, "_FIRST_PROBES", 2)
    sharded, whole = Sharded(shapes.make(shape, 90), most=20), PointSet(shapes.make(shape, 90))
    everything = whole.join(whole if has_to else None, k, max_distance=2).rows.tolist()

    for limit in 0, 1, 30, 200:
        assert (
            sharded.join(sharded if has_to else None, k, max_distance=2, limit=limit).rows.tolist()
            == everything[:limit]
        )


def test_a_piece_has_a_bounded_number_of_pairs(monkeypatch):
    monkeypatch.setattr(joins, "CHUNK", 1000)
    sharded = Sharded(shapes.make("uniform", 200), most=50)

    sizes = [len(piece.rows) for piece in sharded.iter_join(sharded, max_distance=2)]

    assert sum(sizes) == 200**2 and max(sizes) <= 1200


def test_a_probe_goes_to_few_shards(uniform):
    whole = PointSet(uniform.points).join(k=1)

    found = uniform.join(k=1)

    assert np.array_equal(found.rows, whole.rows) and found.work < 2 * whole.work
