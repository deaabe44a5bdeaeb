"""Queries that radii prune badly: `closest-pair` on tracks, and `reverse-nn` with few rivals."""

from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from benchmarks import inputs
from benchmarks.checks import EARTH_RADIUS, agree, unit_vectors
from benchmarks.inputs import K
from benchmarks.targets import Target
from benchmarks.timing import duration, repeated
from nearfar import Box, PointSet

_DEGREES_PER_UNIT = 1e-5
_SCIPY_NAMES = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev", "haversine": "euclidean"}


def _embedded(points, metric):
    return unit_vectors(points) if metric == "haversine" else points


def _metres(chords):
    return 2 * EARTH_RADIUS * np.arcsin(chords / 2)


def _check_pairs(found, k, points, metric):
    """A point is in at most k of the k closest pairs."""
    sites = _embedded(points, metric)
    lengths, others = cKDTree(sites).query(sites, k + 1)
    shortest = np.sort(lengths[others > np.arange(len(sites))[:, None]])[:k]
    if metric == "haversine":
        np.testing.assert_allclose(found.distances, _metres(shortest), rtol=0, atol=1e-6)
    else:
        agree(found, shortest)


def _on_tracks(what, point_set, box, k, keep=None):
    inside, subset = point_set.inside(box), None if keep is None else point_set.subset(keep)
    ask = partial(point_set.closest_pair, k, within=box, subset=subset)
    answers = ask(), ask()
    for found in answers:
        _check_pairs(found, k, point_set.points[inside if keep is None else inside & keep], point_set.metric)
    share = max(found.work for found in answers) / inside.sum()
    return Target(f"`closest-pair` on tracks, {what}", duration(repeated(ask)), "`work` to points in the box", share, 2)


def _pair_targets():
    points = inputs.tracks()
    flat, (box,) = PointSet(points), inputs.middle_tracks(points, 1)
    for k in 2, K, 100:
        yield _on_tracks(f"k = {k}", flat, box, k)
    yield _on_tracks("with a filter that keeps 90%", flat, box, 1, inputs.generator("keep").random(len(points)) < 0.9)

    def on_globe(coordinates):
        return np.asarray(coordinates) * _DEGREES_PER_UNIT + [10, 45]

    yield _on_tracks("on the globe", PointSet(on_globe(points), "haversine"), Box(*on_globe(box).tolist()), 1)


def _rivals_and_sites():
    """In the unit square. Sites lie anywhere, among the rivals, and right beside one."""
    rng = inputs.generator("rivals")
    for what, rivals, ks in (
        ("one rival", rng.random((1, 2)), [1]),
        ("ten rivals", rng.random((10, 2)), [1, 3]),
        ("100 rivals in one corner", rng.random((100, 2)) * 0.05, [1, 3]),
    ):
        among = rng.random((3, 2)) * rivals.max(axis=0) * 1.2
        yield what, rivals, ks, [*rng.random((4, 2)), *among, rivals[0] + [1e-4, 3e-5]]


def _table(points, others, metric):
    return cdist(_embedded(points, metric), _embedded(others, metric), _SCIPY_NAMES[metric])


def _radii(points, rivals, k, metric):
    parts = np.array_split(points, 100)
    return np.concatenate([np.partition(_table(part, rivals, metric), k - 1)[:, k - 1] for part in parts])


def _reverse_work(customers, weights, rivals, k, sites):
    """The most work that any site takes, the first query included, and the longest time of a repeated one."""
    points, metric, works, times = customers.points, customers.metric, [], []
    radii = _radii(points, rivals.points, k, metric)
    for site in sites:
        ask = partial(customers.reverse_nn, site, k, rivals=rivals, weights=weights, limit=K)
        hits, reach = ask(), _table(points, site[None], metric)[:, 0]
        won = _metres(reach) - 1e-6 <= _metres(radii) if metric == "haversine" else reach <= radii
        assert (hits.total, hits.total_weight) == (won.sum(), weights[won].sum())
        assert hits.rows.tolist() == np.flatnonzero(won)[np.argsort(reach[won])[:K]].tolist()
        works.append(hits.work)
        times.append(repeated(ask))
    return max(works), max(times)


def _reverse_targets():
    points = inputs.uniform()
    weights = inputs.generator("weights").integers(100, size=len(points)).astype(float)
    weights.flags.writeable = False
    scales = {"l2": 1, "l1": 1, "linf": 1, "haversine": 60}
    sets = {metric: PointSet(points * scale, metric) for metric, scale in scales.items()}
    for what, rivals, ks, sites in _rivals_and_sites():
        for k in ks:
            costs = [
                _reverse_work(sets[metric], weights, PointSet(rivals * scale, metric), k, np.array(sites) * scale)
                for metric, scale in scales.items()
            ]
            work, time = np.max(costs, axis=0)
            name = f"`reverse-nn`, {what}, k = {k}: the worst site and metric"
            yield Target(name, duration(time), "`work` to n", 100 * work / len(points), 2, unit="%")


def targets():
    yield from _pair_targets()
    yield from _reverse_targets()
