"""The engine's public calls beside pykdtree. The peers' part has the single queries under `l2`."""

import ctypes
from contextlib import contextmanager
from functools import partial

import numpy as np
import pykdtree.kdtree
import shapely
from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree

from benchmarks import inputs
from benchmarks.checks import agree, scan, unit_vectors
from benchmarks.inputs import MILLION, K
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, in_turns, repeated
from nearfar import PointSet, Polygon

GROUP_QUERIES = ("ann", "afn", "ann_max")
QUERIES = 14_000
BATCHES, BATCH = 21, 10_000


def run():
    points = inputs.uniform()
    return targets_table(
        [*_groups(points), *_in_polygons(points), *_on_the_sphere(), *_batches(points), *_growth(), *_builds(points)]
    )


def prepared(points, metric="l2"):
    point_set = PointSet(points, metric)
    point_set.prepare()
    return point_set


def asking(point_set, query):
    ask = getattr(point_set, query)
    return lambda group: ask(group[0], group[1], K)


def one_point(tree, sites):
    """The yardstick, as a call and its inputs: pykdtree's K nearest neighbours of one site."""
    return lambda site: tree.query(site, K), [site[None] for site in sites]


@contextmanager
def one_openmp_thread():
    """pykdtree wakes all its threads even for one site, and waits milliseconds for any that finds its core busy."""
    library = ctypes.CDLL(pykdtree.kdtree.__file__)
    if not hasattr(library, "omp_set_num_threads"):  # It was built without OpenMP.
        yield
        return
    threads = library.omp_get_max_threads()
    library.omp_set_num_threads(1)
    try:
        yield
    finally:
        library.omp_set_num_threads(threads)


def _group_rows(point_set, peer_points, yardstick, label, goal):
    groups = inputs.groups(point_set.points, QUERIES)
    for query in GROUP_QUERIES:
        for group in groups[:3]:
            agree(getattr(point_set, query)(*group, K), scan(peer_points, query, point_set.metric, *group))
        with one_openmp_thread():
            ours, peer = in_turns((asking(point_set, query), groups), yardstick)
        what = f"`{query.replace('_', '-')}`, {label}"
        yield Target(what, duration(ours), f"one-point, {duration(peer)}", ours / peer, goal)


def _groups(points):
    yardstick = one_point(KDTree(points), inputs.sites(points, QUERIES))
    for metric in ("l1", "linf"):
        yield from _group_rows(prepared(points, metric), points, yardstick, f"`{metric}`", 1)


def _outline(points, vertices, size):
    """A ring round the middle of the points, rough at every scale like a coast, and about `size` of their width."""
    waves = np.arange(1, vertices // 2 + 1)
    coast = np.fft.irfft([0, *np.exp(2j * np.pi * np.random.default_rng(0).random(len(waves))) / waves**1.3])
    ring = size / 2 * (1 + coast / np.abs(coast).max() / 3) * np.exp(2j * np.pi * np.arange(vertices) / vertices)
    return shapely.Polygon(
        points.min(axis=0) + np.ptp(points, axis=0) * (0.5 + np.column_stack([ring.real, ring.imag]))
    )


def _in_polygons(points):
    point_set, groups = prepared(points), inputs.groups(points, QUERIES)
    for vertices, size, where in (10_000, 0.7, ""), (100_000, 0.7, ""), (10_000, 0.1, ", far from most groups"):
        shape = _outline(points, vertices, size)
        polygon, inside = Polygon(shape), points[shapely.intersects_xy(shape, points)]

        def ask(group, polygon=polygon):
            return point_set.ann(group[0], group[1], K, polygon=polygon)

        for group in groups[:3]:
            agree(ask(group), scan(inside, "ann", "l2", *group))
        ours, plain = in_turns((ask, groups), (asking(point_set, "ann"), groups))
        what = f"`ann` in a polygon of {vertices:,} vertices{where}"
        yield Target(what, duration(ours), f"no polygon, {duration(plain)}", ours / plain, 3)


def _on_the_sphere():
    cities = inputs.cities()
    vectors = unit_vectors(cities)
    yardstick = one_point(KDTree(vectors), unit_vectors(inputs.sites(cities, QUERIES)))
    label = f"`haversine`, {len(cities):,} cities"
    yield from _group_rows(prepared(cities, "haversine"), vectors, yardstick, label, 3)


def _batches(points):
    point_set, tree = prepared(points), KDTree(points)
    sites = np.split(np.array(inputs.sites(points, BATCHES * BATCH)), BATCHES)
    members_and_weights = zip(*inputs.groups(points, BATCHES * BATCH), strict=True)
    members, weights = (np.split(np.array(part), BATCHES) for part in members_and_weights)
    groups, singles = list(zip(members, weights, strict=True)), [(batch[:, None], None) for batch in sites]

    def ask(batch):
        return point_set.group_knn_arrays(*batch, K)

    agree(ask(singles[0]).distances, tree.query(sites[0], K)[0])
    for hits, *group in list(zip(ask(groups[0]).split(), *groups[0], strict=True))[:: BATCH // 3]:
        agree(hits, scan(points, "ann", "l2", *group))
    for label, batches, goal in ("groups", groups, 2), ("one-member groups", singles, 0.8):
        ours, peer = in_turns((ask, batches), (partial(tree.query, k=K), sites))
        what = f"`ann`, a batch of {BATCH:,} {label}"
        yield Target(what, duration(ours), f"one-point batch, {duration(peer)}", ours / peer, goal)


def _growth():
    small, large = prepared(inputs.uniform(MILLION // 10)), prepared(inputs.uniform(10 * MILLION))
    groups = inputs.groups(small.points, QUERIES)
    for query in GROUP_QUERIES:
        few, many = in_turns((asking(small, query), groups), (asking(large, query), groups))
        what = f"`{query.replace('_', '-')}`, `l2`, 10 million points"
        yield Target(what, duration(many), f"100,000 points, {duration(few)}", many / few, 2)


def _builds(points):
    # A group query builds the tree and nothing else.
    ours = repeated(lambda: PointSet(points).ann(points[:1]))
    builds = {"SciPy": cKDTree, "pykdtree": KDTree}
    peer, name = min((repeated(partial(build, points)), name) for name, build in builds.items())
    yield Target("Tree build, on every core", duration(ours), f"{name}, {duration(peer)}", ours / peer, 1)
    (index,) = prepared(points).indexes()
    yield Target(
        "What an upload builds", f"{index.bytes / 1e6:.0f} MB", "", index.bytes / len(points), 50, unit="B a point"
    )
