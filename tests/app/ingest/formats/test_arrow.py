import json
import uuid

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import shapely

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest import UploadLimits
from tests.app.ingest.uploads import contents, parquet, points, properties, read, refusal
from tests.app.ingest.writers import arrow_file

TABLE = {
    "id": pa.array([uuid.UUID(int=1).bytes], pa.uuid()),
    "lon": [1.5],
    "lat": [2.5],
    "kind": pa.array(["01"]).dictionary_encode(),
    "view": pa.array(["v"], pa.string_view()),
    "nested": [{"a": [1, 2]}],
    "pairs": pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())),
    "nothing": [None],
}


def geoarrow(column, name, **metadata):
    column = pa.array(column)
    about = {"ARROW:extension:name": f"geoarrow.{name}", "ARROW:extension:metadata": json.dumps(metadata)}
    return arrow_file(pa.table([column], pa.schema([pa.field("shape", column.type, metadata=about)])))


@pytest.mark.parametrize("settings", [{"compression": "lz4"}, {"open_writer": pa.ipc.new_stream}])
def test_a_file_or_a_stream_reads_as_parquet_does(settings):
    assert contents(read(arrow_file(TABLE, **settings)).table) == contents(read(parquet(TABLE)).table)


def test_runs_and_list_views_are_expanded():
    views = pa.ListViewArray.from_arrays([1, 0], [2, 2], [1, 2, 3])
    content = arrow_file({"x": pc.run_end_encode(pa.array([7, 7])), "y": [1, 2], "views": views})
    table = read(content).table
    assert (table.points.tolist(), properties(table)) == ([[7, 1], [7, 2]], {"views": ["[2,3]", "[1,2]"]})


def test_geoarrow_gives_the_geometry_and_its_system():
    content = geoarrow([shapely.Point(500000, 0).wkb], "wkb", crs="EPSG:32632")
    assert points(content, metric="haversine") == [pytest.approx([9, 0])]
    assert read(geoarrow([{"x": 1.0, "y": 2.0}], "point", crs="OGC:CRS84")).table.metric == "haversine"
    assert points(geoarrow([[[0.0, 0.0], [2.0, 4.0]]], "linestring"), shapes="center") == [[1, 2]]


@pytest.mark.parametrize(
    "column",
    [np.zeros(200_000), pa.DictionaryArray.from_arrays(np.zeros(60_000, np.int8), ["a" * 100_000]), pa.nulls(10**6)],
    ids=["compression", "dictionary", "nulls"],
)
def test_a_small_file_that_inflates_hugely_is_refused(column):
    content = arrow_file({"x": column}, compression="zstd")
    assert "limit" in refusal(content, TooLargeError, limits=UploadLimits(max_bytes=1 << 20, max_points=500_000))


def test_a_cut_file_is_called_damaged():
    assert "Arrow file is damaged" in refusal(arrow_file(TABLE)[:-20])
