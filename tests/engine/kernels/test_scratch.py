import numpy as np
import pytest

from nearfar.engine.kernels.jit import kernel
from nearfar.engine.kernels.scratch import scratch, stack_space


@kernel
def sums_of_three_arrays(length):
    space = stack_space()
    first, second = scratch(space, length, np.int64), scratch(space, (length, 3), np.float64)
    third = scratch(space, 5, np.uint8)
    for place in range(length):
        first[place], second[place, 0], second[place, 1], second[place, 2] = 1, 2, 3, 4
    third[:] = 7
    return first.sum(), second.sum(), third.sum()


@pytest.mark.parametrize("length", [0, 1, 9, 760, 766, 3064, 3065, 100_000])
def test_arrays_do_not_overlap_whether_or_not_they_fit_on_the_stack(length):
    assert sums_of_three_arrays(length) == (length, 9 * length, 35)


def test_a_size_that_overflows_is_refused():
    with pytest.raises(ValueError, match="too big"):
        sums_of_three_arrays(2**61)
