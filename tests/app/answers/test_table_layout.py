import csv
import io
import json

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.answers import pieces
from tests.api import ARROW, CITIES, CSV, SHOPS, ask, refused, upload

ORIGIN = {"group": [[0, 0]]}
PROPERTIES = ["kind", "seats", "rating", "open"]


def fetch(client, path, body, accept):
    response = client.request(
        "GET" if body is None else "POST", f"/v1/datasets/{path}", json=body, headers={"accept": accept}
    )
    assert response.is_success, response.text
    return response.content


def table(client, path, body=None):
    """The Arrow answer, after checking that the CSV holds the same."""
    found = pa.ipc.open_stream(fetch(client, path, body, ARROW)).read_all()
    found.validate(full=True)
    header, *lines = csv.reader(io.StringIO(fetch(client, path, body, CSV).decode(), newline=""))
    assert header == found.column_names
    for line, row in zip(lines, found.to_pylist(), strict=True):
        for cell, value in zip(line, row.values(), strict=True):
            assert (cell if isinstance(value, str) else json.loads(cell or "null")) == value
    return found


def flattened(result, prefix=""):
    if "a" in result:
        return flattened(result["a"], "a_") | flattened(result["b"], "b_") | {"distance": result["distance"]}
    fields = result | dict(zip("xy", result["point"], strict=True)) | result["properties"]
    return {prefix + name: value for name, value in fields.items() if name not in ("point", "properties")}


def present(found):
    return [{name: value for name, value in row.items() if value is not None} for row in found.to_pylist()]


@pytest.mark.parametrize("piece_bytes", [1, 1000, 1 << 20])
def test_every_query_and_batch_holds_what_its_json_does(client, monkeypatch, piece_bytes):
    monkeypatch.setattr(pieces, "PIECE_BYTES", piece_bytes)
    upload(client, "shops", SHOPS)
    group = {"group": [[0.1, 0], [1e-7, 3e22]], "k": 6}
    for route, queries in {
        **dict.fromkeys(["ann", "afn", "ann-max"], (group, group)),
        "group-knn": (
            ORIGIN | {"properties": []},
            group | {"member_distances": True, "properties": ["open"]},
            ORIGIN | {"where": [{"field": "kind", "any_of": []}]},
            ORIGIN | {"member_distances": True},
            ORIGIN | {"member_distances": True, "k": 2},
        ),
        "reverse-nn": ({"point": [0, 5]}, {"point": [0, 5], "k": 6}),
        "closest-pair": ({"k": 15}, {"properties": ["seats"]}),
    }.items():
        expected = [list(map(flattened, ask(client, f"shops/{route}", **query)["results"])) for query in queries]
        assert [present(table(client, f"shops/{route}", query)) for query in queries] == expected
        assert present(table(client, f"shops/{route}/batch", {"queries": queries})) == [
            row | {"query": position} for position, rows in enumerate(expected) for row in rows
        ]
    assert present(table(client, "shops/points")) == list(
        map(flattened, client.get("/v1/datasets/shops/points").json()["points"])
    )


def test_columns_come_in_the_documented_order_with_their_types(client):
    upload(client, "shops", SHOPS)
    upload(client, "wide", {"points": np.eye(4).tolist()})
    ends = [f"{end}_{name}" for names in (["id", "x", "y"], PROPERTIES) for end in "ab" for name in names]

    found = table(client, "shops/ann/batch", {"queries": [ORIGIN | {"member_distances": True}]})
    assert found.column_names == ["query", "id", "x", "y", "distance", "member_distances", *PROPERTIES]
    assert [*map(str, found.schema.types[:3]), *map(str, found.schema.types[5:])] == [
        *("int64", "large_string", "double", "list<item: double>", "large_string", "int64", "double", "bool")
    ]
    assert table(client, "shops/closest-pair", {}).column_names == [*ends[:6], "distance", *ends[6:]]
    assert table(client, "wide/points?offset=3").to_pylist() == [{"id": "3", "x0": 0, "x1": 0, "x2": 0, "x3": 1}]


def test_a_property_whose_name_is_taken_gains_underscores_until_it_is_free(client):
    names = ["id", "_id", "lon", "x", "distance", "query", "radius"]
    upload(client, "cities", CITIES | {"properties": [{name: name for name in names}] * 4})

    (row,) = table(client, "cities/ann/batch", {"queries": [ORIGIN]}).to_pylist()
    assert list(row)[:5] == ["query", "id", "lon", "lat", "distance"]
    assert list(row.items())[5:] == list(
        zip(["__id", "_id", "_lon", "x", "_distance", "_query", "radius"], names, strict=True)
    )
    (row,) = table(client, "cities/closest-pair", {}).to_pylist()
    assert (row["a_id"], row["a___id"], row["b__lon"], row["b_distance"]) == ("suva", "id", "lon", "distance")


def test_no_results_leave_the_header_or_the_schema(client):
    upload(client, "shops", SHOPS)
    nowhere = {"within": {"min": [-2, -2], "max": [-1, -1]}}

    for route, query in [
        ("ann", ORIGIN | {"member_distances": True}),
        ("reverse-nn", {"id": "a"}),
        ("closest-pair", {}),
    ]:
        assert table(client, f"shops/{route}", query | nowhere) == table(client, f"shops/{route}", query)[:0]
    assert fetch(client, "shops/points?offset=9", None, CSV) == b"id,x,y,kind,seats,rating,open\n"
    assert table(client, "shops/ann/batch", {"queries": []}).column_names == ["query"]


def test_text_that_a_spreadsheet_would_run_gains_an_apostrophe_in_csv_only(client):
    formulas = ["=1+1", "+1", "-2+3", "@SUM(A1)", "\tx", "\r=1", "  =1", "\uff1d1", '=A("b",\n1)', "-", "-1\n"]
    plain = ["-4", "-0.5", "a=b", "'x", 'a "b",\r\nc', "a;=1", " x ", "é\0"]
    texts = formulas + plain
    properties = [{"=name": text, "n": -4, "r": -1e-9} for text in texts]
    upload(client, "texts", {"points": [[-1.5]] * len(texts), "ids": texts, "properties": properties})

    header, *lines = csv.reader(io.StringIO(fetch(client, "texts/points", None, CSV).decode(), newline=""))
    assert header == ["id", "x", "'=name", "n", "r"]
    assert lines == [[text, "-1.5", text, "-4", "-1e-9"] for text in [f"'{text}" for text in formulas] + plain]
    assert pa.ipc.open_stream(fetch(client, "texts/points", None, ARROW)).read_all()["=name"].to_pylist() == texts


def test_properties_chooses_and_orders_the_properties_of_every_query(client):
    upload(client, "shops", SHOPS)

    for route, query in [("ann", ORIGIN), ("reverse-nn", {"point": [0, 2]}), ("closest-pair", {"k": 2})]:
        for names, shown in [(["seats", "kind", "seats"], [("seats", 20), ("kind", "bar")]), ([], [])]:
            chosen = query | {"properties": names, "where": [{"field": "seats", "min": 20, "max": 30}]}
            batch = ask(client, f"shops/{route}/batch", queries=[chosen, chosen])["answers"]
            for answer in [ask(client, f"shops/{route}", **chosen), *batch]:
                (result,) = answer["results"]
                assert list(result.get("a", result)["properties"].items()) == shown
        unknown = query | {"properties": ["kind", "colour"]}
        refused(client.post(f"/v1/datasets/shops/{route}", json=unknown), 422, "properties", "colour", "seats")
        refused(
            client.post(f"/v1/datasets/shops/{route}/batch", json={"queries": [unknown]}), 422, "queries[0]", "colour"
        )
