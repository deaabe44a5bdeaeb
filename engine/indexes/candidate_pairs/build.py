"""Build the trees of pairs, a level at a time.

Runs are split on each of the four edges in turn, midway between the extremes of a small sample. Unlike a median,
that falls in the gaps between rows of points, where a box's edge can run. It halves a run only if the edges are
spread evenly: a skewed run may lose as little as 1/13 on average. Pairs with equal edges stay together.
"""

import math

import numpy as np

from nearfar.engine.arrays import Floats, Ints, aligned_zeros
from nearfar.engine.indexes.candidate_pairs import sweeps
from nearfar.engine.indexes.candidate_pairs.layout import EAST, EDGES, LEAF, WEIGHT, PairTrees, edge_of, weight_of
from nearfar.engine.indexes.candidate_pairs.thinning import thinned
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.jit import helper, inline, kernel
from nearfar.engine.kernels.simd import WIDTH, integer, largest, load, smallest
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.threads import in_parallel, spans

_LEAF_PAIRS = 64
_SAMPLE = 12
_PAIRS_PER_THREAD = 50_000

# The most that a build holds at once, for each pair that one of its eight sweeps finds.
_BYTES_PER_STEP = 100


def build(indexes: IndexSet, metric: str) -> PairTrees:
    points, count = indexes.points, len(indexes.points)
    self_pairs = np.arange(count) * (1 << 32 | 1)  # each row packed with itself
    pairs = np.concatenate([self_pairs, _candidates(points, indexes.cache.memory.limit)])
    cuts = _levels(points, pairs, np.array([[0, count], [count, len(pairs)]]))
    # Nodes are numbered level by level, so in the order in which their parents' lanes list them.
    inner = np.diff(cuts) > _LEAF_PAIRS
    children = np.full(inner.shape, LEAF, np.int32)
    children[inner] = np.arange(2, len(cuts))
    trees = PairTrees(pairs, cuts, children, aligned_zeros(len(cuts), WEIGHT + 1, WIDTH))
    pieces = spans(len(cuts), _PAIRS_PER_THREAD // _LEAF_PAIRS)
    in_parallel(_fit_leaves, [(trees, points, CODES[metric], *span) for span in pieces])
    _fit_nodes(trees)
    return trees


def _peak_bytes(count: int, _dimensions: int) -> int:
    """Scattered points take about 0.55·ln(n) steps a sweep. One that takes far more is stopped on the way."""
    return int(count * _BYTES_PER_STEP * (1 + 0.6 * math.log(count + 1)))


INDEX = IndexKind("candidate-pairs", PairTrees, build, format=1, peak_bytes=_peak_bytes)


def _candidates(points: Floats, most_bytes: int) -> Ints:
    by_x, by_y = sweeps.orders(points)
    return thinned(points, by_x, by_y, sweeps.candidates(points, by_x, by_y, most_bytes // _BYTES_PER_STEP))


def _levels(points: Floats, pairs: Ints, runs: Ints) -> Ints:
    """Arrange the pairs under a root for each of the runs, and return the cuts of all nodes."""
    levels, next_edge = [], np.zeros(len(runs), np.int64)
    while len(runs):
        cuts, next_edges = np.empty((len(runs), WIDTH + 1), np.int64), np.empty((len(runs), WIDTH), np.int64)
        cuts[:, 0], cuts[:, 1:], next_edges[:] = runs[:, 0], runs[:, 1:], next_edge[:, None]
        pieces = spans(len(runs), 1 + len(runs) * _PAIRS_PER_THREAD // (len(pairs) + 1))
        in_parallel(_divide, [(points, pairs, cuts, next_edges, *span) for span in pieces])
        inner = np.diff(cuts) > _LEAF_PAIRS
        runs, next_edge = np.column_stack([cuts[:, :-1][inner], cuts[:, 1:][inner]]), next_edges[inner]
        levels.append(cuts)
    return np.concatenate(levels)


@kernel
def _divide(points: Floats, pairs: Ints, cuts: Ints, next_edges: Ints, start: int, stop: int) -> None:
    """Make eight runs of each node's one, always splitting the longest. `next_edges` is the edge to try next."""
    for node in range(start, stop):
        for runs in range(1, WIDTH):
            longest = 0
            for run in range(runs):
                if cuts[node, run + 1] - cuts[node, run] > cuts[node, longest + 1] - cuts[node, longest]:
                    longest = run
            cut, edge = _split(points, pairs, cuts[node, longest], cuts[node, longest + 1], next_edges[node, longest])
            for run in range(runs, longest, -1):
                cuts[node, run + 1], next_edges[node, run] = cuts[node, run], next_edges[node, run - 1]
            cuts[node, longest + 1] = cut
            next_edges[node, longest] = next_edges[node, longest + 1] = edge + 1


@helper
def _split(points: Floats, pairs: Ints, first: int, last: int, next_edge: int) -> tuple[int, int]:
    """Split a run on the first edge, from `next_edge` on, in which it varies. Return the cut, and that edge."""
    for attempt in range(next_edge, next_edge + EDGES):
        pivot = _pivot(points, pairs, first, last, attempt % EDGES)
        if pivot < np.inf:
            return _partition(points, pairs, first, last, attempt % EDGES, pivot), attempt % EDGES
    return (first + last) // 2, next_edge


@inline
def _pivot(points: Floats, pairs: Ints, first: int, last: int, edge: int) -> float:
    """A value with some of a run's edges under it and some not; infinite if they are all alike."""
    seed, low, high = first + last, np.inf, -np.inf
    for _ in range(min(_SAMPLE, last - first)):
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
        value = edge_of(points, pairs[first + (seed * (last - first) >> 31)], edge)
        low, high = min(low, value), max(high, value)
    if low < high:
        middle = 0.5 * (low + high)
        return middle if middle > low else high
    # Most share one value. Split off the rest now, or a few of them would loosen the bounds of many nodes.
    for position in range(first, last):
        value = edge_of(points, pairs[position], edge)
        if value != low:
            return low if value < low else float(np.nextafter(low, np.inf))
    return np.inf


@inline
def _partition(points: Floats, pairs: Ints, first: int, last: int, edge: int, pivot: float) -> int:
    """Move the pairs whose edge is under the pivot to the front, with no branch. Return where they end."""
    end = np.uint64(first)
    for position in range(np.uint64(first), np.uint64(last)):
        pair = pairs[position]
        pairs[position], pairs[end] = pairs[end], pair
        end += np.uint64(edge_of(points, pair, edge) < pivot)
    return integer(end)


@kernel
def _fit_leaves(trees: PairTrees, points: Floats, metric: int, start: int, stop: int) -> None:
    """Sort each leaf by weight, and set its bounds."""
    pairs, weights = trees.pairs, np.empty(_LEAF_PAIRS)
    for node in range(start, stop):
        for place in range(WIDTH):
            if trees.children[node, place] != LEAF:
                continue
            first, last = trees.cuts[node, place], trees.cuts[node, place + 1]
            for edge in range(EDGES):
                innermost = -np.inf if edge < EAST else np.inf
                for position in range(first, last):
                    value = edge_of(points, pairs[position], edge)
                    innermost = max(innermost, value) if edge < EAST else min(innermost, value)
                trees.bounds[node, edge, place] = innermost
            weights[0] = np.inf
            for sorted_count in range(last - first):
                pair, slot = pairs[first + sorted_count], sorted_count
                weight = weight_of(points, pair, metric)
                while slot and weights[slot - 1] > weight:
                    weights[slot], pairs[first + slot] = weights[slot - 1], pairs[first + slot - 1]
                    slot -= 1
                weights[slot], pairs[first + slot] = weight, pair
            trees.bounds[node, WEIGHT, place] = weights[0]


@kernel
def _fit_nodes(trees: PairTrees) -> None:
    for node in range(len(trees.cuts) - 1, -1, -1):
        for place in range(WIDTH):
            inner = integer(trees.children[node, place])
            for column in range(WEIGHT + 1 if inner != LEAF else 0):
                values = load(trees.bounds, inner, column)
                trees.bounds[node, column, place] = largest(values) if column < EAST else smallest(values)
