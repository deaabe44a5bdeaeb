"""The queries by their definitions, in plain numpy. Each `check_…` asks a point set and holds it to them."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

RADIUS = 6_371_008.8

# Metres: distances on the globe that are this close are tied in a reverse query, give or take their rounding.
TIE, TIE_ROUNDING = 1e-6, 1e-7


def distances(a, b, metric):
    """The len(a) × len(b) table. `hypot` cannot underflow, and Vincenty's formula is sound at every range."""
    a, b = np.asarray(a, float)[:, None], np.asarray(b, float)[None]
    if metric != "haversine":
        return {"l1": np.add, "l2": np.hypot, "linf": np.maximum}[metric].reduce(np.abs(a - b), axis=2)
    turn, start, end = np.radians(a[..., 0] - b[..., 0]), np.radians(a[..., 1]), np.radians(b[..., 1])
    across = np.hypot(
        np.cos(end) * np.sin(turn), np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    )
    return RADIUS * np.arctan2(across, np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(turn))


def tolerance(scale, metric, weight=1.0):
    return 1e-9 * scale + (1e-6 * weight if metric == "haversine" else 0)


def candidates(points, metric, within=None, keep=None):
    allowed = np.ones(len(points), bool) if keep is None else keep.copy()
    for axis, (low, high) in enumerate(zip(*within, strict=True) if within else ()):
        values = points[:, axis]
        if metric == "haversine" and axis == 0:
            names = [values, np.where(np.abs(values) == 180, -values, values)]
            between = [(v >= low) | (v <= high) if low > high else (v >= low) & (v <= high) for v in names]
            allowed &= np.any(between, 0) | (np.abs(points[:, 1]) == 90)
        else:
            allowed &= (values >= low) & (values <= high)
    return allowed


def _side_of_ring(x, y, ring):
    """1 inside, 0 on the boundary and -1 outside, in exact rationals. The ray runs north."""
    side = -1
    for (ax, ay, *_), (bx, by, *_) in pairwise(ring):
        if min(ax, bx) <= x <= max(ax, bx):
            ax, ay, bx, by, px, py = map(Fraction, (ax, ay, bx, by, x, y))
            height = min(max(py, min(ay, by)), max(ay, by)) if ax == bx else ay + (px - ax) * (by - ay) / (bx - ax)
            if height == py:
                return 0
            side *= -1 if height > py and px < max(ax, bx) else 1
    return side


def in_polygon(points, metric, geometry):
    parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]

    def holds(x, y, shell, *holes):
        if metric == "haversine" and abs(y) == 90:
            return any(position[1] == y for position in shell)
        names = (x, x - 360, x + 360) if metric == "haversine" else (x,)
        return any(_side_of_ring(x, y, shell) >= 0 and all(_side_of_ring(x, y, h) <= 0 for h in holes) for x in names)

    return np.array([any(holds(x, y, *part) for part in parts) for x, y in points.tolist()], bool)


def in_cutoffs(values, options, slack=0):
    low, high = options.get("min_distance", -np.inf), options.get("max_distance", np.inf)
    return (values >= low - slack) & (values <= high + slack)


def _scope(point_set, keep, options):
    metric = options.get("metric", point_set.metric)
    subset = {} if keep is None else {"subset": point_set.subset(keep)}
    allowed = candidates(point_set.points, metric, options.get("within"), keep)
    if "polygon" in options:
        allowed &= in_polygon(point_set.points, metric, options["polygon"])
    for centre, radius in options.get("circles", ()):
        allowed &= distances(point_set.points, [centre], metric)[:, 0] <= radius
    return metric, allowed, options | subset


def _in_order(keys, rows):
    entries = list(zip(keys.tolist(), rows.tolist(), strict=True))
    return entries == sorted(entries)


def check_group(point_set, group, weights=None, k=1, *, keep=None, **options):
    metric, allowed, options = _scope(point_set, keep, options)
    hits = point_set.group_knn(group, weights, k, **options)
    weights = np.ones(len(group)) if weights is None else np.asarray(weights)
    terms = distances(point_set.points, group, metric) * weights
    if quorum := options.get("quorum"):
        terms = np.sort(terms, axis=1)[:, :quorum]
    combine, sign = getattr(np, options.get("aggregate", "sum")), -1 if options.get("order") == "farthest" else 1
    scores = combine(terms, axis=1)
    slack = tolerance(combine(np.abs(terms), axis=1), metric, np.abs(weights).sum())

    assert options.get("method", "auto") in ("auto", hits.method)
    assert len(set(hits.rows)) == len(hits.rows) <= k
    assert in_cutoffs(hits.distances, options).all()
    assert allowed[hits.rows].all()
    assert (np.abs(hits.distances - scores[hits.rows]) <= slack[hits.rows]).all()
    assert _in_order(sign * hits.distances, hits.rows)
    allowed[hits.rows] = False
    allowed &= in_cutoffs(scores, options, -slack)
    if allowed.any():
        assert len(hits.rows) == k
        assert (sign * scores - slack)[hits.rows].max() <= (sign * scores + slack)[allowed].min()
    return hits


def check_reverse(point_set, point=None, k=1, *, row=None, rivals=None, keep=None, **options):
    metric, allowed, options = _scope(point_set, keep, options)
    points, others = point_set.points, (point_set if rivals is None else rivals).points
    hits = point_set.reverse_nn(point, k, row=row, rivals=rivals, limit=len(points) + 1, **options)
    to_rivals = distances(points, others, metric)
    reach = distances(points, [point], metric)[:, 0] if row is None else to_rivals[:, row].copy()
    if rivals is None:
        np.fill_diagonal(to_rivals, np.inf)
        allowed[[] if row is None else row] = False
    radii = np.sort(to_rivals, axis=1)[:, k - 1] if k <= len(others) else np.full(len(points), np.inf)
    slack = tolerance(reach, metric)
    # Rounding cannot excuse a miss between whole numbers, nor when the site's only near tie is the site itself.
    whole = all((np.asarray(a) % 1 == 0).all() for a in (points, others, 0 if point is None else point))
    whole = whole and np.abs(points).max(initial=0) < 1e7
    near_ties = (to_rivals <= (reach + slack)[:, None]).sum(axis=1)
    certain = (reach < radii - slack) | (whole & (reach == radii)) | ((row is not None) & (near_ties <= k))
    possible = reach <= radii + slack
    if metric == "haversine":
        certain, possible = reach <= radii + TIE - TIE_ROUNDING, reach <= radii + TIE + TIE_ROUNDING
    reported = np.isin(np.arange(len(points)), hits.rows)

    assert options.get("method", "auto") in ("auto", hits.method)
    assert hits.total == len(hits.rows) == reported.sum()
    assert not (reported & ~(allowed & possible)).any()
    assert not (allowed & certain & ~reported).any()
    assert (np.abs(hits.distances - reach[hits.rows]) <= slack[hits.rows]).all()
    np.testing.assert_allclose(hits.radii, radii[hits.rows], rtol=1e-9, atol=tolerance(0, metric))
    assert _in_order(hits.distances, hits.rows)
    return hits


def check_pairs(point_set, k=1, *, keep=None, **options):
    metric, allowed, options = _scope(point_set, keep, options)
    pairs = point_set.closest_pair(k, **options)
    table = distances(point_set.points, point_set.points, metric)
    shortest = np.sort(table[np.triu(np.outer(allowed, allowed), 1)])[:k]
    first, second = pairs.rows.T

    assert options.get("method", "auto") in ("auto", pairs.method)
    assert (first < second).all()
    assert allowed[pairs.rows].all()
    assert len(set(zip(first, second, strict=True))) == len(shortest)
    for said in pairs.distances, table[first, second]:
        np.testing.assert_allclose(said, shortest, rtol=1e-9, atol=tolerance(0, metric))
    assert _in_order(pairs.distances, pairs.rows)
    return pairs
