"""An import equals an upload of the same rows in one file, even where a piece alone would be read otherwise."""

import json
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
import shapely

from nearfar.app.errors import InvalidInputError
from tests.app.importer.support import assert_equals_upload, import_into, places, stored, write_parts

N = 300
ROWS = range(N)
LON, LAT = np.random.default_rng(0).uniform([5, 45], [15, 55], (N, 2)).round(5).T
RARE = 217  # The sample misses this row.


def but(values, changes):
    return [changes.get(row, value) for row, value in enumerate(values)]


def geo(shapes, ids=None, **column):
    described = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB", **column}}}
    table = pa.table({"geometry": shapely.to_wkb(shapes).tolist(), "rank": ROWS} | ({"id": ids} if ids else {}))
    return table.replace_schema_metadata({"geo": json.dumps(described)})


POINTS = list(shapely.points(LON, LAT))
MIXED = but(
    POINTS, {3: shapely.multipoints([[1, 2], [3, 4], [5, 6]]), 90: None, 130: shapely.multipoints([[7, 8]] * 2)}
)
AREAS = but(POINTS, {10: shapely.box(0, 0, 2, 2), RARE: shapely.box(4, 4, 6, 8)})
HIGH = list(shapely.points(LON, LAT, LAT))
CASES = {
    "ids and a property": (places(), {}),
    "no ids": (places(id=None), {}),
    "ids that are row numbers": (places(id=ROWS), {}),
    "ids that are row numbers at first": (places(id=but(ROWS, {RARE: 1000})), {}),
    "float ids with one fraction": (places(id=but([1e15 + row for row in ROWS], {RARE: 0.5})), {}),
    "uuids": (places(id=pa.array([uuid.UUID(int=row).bytes for row in ROWS], pa.uuid())), {}),
    "named columns": (places(code=ROWS[::-1]), {"columns": ["y", "x", "rank"], "id_column": "code", "metric": "l1"}),
    "degrees": (pa.table({"lat": LAT, "lon": LON + 180}), {}),
    "a whole file with no points": (places(id=None, x=[None if 100 <= row < 200 else row for row in ROWS]), {}),
    "skipped rows that leave one shard": (places(id=None, x=[None if row % 4 else row for row in ROWS]), {}),
    "one point that the sample misses": (places(x=but([None] * N, {RARE: 1.5})), {"columns": ["x", "y"]}),
    "invalid rows": (pa.table({"lon": LON, "lat": but(LAT, {0: 91, RARE: 95})}), {"skip_invalid": True}),
    "a projection": (places(x=LON * 3e4, y=LAT * 1e4), {"crs": "EPSG:27700"}),
    "a declared projection, at first near its origin": (
        geo(shapely.points(np.c_[LON, LAT] * np.where(np.arange(N) < 100, 1, 1e4)[:, None]), crs="EPSG:3857"),
        {"metric": "haversine"},
    ),
    "multipoints": (geo(MIXED), {}),
    "multipoints with ids": (geo(MIXED, [f"p{row}" for row in ROWS]), {}),
    "areas": (geo(AREAS), {}),
    "centres": (geo(AREAS), {"shapes": "center"}),
    "z everywhere": (geo(HIGH, crs="EPSG:25832"), {}),
    "z but for one row": (geo(but(HIGH, {RARE: POINTS[0]}), crs="EPSG:25832"), {}),
    "z in one point that the sample misses": (geo(but([None] * N, {RARE: HIGH[0]}), crs="EPSG:25832"), {}),
    "native multipoints with z, and a file with none": (
        geo(POINTS, crs="EPSG:25832", encoding="multipoint").set_column(
            0, "geometry", [[None if 100 <= row < 200 else [[1.0, 2.0, row]] for row in ROWS]]
        ),
        {},
    ),
    "one array that the sample misses": (pa.table({"point": but([None] * N, {RARE: [1.0, 2.0, 3.0]})}), {}),
    "arrays": (
        pa.table({"point": [[1.0 * row, 2.0, 3.0][: 2 if 100 <= row < 160 else 3] for row in ROWS]}),
        {"skip_invalid": True},
    ),
    "fixed-size lists": (pa.table({"point": pa.array(np.c_[LON, LAT].tolist(), pa.list_(pa.float32(), 2))}), {}),
    "a struct": (pa.table({"place": [{"lon": x, "lat": y} for x, y in zip(LON, LAT, strict=True)]}), {}),
    "scaled degrees, at first near zero": (
        pa.table({"lon_e7": [row * 10**6 * (row > 99) + 7 for row in ROWS], "lat_e7": [row % 80 for row in ROWS]}),
        {},
    ),
    "degrees west": (pa.table({"longitude_west": LON, "latitude": LAT}), {}),
    "degrees west, with one sign": (pa.table({"longitude_west": but(LON, {RARE: -3}), "latitude": LAT}), {}),
    "one southern row": (pa.table({"lon": LON, "lat": LAT, "hemisphere": but("N" * N, {RARE: "S"})}), {}),
    "minutes, at first all zero": (
        pa.table(
            {
                "lat": [50] * N,
                "lat_min": [row // 100 * 7 for row in ROWS],
                "lon": [row % 90 for row in ROWS],
                "lon_min": [3] * N,
            }
        ),
        {},
    ),
    "O for west": (pa.table({"lat": LAT, "lon": [f"{row % 90}.5 {'O' if row < 200 else 'E'}" for row in ROWS]}), {}),
    "thousands marks": (places(x=[f"1.{row + 100}" + ",5" * (row < 100) for row in ROWS]), {}),
    "units": (places(x=[f"{row}mm" for row in ROWS]), {}),
    "R vectors that leave the globe": (
        pa.table({"geometry": but([f"c({row}, 5)" for row in ROWS], {RARE: "c(999, 5)"})}),
        {},
    ),
    "properties that one value makes text": (
        places(
            big=pa.array(but(ROWS, {RARE: 2**63}), pa.uint64()),
            raw=but([b"text"] * N, {RARE: b"\xff"}),
            exact=but([Decimal("1.50")] * N, {RARE: Decimal("1" * 20 + ".25")}),
        ),
        {},
    ),
    "properties of every kind": (
        places(
            rare=but([None] * N, {RARE: Decimal("2.5")}),
            never=pa.nulls(N),
            kind=pa.array(["a", "b", None] * 100).dictionary_encode(),
            view=pa.array(map(str, ROWS), pa.string_view()),
            tags=[[row, 1] for row in ROWS],
            when=pa.array(ROWS, pa.timestamp("ms")),
            flag=[row % 2 == 0 for row in ROWS],
            point=[np.nan, 0.1, 3] * 100,
        ),
        {},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_import_equals_an_upload_of_the_same_rows(catalog, tmp_path, case):
    table, options = CASES[case]
    imported = import_into(catalog, write_parts(tmp_path / "in", table), **options)

    assert_equals_upload(catalog, imported, table, **options)


@pytest.mark.parametrize("case", ["degrees west", "a projection", "areas", "properties of every kind"])
def test_warnings_are_those_of_an_upload(catalog, tmp_path, case):
    table, options = CASES[case]
    imported = import_into(catalog, write_parts(tmp_path / "in", table), **options)
    upload = assert_equals_upload(catalog, imported, table, **options)

    assert [one for one in imported.warnings if "Skipped" not in one] == [
        one for one in upload.warnings if "Skipped" not in one
    ]


def test_the_rows_are_sorted_again_only_if_one_refutes_the_sample(catalog, tmp_path):
    for case, times in [("z everywhere", 1), ("z but for one row", 2)]:
        stages = []
        import_into(catalog, write_parts(tmp_path / case, CASES[case][0]), on_stage=stages.append)
        assert stages.count("Sorting") == times


def test_warnings_count_the_rows_of_all_the_files(catalog, tmp_path):
    at_origin = dict.fromkeys([5, 150, RARE], 0.0)
    table = pa.table(
        {"lon": but(LON, at_origin | {120: None, 299: None}), "lat": but(LAT, at_origin | {201: 99, 7: 99})}
    )
    source = write_parts(tmp_path / "in", table)
    invalid, missing, origin = import_into(catalog, source, skip_invalid=True).warnings

    assert invalid.startswith(f"Skipped 2 rows with invalid coordinates. Data row 7 of '{source}/part-0.parquet'")
    assert missing.startswith(f"Skipped 2 rows with no point. Data row 20 of '{source}/part-1.parquet'")
    assert origin.startswith("Found 3 points at 0, 0")


def test_row_numbers_can_take_the_place_of_an_id_column(catalog, tmp_path):
    import_into(catalog, write_parts(tmp_path / "in", places(id=["same"] * N)), row_ids=True)
    _, _, ids, properties, _ = stored(catalog)

    assert (ids, properties["id"]) == (list(map(str, ROWS)), ["same"] * N)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (places(x=but([f"1.{row + 100}" for row in ROWS], {RARE: "1.234,5"})), "same marks"),
        (places(x=[f"{row}{'mm' if row < 200 else 'km'}" for row in ROWS]), "mix the units"),
        (pa.table({"geom": but(["SRID=27700;POINT(1 2)"] * N, {RARE: "SRID=3857;POINT(1 2)"})}), "several systems"),
        (pa.table({"lon": pa.nulls(N, pa.float64()), "lat": LAT}), "No row has a point in 'lon', 'lat'"),
        (pa.table({"a": LON, "b": LAT}), "cannot be told"),
    ],
)
def test_rows_that_cannot_be_read_alike_are_refused(catalog, tmp_path, table, words):
    options = {"metric": "haversine"} if "geom" in table.column_names else {}
    with pytest.raises(InvalidInputError, match=words):
        import_into(catalog, write_parts(tmp_path / "in", table), **options)
