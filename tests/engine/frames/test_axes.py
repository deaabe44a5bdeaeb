import re
import subprocess
import sys

import geopandas as gp
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely

from nearfar import Circle, PointSet, QueryError, checked_points
from tests.servers import ROOT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UTM = "EPSG:32632"
POINTS = np.random.default_rng(0).uniform([7, 47], [11, 52], (200, 2))
GROUP = np.array([[8, 48.5], [10.5, 51], [9, 49]])


def table(points, columns=("lon", "lat"), **more):
    return pd.DataFrame(dict(zip(columns, np.transpose(points), strict=True)) | more)


def geo(points, crs="EPSG:4326"):
    return gp.GeoSeries(shapely.points(points), crs="EPSG:4326").to_crs(crs)


FORMS = {
    "lon, lat": table,
    "lat, lon": lambda points: table(points)[["lat", "lon"]],
    "among others": lambda points: table(points, ("pickupLng", "pickup_lat"), name="a", n=1).iloc[:, ::-1],
    "beside errors": lambda points: table(points, ("Longitude", "LAT"), lon_error=1, lat_error=2),
    "y, x among others": lambda points: table(points, "XY", n=1)[["Y", "X", "n"]],
    "nullable": lambda points: table(points).astype("Float64")[["lat", "lon"]],
    "unnamed": pd.DataFrame,
    "arrow": lambda points: pa.table({"lat": points[:, 1], "lon": points[:, 0]}),
    "GeoSeries": geo,
    "projected": lambda points: geo(points, UTM),
    "GeometryArray": lambda points: geo(points, UTM).values,
    "GeoDataFrame": lambda points: gp.GeoDataFrame({"lon": 0, "lat": 0, "at": geo(points, UTM)}, geometry="at"),
    "shapely list": lambda points: [shapely.Point(*point, 300) for point in points],
    "shapely array": shapely.points,
    "shapely Series": lambda points: pd.Series(shapely.points(points)),
    "MultiPoint": shapely.MultiPoint,
    "rows": lambda points: [row for _, row in table(points)[["lat", "lon"]].iterrows()],
}


def same(found, expected):
    assert np.size(expected.rows)
    assert np.array_equal(found.rows, expected.rows)
    assert found[1] == pytest.approx(expected[1], rel=1e-8)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_form_serves_wherever_points_are_given(form):
    globe, others = PointSet(POINTS, "haversine"), PointSet(GROUP, "haversine")

    assert PointSet(form(POINTS), "haversine").points == pytest.approx(POINTS)
    assert checked_points(form(POINTS), "haversine") == pytest.approx(POINTS)
    same(globe.ann(form(GROUP), k=3), globe.ann(GROUP, k=3))
    same(globe.reverse_nn(form(GROUP[:1]), k=5), globe.reverse_nn(GROUP[0], k=5))
    same(globe.group_knn_batch([form(GROUP), form(GROUP + 1)], k=3)[1], globe.ann(GROUP + 1, k=3))
    same(globe.join(form(GROUP), k=1), globe.join(others, k=1))
    same(globe.reverse_nn([9, 50], rivals=form(GROUP)), globe.reverse_nn([9, 50], rivals=others))
    same(globe.best_sites(form(GROUP), max_distance=2e5), globe.best_sites(others, max_distance=2e5))
    circles = [Circle(form(GROUP[:1]), 5e4)]
    same(globe.ann(GROUP, k=3, circles=circles), globe.ann(GROUP, k=3, circles=[(GROUP[0], 5e4)]))


def test_a_site_may_be_a_row_or_a_shapely_point_and_a_batch_one_frame():
    globe = PointSet(POINTS, "haversine")
    for site in table(GROUP, name="a").iloc[0, ::-1], shapely.Point(GROUP[0]):
        same(globe.reverse_nn(site, k=5), globe.reverse_nn(GROUP[0], k=5))
    for frame in geo(GROUP, UTM), table(GROUP)[["lat", "lon"]]:
        for found, member in zip(globe.group_knn_batch(frame), GROUP, strict=True):
            same(found, globe.ann([member]))
    with pytest.raises(QueryError, match="one point, and has 3 rows"):
        globe.reverse_nn(table(GROUP))


def test_degrees_stay_flat_with_a_warning_at_the_callers_line_unless_a_metric_is_named():
    with pytest.warns(UserWarning, match="metric='haversine'") as caught:
        flat = PointSet(table(POINTS))

    assert (flat.metric, caught[0].filename) == ("l2", __file__)
    assert PointSet(table(POINTS), "l2").metric == PointSet(table(POINTS, "xy")).metric == "l2"


def test_a_flat_set_keeps_its_columns_in_order_and_matches_a_group_to_them():
    expected = PointSet(POINTS).ann(GROUP, k=3)
    swapped = PointSet(table(POINTS)[["lat", "lon"]], "l2")
    same(swapped.ann(GROUP[:, ::-1], k=3), expected)
    same(swapped.ann(table(GROUP, ("Longitude", "Latitude")), k=3), expected)
    same(PointSet(table(POINTS, "ab")).ann(table(GROUP, "ab", c=1)[["c", "b", "a"]], k=3), expected)
    same(PointSet(table(POINTS, "ab")).ann(table(GROUP, "pq"), k=3), expected)
    same(PointSet(POINTS).ann(table(GROUP, "xy", name="a"), k=3), expected)


def test_numbers_beside_x_and_y_are_coordinates_too_with_a_warning_unless_a_metric_is_named():
    with pytest.warns(UserWarning, match="All the columns 'x', 'y', 'id'"):
        assert PointSet(table(POINTS, "xy", id=1)).dimensions == 3
    assert PointSet(table(POINTS, "xy", t=1), "l2").dimensions == PointSet(table(POINTS, "xy", z=1)).dimensions == 3
    assert PointSet(table(POINTS, "xy", t="a")).dimensions == 2


def test_y_then_x_alone_keep_their_order_on_the_globe_with_a_warning():
    globe = PointSet(POINTS, "haversine")
    with pytest.warns(UserWarning, match="read in that order"):
        assert PointSet(table(POINTS, "yx"), "haversine").points == pytest.approx(POINTS)
    with pytest.warns(UserWarning, match="read in that order"):
        same(globe.ann(table(GROUP, "yx"), k=3), globe.ann(GROUP, k=3))


def test_a_point_may_be_a_buffer():
    same(PointSet(POINTS).reverse_nn(memoryview(GROUP[0]), k=5), PointSet(POINTS).reverse_nn(GROUP[0], k=5))


@pytest.mark.parametrize(
    ("points", "columns"), [(POINTS, ("lat", "lon")), (POINTS, "yx"), (table(POINTS, "xy"), ("lon", "lat"))]
)
def test_names_that_cannot_be_matched_are_read_in_order_with_a_warning(points, columns):
    with pytest.warns(UserWarning, match="read in that order"):
        same(PointSet(points).ann(table(GROUP, columns)), PointSet(POINTS).ann(GROUP))


def test_a_coordinate_system_chooses_the_metric_and_converts_what_is_asked():
    grid, metres = PointSet(geo(POINTS, UTM)), shapely.get_coordinates(geo(GROUP, UTM))
    in_grads = PointSet(geo(POINTS, "EPSG:4807"))
    area = gp.GeoSeries([shapely.box(7, 47, 8, 48), shapely.box(10, 51, 11, 52)], crs=4326)

    assert (grid.metric, in_grads.metric) == ("l2", "haversine")
    assert in_grads.points == pytest.approx(POINTS)
    same(grid.ann(geo(GROUP), k=3), grid.ann(metres, k=3))
    same(grid.join(geo(GROUP, "EPSG:3857"), k=1), grid.join(PointSet(metres), k=1))
    inside = np.flatnonzero(geo(POINTS, UTM).within(area.to_crs(UTM).union_all()))
    assert sorted(grid.ann(metres, k=200, polygon=area).rows) == list(inside) != []


def test_z_is_kept_only_in_a_flat_set():
    shapes = shapely.points([[1, 2, 3], [4, 5, 6]])
    assert PointSet(shapes).ann([shapely.Point(1, 2, 7)]).distances[0] == 4
    assert PointSet(shapes, "haversine").dimensions == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: PointSet(POINTS).ann(geo(GROUP, UTM)), "coordinate system is not known"),
        (lambda: PointSet(geo(POINTS, UTM)).ann(table(GROUP)), "has longitudes and latitudes"),
        (lambda: PointSet(geo(POINTS, UTM)).join(PointSet(geo(GROUP, 3857)), 1), "`to` is in EPSG:3857"),
        (lambda: PointSet(geo(POINTS, UTM)).join(PointSet(table(GROUP), "l2"), 1), "has the axes lon, lat"),
        (lambda: PointSet(table(POINTS, "xy")).join(PointSet(table(GROUP, "yx")), 1), "has the axes y, x"),
        (lambda: PointSet(POINTS, "haversine").reverse_nn(geo(GROUP, UTM).to_frame("at").iloc[0]), "`point`"),
        (lambda: PointSet(gp.GeoSeries([shapely.Point(0, 0), shapely.box(0, 0, 1, 1)])), "[1]` is a Polygon"),
        (lambda: PointSet(gp.GeoSeries([shapely.Point(0, 0), None])), "[1]` has no shapely point"),
        (lambda: PointSet([shapely.Point(0, 0), [1, 2]]), "[1]` has no shapely point"),
        (lambda: PointSet(table(POINTS, "ab", name="a")), "columns 'a', 'b', 'name'"),
        (lambda: PointSet(table([[1, "n/a"]], "xy")), "`points['y']` must hold only numbers"),
        (lambda: PointSet(table([[1, None]]).astype("Int64"), "haversine"), "`points[0]` holds nan"),
        (lambda: PointSet(POINTS, "haversine").ann(table(GROUP, "ab", c=1)), "Select those for the set's lon, lat"),
        (lambda: PointSet(POINTS, "haversine").ann(table(GROUP)[:0]), "at least one point"),
        (lambda: PointSet(geo(POINTS)).ann(GROUP, polygon=geo(GROUP)), "must hold polygons"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(call, words):
    with pytest.raises(QueryError, match=re.escape(words)):
        call()


def test_the_example_in_the_docs_runs(capsys):
    exec(re.findall(r"```python\n([^`]*)```", (ROOT / "docs" / "library.md").read_text(encoding="utf-8"))[1], {})
    assert "Paris" in capsys.readouterr().out


def test_the_library_works_without_pandas():
    program = """
import sys; sys.modules["pandas"] = None
import nearfar
hits = nearfar.PointSet([[0, 0]]).ann([[3, 4]], subset=[True])
assert "shapely" not in sys.modules
print(hits)
hits.to_pandas()
"""
    run = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout.split()[-2:] == ["0", "5"]
    assert "pip install pandas" in run.stderr.splitlines()[-1]
