import numpy as np
import pytest
import shapely

from nearfar import Budget, BudgetExceededError, PointSet, Polygon, QueryError
from tests import shapes
from tests.brute import in_polygon

SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]
GRID = PointSet([[x, y] for x in range(9) for y in range(9)])


def of_rings(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def rows_in(point_set, polygon):
    return sorted(point_set.ann([[0, 0]], k=len(point_set), polygon=polygon).rows.tolist())


def outline(vertices, centre=(0.5, 0.5), size=0.3):
    turn = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    radius = size * (1 + 0.2 * np.sin(7 * turn) + 0.05 * np.sin(131 * turn) + 0.01 * np.sin(2999 * turn))
    ring = centre + np.column_stack([np.cos(turn), np.sin(turn)]) * radius[:, None]
    return np.concatenate([ring, ring[:1]])


@pytest.mark.parametrize("shape", shapes.PLANE | shapes.SPHERE)
def test_tangled_polygons_through_the_points_hold_what_exact_rationals_say(shape):
    points, rng = shapes.make(shape, 150), shapes.seeded(shape)
    metric = "haversine" if shape in shapes.SPHERE else "l2"
    for _ in range(3):
        polygon = shapes.polygon(rng, points, metric)
        expected = np.flatnonzero(in_polygon(points, metric, polygon)).tolist()
        assert rows_in(PointSet(points, metric), polygon) == expected


@pytest.mark.parametrize("vertices", [3, 8, 9, 64, 65, 513, 100_000])
def test_an_outline_of_any_size_holds_what_shapely_says(vertices):
    ring = outline(vertices)
    points = np.concatenate(
        [shapes.make("uniform", 5000), ring[:: vertices // 300 + 1], (ring[1:300] + ring[:-1][:299]) / 2]
    )
    shape = shapely.Polygon(ring, [outline(vertices, size=0.03)])
    shapely.prepare(shape)
    assert rows_in(PointSet(points), shape) == np.flatnonzero(shapely.intersects_xy(shape, points)).tolist()


def test_hundreds_of_overlapping_parts_and_holes_make_a_union():
    rng, points = shapes.seeded("islands"), shapes.make("uniform", 20_000)
    lakes = [outline(12, (x, y), 0.01) for x in np.arange(0.4, 0.6, 0.03) for y in np.arange(0.4, 0.6, 0.03)]
    parts = [shapely.Polygon(outline(900), lakes)]
    parts += [shapely.Polygon(outline(rng.integers(3, 90), centre, 0.02)) for centre in rng.random((600, 2))]
    expected = np.any([shapely.intersects_xy(part, points) for part in parts], axis=0)
    assert rows_in(PointSet(points), shapely.MultiPolygon(parts)) == np.flatnonzero(expected).tolist()


@pytest.mark.parametrize(
    ("rings", "holds"),
    [
        ([[[1, 1], [7, 1], [1, 7], [1, 1]]], lambda x, y: (x >= 1) & (y >= 1) & (x + y <= 8)),
        ([SQUARE, [[1, 1], [3, 1], [3, 3], [1, 3], [1, 1]]], lambda x, y: (x <= 4) & (y <= 4) & ((x != 2) | (y != 2))),
        ([[[0, 0], [8, 4], [4, 2], [0, 0]]], lambda x, y: x == 2 * y),
        ([[[3, 5]] * 4], lambda x, y: (x == 3) & (y == 5)),
        ([[[0, 0], [8, 8], [8, 0], [0, 8], [0, 0]]], lambda x, y: abs(y - 4) <= abs(x - 4)),
        ([[[0, 0, 7], [4, 0], [4, 4, 1], [0, 4, None], [0, 0, 9]]], lambda x, y: (x <= 4) & (y <= 4)),
        ([[[*position, 100] for position in SQUARE]], lambda x, y: (x <= 4) & (y <= 4)),
    ],
)
def test_a_boundary_is_included_whatever_the_winding_area_or_elevation(rings, holds):
    for step in 1, -1:
        polygon = of_rings(*(ring[::step] for ring in rings))
        assert rows_in(GRID, polygon) == np.flatnonzero(holds(*GRID.points.T)).tolist()


@pytest.mark.parametrize(
    ("ring", "rows"),
    [
        ([[170, -5], [190.1, -5], [190.1, 5], [170, 5]], [0, 1, 2, 3]),
        ([[-190, -5], [-175, -5], [-175, 5], [-190, 5]], [0, 1, 2]),
        ([[170, -5], [180, -5], [180, 5], [170, 5]], [0, 1, 2]),
        ([[-170, -5], [170, -5], [170, 5], [-170, 5]], [3, 4]),
        ([[20, 80], [30, 80], [25, 90]], [5, 6]),
        ([[20, -80], [30, -80], [25, -90]], [7]),
        ([[20, 80], [30, 80], [25, 89.999]], []),
    ],
)
def test_a_ring_may_cross_the_antimeridian_and_a_pole_has_every_longitude(ring, rows):
    places = [[175, 0], [180, 0], [-180, 0], [190.1, 0], [0, 0], [-100, 90], [180, 90], [0, -90]]
    assert rows_in(PointSet(places, "haversine"), of_rings([*ring, ring[0]])) == rows


def test_a_polygon_prunes_from_inside_and_from_far_outside():
    places, polygon = PointSet(shapes.make("uniform", 200_000)), Polygon(of_rings(outline(100_000, size=0.2)))
    for group in [[0.5, 0.5], [0.52, 0.47]], [[0.95, 0.9], [0.9, 0.99]], [[-40, 7]]:
        for query in places.ann, places.afn, places.ann_max:
            hits = query(group, k=10, polygon=polygon)
            assert hits.work < 1500
            assert hits.rows.tolist() == query(group, k=10, polygon=polygon, method="scan").rows.tolist()
    assert 20 < polygon.nbytes / 100_000 < 30


def test_a_polygon_of_long_tangled_edges_counts_against_a_budget():
    tangle = shapes.make("uniform", 50_000)
    GRID.ann([[0, 0]])
    assert len(GRID.ann([[0, 0]], polygon=of_rings(outline(50_000, size=3)), budget=Budget(50_000)).rows) == 1
    with pytest.raises(BudgetExceededError):
        GRID.ann([[0, 0]], polygon=of_rings([*tangle, tangle[0]]), budget=Budget(50_000))


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (SQUARE, "of type Polygon or MultiPolygon"),
        ({"type": "LineString", "coordinates": SQUARE}, "not 'LineString'"),
        ({"type": "Feature", "geometry": of_rings(SQUARE)}, "feature's `geometry`"),
        ({"type": "Polygon"}, "`polygon.coordinates` must be a list of at least one ring"),
        (shapely.MultiPolygon(), "at least one polygon"),
        ({"type": "MultiPolygon", "coordinates": [[SQUARE], []]}, r"coordinates\[1\]` must be a list of at least one"),
        ({"type": "MultiPolygon", "coordinates": [SQUARE]}, r"coordinates\[0\]\[0\]` must be a ring"),
        (of_rings([SQUARE] * 4), "list of positions"),
        (of_rings(SQUARE[:3]), "at least 4 positions"),
        (of_rings(SQUARE, SQUARE[:4]), r"coordinates\[1\]` is not closed: the ring starts at \[0.0, 0.0\] and ends"),
        (of_rings([[0], [1], [2], [0]]), "each of 2 numbers"),
        (of_rings([[0, 0], [1, "east"], [2, 2], [0, 0]]), "each of 2 numbers"),
        (of_rings([[0, 0], 1, [2, 2], [0, 0]]), "each of 2 numbers"),
        (of_rings(SQUARE, [[0, 0], [1, 1], [2, np.nan], [0, 0]]), r"coordinates\[1\]\[2\]` holds nan"),
        (of_rings([[0, 0], [1e101, 1], [2, 2], [0, 0]]), "at most 1e"),
        (of_rings(np.zeros((1_000_002, 2))), "1,000,001 vertices, and the limit is 1,000,000"),
    ],
)
def test_a_bad_geometry_is_refused_with_its_cause(geometry, message):
    with pytest.raises(QueryError, match=message):
        Polygon(geometry)


@pytest.mark.parametrize(
    ("points", "metric", "corner", "message"),
    [
        ([[0, 0, 0]], "l2", [1, 1], "these are 3-D"),
        ([[0]], "l2", [1, 1], "these are 1-D"),
        ([[0, 0]], "haversine", [1, 91], "latitude beyond ±90"),
        ([[0, 0]], "haversine", [-361, 1], "longitude beyond ±360"),
    ],
)
def test_a_polygon_must_suit_the_points(points, metric, corner, message):
    with pytest.raises(QueryError, match=message):
        PointSet(points, metric).closest_pair(polygon=of_rings([[0, 0], [1, 0], corner, [0, 0]]))
