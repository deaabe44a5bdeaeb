"""`format-1` was written by release 0.1.0, and `format-2` by the first code with shards. Never write them again.

Both were stripped of their indexes.
"""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.errors import InvalidInputError
from nearfar.app.table import PointTable
from tests.app.store.support import adding, assert_serves, changing, contents, edit, shard_ids, table_of

TABLES = {
    "cafes": PointTable(
        np.array([[-9.142, 38.711], [-9.203, 38.697], [-9.139, 38.714]]),
        "haversine",
        pa.array(["chiado", "belém", "007"], pa.large_string()),
        {
            "name": pa.array(["Pastéis", None, ""], pa.large_string()),
            "seats": pa.array([60, 2**53 + 1, None]),
            "rating": pa.array([None, 4.5, -0.1]),
            "open": pa.array([True, False, None]),
        },
    ),
    "bare": PointTable(np.array([[0.0, 1e100, -3.5], [5e-324, 2.0, 4.0]]), "l2", None, {}),
    "emptied": PointTable(np.empty((0, 2)), "l1", pa.array([], pa.large_string()), {}),
}


# Uploaded as 20 numbered points with a limit of 8. One write then deleted "3", added "belém" and widened `seats`.
STOPS = [number for number in range(20) if number != 3]
SHARDED_TABLES = {
    "stops": PointTable(
        np.array([*([number - 9.5, 38.0 + number % 2] for number in STOPS), [-9.203, 38.697]]),
        "haversine",
        pa.array([*map(str, STOPS), "belém"], pa.large_string()),
        {
            "seats": pa.array([*map(float, STOPS), 0.5]),
            "serial": pa.array([*[None] * 18, 2**53 + 1, None]),
            "name": pa.array([*[None] * 19, "Pastéis"], pa.large_string()),
        },
    ),
    "line": PointTable(np.arange(9.0).reshape(9, 1), "l2", None, {}),
}


@pytest.fixture
def open_sample(files, open_catalog):
    def open_sample(name, **options):
        for path in (root := Path(__file__).with_name(name)).rglob("*.*"):
            if path.is_file():
                files.write(path.relative_to(root).as_posix(), path.read_bytes())
        return open_catalog(**options)

    return open_sample


def test_the_first_releases_data_opens_whole(open_sample):
    catalog = open_sample("format-1")

    assert {name: contents(catalog.get(name).table) for name in catalog.names()} == {
        name: contents(table) for name, table in TABLES.items()
    }
    cafes = catalog.describe("cafes")
    assert (cafes.version, cafes.etag) == (2, "2-ef87daa6b690703e36ac5fa9")
    assert cafes.manifest.origin.created_at.isoformat() == "2026-12-20T00:55:32.983968+00:00"
    assert cafes.manifest.bounds == ([-9.203, 38.697], [-9.139, 38.714])
    assert cafes.manifest.properties == {"name": "string", "seats": "integer", "rating": "number", "open": "boolean"}
    assert catalog.describe("emptied").manifest.bounds is None


def test_the_first_releases_data_can_be_queried_and_written(open_sample):
    catalog = open_sample("format-1")

    assert_serves(catalog.get("bare"), TABLES["bare"])
    assert catalog.get("cafes").point_set.ann([[-9.2, 38.7]]).rows.tolist() == [1]
    assert edit(catalog, "emptied", adding("first")).version == 3
    assert catalog.put("deleted", TABLES["bare"])[0].version == 3


def test_an_edit_cuts_format_1_into_shards_and_another_makes_it_format_1_again(open_sample, files):
    def formats(dataset):
        paths = "current/cafes.json", f"versions/cafes/{dataset.etag}/manifest.json"
        return {json.loads(files.read(path))["format"] for path in paths}

    catalog, ids = open_sample("format-1", shard_points=8), list("abcdefg")
    grow = changing([[number, 0] for number in range(7)], ids)

    grown = edit(catalog, "cafes", grow)
    assert (len(shard_ids(grown)), formats(grown)) == (2, {2})
    assert contents(table_of(grown)) == contents(grow(TABLES["cafes"]))
    shrunk = edit(catalog, "cafes", changing(delete=ids))
    assert (contents(shrunk.table), formats(shrunk)) == (contents(TABLES["cafes"]), {1})


def test_format_2_opens_whole_and_can_be_queried_and_edited(open_sample):
    catalog = open_sample("format-2", shard_points=8)
    stops = catalog.get("stops")

    assert (stops.version, len(shard_ids(stops))) == (3, 3)
    assert stops.manifest.bounds == ([-9.5, 38.0], [9.5, 39.0])
    assert contents(table_of(stops)) == contents(SHARDED_TABLES["stops"])
    assert stops.table.take(stops.point_set.ann([[-9.2, 38.7]]).rows).ids.to_pylist() == ["belém"]
    assert_serves(catalog.get("line"), SHARDED_TABLES["line"])
    for refused in ({"serial": 0.5}, {"name": 1}):
        with pytest.raises(InvalidInputError, match=min(refused)):
            edit(catalog, "stops", changing([[0, 0]], ["new"], [refused]))
    change = changing([[0, 0], [1, 1]], ["3", "belém"], delete=["12"])
    assert contents(table_of(edit(catalog, "stops", change))) == contents(change(SHARDED_TABLES["stops"]))
