import pytest

from nearfar import Box, PointSet, QueryError
from tests import shapes
from tests.brute import check_group, check_pairs, check_reverse


@pytest.mark.parametrize(("shape", "metric"), shapes.CASES)
def test_every_query_keeps_to_a_box_circles_a_polygon_and_a_filter_together(shape, metric):
    points, rng = shapes.make(shape, 100), shapes.seeded(shape, metric)
    places = PointSet(points, metric)

    def narrowing():
        options = {
            "within": shapes.box(rng, points, metric),
            "circles": [shapes.circle(rng, points, metric) for _ in range(2)],
            "keep": rng.random(len(points)) < 0.7,
        }
        if places.dimensions == 2:
            options["polygon"] = shapes.polygon(rng, points, metric)
        return {name: value for name, value in options.items() if rng.random() < 0.5}

    for method in "tree", "scan":
        check_group(places, shapes.sites(rng, points, 3, metric), k=7, method=method, **narrowing())
        check_group(places, shapes.sites(rng, points, 70, metric), k=7, aggregate="max", method=method, **narrowing())
        check_reverse(places, shapes.sites(rng, points, 1, metric)[0], 30, method=method, **narrowing())
        check_pairs(places, 5, method=method, **narrowing())


@pytest.mark.parametrize(
    "narrowed",
    [
        {"polygon": {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]]}},
        {"circles": [([0, 0], 1)]},
        {"min_distance": 0},
        {"max_distance": 9},
    ],
)
def test_the_methods_of_the_papers_refuse_all_but_a_box(narrowed):
    places, box = PointSet(shapes.make("uniform", 50), "l1"), Box([0, 0], [1, 1])
    asks = [
        lambda **options: places.ann([[0, 0]], method="skyline", **options),
        lambda **options: places.ann([[0, 0]], method="cell-sweep", **options),
        lambda **options: places.ann_max([[0, 0]], method="dragging", **options),
        lambda **options: places.reverse_nn([0, 0], method="quadtree", **options),
    ]
    if "max_distance" not in narrowed:
        asks.append(lambda **options: places.closest_pair(method="candidate-pairs", within=box, **options))
    for ask in asks:
        ask()
        with pytest.raises(QueryError, match=r"cannot serve this query\. These can: auto, tree, scan\."):
            ask(**narrowed)
