"""Seeded point sets, from the ordinary to the ones that break careless geometry, and queries to put to them."""

import numpy as np

from nearfar import Box, Circle
from tests.brute import distances

FLAT = ("l1", "l2", "linf")


def _circle(rng, n):
    turn = rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([np.cos(turn), np.sin(turn)])


def _diamond(rng, n):
    along = rng.random(n)
    return np.column_stack([along, 1 - along]) * rng.choice([-1, 1], (n, 2))


def _tracks(rng, n):
    """Three close rows. Each point's nearest neighbours are in the other rows."""
    return np.column_stack([10.0 * (np.arange(n) // 3) + rng.random(n), np.arange(n) % 3])


PLANE = {
    "uniform": lambda rng, n: rng.random((n, 2)),
    "clusters": lambda rng, n: rng.normal(rng.random((6, 2))[rng.integers(6, size=n)], 0.01),
    "grid": lambda rng, n: rng.integers(int(n**0.5) + 1, size=(n, 2)).astype(float),
    "stacks": lambda rng, n: rng.integers(2, size=(n, 2)).astype(float),
    "one-spot": lambda rng, n: np.full((n, 2), 0.1),
    "ring": _circle,
    "diamond": _diamond,
    "tracks": _tracks,
    "column": lambda rng, n: np.column_stack([np.full(n, -3.0), rng.random(n)]),
    "diagonal": lambda rng, n: np.repeat(rng.integers(n, size=(n, 1)), 2, axis=1).astype(float),
    "projected": lambda rng, n: rng.uniform(0, 20, (n, 2)) + np.array([431_000.5, 5_700_000.25]),
    "two-towns": lambda rng, n: rng.random((n, 2)).round(2) + rng.integers(2, size=(n, 1)) * np.array([7e5, 6e6]),
    "scales": lambda rng, n: rng.normal(size=(n, 2)) * 10.0 ** rng.uniform(-15, 15, (n, 1)),
    "extremes": lambda rng, n: rng.uniform(-1, 1, (n, 2)) * 10.0 ** rng.choice([-200, -160, 0, 99], (n, 1)),
    "single": lambda rng, n: np.array([[2.0, -1.0]]),
    "corners": lambda rng, n: np.array([[0.0, 0.0], [1.0, 1.0]]),
}

SPACE = {
    "line": lambda rng, n: rng.random((n, 1)),
    "line-of-stacks": lambda rng, n: rng.integers(9, size=(n, 1)) + 5e6,
    "cube": lambda rng, n: rng.random((n, 3)),
    "lattice": lambda rng, n: rng.integers(4, size=(n, 4)).astype(float),
    "sixteen": lambda rng, n: rng.normal(size=(n, 16)),
}

SPHERE = {
    "globe": lambda rng, n: np.column_stack([rng.uniform(-180, 180, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))]),
    "antimeridian": lambda rng, n: np.column_stack([rng.choice([-1, 1], n) * rng.uniform(178, 180, n), rng.random(n)]),
    "south-pole": lambda rng, n: np.column_stack([rng.uniform(-180, 180, n), rng.random(n) ** 3 - 90]),
    "graticule": lambda rng, n: rng.integers((-4, -2), (5, 3), (n, 2)) * 45.0,
    "street": lambda rng, n: rng.normal([151.2, -33.87], 1e-4, (n, 2)),
}

SHAPES = PLANE | SPACE | SPHERE

# Every (shape, metric) that makes sense.
CASES = [(name, metric) for name in SHAPES for metric in (["haversine"] if name in SPHERE else FLAT)]


def seeded(*names):
    """A generator that depends only on the names."""
    return np.random.default_rng(list("/".join(map(str, names)).encode()))


def make(name, n=300):
    return SHAPES[name](seeded(name, n), n)


def sites(rng, points, count, metric):
    """Query points: on stored points, beside them, among them, beyond them, or on the far side of the globe."""
    start, towards = points[rng.integers(len(points), size=(2, count))]
    drawn = start + (towards - start) * rng.choice([0, 1e-3, 0.5, 2]) * rng.choice([1, rng.random()], (count, 1))
    if metric != "haversine":
        return drawn
    if rng.random() < 0.2:
        drawn = drawn * [1, -1] + [180, 0]
    return np.column_stack([(drawn[:, 0] + 180) % 360 - 180, drawn[:, 1].clip(-90, 90)])


def box(rng, points, metric):
    """A box with stored points on its edges. On the sphere it may cross the antimeridian."""
    touched = points[rng.integers(len(points), size=2 * points.shape[1] ** 2 // 3 + 1)]
    low, high = touched.min(axis=0).tolist(), touched.max(axis=0).tolist()
    if metric == "haversine" and rng.random() < 0.3:
        low[0], high[0] = high[0], low[0]
    return Box(low, high)


def circle(rng, points, metric):
    """A circle round about two thirds of the points, with none of them within rounding of its edge."""
    centre = sites(rng, points, 1, metric)
    reach = np.unique(distances(points, centre, metric))
    reach = np.append(reach, 2 * reach[-1] + 1)
    gaps = np.flatnonzero(np.diff(reach) > 1e-9 * reach[1:] + (1e-5 if metric == "haversine" else 0))
    gap = gaps[len(gaps) * 2 // 3]
    return Circle(centre[0].tolist(), (reach[gap] + reach[gap + 1]) / 2)


def polygon(rng, points, metric):
    """Overlapping parts with stray holes, whose rings cross themselves and have stored points for vertices."""

    def ring():
        corners = points[rng.integers(len(points), size=rng.choice([3, 4, 9, 20]))]
        if metric == "haversine" and rng.random() < 0.5:
            side = rng.choice([-1, 1])
            corners[:, 0] += np.where(side * corners[:, 0] < 0, side * 360, 0)
        return [*corners.tolist(), corners[0].tolist()]

    parts = [[ring() for _ in range(rng.integers(1, 3))] for _ in range(rng.integers(1, 4))]
    return {"type": "MultiPolygon", "coordinates": parts}
