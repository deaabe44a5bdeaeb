import numpy as np
import pytest

from benchmarks import inputs
from benchmarks.inputs import K
from benchmarks.recipes import precompute
from benchmarks.regions import MaxRegion
from benchmarks.scipy_peer import SciPy
from nearfar import Box
from tests import shapes
from tests.brute import distances

SHAPES = ["uniform", "clusters", "grid", "stacks", "one-spot", "ring", "tracks", "column", "projected", "corners"]


@pytest.fixture(scope="module", params=SHAPES)
def case(request):
    points = shapes.make(request.param, 600)
    return points, SciPy(precompute(points))


def neighbour_table(points):
    table = distances(points, points, "l2")
    np.fill_diagonal(table, np.inf)
    return table


def assert_same(found, expected):
    np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-9, strict=True)


@pytest.mark.parametrize("size", [1, 2, 3, 16])
@pytest.mark.parametrize("first", [1, 64])
def test_group_recipes_match_brute_force_whatever_the_first_fetch(case, size, first, monkeypatch):
    (points, peer), rng = case, shapes.seeded("groups", size, first)
    monkeypatch.setattr(peer, "first_for_sum", first)
    monkeypatch.setattr(peer, "first_for_max", first)
    for _ in range(25):
        members = shapes.sites(rng, points, size, "l2")
        weights = rng.uniform(0.1, 5, size) ** rng.choice([0, 1, 3])
        table = distances(points, members, "l2") * weights
        assert_same(peer.ann(members, weights), np.sort(table.sum(axis=1))[:K])
        assert_same(peer.afn(members, weights), np.sort(table.sum(axis=1))[::-1][:K])
        assert_same(peer.ann_max(members, weights), np.sort(table.max(axis=1))[:K])


def test_the_reverse_recipe_matches_brute_force(case):
    (points, peer), rng = case, shapes.seeded("sites")
    radii = neighbour_table(points).min(axis=1)
    # A site beside a stored point, rather than on it, ties with no radius, so rounding decides nothing.
    for site in points[:50] + rng.normal(size=points[:50].shape) * radii.mean() / 2:
        gaps = distances(points, [site], "l2")[:, 0]
        assert_same(peer.reverse_nn(site), np.sort(gaps[gaps <= radii]))


@pytest.mark.parametrize("thin", [-1, np.inf], ids=["by-radius", "by-y"])
def test_both_closest_pair_recipes_match_brute_force(case, thin, monkeypatch):
    (points, peer), rng = case, shapes.seeded("boxes")
    monkeypatch.setattr(peer, "_thin", thin)
    table = neighbour_table(points)
    for _ in range(40):
        low, high = np.sort(shapes.sites(rng, points, 2, "l2"), axis=0)
        inside = ((points >= low) & (points <= high)).all(axis=1)
        expected = [table[np.ix_(inside, inside)].min()] if inside.sum() > 1 else []
        assert_same(peer.closest_pair(Box(low.tolist(), high.tolist())), expected)


def test_the_centre_for_the_max_cannot_be_bettered():
    steps = 1e-6 * np.array([[np.cos(turn), np.sin(turn)] for turn in np.linspace(0, 2 * np.pi, 360)])
    for members, weights in inputs.groups(inputs.uniform(100), 100):
        region = MaxRegion(members, weights)
        centre = np.array([[region.centre.real, region.centre.imag]])
        assert region.scores(centre)[0] <= region.scores(centre + steps).min()


def test_recipes_fetch_a_small_share_of_the_points(monkeypatch):
    points, fetched = inputs.uniform(20_000), []
    peer = SciPy(precompute(points))
    for name in "near", "in_capsule":
        fetch = getattr(peer, name)
        monkeypatch.setattr(peer, name, lambda *where, fetch=fetch: fetched.append(fetch(*where)) or fetched[-1])
    for group in inputs.groups(points, 50):
        peer.ann(*group)
        peer.ann_max(*group)
    assert sum(map(len, fetched)) / 100 < len(points) / 100
    assert len(peer.hull_layers()) < len(points) / 20
