import numpy as np
import pytest

from nearfar import PointSet
from nearfar.engine.kernels.distances import CODES, in_plane
from nearfar.engine.kernels.jit import kernel
from tests import shapes
from tests.brute import RADIUS


@kernel
def plane_distance(dx, dy, metric):
    return in_plane(dx, dy, metric)


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_every_form_of_the_distance_rounds_alike(shape, metric):
    points = shapes.make(shape, 60)
    hits = PointSet(points, metric).ann(points[:1], k=60, member_distances=True)
    assert hits.distances.tolist() == hits.member_distances[:, 0].tolist()
    if shape in shapes.PLANE:
        assert hits.distances.tolist() == [plane_distance(*gap, CODES[metric]) for gap in points[hits.rows] - points[0]]


def test_arcs_are_right_to_a_tenth_of_a_micrometre_at_every_range():
    degrees = np.concatenate([np.geomspace(1e-12, 90, 200), 180 - np.geomspace(1e-12, 90, 200)])
    hits = PointSet(np.column_stack([degrees, 0 * degrees]), "haversine").ann([[0, 0]], k=400)
    np.testing.assert_allclose(hits.distances, RADIUS * np.radians(degrees[hits.rows]), rtol=0, atol=1e-7)
