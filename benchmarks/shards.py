"""Queries and edits on 16 million points in 16 local shards, and what the size of a shard costs."""

import tempfile
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import inputs
from benchmarks.inputs import MILLION, K
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, in_turns, once, table
from nearfar import MemoryBudget
from nearfar.app.datasets.edits import Edit
from nearfar.app.ingest import Lists, UploadLimits
from nearfar.app.store import Catalog
from nearfar.app.table import PointTable

POINTS, QUERIES = 16 * MILLION, 14_000


def run():
    with ExitStack() as stack:

        def stored(points, shard_points):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            catalog = stack.enter_context(closing(Catalog(folder, memory=MemoryBudget(), shard_points=shard_points)))
            catalog.put("points", PointTable(points, "l2", None, {"size": pa.array(np.arange(len(points)) % 100)}))
            return catalog

        points = inputs.uniform(POINTS)
        by_size = {size: stored(points, size * MILLION) for size in (1, 2, 4, 8, 16)}
        sets = {size: catalog.get("points").point_set for size, catalog in by_size.items()}
        targets = list(_queries(sets[1], sets[16]))
        times = in_turns(*((queries()["ann"][0](one), queries()["ann"][1]) for one in sets.values()))
        small, large = in_turns(_editing(stored(points[:MILLION], MILLION)), _editing(by_size[1]), rounds=5, limit=1)
        targets.append(
            Target("A one-point edit", duration(large), f"a million points, {duration(small)}", large / small, 2)
        )
        rows = [
            [f"{size * MILLION:,}", POINTS // (size * MILLION), duration(time), duration(_edit_time(by_size[size]))]
            for size, time in zip(by_size, times, strict=True)
        ]
    return f"{targets_table(targets)}\n\n{table(['Points in a shard', 'Shards', '`ann`', 'A one-point edit'], rows)}"


def queries():
    """For each, a function from a point set to its call, and the call's inputs."""
    sample = inputs.uniform(1000)
    groups, sites = inputs.groups(sample, QUERIES), list(inputs.generator("anywhere").random((QUERIES, 2)))
    return {
        "ann": (lambda points: lambda group: points.ann(*group, K), groups),
        "afn": (lambda points: lambda group: points.afn(*group, K), groups),
        "ann-max": (lambda points: lambda group: points.ann_max(*group, K), groups),
        "reverse-nn": (lambda points: points.reverse_nn, sites),
        "closest-pair`, wide box`": (
            lambda points: lambda box: points.closest_pair(within=box),
            inputs.wide_boxes(QUERIES),
        ),
        "closest-pair`, thin box`": (
            lambda points: lambda box: points.closest_pair(within=box),
            inputs.thin_boxes(QUERIES),
        ),
    }


def _queries(sharded, whole):
    for name, (call, given) in queries().items():
        for one in given[:200]:
            assert call(sharded)(one).distances.tolist() == call(whole)(one).distances.tolist(), name
        ours, one_shard = in_turns((call(sharded), given), (call(whole), given))
        yield Target(
            f"`{name}`".replace("``", ""), duration(ours), f"one shard, {duration(one_shard)}", ours / one_shard, 3
        )


def _editing(catalog):
    """Each call moves another point a little, so no shard grows."""
    limits, numbers, points = UploadLimits(), count(), inputs.uniform(1000)

    def edit(_):
        upsert = Lists.of([(points[row := next(numbers)] + 1e-9).tolist()], [str(row)], None, limits)
        (outcome,) = catalog.edit("points", [Edit(upsert, pa.array([], pa.large_string()), limits)])
        assert not isinstance(outcome, Exception), outcome

    return edit, [None] * 20


def _edit_time(catalog):
    edit, _ = _editing(catalog)
    return np.median([once(lambda: edit(None)) for _ in range(3)])
