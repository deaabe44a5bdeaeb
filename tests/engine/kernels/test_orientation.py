from fractions import Fraction

import numpy as np
import pytest

from nearfar.engine.kernels.jit import kernel
from nearfar.engine.kernels.orientation import orientation
from tests import shapes


@kernel
def side(ax, ay, bx, by, x, y):
    return orientation(ax, ay, bx, by, x, y)


@pytest.mark.parametrize("exponents", [[0], [-320, -308], [99], [-320, -160, 0, 99], range(-20, 20)])
def test_the_side_of_a_line_is_exact_for_points_all_but_on_it(exponents):
    rng, seen = shapes.seeded(exponents), set()
    for _ in range(2000):
        digits = rng.integers(-4, 5, (2, 2)) if rng.random() < 0.5 else rng.normal(size=(2, 2))
        a, b = digits * 10.0 ** rng.choice(exponents, (2, rng.integers(1, 3)))
        point = a + (b - a) * rng.choice([0, 0.5, 1, 2, rng.random()])
        numbers = np.concatenate([a, b, np.nextafter(point, point + rng.integers(-1, 2, 2) * 1e100)]).tolist()
        ax, ay, bx, by, x, y = map(Fraction, numbers)
        area = (bx - ax) * (y - ay) - (by - ay) * (x - ax)
        assert side(*numbers) == (area > 0) - (area < 0)
        seen.add(side(*numbers))
    assert seen == {-1, 0, 1}
