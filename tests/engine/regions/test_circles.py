import numpy as np
import pytest

from nearfar import Circle, PointSet, QueryError
from tests import shapes
from tests.brute import distances


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_circles_hold_just_the_points_whose_reported_distance_is_within_their_radii(shape, metric):
    points, rng = shapes.make(shape), shapes.seeded(shape, metric)
    places, everything = PointSet(points, metric), {"k": len(points), "member_distances": True}
    for count, share in (1, 0), (1, 0.5), (3, 0.8), (60, 0.99):
        centres = shapes.sites(rng, points, count, metric)
        hits = places.ann(centres, **everything)
        radii = np.quantile(hits.member_distances, share, axis=0, method="lower")
        inside = places.ann(centres, **everything, circles=list(map(Circle, centres, radii)))
        assert set(inside.rows) == set(hits.rows[(hits.member_distances <= radii).all(axis=1)])


def test_circles_round_opposite_points_of_the_globe_meet_in_a_belt():
    points = shapes.make("globe")
    hits = PointSet(points, "haversine").ann([[0, 0]], k=300, circles=[([0, 90], 1.1e7), ([360, -90], 1.1e7)])
    assert set(hits.rows) == set(np.flatnonzero(distances(points, [[0, 90], [0, -90]], "haversine").max(1) <= 1.1e7))


def test_each_of_a_hundred_thousand_members_may_have_a_circle():
    points, members = shapes.make("uniform", 200), shapes.make("uniform", 100_000) / 5 + 0.4
    hits = PointSet(points).ann(members, k=200, circles=[(member, 0.4) for member in members])
    assert set(hits.rows) == {row for row in range(200) if distances(points[[row]], members, "l2").max() <= 0.4}


def test_circles_prune():
    places = PointSet(shapes.make("uniform", 200_000))
    assert places.ann([[0, 0]], k=10, circles=[([0.7, 0.7], 0.1), ([0.8, 0.7], 0.1)]).work < 500
    assert places.ann([[0, 0]], k=10, circles=[([0.2, 0.2], 0.2), ([0.8, 0.8], 0.2)]).work < 100


def test_no_circles_narrow_nothing():
    assert PointSet([[1], [2]]).ann([[0]], circles=[], method="line").rows.tolist() == [0]


@pytest.mark.parametrize(
    ("circles", "message"),
    [
        (Circle([0, 0], 1), "must be a list of circles"),
        ([{"center": [0, 0], "radius": 1}], "must hold only numbers"),
        ([([0, 0, 0], 1)], "`center` of 2 numbers"),
        ([([0, 0], [1, 2])], "one `radius`"),
        ([([0, 0], 1), ([0, 0], -2)], r"`circles\[1\]` has radius -2.0"),
        ([([0, 0], np.nan)], r"`circles\[0\]` holds nan"),
        ([([0, np.inf], 1)], r"`circles\[0\]` holds inf"),
        ([([0, 95], 1)], r"`circles\[0\]` has latitude 95"),
        ([([0, 0], 1)] * 100_001, "100,001 circles, and the limit is 100,000"),
    ],
)
def test_bad_circles_are_refused_with_their_cause(circles, message):
    with pytest.raises(QueryError, match=message):
        PointSet([[0, 0]], "haversine").closest_pair(circles=circles)
