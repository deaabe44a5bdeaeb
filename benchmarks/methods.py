"""Each method beside `tree` and `scan`, on ordinary points and on the input that is hard for it."""

from typing import NamedTuple

import numpy as np

from benchmarks import inputs
from benchmarks.checks import agree
from benchmarks.inputs import K
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, number, once, seconds, table
from nearfar import Box, MemoryBudget, PointSet, QueryError

QUERIES = 300


def _group_query(name, signed=False, weighted=True):
    def ask(point_set, group, method):
        weights = group[1] * np.where(np.arange(len(group[1])) % 4, 1, -1) if signed else group[1]
        return getattr(point_set, name)(group[0], weights if weighted else None, K, method=method)

    return ask


def _reverse(point_set, site, method):
    return point_set.reverse_nn(site, method=method)


def _closest_pair(point_set, box, method):
    return point_set.closest_pair(within=box, method=method)


class Case(NamedTuple):
    method: str
    query: str
    metric: str
    ask: object
    hard: str | None


CASES = [
    Case("line", "ann", "l1", _group_query("ann"), None),
    Case("skyline", "ann", "l1", _group_query("ann"), "diamond"),
    Case("cell-sweep", "group-knn", "l1", _group_query("group_knn", signed=True), "diamond"),
    Case("dragging", "ann-max", "l1", _group_query("ann_max", weighted=False), "diamond"),
    Case("farthest-voronoi", "ann-max", "l2", _group_query("ann_max", weighted=False), "ring"),
    Case("tree", "ann", "l2", _group_query("ann"), "ring"),
    Case("tree", "ann", "l1", _group_query("ann"), "diamond"),
    Case("quadtree", "reverse-nn", "l2", _reverse, "shells"),
    Case("candidate-pairs", "closest-pair", "l2", _closest_pair, "tracks"),
]


def _input(case, shape):
    """The points, and the queries to put to them."""
    points = getattr(inputs, shape)()
    points = points[:, :1].copy() if case.method == "line" else points
    if case.ask is _reverse:
        central = inputs.generator("central").normal(size=(QUERIES, points.shape[1])) * 1e-99
        return points, list(central) if shape == "shells" else inputs.sites(points, QUERIES)
    if case.ask is _closest_pair:
        return points, inputs.middle_tracks(points, QUERIES) if shape == "tracks" else inputs.wide_boxes(QUERIES)
    return points, inputs.central_groups(QUERIES) if shape == case.hard else inputs.groups(points, QUERIES)


def _time(case, point_set, queries, method):
    return seconds(lambda query: case.ask(point_set, query, method), queries, 0.2)


def _without_further_indexes(points, metric):
    """With no memory for them, the tree has only its boxes."""
    return PointSet(points, metric, memory=MemoryBudget(0))


def _checked(case, point_set, plain, query, method):
    agree(case.ask(point_set, query, method), case.ask(plain, query, "tree"))


def _row(case, shape):
    points, queries = _input(case, shape)
    point_set, plain = PointSet(points, case.metric), _without_further_indexes(points, case.metric)
    point_set.prepare()
    main_bytes = point_set.indexes()[0].bytes
    build = once(lambda: point_set.prepare([case.method]))
    size = next(index.bytes for index in point_set.indexes() if index.method == case.method)
    size -= main_bytes if case.method == "tree" else 0
    for query in queries[:5]:
        _checked(case, point_set, plain, query, case.method)
    try:
        scan = duration(_time(case, plain, queries, "scan"))
    except QueryError:
        scan = "refused"
    own, auto = (duration(_time(case, point_set, queries, method)) for method in (case.method, "auto"))
    name = "`tree` with bands" if case.method == "tree" else f"`{case.method}`"
    tree = duration(_time(case, plain, queries, "tree"))
    return [
        name,
        f"`{case.query}`, `{case.metric}`",
        shape,
        own,
        auto,
        tree,
        scan,
        duration(build),
        number(size / len(points)),
    ]


def _placed(points, queries, scale, shift, turned):
    def place(coordinates):
        coordinates = np.asarray(coordinates)
        return (coordinates[..., ::-1] * [-1, 1] if turned else coordinates) * scale + shift

    def place_query(query):
        return Box(*np.sort(place(query), axis=0).tolist()) if isinstance(query, Box) else (place(query[0]), query[1])

    return place(points), list(map(place_query, queries))


PLACINGS = {
    "as it is": (1, 0, False),
    "moved and scaled": (1000, np.array([512_345.0, 5_412_345.0]), False),
    "turned by 90°": (1, 0, True),
}


def _hard_targets():
    for hard in ("diamond", "ring", "tracks"):
        case = next(case for case in CASES if case.hard == hard and case.query != "ann-max")
        rival, goal = ("tree", 500) if case.hard == "tracks" else ("scan", 50)
        for label, placing in PLACINGS.items():
            points, queries = _placed(*_input(case, case.hard), *placing)
            point_set, plain = PointSet(points, case.metric), _without_further_indexes(points, case.metric)
            point_set.prepare([case.method])
            _checked(case, point_set, plain, queries[0], "auto")
            ours, peer = _time(case, point_set, queries, "auto"), _time(case, plain, queries, rival)
            yield Target(f"{case.hard}, {label}", "", f"`{rival}`", peer / ours, goal, False, "× as fast")


def run():
    header = [
        "Method",
        "Query",
        "Points",
        "Its time",
        "`auto`",
        "`tree`, boxes only",
        "`scan`",
        "Build",
        "Bytes a point",
    ]
    rows = [_row(case, shape) for case in CASES for shape in ("uniform", "clustered", case.hard) if shape]
    return f"{table(header, rows)}\n\n{targets_table(_hard_targets())}"
