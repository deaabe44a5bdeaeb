"""Groups of more than one chunk of members, up to millions."""

import math
import subprocess
import sys
import threading

import numpy as np
import pytest

from nearfar import Budget, PointSet, SearchCancelledError
from tests import shapes
from tests.brute import check_group
from tests.servers import ROOT

CASES = [
    *((shape, metric) for shape in ("uniform", "grid", "projected", "scales") for metric in shapes.FLAT),
    ("stacks", "l1"),
    ("line-of-stacks", "l2"),
    ("lattice", "linf"),
    ("cube", "l2"),
    ("globe", "haversine"),
    ("graticule", "haversine"),
]


@pytest.mark.parametrize(("shape", "metric"), CASES)
def test_a_group_of_several_chunks_matches_its_definition(shape, metric):
    points, rng = shapes.make(shape, 100), shapes.seeded(shape, metric)
    places, group = PointSet(points, metric), shapes.make(shape, 8200)
    for aggregate, least_weight, quorum in (
        ("sum", None, None),
        ("sum", -1, None),
        ("sum", -3, None),
        ("max", 0.1, None),
        ("min", 0.1, None),
        ("sum", 0.1, 1500),
    ):
        weights = least_weight and rng.uniform(least_weight, 3, len(group))
        for order in "nearest", "farthest":
            options = {"aggregate": aggregate, "order": order, "quorum": quorum, "method": "tree"}
            third = check_group(places, group, weights, 3, **options).distances[-1]
            again = places.group_knn(group, weights, min_distance=third, max_distance=third, **options)
            assert again.distances.tolist() == [third]


@pytest.mark.parametrize(
    ("shape", "metric"), [("uniform", "l2"), ("stacks", "l1"), ("extremes", "linf"), ("graticule", "haversine")]
)
def test_a_quorum_of_more_terms_than_are_kept_matches_its_definition(shape, metric):
    places, group = PointSet(shapes.make(shape, 20), metric), shapes.make(shape, 70_000)
    for aggregate, order, quorum in (
        ("sum", "nearest", 35_001),
        ("max", "farthest", 69_999),
        ("sum", "farthest", 17_000),
    ):
        check_group(places, group, k=2, aggregate=aggregate, order=order, quorum=quorum, method="tree")


@pytest.mark.parametrize("metric", [*shapes.FLAT, "haversine"])
def test_a_million_small_terms_after_a_large_one_are_not_lost(metric):
    """Each is under half of the last digit of a running sum."""
    places, group = PointSet([[1, 1], [2, 3]], metric), np.zeros((1_000_000, 2))
    weights = np.concatenate([[1], np.full(len(group) - 1, 5e-17)])
    expected = places.ann(group[:1], k=2).distances * math.fsum(weights)
    for method in "tree", "scan":
        np.testing.assert_allclose(places.ann(group, weights, 2, method=method).distances, expected, rtol=1e-12)


@pytest.mark.parametrize("metric", [*shapes.FLAT, "haversine"])
def test_copies_are_pruned_however_large_the_group(metric):
    copies = PointSet(np.tile([[0.4, 0.6], [40.7, 30.1]], (2000, 1)), metric)
    assert copies.ann(shapes.make("uniform", 1_100_000), method="tree").work < 100


def test_a_search_leaves_the_members_in_their_order():
    places, group = PointSet(shapes.make("uniform")), shapes.make("uniform", 500)
    hits = places.ann_max(group, member_distances=True)
    np.testing.assert_allclose(hits.member_distances[0], np.hypot(*(group - places.points[hits.rows[0]]).T))


@pytest.mark.parametrize("metric", ["l1", "l2", "haversine"])
@pytest.mark.parametrize(("aggregate", "quorum"), [("sum", None), ("min", None), ("sum", 99), ("max", 60_000)])
def test_a_search_can_be_cancelled_at_any_moment(metric, aggregate, quorum):
    places, group = PointSet(shapes.make("uniform", 20_000), metric), shapes.make("uniform", 100_000)
    for delay in 0, 0.002, 0.01:
        budget = Budget()
        threading.Timer(delay, budget.cancel).start()
        with pytest.raises(SearchCancelledError):
            places.group_knn(group, k=len(places), aggregate=aggregate, quorum=quorum, method="tree", budget=budget)


_PEAK = """
import re, numpy as np, nearfar
def resident(field):
    return 1024 * int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
places, group = nearfar.PointSet(np.random.default_rng(0).random((9, 2))), np.zeros((2_000_000, 2))
for options in {}, {"metric": "l1"}, {"aggregate": "max"}, {"quorum": 9}, {"quorum": 1_500_000}:
    places.group_knn(group[:99], aggregate=options.get("aggregate", "sum"))
    before = resident("VmRSS")
    open("/proc/self/clear_refs", "w").write("5")
    places.group_knn(group, **options)
    print((resident("VmHWM") - before) / len(group))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_query_takes_memory_of_about_the_size_of_its_members():
    """The members are all at one spot, so that none can be dropped."""
    printed = subprocess.check_output([sys.executable, "-c", _PEAK], cwd=ROOT, text=True)
    assert max(map(float, printed.split())) < 70
