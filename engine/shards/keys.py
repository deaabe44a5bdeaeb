"""Across shards a point is named by its *key*: its seq, then its shard's number in the low bits.

A point's *seq* is its place in upload order, which may have gaps. So keys sort in upload order. A shard's rows rise by
seq.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from nearfar.engine.arrays import Ints
from nearfar.engine.kernels.jit import hot_kernel

_SHARD_BITS = 24
MAX_SHARDS = 1 << _SHARD_BITS


def keys_of(seq: Ints, number: int) -> Ints:
    return seq << _SHARD_BITS | number


@hot_kernel
def keys_at(seq: Ints, rows: Ints, number: int) -> Ints:
    """`keys_of(seq[rows], number)`, in a quarter of the time for the few rows of an answer."""
    keys = np.empty(len(rows), np.int64)
    for place in range(len(rows)):
        keys[place] = seq[rows[place]] << _SHARD_BITS | number
    return keys


def seq_of(keys: Ints) -> Ints:
    return keys >> _SHARD_BITS


def shard_of(keys: Ints) -> Ints:
    return keys & MAX_SHARDS - 1


def by_shard(keys: Ints) -> dict[int, Ints]:
    """Each shard's places among the keys."""
    return dict(grouped(shard_of(keys)))


def grouped(numbers: Ints) -> Iterator[tuple[int, Ints]]:
    """Each number that occurs, with its rising places."""
    if not len(numbers):
        return
    if (numbers == numbers[0]).all():
        yield int(numbers[0]), np.arange(len(numbers))
        return
    # NumPy has a radix sort for 16 bits.
    order = np.argsort(numbers.astype(np.uint16) if numbers.max() < 1 << 16 else numbers, kind="stable")
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(numbers[order])) + 1).tolist(), len(order)]):
        yield int(numbers[order[start]]), order[start:stop]
