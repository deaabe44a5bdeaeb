"""`join` and `best-sites` beside pykdtree and SciPy, and a long join streamed as CSV over loopback HTTP."""

import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from time import perf_counter

import numpy as np
import orjson
import psutil
from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from benchmarks import inputs
from benchmarks.checks import agree
from benchmarks.inputs import MILLION, K
from benchmarks.queries import prepared
from benchmarks.service import as_file, upload
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, in_turns, number
from tests.servers import running_server

SITES, RIVALS = 10_000, 1000
# Among a million uniform points, about 400,000 pairs and 50 million pairs lie within these distances.
SHORT_DISTANCE, LONG_DISTANCE = 5.05e-4, 5.66e-3
CUSTOMERS_PER_BLOCK = 128
ROUNDS = 5
MIB = 2**20


def run():
    points = inputs.uniform()
    point_set, order = prepared(points), cKDTree(points, leafsize=8).indices
    # In a kd-tree's order, neighbours are close in memory too, which makes every peer quicker.
    tree = cKDTree(points[order], leafsize=8)
    return targets_table(
        [
            _nearest(point_set, tree, order),
            _pairs(point_set, tree, order),
            _sites(point_set, order),
            _stream(points, tree),
        ]
    )


def _further_points(name, count):
    return inputs.generator(name).random((count, 2))


def _times(*calls):
    return in_turns(*((lambda _, call=call: call(), [None] * 2 * ROUNDS) for call in calls), rounds=ROUNDS)


def _nearest(point_set, tree, order):
    others = _further_points("partners", MILLION)
    other_set, other_order = prepared(others), cKDTree(others, leafsize=8).indices
    other_tree, places = KDTree(others[other_order]), np.argsort(order)

    def ours():
        return point_set.join(other_set, k=1)

    def peer():
        distances, found = other_tree.query(tree.data)
        return other_order.take(found).take(places), distances.take(places)

    pairs, (partners, distances) = ours(), peer()
    np.testing.assert_array_equal(pairs.rows, np.column_stack([np.arange(len(order)), partners]))
    agree(pairs, distances)
    taken, theirs = _times(ours, peer)
    what = "`join`, k = 1, a million points to a million"
    return Target(what, duration(taken), f"pykdtree, {duration(theirs)}", taken / theirs, 0.5)


def _pairs(point_set, tree, order):
    def ours():
        return point_set.join(max_distance=SHORT_DISTANCE).rows

    def peer():
        return order.take(tree.query_pairs(SHORT_DISTANCE, output_type="ndarray"))

    found, expected = (np.sort(np.sort(pairs) @ [len(order), 1]) for pairs in (ours(), peer()))
    np.testing.assert_array_equal(found, expected)
    taken, theirs = _times(ours, peer)
    what = f"`join`, all {len(found):,} pairs under a distance"
    return Target(what, duration(taken), f"SciPy, {duration(theirs)}", taken / theirs, 0.3)


def _site_ranker(sites, customers, radii, weights):
    """SciPy's recipe, as a call that gives the K best sites' rows and weights. `customers` are in a kd-tree's order.

    A ball query for each block of customers finds the sites that could win one, and a table of distances decides.
    That is several times quicker than a ball query for each customer or for each site.
    """
    tree, cuts = cKDTree(sites), range(CUSTOMERS_PER_BLOCK, len(customers), CUSTOMERS_PER_BLOCK)
    blocks = list(zip(*(np.split(column, cuts) for column in (customers, radii**2, weights)), strict=True))
    centres = np.array([(block.min(axis=0) + block.max(axis=0)) / 2 for block, _, _ in blocks])
    from_centres = np.hypot(*(customers - centres.repeat(CUSTOMERS_PER_BLOCK, axis=0)[: len(customers)]).T)
    reaches = np.maximum.reduceat(from_centres + radii, [0, *cuts]) * (1 + 1e-12)

    def rank():
        totals, candidates = np.zeros(len(sites)), tree.query_ball_point(centres, reaches, workers=-1)
        for (block, squared_radii, its_weights), near in zip(blocks, candidates, strict=True):
            near = np.array(near, int)
            totals[near] += (cdist(sites[near], block, "sqeuclidean") <= squared_radii) @ its_weights
        best = np.argsort(-totals, kind="stable")[:K]
        return best, totals[best]

    return rank


def _sites(customers, order):
    sites, rivals = prepared(_further_points("candidates", SITES)), prepared(_further_points("rivals", RIVALS))
    weights = inputs.generator("demand").uniform(0.1, 5, len(order))
    weights.flags.writeable = False  # So that its sums by node are kept, as the server keeps them.
    in_order = customers.points[order]
    peer = _site_ranker(sites.points, in_order, cKDTree(rivals.points).query(in_order, workers=-1)[0], weights[order])

    def ours():
        return sites.best_sites(customers, K, weights=weights, rivals=rivals)

    best, (rows, totals) = ours(), peer()
    np.testing.assert_array_equal(best.rows, rows)
    agree(best.weights, totals)
    taken, theirs = _times(ours, peer)
    what = f"`best-sites`, {SITES:,} sites, a million customers, {RIVALS:,} rivals"
    return Target(what, duration(taken), f"SciPy, {duration(theirs)}", theirs / taken, 10, False, "× as fast")


def _read_join(server, name):
    """The pairs in a join's CSV, the seconds that it took, and the peak of the server's memory above its start."""
    process, lines = psutil.Process(server.process.pid), 0
    idle = peak = process.memory_info().rss
    began = perf_counter()
    # httpx reads in small pieces, and would take much of a core from the server.
    with closing(HTTPConnection("127.0.0.1", server.port)) as connection:
        body = orjson.dumps({"max_distance": LONG_DISTANCE})
        connection.request("POST", f"/v1/datasets/{name}/join", body, {"Accept": "text/csv"})
        response = connection.getresponse()
        assert response.status == 200, response.read()
        while piece := response.read(MIB):
            lines += np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
            peak = max(peak, process.memory_info().rss)
    return lines - 1, perf_counter() - began, peak - idle


def _stream(points, tree):
    with tempfile.TemporaryDirectory() as folder, running_server(Path(folder, "data")) as server:
        for name, count in ("small", 1000), ("uniform", len(points)):
            upload(server, name, as_file(points[:count], Path(folder, "points.parquet")))
        _read_join(server, "small")  # Loads the kernels.
        pairs, taken, added = _read_join(server, "uniform")
    in_balls = tree.query_ball_point(tree.data, LONG_DISTANCE, workers=-1, return_length=True).sum()
    assert pairs == (in_balls - len(points)) // 2, pairs
    what = f"Memory added by a `join` of {pairs / MILLION:.0f} million pairs, streamed as CSV"
    return Target(what, f"{number(pairs / taken)} pairs a second", "", added / MIB, 256, unit="MiB")
