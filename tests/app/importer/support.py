"""Imports in this process, and the upload that each must equal."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nearfar.app.importer import parquet_input, plan
from nearfar.app.importer.local_runner import LocalRunner
from nearfar.app.importer.run import Request, run_import
from nearfar.app.ingest import FileOptions, UploadLimits
from nearfar.app.table import concatenated
from tests.app.ingest import uploads

SHARD_POINTS = 100


def scale_down(monkeypatch):
    """A few hundred rows then make several spans, pieces, cells and hash ranges, and only some are sampled."""
    monkeypatch.setattr(parquet_input, "SPAN_ROWS", 120)
    monkeypatch.setattr(parquet_input, "PIECE_ROWS", 40)
    monkeypatch.setattr(plan, "MIN_SAMPLE_ROWS", 50)
    monkeypatch.setattr(plan, "SAMPLE_ROWS_PER_CELL", 10)
    monkeypatch.setattr(plan, "MIN_CELL_POINTS", 1)
    monkeypatch.setattr(plan, "IDS_PER_RANGE", 70)


def places(count=300, **columns):
    x, y = np.random.default_rng(count).uniform(100, 1000, (2, count))
    given = {"id": [f"p{row}" for row in range(count)], "x": x, "y": y, "rank": np.arange(count) % 7} | columns
    return pa.table({name: column for name, column in given.items() if column is not None})


def write_parts(folder, table, parts=3, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    size = -(-len(table) // parts)
    for part in range(parts):
        pq.write_table(table.slice(part * size, size), folder / f"part-{part}.parquet", **settings)
    return folder


def import_into(catalog, *sources, runner=None, methods=(), row_ids=False, on_stage=lambda stage: None, **options):
    def progress(stage, total):
        on_stage(stage)
        return lambda done: None

    request = Request(
        "places", list(map(str, sources)), FileOptions(**options), UploadLimits(), SHARD_POINTS, methods, row_ids
    )
    with catalog.scratch() as scratch:
        return run_import(catalog, request, runner or LocalRunner(scratch, 1 << 40), scratch, progress)


def stored(catalog):
    table = concatenated(list(catalog.get("places").tables(1 << 30)))
    return uploads.contents(replace(table, ids=table.all_ids()))


def uploaded(table, **options):
    return uploads.read(uploads.parquet(table, table.schema.metadata), **options)


def assert_equals_upload(catalog, imported, table, **options):
    upload = uploaded(table, **options)
    assert stored(catalog) == uploads.contents(upload.table)
    assert (imported.skipped, imported.columns) == (upload.skipped, upload.columns)
    return upload
