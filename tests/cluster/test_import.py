import os
import subprocess
import sys
from contextlib import closing

import pyarrow as pa
import pytest

from nearfar import MemoryBudget
from nearfar.app.errors import InvalidInputError
from nearfar.app.importer import parquet_input, plan
from nearfar.app.settings import Settings
from nearfar.app.store import Catalog
from tests.app.importer.support import (
    SHARD_POINTS,
    assert_equals_upload,
    import_into,
    places,
    scale_down,
    stored,
    uploaded,
    write_parts,
)
from tests.app.ingest.uploads import contents, parquet
from tests.app.store.object_store import BucketFiles, ObjectStore
from tests.cluster.clusters import running_cluster
from tests.servers import ROOT, environment


@pytest.fixture
def catalog(cluster, tmp_path, monkeypatch):
    scale_down(monkeypatch)
    with closing(Catalog(tmp_path / "data", memory=MemoryBudget(), shard_points=SHARD_POINTS)) as opened:
        yield opened


def on_ray(data_dir):
    from nearfar.app.importer.ray_runner import RayRunner

    return RayRunner(Settings(data_dir=data_dir))


def test_the_cluster_makes_the_same_shards_as_one_machine(catalog, tmp_path):
    big = pa.array([2**63 if row == 217 else row for row in range(600)], pa.uint64())  # The sample misses that row.
    table = places(600, x=[None, *range(599)], big=big)
    source = write_parts(tmp_path / "in", table, parts=5)
    local, remote = (import_into(catalog, source, runner=runner) for runner in (None, on_ray(tmp_path / "data")))

    assert_equals_upload(catalog, remote, table)
    assert [shard.bounds for shard in remote.summary.manifest.shards] == [
        one.bounds for one in local.summary.manifest.shards
    ]
    assert (remote.warnings, remote.summary.indexes) == (local.warnings, local.summary.indexes)


def test_a_small_input_becomes_one_shard(catalog, tmp_path):
    imported = import_into(
        catalog, write_parts(tmp_path / "in", table := places(50, id=None)), runner=on_ray(tmp_path / "data")
    )

    assert imported.summary.manifest.shards == ()
    assert_equals_upload(catalog, imported, table)


@pytest.mark.parametrize(
    ("columns", "folder", "words"),
    [
        ({"id": [*range(299), 7]}, "data", r"row 99 of '.*part-2.parquet' .* '7' of row 7 of '.*part-0.parquet'"),
        ({"x": [*range(299), 1e200]}, "data", r"^Data row 99 of '.*part-2.parquet' .* past the size limit"),
        ({}, "unshared", "does not share the data folder"),
    ],
)
def test_a_failure_is_named_and_nothing_is_written(catalog, tmp_path, monkeypatch, columns, folder, words):
    if folder == "unshared":
        monkeypatch.setattr("nearfar.app.importer.ray_runner.draft_marker", lambda version: tmp_path / folder)
    with pytest.raises(InvalidInputError, match=words):
        import_into(catalog, write_parts(tmp_path / "in", places(**columns)), runner=on_ray(tmp_path / "data"))

    assert catalog.names() == [] and list((tmp_path / "data" / "versions").rglob("*.arrow")) == []


def test_an_import_outlasts_a_node_that_held_its_chunks(cluster, catalog, tmp_path):
    def kill(stage):
        if stage == "Indexing":
            cluster.kill_node(cluster.workers[0])
            cluster.add_node()

    source = write_parts(tmp_path / "in", table := places(12_000), parts=4)
    with pytest.MonkeyPatch.context() as patch:  # Blocks of this size stay in the nodes' object stores.
        patch.setattr(parquet_input, "SPAN_ROWS", 3000)
        patch.setattr(plan, "MIN_CELL_POINTS", 3000)
        patch.setattr(plan, "IDS_PER_RANGE", 6000)
        imported = import_into(catalog, source, runner=on_ray(tmp_path / "data"), on_stage=kill)

    assert_equals_upload(catalog, imported, table)


def test_the_command_imports_from_a_bucket_into_a_bucket(tmp_path, monkeypatch):
    store = ObjectStore()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in store.environment.items():  # The nodes inherit them.
        monkeypatch.setenv(name, value)
    source, target, table = BucketFiles(store, "in"), BucketFiles(store, "out"), places()
    source.write("0.parquet", parquet(table))
    try:
        with running_cluster(nodes=1) as own:
            flags = ["--data-dir", tmp_path / "cache", "--store", target.url, "--ray", own.address]
            command = [sys.executable, "-m", "nearfar", "import", "places", source.url, *flags]
            env = environment(NEARFAR_SHARD_POINTS=SHARD_POINTS)
            ended = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=False)
        assert ended.returncode == 0 and ended.stderr.startswith("Imported 1 file"), ended.stderr
        assert list((tmp_path / "cache").rglob("*.arrow")) == []
        with closing(Catalog(tmp_path / "replica", store=target.url, memory=MemoryBudget())) as replica:
            assert stored(replica) == contents(uploaded(table).table)
    finally:
        store.stop()
