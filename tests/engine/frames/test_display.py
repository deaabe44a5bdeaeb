import geopandas as gp
import numpy as np
import pandas as pd
import pytest
import shapely

from nearfar import Box, PointSet, QueryError

SHOPS = pd.DataFrame({"x": [0.0, 3, 9], "y": 0.0, "distance": list("pqr")}, pd.Index(list("abc"), name="code"))


@pytest.fixture
def shops():
    return PointSet(SHOPS)


def test_each_result_becomes_a_frame(shops):
    def columns(result):
        return result.to_pandas().to_dict("list")

    assert columns(shops.ann([[4, 0]], k=2)) == {"row": [1, 0], "distance": [1, 4]}
    assert list(columns(shops.ann([[4, 0], [3, 0]], member_distances=True))["member_distances"][0]) == [1, 0]
    for weights in None, [1, 2, 3]:
        assert columns(shops.reverse_nn([8, 0], weights=weights)) == {"row": [2], "distance": [1], "radius": [6]}
    assert columns(shops.closest_pair()) == {"a_row": [0], "b_row": [1], "distance": [3]}
    sites = shops.best_sites([[8, 0], [9, 1]], rivals=[[50, 0], [5, 0]])
    assert columns(sites) == {"row": [2], "count": [2], "weight": [2], "taken_from": [[(1, 2, 2)]]}
    cells = gp.GeoDataFrame(shops.reverse_voronoi(Box([-1, -1], [9, 1])).to_pandas())
    assert len(cells) > 1 and cells.contains(gp.GeoSeries(shapely.points(list(cells.point)))).all()
    assert columns(shops.ann([[0, 0]], max_distance=-1)) == {"row": [], "distance": []}


def test_a_frame_adds_its_columns_index_and_type(shops):
    hits = shops.ann([[4, 0]], k=2)
    found = hits.to_pandas(SHOPS)
    mapped = hits.to_pandas(gp.GeoDataFrame(geometry=shapely.points(shops.points), crs=3857))

    assert (list(found.index), list(found), list(found._distance)) == (
        ["b", "a"],
        ["row", "distance", "x", "y", "_distance"],
        ["q", "p"],
    )
    assert (mapped.crs, list(mapped.geometry.x), list(mapped["distance"])) == (3857, [3, 0], [1, 4])
    assert list(SHOPS) == ["x", "y", "distance"]
    pair = shops.closest_pair().to_pandas(SHOPS, pd.Series([7, 8, 9], name="row")).iloc[0]
    assert (pair.a_code, pair.a_distance, pair.b_row, pair.b__row) == ("a", "p", 1, 8)
    with pytest.raises(QueryError, match="a row for each point"):
        hits.to_pandas(SHOPS[:1])


def test_sets_and_results_print_short_summaries(shops):
    line = PointSet(np.arange(2000.0)[:, None])
    assert repr(shops) == "<PointSet: 3 points, 2-D, l2, columns ['x', 'y']>"
    assert repr(line.without([0], line.points[:, 0] < 1500)) == "<Subset: 1,499 of 2,000 points>"
    assert repr(shops.ann([[4.5, 0]], k=2, method="scan")).splitlines() == [
        "Hits: 2 points, l2, scan, work 3",
        "row  distance",
        "  1       1.5",
        "  0       4.5",
    ]
    assert len(repr(line.join(k=1)).splitlines()) == 13
    assert "1 of 3 points, total weight 6" in repr(shops.reverse_nn([4, 0], k=2, limit=1, weights=[1, 2, 3]))


def test_results_are_still_plain_tuples(shops):
    rows, distances, by_member, metric, _, _ = hits = shops.ann([[4, 0]])
    assert (list(rows), list(distances), by_member, metric) == ([1], [1], None, "l2")
    assert hits[0] is hits.rows is hits._asdict()["rows"]


@pytest.mark.parametrize("rows", [None, 7, ["a", "b"]])
def test_a_result_whose_fields_were_replaced_prints_as_a_plain_tuple(shops, rows):
    assert repr(shops.ann([[4, 0]])._replace(rows=rows)).startswith(f"Hits(rows={rows!r}, distances=array([1.]), ")
