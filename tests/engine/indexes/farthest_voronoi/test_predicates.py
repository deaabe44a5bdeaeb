"""The exact tests against Python's own integers, on points that all but tie."""

import numpy as np
import pytest

from nearfar.engine.indexes.farthest_voronoi.predicates import in_circle, is_nearer, turns_left
from nearfar.engine.kernels.jit import kernel
from tests import shapes


@kernel
def verdicts(site, a, b, c, d):
    return turns_left(a, b, c), in_circle(a, b, c, d), is_nearer(site, a, b)


def cross(u, v):
    return u[0] * v[1] - u[1] * v[0]


@pytest.mark.parametrize("radius", [2, 2**20, 2**49, 2**70, 2**95])
def test_points_all_but_on_one_circle_are_told_apart_exactly(radius):
    """The wider circles are all but lines, and the site is at the centre."""
    rng, seen = shapes.seeded(radius), set()
    for _ in range(1500):
        span, heading = min(np.pi, 2.0**48 / radius), rng.choice([0, rng.uniform(0, 7)])
        arc = radius * np.exp(1j * heading) * np.expm1(1j * rng.uniform(-span, span, 4))
        points = [(np.rint(z.real), np.rint(z.imag)) for z in (-radius * np.exp(1j * heading), *arc)]
        site, a, b, c, d = np.array([[int(x), int(y)] for x, y in points], object)
        u, v, w = a - d, b - d, c - d
        inside = u @ u * cross(v, w) + v @ v * cross(w, u) + w @ w * cross(u, v) > 0
        expected = cross(b - a, c - a) > 0, inside, (a - site) @ (a - site) < (b - site) @ (b - site)
        assert verdicts(*points) == expected
        seen |= {*enumerate(expected)}
    assert len(seen) == 6
