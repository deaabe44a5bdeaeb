"""The engine's public calls beside SciPy and pykdtree."""

from functools import partial

from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree

from benchmarks import inputs, scipy_peer
from benchmarks.inputs import MILLION, K
from benchmarks.scipy_peer import agree
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, in_turns, repeated
from engine import PointSet

GROUP_QUERIES = ("ann", "afn", "ann_max")
QUERIES = 14_000


def run():
    points = inputs.uniform()
    targets = [*_groups(points), *_on_the_sphere(), *_reverse(points), *_pairs(points), *_growth(), *_builds(points)]
    return targets_table(targets)


def prepared(points, metric="l2"):
    point_set = PointSet(points, metric)
    point_set.prepare()
    return point_set


def _asking(point_set, query, groups):
    ask = getattr(point_set, query)
    return lambda group: ask(group[0], group[1], K), groups


def _beside_one_point(what, asking, tree, sites, goal):
    ours, peer = in_turns(asking, (lambda site: tree.query(site, k=K), sites))
    return Target(what, duration(ours), f"one-point, {duration(peer)}", ours / peer, goal)


def _group_rows(point_set, peer_points, tree, sites, label, goal):
    groups = inputs.groups(point_set.points, QUERIES)
    for query in GROUP_QUERIES:
        for group in groups[:3]:
            agree(getattr(point_set, query)(*group, K), scipy_peer.group(peer_points, query, point_set.metric, *group))
        what = f"`{query.replace('_', '-')}`, {label}"
        yield _beside_one_point(what, _asking(point_set, query, groups), tree, sites, goal)


def _groups(points):
    tree, sites = cKDTree(points), inputs.sites(points, QUERIES)
    for metric in ("l1", "l2", "linf"):
        yield from _group_rows(prepared(points, metric), points, tree, sites, f"`{metric}`", 1)


def _on_the_sphere():
    cities = inputs.cities()
    vectors = scipy_peer.unit_vectors(cities)
    sites, label = list(scipy_peer.unit_vectors(inputs.sites(cities, QUERIES))), f"`haversine`, {len(cities):,} cities"
    yield from _group_rows(prepared(cities, "haversine"), vectors, cKDTree(vectors), sites, label, 3)


def _reverse(points):
    point_set, sites, radii = (
        prepared(points),
        inputs.sites(points, QUERIES),
        scipy_peer.nearest_neighbour_radii(points),
    )
    for site in sites[:20]:
        agree(point_set.reverse_nn(site), scipy_peer.reverse(points, radii, site))
    yield _beside_one_point("`reverse-nn`", (point_set.reverse_nn, sites), cKDTree(points), sites, 0.5)


def _pairs(points):
    point_set = prepared(points)
    for shape, boxes, goal in ("wide", inputs.wide_boxes(QUERIES), 50_000), ("thin", inputs.thin_boxes(QUERIES), 100):
        for box in boxes[:3]:
            agree(point_set.closest_pair(within=box), scipy_peer.closest_pair(points, box))
        asking = lambda box: point_set.closest_pair(within=box), boxes
        ours, peer = in_turns(asking, (partial(scipy_peer.closest_pair, points), boxes))
        what = f"`closest-pair`, {shape} box"
        yield Target(what, duration(ours), f"SciPy, {duration(peer)}", peer / ours, goal, False, "× faster")


def _growth():
    small, large = prepared(inputs.uniform(MILLION // 10)), prepared(inputs.uniform(10 * MILLION))
    groups = inputs.groups(small.points, QUERIES)
    for query in GROUP_QUERIES:
        few, many = in_turns(_asking(small, query, groups), _asking(large, query, groups))
        what = f"`{query.replace('_', '-')}`, `l2`, 10 million points"
        yield Target(what, duration(many), f"100,000 points, {duration(few)}", many / few, 2)


def _builds(points):
    # A group query builds the tree and nothing else.
    ours = repeated(lambda: PointSet(points).ann(points[:1]))
    for name, build in ("SciPy", cKDTree), ("pykdtree", KDTree):
        peer = repeated(partial(build, points))
        yield Target("Tree build, on every core", duration(ours), f"{name}, {duration(peer)}", ours / peer, 1)
    (index,) = prepared(points).indexes()
    yield Target(
        "What an upload builds", f"{index.bytes / 1e6:.0f} MB", "", index.bytes / len(points), 50, unit="B a point"
    )
