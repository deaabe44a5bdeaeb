"""`format-1` was written by release 0.1.0 and stripped of its indexes. Never write it again."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.table import PointTable
from tests.app.store.support import adding, assert_serves, contents, edit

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


@pytest.fixture
def files(folder):
    shutil.copytree(Path(__file__).with_name("format-1"), folder.root)
    return folder


def test_the_first_releases_data_opens_whole(catalog):
    assert {name: contents(catalog.get(name).table) for name in catalog.names()} == {
        name: contents(table) for name, table in TABLES.items()
    }
    cafes = catalog.describe("cafes")
    assert (cafes.version, cafes.etag) == (2, "2-ef87daa6b690703e36ac5fa9")
    assert cafes.manifest.origin.created_at.isoformat() == "2026-12-20T00:55:32.983968+00:00"
    assert cafes.manifest.bounds == ([-9.203, 38.697], [-9.139, 38.714])
    assert cafes.manifest.properties == {"name": "string", "seats": "integer", "rating": "number", "open": "boolean"}
    assert catalog.describe("emptied").manifest.bounds is None


def test_the_first_releases_data_can_be_queried_and_written(catalog):
    assert_serves(catalog.get("bare"), TABLES["bare"])
    assert catalog.get("cafes").point_set.ann([[-9.2, 38.7]]).rows.tolist() == [1]
    assert edit(catalog, "emptied", adding("first")).version == 3
    assert catalog.put("deleted", TABLES["bare"])[0].version == 3
