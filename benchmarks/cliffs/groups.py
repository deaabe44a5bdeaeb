"""Group queries that bounds prune badly: members whose weights cancel, and a majority `quorum` of a large group."""

from functools import partial
from statistics import median

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import inputs
from benchmarks.checks import EARTH_RADIUS, agree, unit_vectors
from benchmarks.inputs import K
from benchmarks.targets import Target
from benchmarks.timing import duration, in_turns, number
from nearfar import PointSet

_GAP, _DIPOLES = 2000, 101
_MEMBERS, _ROUNDS = 100_000, 7


def targets():
    yield _dipoles()
    yield from _majorities()


def _dipoles():
    """One member is in a random town, and the other 2 km away on a random bearing."""
    towns, rng = inputs.cities(), inputs.generator("dipoles")
    point_set, vectors, works = PointSet(towns, "haversine"), unit_vectors(towns), []
    for town in towns[rng.integers(len(towns), size=_DIPOLES)]:
        bearing = rng.uniform(0, 2 * np.pi)
        step = np.array([np.sin(bearing) / np.cos(np.radians(town[1])), np.cos(bearing)])
        members = np.array([town, town + np.degrees(_GAP / EARTH_RADIUS) * step])
        hits, ends = point_set.group_knn(members, [1, -1], K), unit_vectors(members)
        scores = 2 * EARTH_RADIUS * np.arctan2(cdist(vectors, ends), cdist(vectors, -ends)) @ [1, -1]
        np.testing.assert_allclose(hits.distances, np.sort(scores)[:K], rtol=0, atol=2e-6)
        works.append(hits.work)
    what = "Two members 2 km apart with weights +1 and −1, on the cities"
    ours, peer = f"median `work` {number(median(works))}", f"n = {len(towns):,}"
    return Target(what, ours, peer, 100 * median(works) / len(towns), 3, unit="%")


def _majorities():
    point_set, quorum = PointSet(inputs.uniform()), _MEMBERS // 2 + 1
    groups = inputs.groups(point_set.points, 4 * _ROUNDS, _MEMBERS)

    def ask(group, **options):
        return point_set.group_knn(*group, K, **options)

    for aggregate in "sum", "max":
        majority = partial(ask, aggregate=aggregate, quorum=quorum)
        _check_majority(point_set.points, *groups[0], aggregate, quorum, majority(groups[0]))
        ours, plain = in_turns((majority, groups), (ask, groups), rounds=_ROUNDS, limit=1)
        what = f"The `{aggregate}` of a majority `quorum` of {_MEMBERS:,} members"
        yield Target(what, duration(ours), f"Their plain sum: {duration(plain)}", ours / plain, 10)


def _check_majority(points, members, weights, aggregate, quorum, hits):
    """Scoring every point would take too long, so each point that is scored rules out a disc round it.

    The score changes no faster with distance than the heaviest weight, or for a sum, the heaviest quorum's.
    """
    steepest = np.sort(weights)[-quorum if aggregate == "sum" else -1 :].sum()
    gaps = cdist(points, points[hits.rows[:1]])[:, 0]
    left, scores = points[np.argsort(-gaps)], []
    while len(left):
        terms = np.partition(cdist(left[:1], members)[0] * weights, quorum - 1)[:quorum]
        scores.append(getattr(terms, aggregate)())
        left = left[1:][steepest * cdist(left[:1], left[1:])[0] >= scores[-1] - hits.distances[-1] * (1 + 1e-9)]
    agree(hits, np.sort(scores)[:K])
