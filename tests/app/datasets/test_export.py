import json
import struct
from contextlib import closing
from unittest import mock

import numpy as np
import pyarrow.parquet as pq
import pytest

from nearfar import MemoryBudget
from nearfar.app.datasets.export import write_parquet
from nearfar.app.store import Catalog
from tests.app.ingest.uploads import LIMITS, contents, ids, read, table_from_json

CLASHING = ["id", "ID", "_id", "x", "y", "x0", "geometry", "lat", "lon", "lat_min", "", " a ", "0", "bbox"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "export.parquet"


@pytest.mark.parametrize("given_ids", [None, ["007", "", "é"]])
@pytest.mark.parametrize(
    ("metric", "dimensions"), [("haversine", 2), ("l1", 1), ("l2", 2), ("linf", 3), ("l1", 4), ("l2", 16)]
)
def test_an_export_uploads_as_the_same_dataset(path, metric, dimensions, given_ids):
    points = np.random.default_rng(0).uniform(-90, 90, (3, dimensions)).tolist()
    values = [["1", "", None], [2**63 - 1, None, 0], [1.0, 2.0, None], [True, None, False], [None] * 3]
    properties = [{name: values[i % 5][row] for i, name in enumerate(CLASHING)} for row in range(3)]
    table = table_from_json(points, given_ids, properties, metric, LIMITS)
    write_parquet(table, [table], path)
    upload = read(path.read_bytes())
    assert contents(upload.table) == contents(table)
    assert (upload.skipped, upload.warnings) == (0, [])


def test_an_export_of_wide_rows_can_be_stopped_after_so_many_bytes(path, tmp_path):
    table = table_from_json([[0, 0]] * 10, None, [{"text": "x" * 1000}] * 10, "l2", LIMITS)
    with closing(Catalog(tmp_path / "data", memory=MemoryBudget())) as catalog:
        dataset, _ = catalog.put("wide", table)

    with pytest.raises(InterruptedError):
        write_parquet(table, dataset.tables(2500), path, mock.Mock(side_effect=[None, None, InterruptedError]))

    assert pq.read_metadata(path).num_rows == 4


def test_a_geographic_export_is_geoparquet(path):
    table = table_from_json([[2.35, 48.85]], None, None, "haversine", LIMITS)
    write_parquet(table, [table], path)
    written = pq.read_table(path)
    assert json.loads(written.schema.metadata[b"geo"]) == {
        "version": "1.1.0",
        "primary_column": "geometry",
        "columns": {"geometry": {"encoding": "WKB", "geometry_types": ["Point"]}},
    }
    assert written.to_pylist() == [{"id": "0", "geometry": struct.pack("<BIdd", 1, 1, 2.35, 48.85)}]


def test_an_export_that_another_tool_has_cut_down_keeps_its_ids_and_metric(path):
    table = table_from_json([[0, 0], [1, 1], [2, 2]], None, None, "l1", LIMITS)
    write_parquet(table, [table], path)
    pq.write_table(pq.read_table(path).slice(1), path)
    table = read(path.read_bytes()).table
    assert (ids(table), table.metric) == (["1", "2"], "l1")
