import numpy as np
import pytest
import shapely

from nearfar import Box, Budget, PointSet, QueryError, SearchCancelledError
from nearfar.engine.indexes.tree import reverse
from nearfar.engine.reverse_voronoi import arrangement
from tests import brute, shapes
from tests.brute_pairs import gap_near


def wins(reach, radii, metric):
    """Which are surely won and which may be, given rounding. Whole numbers tie exactly."""
    if metric == "haversine":
        return reach <= radii + brute.TIE - brute.TIE_ROUNDING, reach <= radii + brute.TIE + brute.TIE_ROUNDING
    return (reach < radii * (1 - 1e-9)) | ((reach == radii) & (reach % 1 == 0) & (reach < 1e7)), reach <= radii * (
        1 + 1e-9
    )


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
@pytest.mark.parametrize("method", ["auto", "scan"])
def test_best_sites_agree_with_brute_force(shape, metric, method):
    rng, points = shapes.seeded("sites", shape, metric), shapes.make(shape, 700)
    customers, sites, shops = (
        PointSet(p, metric) for p in (points, *(shapes.sites(rng, points, n, metric) for n in (25, 14)))
    )
    weights = rng.choice([0, 1, 5, np.nan], len(points))
    keep, open_shops = rng.random(len(points)) < 0.8, rng.random(14) < 0.8
    for candidates, rivals, limited in (
        (sites, shops, False),
        (shops, shops, False),
        (sites, shops, True),
        (sites, None, True),
    ):
        reach = brute.distances(points, candidates.points, metric)
        to_rivals = np.where(open_shops & (rivals is not None), brute.distances(points, shops.points, metric), np.inf)
        options = {"max_distance": gap_near(reach, 0.5)} if limited else {}
        allowed = brute.in_cutoffs(reach, options) & keep[:, None]
        sure, possible = (won & allowed for won in wins(reach, to_rivals.min(axis=1, keepdims=True), metric))
        if rivals is not None:
            options |= {"rivals": rivals, "rivals_subset": rivals.subset(open_shops)}

        found = candidates.best_sites(
            customers, 99, customers_subset=customers.subset(keep), weights=weights, method=method, **options
        )

        worth = np.nan_to_num(weights)
        assert sorted(found.rows) == list(range(len(candidates)))
        assert (np.lexsort((found.rows, -found.weights)) == np.arange(len(candidates))).all()
        for row, count, weight, shares in zip(*found[:4], strict=True):
            assert sure[:, row].sum() <= count <= possible[:, row].sum()
            assert worth @ sure[:, row] <= weight <= worth @ possible[:, row]
            maybe_nearest = to_rivals <= to_rivals.min(axis=1, keepdims=True) * (1 + 1e-9) + brute.tolerance(0, metric)
            assert (shares["count"] <= (possible[:, row, None] & maybe_nearest).sum(axis=0)[shares["row"]]).all()
            assert shares["weight"].tolist() == sorted(shares["weight"], reverse=True) and len(shares) <= 10
            if rivals is not None and len(shares) < 10:
                assert (shares["count"].sum(), shares["weight"].sum()) == (count, weight)


def test_a_site_names_the_rivals_that_it_takes_from():
    customers, shops = PointSet(np.arange(11.0)[:, None]), PointSet([[0], [10.5]])

    found = PointSet([[20], [4]]).best_sites(customers, 2, rivals=shops, weights=np.arange(11))
    assert (found.rows.tolist(), found.counts.tolist(), found.weights.tolist()) == ([1, 0], [6, 0], [27, 0])
    assert [shares.tolist() for shares in found.taken_from] == [[(0, 4, 14), (1, 2, 13)], []]


def test_sites_that_win_the_same_fractions_come_in_upload_order():
    rng = np.random.default_rng(1)
    customers, weights = PointSet(rng.random((100, 2))), rng.random(100).round(2)

    found = PointSet(rng.random((40, 2))).best_sites(customers, 40, weights=weights, max_distance=1)
    everyone = found.counts == 100
    assert found.rows[everyone].tolist() == sorted(found.rows[everyone])
    assert set(found.weights[everyone]) == {round(weights.sum(), 2)}


def test_with_no_rivals_left_a_site_wins_everyone_from_nobody():
    found = PointSet([[0]]).best_sites(PointSet([[1], [2]]), rivals=PointSet(np.empty((0, 1))))

    assert (found.counts.tolist(), len(found.taken_from[0])) == ([2], 0)


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
@pytest.mark.parametrize(("method", "most"), [("tree", 0), ("tree", 4000), ("scan", 0)])
def test_reverse_totals_agree_with_brute_force(shape, metric, method, most, monkeypatch):
    monkeypatch.setattr(reverse, "MAX_COUNTED", most)
    rng, points = shapes.seeded("totals", shape, metric), shapes.make(shape, 400)
    own, shops = PointSet(points, metric), PointSet(shapes.sites(rng, points, 6, metric), metric)
    weights = rng.choice([-2, 1, 5, np.nan], len(points))
    for rivals, k, limit, narrowed in (
        (shops, 1, 0, False),
        (shops, 2, 3, True),
        (None, 1, 3, False),
        (None, 3, 2, True),
    ):
        among = own if rivals is None else rivals
        competing, row = rng.random(len(among)) < (0.02 if rivals is None else 0.7), int(rng.integers(len(among)))
        table = brute.distances(points, among.points, metric)
        reach, to_rivals = table[:, row], np.where(competing, table, np.inf)
        options = {"min_distance": gap_near(reach, 0.1), "within": shapes.box(rng, points, metric)} if narrowed else {}
        options |= {"max_distance": max(gap_near(reach, 0.8), options["min_distance"])} if narrowed else {}
        allowed = brute.in_cutoffs(reach, options) & brute.candidates(points, metric, options.get("within"))
        if rivals is None:
            np.fill_diagonal(to_rivals, np.inf)
            allowed[row] = False
        radii = np.sort(np.pad(to_rivals, ((0, 0), (0, k)), constant_values=np.inf), axis=1)[:, k - 1]
        sure, possible = (won & allowed for won in wins(reach, radii, metric))
        options |= {"rivals": rivals, "rivals_subset": among.subset(competing), "row": row, "k": k, "method": method}

        every = own.reverse_nn(limit=len(points), **options)
        some = own.reverse_nn(limit=limit, weights=weights, **options)

        assert set(np.flatnonzero(sure)) <= set(every.rows) <= set(np.flatnonzero(possible))
        assert (some.total, some.total_weight) == (len(every.rows), np.nansum(weights[every.rows]))
        assert set(some.rows) <= set(every.rows) and some.distances.tolist() == every.distances[:limit].tolist()
        np.testing.assert_allclose(some.radii, radii[some.rows], rtol=1e-9, atol=brute.tolerance(0, metric))


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_the_best_few_sites_are_the_first_of_all(shape, metric):
    rng, points = shapes.seeded("few sites", shape, metric), shapes.make(shape, 700)
    sites, shops = (PointSet(shapes.sites(rng, points, count, metric), metric) for count in (60, 14))
    customers = PointSet(points, metric)

    for weights in None, rng.choice([0, 0.1, 5], len(points)), np.zeros(len(points)):
        every = sites.best_sites(customers, 60, rivals=shops, weights=weights, method="scan")
        best = sites.best_sites(customers, 3, rivals=shops, weights=weights)
        assert [column.tolist() for column in best[:3]] == [column[:3].tolist() for column in every[:3]]


def test_sites_that_cannot_be_among_the_best_are_not_counted():
    customers, sites, shops = (PointSet(np.random.default_rng(n).random((n, 2))) for n in (50_000, 1000, 50))
    sites.best_sites(customers, rivals=shops)

    assert sites.best_sites(customers, 5, rivals=shops).work < sites.best_sites(customers, 200, rivals=shops).work / 2


def test_totals_count_whole_nodes():
    customers, shop = PointSet(np.random.default_rng(0).random((300_000, 2))), PointSet([[0.1, 0.2]])
    sites = PointSet([[0.9, 0.7]])
    sites.best_sites(customers, rivals=shop)

    hits, best = customers.reverse_nn([0.9, 0.7], rivals=shop, limit=10), sites.best_sites(customers, rivals=shop)
    assert hits.total == best.counts[0] > 100_000
    assert max(hits.work, best.work) < len(customers) / 10


def test_weights_that_the_caller_changes_are_read_again(monkeypatch):
    monkeypatch.setattr(reverse, "MAX_COUNTED", 0)
    line, shop, weights = PointSet(np.arange(100.0)[:, None]), PointSet([[-500]]), np.ones(100)

    for total in 100, 200:
        assert line.reverse_nn([0], rivals=shop, weights=weights, limit=0).total_weight == total
        weights += 1


DIAGRAMS = [
    *((shape, metric) for shape in ("uniform", "grid", "stacks", "projected", "column") for metric in shapes.FLAT),
    *((shape, "haversine") for shape in shapes.SPHERE),
]


@pytest.mark.parametrize(("shape", "metric"), DIAGRAMS)
@pytest.mark.parametrize("rival_count", [None, 0, 3])
def test_cells_hold_the_sites_that_win_their_points(shape, metric, rival_count, monkeypatch):
    monkeypatch.setattr(arrangement, "_OUTLINES_PER_TILE", 16)
    rng, points = shapes.seeded("cells", shape, metric), shapes.make(shape, 22)
    own, weights = PointSet(points, metric), rng.integers(9, size=22)
    rivals = None if rival_count is None else PointSet(shapes.sites(rng, points, rival_count, metric), metric)
    low, high = points.min(axis=0) - [1e-4, 0], points.max(axis=0) + 1e-4
    extent = (
        Box([170, -1], [-170, 2])
        if shape == "antimeridian"
        else Box(low, np.minimum(high, [np.inf, 90]) if metric == "haversine" else high)
    )

    cells = own.reverse_voronoi(extent, rivals=rivals, weights=weights, limit=10**6)

    assert cells.total == len(cells.rows) == len({tuple(rows) for rows in cells.rows})
    assert cells.weights.tolist() == sorted((weights[rows].sum() for rows in cells.rows), reverse=True)
    for polygon, point, rows in zip(*cells[:3], strict=True):
        assert sorted(own.reverse_nn(point, rivals=rivals).rows) == rows.tolist() != []
        assert polygon.is_valid and shapely.intersects_xy(polygon, *point)
    to_rivals = brute.distances(points, points if rivals is None else rivals.points, metric)
    if rivals is None:
        np.fill_diagonal(to_rivals, np.inf)
    radii = to_rivals.min(axis=1, initial=np.inf)
    probes = rng.uniform(extent.min, [190, 2] if shape == "antimeridian" else extent.max, (300, 2))
    probes[:, 0] -= 360 * (probes[:, 0] > 180) * (metric == "haversine")
    reach, drawn = brute.distances(probes, points, metric), np.zeros((300, 22), bool)
    for polygon, rows in zip(cells.polygons, cells.rows, strict=True):
        drawn[np.ix_(shapely.contains_xy(polygon, *probes.T), rows)] = True
    clear = ((reach < 0.997 * radii) | (reach > 1.003 * radii)).all(axis=1)
    assert (drawn == (reach <= radii))[clear].all()
    few = own.reverse_voronoi(extent, rivals=rivals, weights=weights, limit=3)
    assert few.total == cells.total and all(shapely.equals(few.polygons, cells.polygons[:3]))


def test_only_the_balls_that_meet_the_extent_count_against_the_limit():
    points = np.random.default_rng(0).uniform(0, 60, (20_000, 2))

    for own in PointSet(points), PointSet(points, "haversine"):
        assert own.reverse_voronoi(Box([20, 20], [22, 22])).total > 20
        with pytest.raises(QueryError, match="1,000"):
            own.reverse_voronoi(Box([0, 0], [60, 60]))


def test_a_diagram_stops_when_it_is_cancelled():
    budget, own = Budget(), PointSet([[0, 0], [1, 1]])
    own.prepare()
    budget.cancel()

    with pytest.raises(SearchCancelledError):
        own.reverse_voronoi(Box([0, 0], [1, 1]), budget=budget)


def test_bad_questions_about_sites_are_refused_by_their_cause():
    plane, line = PointSet([[0, 0], [1, 1]]), PointSet([[0], [1]])
    for ask, words in [
        (lambda: plane.best_sites(plane), "`rivals` or `max_distance`"),
        (lambda: plane.best_sites(line, max_distance=1), "`customers` has flat 1-D"),
        (lambda: plane.best_sites(plane, max_distance=1, weights=[1, -1]), "negative"),
        (lambda: plane.best_sites(plane, max_distance=1, weights=[1]), "2 numbers"),
        (lambda: plane.reverse_nn([0, 0], rivals_subset=line.subset([True, True])), "another point set"),
        (lambda: plane.reverse_nn([0, 0], weights=[1, 1], method="quadtree"), "auto, tree, scan"),
        (lambda: line.reverse_voronoi(Box([0], [1])), "1-D"),
        (lambda: plane.reverse_voronoi(Box([0, 0], [0, 1])), "no area"),
        (lambda: plane.reverse_voronoi(Box([1, 0], [0, 1])), "`extent` is inverted"),
    ]:
        with pytest.raises(QueryError, match=words):
            ask()
