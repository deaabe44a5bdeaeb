from unittest import mock

import numpy as np
import pytest

from nearfar import MemoryBudget, PointSet, QueryError
from nearfar.engine.indexes.tree import radii_cache
from tests import brute, shapes


@pytest.mark.parametrize("name", shapes.SHAPES)
def test_every_query_is_exact_without_some_rows(name):
    points, rng = shapes.make(name), shapes.seeded(name)
    metric = "haversine" if name in shapes.SPHERE else str(rng.choice(shapes.FLAT))
    places = PointSet(points, metric)

    for share, first in [(0.05, None), (0.9, None), (0.3, rng.random(len(points)) < 0.5)]:
        group = shapes.sites(rng, points, 3, metric)
        # The nearest rows fill whole nodes, and are those that a search would find first.
        rows = np.tile(places.ann(group, k=1 + int(share * len(points))).rows, 2)
        keep = ~np.isin(np.arange(len(points)), rows) & (True if first is None else first)
        subset = places.without(rows, None if first is None else places.subset(first))
        with mock.patch.object(places, "subset", return_value=subset):
            for method in ("tree", "scan"):
                brute.check_group(places, group, k=5, keep=keep, method=method)
                brute.check_group(places, group, k=5, keep=keep, method=method, aggregate="max", order="farthest")
                brute.check_reverse(places, group[0], k=20, keep=keep, method=method)
                brute.check_pairs(places, 5, keep=keep, method=method)


@pytest.mark.parametrize("count", [0, 1, 8, 9, 600])
def test_no_rows_or_all_of_them_may_go_and_the_original_stays_whole(count):
    places = PointSet(np.arange(count, dtype=float)[:, None])
    all_rows = places.without([])
    none = places.without(range(count), all_rows)

    assert places.ann([[0]], k=1000, subset=none).work <= 1
    assert len(places.closest_pair(subset=none).rows) == 0
    assert len(places.ann([[0]], k=1000, subset=all_rows).rows) == len(places.ann([[0]], k=1000).rows) == count


@pytest.mark.parametrize("share", [None, 0.05])
def test_paging_through_pairs_builds_no_radii_for_each_page(share):
    rng, memory = np.random.default_rng(0), MemoryBudget()
    places = PointSet(rng.random((50_000, 2)), memory=memory)
    places.prepare()
    subset = share and places.subset(rng.random(len(places)) < share)
    seen = places.closest_pair(2000, subset=subset).rows.ravel()

    with mock.patch.object(radii_cache, "compute_radii", wraps=radii_cache.compute_radii) as builds:
        for count in (1000, 2000, 3000):
            assert len(places.closest_pair(subset=places.without(seen[:count], subset)).rows) == 1
    assert builds.call_count <= (1 if share else 0)


def test_rows_and_a_subset_of_another_set_are_refused():
    places = PointSet([[0], [1]])

    for rows in ([2], [-1], [0.5], [True], [[0]], [[0], []], 0):
        with pytest.raises(QueryError, match="`rows`"):
            places.without(rows)
    with pytest.raises(QueryError, match="another point set"):
        places.without([0], PointSet([[0], [1]]).without([]))
