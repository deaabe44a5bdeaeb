import numpy as np
import pyarrow as pa
import pytest

from nearfar import QueryError
from nearfar.app.errors import InvalidInputError, StorageFullError
from nearfar.app.importer import plan, steps
from nearfar.app.importer.local_runner import LocalRunner
from nearfar.app.store.hosts import LocalHost
from tests.app.importer.support import SHARD_POINTS, assert_equals_upload, import_into, places, stored, write_parts
from tests.app.store.support import adding, edit, make_table, no_space

both_backends = pytest.mark.parametrize("files", ["folder", "bucket"], indirect=True)
RNG = np.random.default_rng(1)
ORDERS = {
    "random": RNG.random((900, 2)),
    "sorted": np.sort(RNG.random((900, 2)), axis=0),
    "one spot": np.ones((900, 2)),
    "clustered": np.repeat(RNG.random((3, 2)), [850, 40, 10], axis=0) + RNG.random((900, 2)) * 1e-6,
    "periodic": np.tile(RNG.random((2, 2)), (450, 1)),
}


def leftovers(root):
    return [path for path in (root / "scratch").iterdir() if path.is_dir()] + list(root.rglob("*.draft"))


@pytest.mark.parametrize("order", ORDERS)
def test_shards_are_nearly_full_whatever_the_order_of_the_rows(catalog, tmp_path, monkeypatch, order):
    monkeypatch.setattr(plan, "SAMPLE_ROWS_PER_CELL", 45)
    table = places(900, x=ORDERS[order][:, 0], y=ORDERS[order][:, 1])
    imported = import_into(catalog, write_parts(tmp_path / "in", table, parts=1))
    counts = [shard.count for shard in imported.summary.manifest.shards]

    assert max(counts) <= SHARD_POINTS and len(counts) <= 11
    assert_equals_upload(catalog, imported, table)


def test_small_shards_share_a_cell_and_have_room_to_grow(catalog, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "MIN_CELL_POINTS", 450)
    shards = import_into(catalog, write_parts(tmp_path / "in", places(900))).summary.manifest.shards

    assert len({shard.id for shard in shards}) == 10
    assert all(80 <= shard.count < SHARD_POINTS for shard in shards)


def test_the_result_does_not_depend_on_how_the_rows_are_split_into_files(catalog, tmp_path):
    def shards(source):
        return [(shard.count, shard.bounds) for shard in import_into(catalog, source).summary.manifest.shards]

    table = places(600)
    assert shards(write_parts(tmp_path / "a", table, 1)) == shards(
        write_parts(tmp_path / "b", table, 7, row_group_size=9)
    )


def test_a_small_input_becomes_a_dataset_of_one_shard(catalog, tmp_path):
    imported = import_into(catalog, write_parts(tmp_path / "in", table := places(SHARD_POINTS, id=None)))

    assert (imported.summary.manifest.format, imported.summary.manifest.shards) == (1, ())
    assert catalog.get("places").table.ids is None
    assert_equals_upload(catalog, imported, table)


@both_backends
def test_another_process_queries_and_edits_the_result(catalog, open_catalog, tmp_path, builds):
    table = places(x=[None, *range(299)])
    import_into(catalog, write_parts(tmp_path / "in", table), methods=["all"])
    builds.clear()
    server = open_catalog(shard_points=SHARD_POINTS)
    points = np.c_[table["x"].to_numpy(), table["y"].to_numpy()][1:]

    found = server.get("places").point_set.group_knn([[150, 500]], k=5)
    np.testing.assert_allclose(found.distances, np.sort(np.linalg.norm(points - [150, 500], axis=1))[:5])
    assert builds == []
    assert len({index.method for index in server.describe("places").indexes}) > 2
    edit(server, "places", adding("p7"))
    assert edit(server, "places", adding("new")).manifest.origin.imported
    assert stored(server)[2] == [*table["id"].to_pylist()[1:], "new"]


@both_backends
@pytest.mark.parametrize(
    ("column", "changes", "words"),
    [
        ("id", {250: "p7"}, r"Data row 50 of '.*part-2.parquet' .* repeats the id 'p7' of row 7 of '.*part-0.parquet'"),
        ("id", {299: "p1", 130: "p2", 180: "p3"}, r"Data row 30 of '.*part-1.parquet' .* the id 'p2' of row 2 "),
        ("id", {111: "p110"}, r"Data row 11 of '.*part-1.parquet' .* repeats the id 'p110' of row 10 of '.*part-1"),
        ("id", {200: None}, r"Data row 0 of '.*part-2.parquet' .* has no id"),
        ("x", {199: 1e200, 290: 1e200}, r"Data row 99 of '.*part-1.parquet' .* past the size limit"),
    ],
)
def test_a_bad_row_is_named_and_the_old_version_stays(catalog, files, tmp_path, column, changes, words):
    catalog.put("places", make_table())
    before = files.paths()
    values = [changes.get(row, value) for row, value in enumerate(places()[column].to_pylist())]

    with pytest.raises(InvalidInputError, match=words):
        import_into(catalog, write_parts(tmp_path / "in", places(**{column: values}), row_group_size=30))
    assert (catalog.describe("places").version, files.paths()) == (1, before)


def test_ids_whose_hashes_agree_are_not_taken_for_repeats(catalog, tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "hashes", lambda ids: np.zeros(len(ids), np.uint64))
    table = places(id=[f"same start {row:03} same ending" for row in range(300)])

    assert_equals_upload(catalog, import_into(catalog, write_parts(tmp_path / "in", table)), table)


def test_a_wrong_method_is_refused_before_the_rows_are_sorted(catalog, tmp_path):
    stages = []
    with pytest.raises(QueryError, match="is no method"):
        import_into(catalog, write_parts(tmp_path / "in", places()), methods=["magic"], on_stage=stages.append)
    assert stages == ["Sampling"]


@both_backends
@pytest.mark.parametrize(("owner", "method"), [(LocalRunner, "_append"), (LocalHost, "write")])
def test_a_full_disk_leaves_the_old_version_and_nothing_else(catalog, files, tmp_path, monkeypatch, owner, method):
    catalog.put("places", make_table())
    before, calls, real = files.paths(), [], getattr(owner, method)

    def fails_later(*arguments):
        calls.append(method)
        return (real if len(calls) < 3 else no_space)(*arguments)

    monkeypatch.setattr(owner, method, fails_later)
    with pytest.raises(StorageFullError):
        import_into(catalog, write_parts(tmp_path / "in", places()))

    assert (catalog.describe("places").version, files.paths()) == (1, before)
    assert [path for scratch in tmp_path.rglob("scratch") for path in leftovers(scratch.parent)] == []


@pytest.mark.parametrize("files", ["bucket"], indirect=True)
def test_with_a_bucket_a_shard_leaves_the_disk_once_it_is_uploaded(catalog, tmp_path, monkeypatch):
    on_disk, write = [], LocalHost.write

    def counting(*arguments):
        entry = write(*arguments)
        on_disk.append(len(list(tmp_path.glob("replica-0/cache/*/versions/places/shards/*"))))
        return entry

    monkeypatch.setattr(LocalHost, "write", counting)
    with catalog.scratch() as scratch:
        import_into(catalog, write_parts(tmp_path / "in", places()), runner=LocalRunner(scratch, memory_bytes=1))

    assert len(on_disk) > 2 and set(on_disk) == {1}


@pytest.mark.parametrize("files", ["bucket"], indirect=True)
def test_an_import_that_another_replica_overtakes_is_written_again(catalog, open_catalog, tmp_path):
    rivals = [open_catalog()]

    def overtake(stage):
        if stage == "Indexing" and rivals:
            rivals.pop().put("places", make_table())

    imported = import_into(catalog, write_parts(tmp_path / "in", places()), on_stage=overtake)

    assert imported.summary.version == 2
    assert_equals_upload(catalog, imported, places())


def test_geographic_shards_are_compact_across_the_antimeridian(catalog, tmp_path):
    lon, lat = RNG.uniform(179, 181, 400), RNG.uniform(-20, 20, 400)
    shards = import_into(
        catalog, write_parts(tmp_path / "in", pa.table({"lon": lon, "lat": lat}))
    ).summary.manifest.shards

    assert all(shard.bounds[1][1] - shard.bounds[0][1] < 15 for shard in shards)
