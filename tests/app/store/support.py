"""Tables to store, and ways to check them and to harm them."""

import errno
import json
import os
import time

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.datasets.edits import Edit
from nearfar.app.ingest import Lists, UploadLimits
from nearfar.app.settings import DEFAULT_SHARD_POINTS
from nearfar.app.store import ShardedDataset
from nearfar.app.store.files import FORMAT
from nearfar.app.table import PointTable, concatenated

# Runs a test again with catalogs that cut `make_table()` into two full shards.
whole_or_sharded = pytest.mark.parametrize("shard_points", [DEFAULT_SHARD_POINTS, 25], ids=["whole", "sharded"])


def make_table(seed=0, count=50, dimensions=2):
    rng = np.random.default_rng(seed)
    return PointTable(
        points=rng.random((count, dimensions)),
        metric="l2",
        ids=pa.array([f"p{row}" for row in range(count)], pa.large_string()),
        properties={"rank": pa.array(rng.permutation(count), pa.int64())},
    )


def changing(points=None, ids=None, properties=None, delete=()):
    return Edit(Lists.of(points, ids, properties, UploadLimits()), pa.array(delete, pa.large_string()), UploadLimits())


def adding(point_id):
    return changing([[0.5, 0.5]], [point_id])


def edit(catalog, name, change, **options):
    """Make one change, and return the dataset. A change to a whole dataset may be a function of its table."""
    changes = [change if isinstance(change, Edit) else lambda table, _: change(table)]
    (outcome,) = catalog.edit(name, changes, **options)
    if isinstance(outcome, Exception):
        raise outcome
    return catalog.get(name)


def contents(table):
    ids = None if table.ids is None else table.ids.to_pylist()
    properties = [(name, column.type, column.to_pylist()) for name, column in table.properties.items()]
    return table.points.shape, table.points.tolist(), table.metric, ids, properties


def table_of(dataset):
    return concatenated(list(dataset.tables(2**30))) if isinstance(dataset, ShardedDataset) else dataset.table


def shard_ids(dataset):
    return {shard.id for shard in dataset.manifest.shards}


def stored_shards(files):
    return {path.split("/")[3] for path in files.paths() if "/shards/" in path}


def assert_serves(dataset, table):
    """The dataset holds the table, and its index finds what brute force finds."""
    assert contents(table_of(dataset)) == contents(table)
    member = np.full((1, table.points.shape[1]), 0.25)
    nearest = np.sort(np.linalg.norm(table.points - member, axis=1))[:3]
    np.testing.assert_allclose(dataset.point_set.ann(member, k=3, method="tree").distances, nearest)


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def damage_in_place(path):
    """Change a byte under every process that maps the file."""
    content = flipped(path.read_bytes())
    with path.open("r+b") as file:
        file.write(content)


def from_the_future(content):
    return json.dumps({**json.loads(content), "format": FORMAT + 1}).encode()


def no_space(*args, **kwargs):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def mapped_files(pid="self"):
    """The address range and path of each file that a process maps."""
    with open(f"/proc/{pid}/maps") as maps:  # noqa: PTH123
        rows = [line.split(maxsplit=5) for line in maps]
    return [(range(*(int(end, 16) for end in row[0].split("-"))), row[5].strip()) for row in rows if row[5:]]


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
