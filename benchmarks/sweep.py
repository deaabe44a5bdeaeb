"""Look for cliffs: vary one thing at a time, and hold `auto` against the best method that can serve."""

from contextlib import suppress
from functools import partial

import numpy as np

from benchmarks import inputs
from benchmarks.inputs import MILLION
from benchmarks.timing import duration, in_turns, number, table
from nearfar import METHODS, PointSet, QueryError
from tests.builds import finish_builds

_FORMS = {
    "sum": {},
    "farthest sum": {"order": "farthest"},
    "signed sum": {"signed": True},
    "max": {"aggregate": "max"},
    "unweighted max": {"aggregate": "max", "weighted": False},
    "min": {"aggregate": "min"},
    "farthest min": {"aggregate": "min", "order": "farthest"},
    "quorum": {"half": True},
}


def _group(point_set, members=16, k=10, signed=False, weighted=True, half=False, **options):
    groups = inputs.groups(point_set.points[:100_000], max(6, min(300, 200_000 // members)), members)
    signs = np.where(np.arange(members) % 4 == 1, -1, 1) if signed else 1
    groups = [(group, weights * signs if weighted else None) for group, weights in groups]
    quorum = members // 2 + 1 if half else None
    return groups, lambda group, method: point_set.group_knn(*group, k, quorum=quorum, method=method, **options)


def _reverse(point_set, k=1, **options):
    sites = inputs.sites(point_set.points, 200)
    return sites, lambda site, method: point_set.reverse_nn(site, k, method=method, **options)


def _pairs(point_set, k=1, **options):
    return [k] * 200, lambda k, method: point_set.closest_pair(k, method=method, **options)


def _cell(queries, ask, skip=()):
    """The time of `auto`, and of the best method too where that is much quicker."""
    able, expected = {}, ask(queries[0], "auto").distances
    ask(queries[0], "auto")
    finish_builds()
    for method in METHODS:
        if method not in skip:
            with suppress(QueryError):
                np.testing.assert_allclose(ask(queries[0], method).distances, expected, rtol=1e-9, atol=1e-9)
                able[method] = partial(ask, method=method), queries
    times = dict(zip(able, in_turns(*able.values(), rounds=3, limit=0.05), strict=True))
    best = min(times, key=times.get)
    ratio = times["auto"] / times[best]
    return duration(times["auto"]) + (f" (**{number(ratio)} ×** `{best}`)" if ratio > 1.5 else "")


def _built(points, metric):
    point_set = PointSet(points, metric)
    point_set.prepare(["all"] if len(points) <= MILLION and points.shape[1] <= 2 else [])
    return point_set


def _all_queries(point_set, **options):
    # Indexes that are not built, and scans that take minutes, are no rivals.
    built = {index.method for index in point_set.indexes()}
    skip = set(METHODS) - built - {"auto", "scan"}
    quadratic = skip | ({"scan"} if len(point_set) > 20_000 else set())
    return [
        *(_cell(*_group(point_set, **form, **options), skip) for form in _FORMS.values()),
        _cell(*_reverse(point_set, **options), quadratic),
        _cell(*_pairs(point_set, **options), quadratic),
    ]


def _by_points():
    for count in (10**4, 10**5, MILLION, 10 * MILLION):
        yield f"n = {count:,}", *_all_queries(_built(inputs.uniform(count), "l2"))
    for metric in ("l1", "l2"):
        yield f"clustered, `{metric}`", *_all_queries(_built(inputs.clustered(), metric))
    yield "cities", *_all_queries(_built(inputs.cities(), "haversine"))
    for dimensions, count in (1, MILLION), (3, MILLION), (4, MILLION), (8, 10**5), (16, 2 * 10**4):
        for metric in ("l1", "l2", "linf") if dimensions in (3, 16) else ("l2",):
            point_set = _built(inputs.uniform(count, dimensions), metric)
            yield f"{dimensions}-D, `{metric}`, n = {count:,}", *_all_queries(point_set)


def _by_query(metric):
    point_set = _built(inputs.uniform(), metric)
    yield f"`{metric}`", *_all_queries(point_set)
    for share in (0.5, 0.01):
        subset = point_set.subset(inputs.generator("filter").random(MILLION) < share)
        yield f"`{metric}`, filter keeps {share:.0%}", *_all_queries(point_set, subset=subset)
    for k in (1, 100, 1000, 10_000):
        cells = [_cell(*_group(point_set, k=k, **form)) for form in _FORMS.values()]
        reverse = _cell(*_reverse(point_set, k), {"scan"}) if k <= 1000 else ""
        yield f"`{metric}`, k = {k:,}", *cells, reverse, _cell(*_pairs(point_set, k), {"scan"})
    for members in (1, 2, 100, 1000, 100_000):
        skip = {"scan", "cell-sweep"} if members > 100 else ()
        cells = [_cell(*_group(point_set, members, **form), skip) for form in _FORMS.values()]
        yield f"`{metric}`, m = {members:,}", *cells, "", ""


def run():
    rows = []
    for part in _by_points(), _by_query("l1"), _by_query("l2"):
        for row in part:
            print(*row, sep=" | ", flush=True)
            rows.append(row)
    return table(["Changed", *_FORMS, "`reverse-nn`", "`closest-pair`"], rows)
