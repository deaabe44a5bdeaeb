"""The work of an import on one span, one hash range or one cell. Each step can run in any process, and run again."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.errors import InvalidInputError
from nearfar.app.importer.chunks import Chunk, decode_ids, decode_tables, encode_ids, encode_table
from nearfar.app.importer.parquet_input import Piece, Span
from nearfar.app.importer.plan import FILL, Plan
from nearfar.app.importer.reading import Reader, ReadRows
from nearfar.app.ingest.arrow.arrays import as_mask
from nearfar.app.ingest.coordinates.check_points import count_at_origin
from nearfar.app.ingest.decisions import SharedDecisions
from nearfar.app.ingest.table.ids import first_duplicate
from nearfar.app.messages import CountMessage
from nearfar.app.store.hosts import LocalHost
from nearfar.app.store.id_index import hashes
from nearfar.app.store.version import Origin, ShardEntry, shard_id_of
from nearfar.app.table import PROPERTY_TYPES, PointTable, Rows, concatenated
from nearfar.engine.shards import partition

OpenHost = Callable[[], AbstractContextManager[LocalHost]]


class DecisionsChangedError(Exception):
    """A piece refuted what the sample showed. Its one argument has the decisions that take the place of those."""

    @property
    def changes(self) -> dict[Hashable, Any]:
        return dict(self.args[0])


class RepeatedId(NamedTuple):
    """Rows of the whole input. The least of several is the one that an upload would report."""

    second: int
    first: int
    id: str


class BadIdError(Exception):
    """Its one argument is a `RepeatedId`, or the row of the whole input that has no id."""


class PieceReport(NamedTuple):
    start: int
    rows: int
    points: int
    skipped: int
    further_positions: int  # of MultiPoints, after the first of each
    at_origin: int
    nbytes: int
    types: dict[str, str]  # of the properties that have a value
    warnings: list[CountMessage]


def scatter_span(plan: Plan, scratch: Path | None, span: Span) -> Iterator[Chunk | PieceReport]:
    for piece in span.pieces(plan.reader.layout.schema):
        read = _read_piece(plan.reader, span, piece, scratch)
        table = read.table
        if plan.id_ranges:
            yield from _id_chunks(plan.id_bins, piece.start, table.ids, read.rows)
        for cell, rows in enumerate(plan.cells.assign(table.points, read.rows)):
            if len(rows):
                yield Chunk(cell, encode_table(piece.start, table.take(rows)))
        yield PieceReport(
            piece.start,
            len(piece.table),
            len(table),
            read.skipped,
            int(np.count_nonzero(read.rows[1:] == read.rows[:-1])),
            count_at_origin(table.points, read.reading),
            table.nbytes,
            {name: PROPERTY_TYPES[one.type] for name, one in table.properties.items() if one.null_count < len(one)},
            [warning for warning in read.warnings if isinstance(warning, CountMessage)],
        )


def _read_piece(reader: Reader, span: Span, piece: Piece, scratch: Path | None) -> ReadRows:
    decisions, rows = SharedDecisions(reader.known), np.arange(piece.start, piece.start + len(piece.table))
    try:
        read = reader.read(piece.table, rows, span.find_row, decisions, scratch)
    except InvalidInputError:
        if not decisions.changes:  # Otherwise the row may be good under the new decisions.
            raise
    if decisions.changes:
        raise DecisionsChangedError(decisions.changes)
    return read


def _id_chunks(bins: range, start: int, ids: pa.Array, rows: Rows) -> Iterator[Chunk]:
    if ids.null_count:
        raise BadIdError(int(rows[as_mask(ids.is_null()).argmax()]))
    # Checked here too, or one id on every row would bring all the rows to one range.
    if repeated := _repeated(ids, rows):
        raise BadIdError(repeated)
    if not len(ids):
        return
    ranges = (hashes(ids) >> np.uint64(32)) * np.uint64(len(bins)) >> np.uint64(32)
    ranges = ranges.astype(np.min_scalar_type(len(bins)))  # NumPy has a radix sort for up to 16 bits.
    order, ends = np.argsort(ranges, kind="stable"), np.cumsum(np.bincount(ranges, minlength=len(bins)))
    for number, positions in zip(bins, np.split(order, ends[:-1]), strict=True):
        if len(positions):
            yield Chunk(number, encode_ids(start, ids.take(positions), rows.take(positions)))


def check_ids(_: int, chunks: Sequence[pa.Buffer]) -> RepeatedId | None:
    """Equal ids have equal hashes, so they are in one range. They are compared as text."""
    return _repeated(*decode_ids(chunks))


def _repeated(ids: pa.Array, rows: Rows) -> RepeatedId | None:
    if not (found := first_duplicate(ids)):
        return None
    return RepeatedId(int(rows[found[1]]), int(rows[found[0]]), ids[found[0]].as_py())


@dataclass(frozen=True)
class Assembly:
    """What is known only once all the pieces are read. `shifts` moves a piece's `seq` past earlier MultiPoints."""

    metric: str
    types: dict[str, str]
    shifts: dict[int, int]

    def cell_table(self, _: int, chunks: Sequence[pa.Buffer]) -> PointTable:
        """In upload order."""
        parts = []
        for start, part in decode_tables(chunks, self.metric):
            if shift := self.shifts.get(start):
                assert part.seq is not None
                part = replace(part, ids=part.all_ids(), seq=part.seq + shift)
            parts.append(part.with_types(self.types))
        return concatenated(parts).without_default_ids()


@dataclass(frozen=True)
class CellWriter:
    """A cell's shards get the numbers cell, cell + `cells` and so on. `etag` is that of their version."""

    assembly: Assembly
    open_host: OpenHost
    name: str
    etag: str
    origin: Origin
    shard_points: int
    cells: int

    def __call__(self, cell: int, chunks: Sequence[pa.Buffer]) -> tuple[int, list[ShardEntry]]:
        table, entries = self.assembly.cell_table(cell, chunks), []
        count = max(math.ceil(len(table) / self.shard_points), round(len(table) / (FILL * self.shard_points)))
        parts = [None] if count == 1 else partition(table.points, table.metric, math.ceil(len(table) / count))
        with self.open_host() as host:
            for number, rows in enumerate(parts):
                shard_id = shard_id_of(self.etag, cell + number * self.cells)
                shard = table if rows is None else table.take(rows)
                entries.append(host.write(self.name, shard_id, shard, self.origin, self.origin.methods))
                host.evict(self.name, shard_id)
        return cell, entries
