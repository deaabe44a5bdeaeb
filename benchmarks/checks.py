"""Check answers before they are timed."""

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.inputs import K

EARTH_RADIUS = 6_371_008.8
_NAMES = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}


def agree(ours, theirs):
    """Each is a result, or its distances."""
    ours, theirs = (np.asarray(getattr(answer, "distances", answer)) for answer in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, strict=True)


def unit_vectors(points):
    longitude, latitude = np.radians(points).T
    parallel = np.cos(latitude)
    return np.column_stack([parallel * np.cos(longitude), parallel * np.sin(longitude), np.sin(latitude)])


def scan(points, query, metric, members, weights):
    """A group query by scoring every point. Under haversine, `points` are unit vectors already."""
    if metric == "haversine":
        table = 2 * EARTH_RADIUS * np.arcsin(cdist(points, unit_vectors(members)) / 2)
    else:
        table = cdist(points, members, _NAMES[metric])
    sign = -1 if query == "afn" else 1
    scores = sign * ((table * weights).max(axis=1) if query == "ann_max" else table @ weights)
    return sign * np.sort(np.partition(scores, K - 1)[:K])
