import numpy as np
import pytest

from nearfar.engine.kernels.jit import kernel
from nearfar.engine.kernels.selection import kth_smallest
from nearfar.engine.kernels.simd import WIDTH, store
from tests import shapes


@kernel
def every_rank(values):
    ranked = np.empty_like(values)
    for k in range(len(values)):
        store(kth_smallest(values, len(values), k + 1), ranked, k)
    return ranked


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: rng.random(size),
        lambda rng, size: rng.choice([0, 5e-324, 1, np.nextafter(1, 2), 1e200, np.inf], size),
        lambda rng, size: 10 ** rng.uniform(-300, 200, size),
    ],
)
def test_each_lane_finds_its_own_kth_smallest(draw):
    values = draw(shapes.seeded("ranks"), (200, WIDTH))
    np.testing.assert_array_equal(every_rank(values), np.sort(values, axis=0))
