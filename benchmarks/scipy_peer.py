"""The six queries as one would write them with NumPy and SciPy. Each returns distances, best first."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from benchmarks.inputs import K

EARTH_RADIUS = 6_371_008.8
_NAMES = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}


def unit_vectors(points):
    longitude, latitude = np.radians(points).T
    parallel = np.cos(latitude)
    return np.column_stack([parallel * np.cos(longitude), parallel * np.sin(longitude), np.sin(latitude)])


def group(points, query, metric, members, weights):
    """Under haversine, `points` are unit vectors already."""
    if metric == "haversine":
        table = 2 * EARTH_RADIUS * np.arcsin(cdist(points, unit_vectors(members)) / 2)
    else:
        table = cdist(points, members, _NAMES[metric])
    sign = -1 if query == "afn" else 1
    scores = sign * ((table * weights).max(axis=1) if query == "ann_max" else table @ weights)
    return sign * np.sort(np.partition(scores, K - 1)[:K])


def nearest_neighbour_radii(points):
    return cKDTree(points).query(points, k=2, workers=-1)[0][:, 1]


def reverse(points, radii, site):
    distances = cdist(points, [site])[:, 0]
    return np.sort(distances[distances <= radii])


def closest_pair(points, box):
    """Filter, build, query."""
    x, y = points.T
    chosen = points[(x >= box.min[0]) & (x <= box.max[0]) & (y >= box.min[1]) & (y <= box.max[1])]
    return cKDTree(chosen).query(chosen, k=2)[0][:, 1].min(keepdims=True)


def agree(ours, theirs):
    np.testing.assert_allclose(getattr(ours, "distances", ours), theirs, rtol=1e-9)
