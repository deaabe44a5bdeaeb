import os

import pyarrow.parquet as pq
import pytest

from nearfar.app.errors import InvalidInputError, UnavailableError
from nearfar.app.importer.sources import list_files
from tests.app.importer.support import assert_equals_upload, import_into, places, write_parts
from tests.app.ingest.uploads import parquet
from tests.app.store.object_store import refusal

PATHS = ["b/1.parquet", "a 2%.PARQUET", "a/10.parquet", "a/9.pq", "_tmp/0.parquet", "a/.0.parquet", "_SUCCESS", "a.txt"]
IN_ORDER = ["a 2%.PARQUET", "a/10.parquet", "a/9.pq", "b/1.parquet"]


def test_sources_keep_their_order_and_a_folder_is_read_in_the_order_of_its_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in [*(tmp_path / "in" / path for path in PATHS), tmp_path / "z.bin"]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    (tmp_path / "in" / "a" / "up").symlink_to(tmp_path / "in")

    assert [file.name for file in list_files(["z.bin", "in"])] == ["z.bin", *(f"in/{path}" for path in IN_ORDER)]


def test_a_prefix_is_read_as_a_folder_is(catalog, bucket):
    table = places(400)
    for path in PATHS:
        content = parquet(table.slice(100 * IN_ORDER.index(path), 100)) if path in IN_ORDER else b"other"
        bucket.write(f"in/{path}", content)
    bucket.write("in-too/0.parquet", b"other")

    assert_equals_upload(catalog, import_into(catalog, f"{bucket.url}/in/"), table)
    assert_equals_upload(catalog, import_into(catalog, f"{bucket.url}/in/a/9.pq"), table.slice(200, 100))


def test_objects_that_mark_folders_are_not_taken_for_files(catalog, bucket):
    for marker in ("out.parquet/", "out.parquet/day.parquet/"):
        bucket.write(marker, b"")
    bucket.write("out.parquet/day.parquet/0.parquet", parquet(places()))

    assert_equals_upload(catalog, import_into(catalog, f"{bucket.url}/out.parquet"), places())


def test_a_bucket_that_lacks_the_source_or_fails_is_named(catalog, bucket, object_store):
    with pytest.raises(InvalidInputError, match="no object at or below"):
        import_into(catalog, f"{bucket.url}/nothing")
    with pytest.raises(UnavailableError, match=r"'s3://absent/in' cannot be read.*NoSuchBucket"):
        import_into(catalog, "s3://absent/in")

    bucket.write("0.parquet", parquet(places()))
    object_store.fault = lambda request, _: refusal(403, "AccessDenied") if "Range" in request.headers else None
    with pytest.raises(UnavailableError, match=r"0\.parquet' cannot be read.*AccessDenied"):
        import_into(catalog, bucket.url)


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        (["absent"], "'absent' cannot be read: No such file"),
        (["empty"], "holds no file whose name ends in .parquet"),
        (["in", "in/../in/part-1.parquet"], "among the sources twice"),
        (["pipe"], "not a regular file"),
        (["ftp://127.0.0.1/a.parquet"], "not a file, a folder or an s3:// address"),
        ([""], "not a file"),
        (["s3://"], "must look like"),
    ],
)
def test_a_bad_source_is_named(tmp_path, monkeypatch, sources, words):
    monkeypatch.chdir(tmp_path)
    write_parts(tmp_path / "in", places())
    (tmp_path / "empty").mkdir()
    os.mkfifo("pipe")

    with pytest.raises(InvalidInputError, match=words):
        list_files(sources)


def test_a_file_that_changes_meanwhile_is_refused(catalog, tmp_path):
    source = write_parts(tmp_path / "in", places())

    def change(stage):
        if stage == "Sorting":
            pq.write_table(places(20), source / "part-1.parquet")

    with pytest.raises(InvalidInputError, match=r"part-1\.parquet' changed during the import"):
        import_into(catalog, source, on_stage=change)


def test_values_that_only_folder_names_hold_get_a_warning(catalog, tmp_path):
    write_parts(tmp_path / "in" / "country=FR" / "rank=1", places())

    (warning,) = import_into(catalog, tmp_path / "in").warnings
    assert "values of 'country'." in warning
