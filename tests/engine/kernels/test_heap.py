import numpy as np
import pytest

from nearfar.engine.kernels.heap import cutoff, drain, new_heap, offer
from nearfar.engine.kernels.jit import kernel
from tests import shapes


@kernel
def best_twice(keys, items, k):
    """The heap is used again after it is drained."""
    top_k, cutoffs = new_heap(k), np.empty(len(keys))
    offer(top_k, -np.inf, 0)
    drain(top_k)
    for at in range(len(keys)):
        offer(top_k, keys[at], items[at])
        cutoffs[at] = cutoff(top_k)
    return drain(top_k), cutoffs


@pytest.mark.parametrize("k", [1, 3, 4, 8, 9, 16, 17, 40])
@pytest.mark.parametrize("count", [0, 5, 60])
def test_a_top_k_heap_keeps_the_least_keys_and_of_equal_ones_the_least_items(k, count):
    rng = shapes.seeded("heap", k, count)
    keys, items = rng.choice([-np.inf, -2.5, 0, 1, 1e300, np.inf], count), rng.permutation(count) << 55
    (best_keys, best_items), cutoffs = best_twice(keys, items, k)
    assert list(zip(best_keys, best_items, strict=True)) == sorted(zip(keys, items, strict=True))[:k]
    assert cutoffs.tolist() == [np.sort(keys[:seen])[k - 1] if seen >= k else np.inf for seen in range(1, count + 1)]
