import json

import pytest

from tests.app.ingest.uploads import contents, ids, points, properties, read, refusal

RECORDS = [{"id": "a", "lon": 1.5, "lat": 2, "n": 1}, {"id": "b", "lon": 3, "lat": 4, "n": 2}]
ROWS = [list(record.values()) for record in RECORDS]


def feature(kind, coordinates, properties=None, **members):
    geometry = kind and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties, **members}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def lines(values, start=""):
    return "".join(f"{start}{json.dumps(value)}\r\n" for value in values)


FEATURES = [feature("Point", [one["lon"], one["lat"], 99], {"n": one["n"]}, id=one["id"]) for one in RECORDS]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS, indent=2),
        lines(RECORDS),
        "".join(json.dumps(record, indent=1) for record in RECORDS),
        json.dumps({"links": [{"href": "next"}], "data": {"stations": RECORDS}}),
        json.dumps({name: [record[name] for record in RECORDS] for name in RECORDS[0]}),
        json.dumps({name: dict(enumerate(record[name] for record in RECORDS)) for name in RECORDS[0]}),
        json.dumps({"columns": list(RECORDS[0]), "index": [0, 1], "data": ROWS}),
        json.dumps({row[0]: {"lon": row[1], "lat": row[2], "n": row[3]} for row in ROWS}),
        json.dumps([list(RECORDS[0]), *ROWS]),
        json.dumps([{**record, "lon": str(record["lon"])} for record in RECORDS]),
        json.dumps([{"id": row[0], "at": {"lat": row[2], "lng": row[1]}, "n": row[3]} for row in ROWS]),
        json.dumps([{"id": one["id"], "shape": one["geometry"], **one["properties"]} for one in FEATURES]),
        json.dumps(
            {
                "points": [row[1:3] for row in ROWS],
                "ids": ["a", "b"],
                "properties": [{"n": 1}, {"n": 2}],
                "metric": "haversine",
            }
        ),
        collection(*FEATURES),
        json.dumps(FEATURES),
        lines(FEATURES),
        lines(FEATURES, "\x1e"),
        collection(FEATURES[0]) + "\n" + collection(FEATURES[1]),
        json.dumps(RECORDS).encode("utf-16"),
    ],
)
def test_every_shape_of_json_gives_the_same_dataset(content):
    assert contents(read(content).table) == contents(read("id,lon,lat,n\na,1.5,2,1\nb,3,4,2\n").table)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("[[1, 2, 3], [4, 5, 6]]", [[1, 2, 3], [4, 5, 6]]),
        ("[1, 2]\n[3, 4]\n", [[1, 2], [3, 4]]),
        ("[1, 2.5]", [[1], [2.5]]),
        ('{"x": 1, "y": 2, "tags": [{"k": 1}]}', [[1, 2]]),
        ('{"points": [{"id": "a", "point": [1, 2, 3]}], "total": 1}', [[1, 2, 3]]),
        ('{"type": "MultiPoint", "coordinates": [[1, 2], [3, 4]]}', [[1, 2], [3, 4]]),
        (json.dumps(FEATURES[0]), [[1.5, 2]]),
    ],
)
def test_bare_points_are_read(content, expected):
    assert points(content) == expected


def test_values_keep_their_types_and_mixed_ones_become_text():
    first = {
        "x": 0,
        "y": 0,
        "s": "01",
        "mixed": 1,
        "flag": True,
        "big": 2**70,
        "list": [1, "é"],
        "o": {"a": 1},
    }
    table = read(json.dumps([first, {"x": 0, "y": 0, "mixed": "a", "flag": 1, "nan": float("nan")}])).table
    assert properties(table) == {
        "s": ["01", None],
        "mixed": ["1", "a"],
        "flag": ["true", "1"],
        "big": [str(2**70), None],
        "list": ['[1,"é"]', None],
        "o.a": [1, None],
        "nan": [None, None],
    }


@pytest.mark.parametrize("write", [json.dumps, lines, lambda rows: json.dumps(rows, indent=1)])
def test_a_long_file_is_read_across_windows(write):
    records = [
        {"id": (-1) ** row * 2 ** (62 + row // 9000) + row, "x": row / 7, "y": row, "n": row, "s": '},{"\n],'}
        for row in range(20_000)
    ]
    records[-1] |= {"n": 0.5, "late": True}
    table = read(write(records)).table
    assert table.points.tolist() == [[record["x"], record["y"]] for record in records]
    assert ids(table) == [str(record["id"]) for record in records]
    assert properties(table) == {name: [record.get(name) for record in records] for name in ("n", "s", "late")}


def test_features_without_a_point_are_skipped_and_multipoints_are_split():
    upload = read(
        collection(
            feature(None, None, id="none"),
            feature("MultiPoint", [[1, 2], [3, 4]], {"n": 1}, id="two"),
            feature("LineString", [[0, 0], [1, 1]], id="line"),
            feature("MultiPoint", [[5, 6]], {"n": 2}, id=7),
            feature("Point", [], id="empty"),
        )
    )
    assert (ids(upload.table), upload.skipped) == (["two.0", "two.1", "7"], 3)
    assert properties(upload.table) == {"n": [1, 1, 2]}


def test_a_features_id_outranks_a_property_called_id():
    table = read(collection(feature("Point", [1, 2], {"id": "inner"}, id="outer"))).table
    assert (ids(table), properties(table)) == (["outer"], {"id": ["inner"]})
    assert ids(read(collection(feature("Point", [1, 2], {"ID": "inner"}))).table) == ["inner"]


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("urn:ogc:def:crs:OGC:1.3:CRS84", "haversine"),
        ("urn:ogc:def:crs:EPSG::4258", "haversine"),
        ("EPSG:7844", "haversine"),
        ("urn:ogc:def:crs:EPSG:6.18.3:3857", "l2"),
        ("EPSG:4647", "l2"),
    ],
)
def test_a_declared_crs_determines_the_metric(name, metric):
    system = {"type": "name", "properties": {"name": name}}
    assert read(collection(feature("Point", [1, 2]), crs=system)).table.metric == metric


def test_columns_may_name_properties_of_features():
    assert points(collection(feature("Point", [1, 2], {"E": 30, "N": 40})), columns="E,N") == [[30, 40]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(RECORDS)[:-1], "not valid JSON"),
        (lines(RECORDS) + '{"lon": 1, "la', "line 3"),
        (json.dumps(RECORDS) + "junk", "not valid JSON"),
        ("// towns\n" + json.dumps(RECORDS), "not valid JSON"),
        ("[]", "no rows"),
        (collection(), "no rows"),
        ("[[1, 2], [3, 4, 5]]", "Data row 1"),
        ("[[1, 2], [3, true]]", "Data row 1"),
        ('[{"x": 1, "y": 2}, 5]', "Data row 1"),
        ('[{"x": 1, "y": 2, "n": "\\ud800"}]', "surrogate"),
        ('{"x": [1, 2], "y": [3]}', "differ in length"),
        (json.dumps({"homes": RECORDS, "shops": RECORDS}), "'homes', 'shops'"),
        (collection(feature("Point", [500000, 5700000])), "metric=l2"),
        (collection(feature("Point", [1, 2]), feature("Point", ["a", 2])), "Data row 1"),
        (collection(feature("Polygon", [])), "No row has a point"),
    ],
)
def test_bad_json_names_the_cause(content, message):
    assert message in refusal(content)


def layer(name, *features):
    return {"type": "FeatureCollection", "features": features, "_umap_options": {"name": name}}


LAYERS = [
    layer("roads", feature("LineString", [[0, 0], [2, 2]])),
    layer("homes", *FEATURES),
    layer("shops", FEATURES[1]),
]
VIEW = {"geometry": {"type": "Point", "coordinates": [9, 9]}, "properties": {"zoom": 6}}


@pytest.mark.parametrize(
    "document",
    [
        {"type": "umap", **VIEW, "layers": LAYERS},
        {"lat": 9, "lon": 9, "map": {"overlays": LAYERS}},
        {**VIEW, "data": {one["_umap_options"]["name"]: one for one in LAYERS}},
        LAYERS,
    ],
)
def test_a_saved_map_gives_a_layer_and_not_its_centre(document):
    upload = read(json.dumps(document))
    assert upload.table.points.tolist() == [[1.5, 2], [3, 4]]
    assert ("shops'" in upload.warnings[0], "roads" in upload.warnings[0]) == (True, False)


def test_layer_names_a_maps_layer_or_an_array_of_records():
    assert points(json.dumps({"type": "umap", **VIEW, "layers": LAYERS}), layer="roads", shapes="center") == [[1, 1]]
    assert points(json.dumps({"homes": RECORDS, "shops": RECORDS[1:]}), layer="shops") == [[3, 4]]
    assert "no rows" in refusal(json.dumps({"type": "umap", **VIEW, "layers": []}))


@pytest.mark.parametrize("write", [json.dumps, lines])
def test_a_stray_record_before_the_features_is_skipped(write):
    upload = read(write([{"notice": "sample"}, *FEATURES]))
    assert (ids(upload.table), properties(upload.table), upload.skipped) == (["a", "b"], {"n": [1, 2]}, 1)


def test_overpass_ways_are_read_at_their_centres():
    elements = [{"id": 1, "lat": 2, "lon": 1}, {"id": 2, "center": {"lat": 4.5, "lon": 3.5}}]
    table = read(json.dumps({"elements": elements})).table
    assert (table.points.tolist(), properties(table)) == ([[1, 2], [3.5, 4.5]], {})


def feature_set(*geometries, **members):
    return {"features": [{"attributes": {"n": 1}, "geometry": geometry} for geometry in geometries], **members}


def test_esris_system_may_be_in_the_geometry_or_in_a_layer():
    reference = {"spatialReference": {"wkid": 4326}}
    in_layer = {"layers": [{"featureSet": feature_set({"x": 1, "y": 2}, **reference)}]}
    for document in feature_set({"x": 1, "y": 2, **reference}), in_layer:
        assert read(json.dumps(document)).table.metric == "haversine"


def test_esris_multipoints_lines_and_areas_are_read():
    outer, hole = [[0, 0], [0, 2], [8, 2], [8, 0], [0, 0]], [[4, 0], [8, 0], [8, 2], [4, 2], [4, 0]]
    shapes = None, {"points": [[1, 2, 7], [3, 4, 8]]}, {"paths": [[[0, 0], [2, 2]]]}, {"rings": [outer, hole]}
    table = read(json.dumps(feature_set(*shapes, hasM=True)), shapes="center").table
    assert (table.points.tolist(), properties(table)) == ([[1, 2], [3, 4], [1, 1], [2, 1]], {"attributes.n": [1] * 4})


@pytest.mark.parametrize(
    "members",
    [{"exceededTransferLimit": True}, {"properties": {"exceededTransferLimit": True}}, {"numberMatched": 3}],
)
def test_one_page_of_a_longer_answer_gets_a_warning(members):
    assert "only some of the features" in read(collection(*FEATURES, **members)).warnings[0]
    assert read(collection(*FEATURES, numberMatched=2, exceededTransferLimit=False)).warnings == []


def test_a_web_maps_own_features_are_read():
    notes = {"featureSet": feature_set({"x": 1, "y": 2, "spatialReference": {"wkid": 4326}})}
    layers = [{"title": "Roads"}, {"title": "Notes", "featureCollection": {"layers": [notes]}}]
    assert points(json.dumps({"operationalLayers": layers, "baseMap": {"baseMapLayers": [{"id": "a"}]}})) == [[1, 2]]


def test_an_array_is_chosen_by_its_cells_and_not_by_a_name_such_as_position():
    staff = [{"name": "Ann", "position": "Cook"}]
    assert points(json.dumps({"staff": staff, "sites": [{"x": 1, "y": 2}]})) == [[1, 2]]
    assert points(json.dumps({"staff": staff, "sites": [{"a": 1, "b": 2}]}), columns="a,b") == [[1, 2]]
    assert points(json.dumps({"staff": staff, "x": 1, "y": 2})) == [[1, 2]]


@pytest.mark.parametrize("hours", [[[9, 17], [8, 16]], [{"from": 9}, {"from": 8}]])
@pytest.mark.parametrize("form", ["columns", "pandas", "by id"])
def test_arrays_in_a_property_are_not_taken_for_the_rows(form, hours):
    records = [{**record, "hours": [own]} for record, own in zip(RECORDS, hours, strict=True)]
    columns = {name: [record[name] for record in records] for name in records[0]}
    document = {
        "columns": columns,
        "pandas": {name: dict(enumerate(values)) for name, values in columns.items()},
        "by id": {record["id"]: record for record in records},
    }[form]
    assert contents(read(json.dumps(document)).table) == contents(read(json.dumps(records)).table)


def test_the_ranges_of_the_axes_are_not_taken_for_columns():
    assert len(points('{"x": [0, 9], "y": [0, 9], "data": [[1, 2], [3, 4], [5, 6]]}')) == 3
    assert points('{"x": [0, 9], "y": [0, 9], "sites": [{"x": 1, "y": 2}]}') == [[1, 2]]


def test_columns_names_the_geometry_in_any_letter_case():
    assert points(collection(*FEATURES), columns="Geometry") == [[1.5, 2], [3, 4]]
