import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from nearfar.app.errors import InvalidInputError
from nearfar.app.importer import parquet_input
from nearfar.app.importer.parquet_input import Input
from nearfar.app.importer.sources import list_files
from tests.app.importer.support import assert_equals_upload, import_into, places, stored
from tests.app.ingest.uploads import parquet


def written(folder, *tables):
    for number, table in enumerate(tables):
        pq.write_table(table, folder / f"{number}.parquet")
    return [folder / f"{number}.parquet" for number in range(len(tables))]


def with_metadata(columns, **metadata):
    return pa.table(columns).replace_schema_metadata({key: json.dumps(value) for key, value in metadata.items()})


def geo(crs):
    columns = {"geometry": {"encoding": "WKB", "crs": crs}}
    return with_metadata({"geometry": [shapely.Point(1, 2).wkb]}, geo={"columns": columns})


def export(metric):
    return with_metadata({"a": [1.0], "b": [2.0]}, nearfar={"coordinates": ["a", "b"], "metric": metric})


def test_files_with_other_columns_or_narrower_types_give_their_union(catalog, tmp_path):
    first = pa.table(
        {"x": pa.array([1], pa.int32()), "y": [2], "kind": pa.array(["a"]).dictionary_encode(), "n": [None]}
    )
    second = pa.table({"n": [4], "y": [0.5], "x": [3], "kind": pa.array(["b"], pa.large_string()), "new": [True]})
    no_rows = pa.table({"x": pa.array([], pa.string())})
    union = pa.table({"x": [1, 3], "y": [2, 0.5], "kind": ["a", "b"], "n": [None, 4], "new": [None, True]})

    assert_equals_upload(catalog, import_into(catalog, *written(tmp_path, no_rows, first, second)), union)


@pytest.mark.parametrize(
    ("tables", "metric"), [([export("l1")] * 2, "l1"), ([geo("EPSG:4326"), geo("OGC:CRS84")], "haversine")]
)
def test_what_all_files_declare_holds(catalog, tmp_path, tables, metric):
    import_into(catalog, *written(tmp_path, *tables))

    assert stored(catalog)[:2] == (metric, [[1, 2], [1, 2]])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            [places(2, id=None), places(2, id=None, rank=["a", "b"])],
            r"'rank' is 'string' in .*1\.parquet', but 'int64' in .*0\.parquet",
        ),
        (
            [places(1, id=None, rank=[2**60 + 1]), places(1, id=None, rank=[0.5])],
            r"'rank' of .*0\.parquet' has a value that does not fit",
        ),
        ([places(2, id=None), places(2, id=None, x=None, east=[1, 2])], r"1\.parquet' has no column 'x'"),
        ([places(2), places(2, id=None)], r"Data row 0 of .*1\.parquet' .* has no id"),
        ([geo("EPSG:4326"), geo("EPSG:27700")], r"1\.parquet' .*British National Grid.* differ from .*WGS 84"),
        ([export("l1"), export("l2")], "another metric"),
        ([places(0)], "no rows of data"),
    ],
)
def test_files_that_do_not_agree_are_named(catalog, tmp_path, tables, words):
    with pytest.raises(InvalidInputError, match=words):
        import_into(catalog, *written(tmp_path, *tables))


def test_a_damaged_file_is_named_wherever_the_damage_is(catalog, tmp_path):
    content, path = parquet(places(30), write_page_checksum=True), tmp_path / "a.parquet"
    rng, refused = np.random.default_rng(0), []
    flips = [content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :] for at in rng.integers(0, len(content), 60)]
    for damaged in [b"", b"x,y\n1,2\n", content[:-9], *flips]:
        path.write_bytes(damaged)
        try:
            import_into(catalog, path)
        except InvalidInputError as error:
            refused.append(str(error))

    assert sum("a.parquet' is not a Parquet file, or is damaged" in message for message in refused) > 30


def test_a_large_row_group_of_long_texts_is_read_in_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_input, "PIECE_ROWS", 1 << 19)
    texts = pa.DictionaryArray.from_arrays(np.zeros(3000, np.int32), ["x" * 100_000])  # 300 MB once decoded
    pq.write_table(places(3000, text=texts), tmp_path / "a.parquet", store_schema=False)
    source, before = Input(list_files([str(tmp_path)])), pa.total_allocated_bytes()
    (span,) = source.spans
    sizes = [(len(piece.table), pa.total_allocated_bytes() - before) for piece in span.pieces(source.layout.schema)]

    assert sum(rows for rows, _ in sizes) == 3000
    assert max(used for _, used in sizes) < 64 << 20
