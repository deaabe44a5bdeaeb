"""Queries and edits on 16 million points in 16 local shards, and what the size of a shard costs."""

import tempfile
from contextlib import ExitStack, closing
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import inputs
from benchmarks.checks import agree, scan
from benchmarks.inputs import MILLION, K
from benchmarks.targets import Target, targets_table
from benchmarks.timing import duration, in_turns, table
from nearfar import Budget, MemoryBudget
from nearfar.app.datasets.edits import Edit
from nearfar.app.ingest import Lists, UploadLimits
from nearfar.app.store import Catalog
from nearfar.app.table import PointTable

POINTS, QUERIES = 16 * MILLION, 14_000
# Only the server has shards, and it passes these keywords to every query.
AS_SERVED = {"metric": None, "method": "auto", "budget": Budget()}


def run():
    with ExitStack() as stack:

        def stored(points, shard_points):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            catalog = stack.enter_context(closing(Catalog(folder, memory=MemoryBudget(), shard_points=shard_points)))
            catalog.put("points", PointTable(points, "l2", None, {"size": pa.array(np.arange(len(points)) % 100)}))
            return catalog

        points = inputs.uniform(POINTS)
        catalogs = {millions: stored(points, millions * MILLION) for millions in (1, 2, 4, 8, 16)}
        sets = {millions: catalog.get("points").point_set for millions, catalog in catalogs.items()}
        groups = inputs.groups(points[:1000], QUERIES)
        agree(sets[1].ann(*groups[0], K), scan(points, "ann", "l2", *groups[0]))
        targets = list(_queries(sets[1], sets[16], groups))
        ann_times = in_turns(*((partial(_ann, one), groups) for one in sets.values()))
        del sets  # They would keep their versions on the disk.
        editors = map(_editing, [stored(points[:MILLION], MILLION), *catalogs.values()])
        small, *edit_times = in_turns(*editors, rounds=3, limit=1)
    large = edit_times[0]
    targets.append(
        Target("A one-point edit", duration(large), f"a million points, {duration(small)}", large / small, 2)
    )
    rows = [
        [f"{millions * MILLION:,}", POINTS // (millions * MILLION), duration(ann), duration(edit)]
        for millions, ann, edit in zip(catalogs, ann_times, edit_times, strict=True)
    ]
    return f"{targets_table(targets)}\n\n{table(['Points in a shard', 'Shards', '`ann`', 'A one-point edit'], rows)}"


def _ann(points, group):
    return points.ann(*group, K, **AS_SERVED)


def _closest_pair(points, box):
    return points.closest_pair(within=box, **AS_SERVED)


def _queries(sharded, whole, groups):
    sites = list(inputs.generator("anywhere").random((QUERIES, 2)))
    for name, ask, given in (
        ("`ann`", _ann, groups),
        ("`afn`", lambda points, group: points.afn(*group, K, **AS_SERVED), groups),
        ("`ann-max`", lambda points, group: points.ann_max(*group, K, **AS_SERVED), groups),
        ("`reverse-nn`", lambda points, site: points.reverse_nn(site, **AS_SERVED), sites),
        ("`closest-pair`, wide box", _closest_pair, inputs.wide_boxes(QUERIES)),
        ("`closest-pair`, thin box", _closest_pair, inputs.thin_boxes(QUERIES)),
    ):
        for one in given[-200:]:
            assert ask(sharded, one).distances.tolist() == ask(whole, one).distances.tolist(), name
        ours, one_shard = in_turns((partial(ask, sharded), given), (partial(ask, whole), given))
        yield Target(name, duration(ours), f"one shard, {duration(one_shard)}", ours / one_shard, 3)


def _editing(catalog):
    """Each call moves another point a little, so no shard grows."""
    limits, numbers, points = UploadLimits(), count(), inputs.uniform(1000)

    def edit(_):
        upsert = Lists.of([(points[row := next(numbers)] + 1e-9).tolist()], [str(row)], None, limits)
        (outcome,) = catalog.edit("points", [Edit(upsert, pa.array([], pa.large_string()), limits)])
        assert not isinstance(outcome, Exception), outcome

    return edit, [None] * 20
