"""How the work of `ann-max` grows with the number of points, on rings round the group. A root would grow fourfold."""

from statistics import mean

import numpy as np

from benchmarks import inputs
from benchmarks.checks import agree
from benchmarks.targets import Target
from benchmarks.timing import number, once
from nearfar import PointSet

METHOD = "farthest-voronoi"
FEW, MANY = inputs.MILLION // 16, inputs.MILLION
QUERIES = 3

# Each point's distance from the centre.
RADII = {
    "two rings 20/n apart": lambda count: 1 + np.arange(count) % 2 * 20 / count,
    "one ring": np.ones,
    "a ring 20/n thick": lambda count: 1 + inputs.generator("thick").random(count) * 20 / count,
    "a ring 0.001 thick": lambda count: 1 + inputs.generator("thick").random(count) * 0.001,
    "a ring 0.1 thick": lambda count: 1 + inputs.generator("thick").random(count) * 0.1,
}

# How many members, and how far from the centre they may be on each axis.
GROUPS = [(1, 0), *((size, spread) for size in (1, 2, 16, 200) for spread in (1e-9, 1e-5, 0.01))]
RESULTS = (1, inputs.K, 100)


def _best_scores(points, members):
    squares = np.zeros(len(points))
    for x, y in members:
        np.maximum(squares, (points[:, 0] - x) ** 2 + (points[:, 1] - y) ** 2, out=squares)
    return np.sqrt(np.sort(np.partition(squares, max(RESULTS))[: max(RESULTS)]))


def _work(point_set):
    """The mean work of each kind of query, by method. The first query of each kind is checked."""
    work = {METHOD: {}, "auto": {}}
    for size, spread in GROUPS:
        groups = inputs.generator("rings", size).uniform(-spread, spread, (QUERIES, size, 2))
        best = _best_scores(point_set.points, groups[0])
        for method, by_kind in work.items():
            for k in RESULTS:
                answers = [point_set.ann_max(members, k=k, method=method) for members in groups]
                agree(answers[0], best[:k])
                by_kind[size, spread, k] = mean(answer.work for answer in answers)
    return work


def _measure(radii, count):
    """The work, and the index's time to build and its bytes a point."""
    point_set = PointSet(inputs.ring(count) * radii(count)[:, None])
    point_set.prepare()
    build = once(lambda: point_set.prepare([METHOD]))
    return _work(point_set), build, next(index.bytes for index in point_set.indexes() if index.method == METHOD) / count


def _growth(what, pairs):
    """The worst of some (work on few points, work on many)."""
    before, after = max(pairs, key=lambda pair: pair[1] / pair[0])
    return Target(what, f"{number(after)} `work`", f"{number(before)} on a 16th of the points", after / before, 6)


def targets():
    """Each figure is the worse of the method by name and `auto`, or the worst of all rings."""
    builds, sizes = [], []
    for name, radii in RADII.items():
        few, (many, build, size) = _measure(radii, FEW)[0], _measure(radii, MANY)
        builds.append(build)
        sizes.append(size)
        means = [(mean(few[method].values()), mean(many[method].values())) for method in few]
        kinds = [(few[method][kind], many[method][kind]) for method in few for kind in few[method]]
        yield _growth(f"`ann-max` on {name}: the mean query", means)
        yield _growth("The same: the group and k that grow most", kinds)
    yield Target(f"Building the index of `{METHOD}` on those rings", "", "", max(builds), 60, unit="s")
    yield Target("Its size", "", "", max(sizes), 300, unit="bytes a point")
