"""What a sample of an import's rows decides: how all of them are read, and the cells that they are sorted into."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.importer.parquet_input import Input, Span
from nearfar.app.importer.reading import Reader, ReadRows
from nearfar.app.ingest.decisions import SharedDecisions
from nearfar.app.table import Rows
from nearfar.engine.shards import Cells

# Shards are filled this far. A cell's count is then 4.5 standard deviations below the limit, with 2,000 sampled rows.
FILL, SAMPLE_ROWS_PER_CELL = 0.9, 2000
MIN_SAMPLE_ROWS, _MAX_SAMPLE_BYTES = 100_000, 64 << 20
# A piece gives each cell a chunk, and each chunk has a fixed cost. So a cell holds several shards, if they are small.
MIN_CELL_POINTS = 200_000
IDS_PER_RANGE = 2_000_000


class Sample(NamedTuple):
    """`rows` numbers the table's rows over the whole input. They stand for `covered` rows."""

    table: pa.Table
    rows: Rows
    covered: int


class Plan(NamedTuple):
    """Chunks are sorted into *bins*: first the cells, then `id_ranges` ranges of the ids' hashes."""

    reader: Reader
    cells: Cells
    id_ranges: int

    @property
    def cell_bins(self) -> range:
        return range(self.cells.size)

    @property
    def id_bins(self) -> range:
        return range(self.cells.size, self.cells.size + self.id_ranges)


def sample_step(source: Input, shard_points: int) -> int:
    """How many rows each sampled row stands for."""
    wanted = max(MIN_SAMPLE_ROWS, SAMPLE_ROWS_PER_CELL * _cell_count(source.rows, shard_points))
    return math.ceil(source.rows / max(1, min(wanted, _MAX_SAMPLE_BYTES // max(1, source.row_bytes))))


def sample_span(schema: pa.Schema, step: int, span: Span) -> Iterator[Sample]:
    """One row of every `step`, at an offset that varies so that no period in the rows can bias it. Row 0 is one."""
    for start, table in span.pieces(schema):
        strata = np.arange(start // step, (start + len(table) - 1) // step + 1)
        mixed = strata.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
        rows = strata * step + mixed.astype(np.int64) % step
        rows = rows[(rows >= start) & (rows < start + len(table))]
        yield Sample(table.take(rows - start), rows, len(table))


def joined(samples: list[Sample]) -> Sample:
    samples = sorted((sample for sample in samples if len(sample.rows)), key=lambda sample: int(sample.rows[0]))
    table = pa.concat_tables(sample.table for sample in samples).combine_chunks()
    return Sample(table, np.concatenate([sample.rows for sample in samples]), sum(one.covered for one in samples))


def make_plan(source: Input, sample: Sample, reader: Reader, shard_points: int, scratch: Path) -> tuple[Plan, ReadRows]:
    """Also gives the sample as it was read. Its bad rows are skipped here, and reported when their piece is read."""
    lenient = replace(reader, options=replace(reader.options, skip_invalid=True))
    decisions = SharedDecisions(reader.known)
    read = lenient.read(sample.table, sample.rows, source.find_row, decisions, scratch)
    source.require(read.columns)
    points = len(read.table) * source.rows / len(sample.rows)
    cells = Cells.of_sample(read.table.points, read.rows, read.table.metric, _cell_count(points, shard_points))
    id_ranges = 0 if read.id_column is None else math.ceil(max(points, source.rows) / IDS_PER_RANGE)
    return Plan(replace(reader, known=decisions.known), cells, id_ranges), read


def _cell_count(points: float, shard_points: int) -> int:
    shards_in_cell = math.ceil(MIN_CELL_POINTS / (FILL * shard_points))
    return 1 if points <= shard_points else math.ceil(points / (FILL * shard_points * shards_in_cell))
