"""Parquet files as one table, which is read a piece at a time whatever the size of its row groups."""

import os
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from nearfar.app.errors import InvalidInputError, UnavailableError
from nearfar.app.importer.layouts import Layout, conformed, simplified, union
from nearfar.app.importer.sources import SourceFile, unreachable
from nearfar.app.ingest.formats.arrow_table import EXPORT_METADATA_KEY, geometry_columns
from nearfar.app.ingest.formats.parquet.reader import DAMAGE_ERRORS, open_parquet, typed_geometries
from nearfar.app.messages import listed, quoted
from nearfar.engine.runtime.threads import in_parallel

# A span ends with the row group that reaches this many rows.
SPAN_ROWS = 1 << 20
# A piece ends with the batch that reaches either of these. Working on it takes about six times its bytes.
PIECE_ROWS, _PIECE_BYTES = 1 << 19, 16 << 20
# The size of a row is not known until it is decoded, so batches start small.
_FIRST_BATCH_ROWS, _BATCH_ROWS, _BATCH_BYTES = 16, 1 << 16, 4 << 20
# Read-ahead for all of a file's columns together, and the least and most for one.
_BUFFER_BYTES, _COLUMN_BUFFER_BYTES = 16 << 20, (16 << 10, 4 << 20)
_FOOTER_THREADS = 8


class RowGroups(NamedTuple):
    """Consecutive row groups of a file. `file_start` is that file's first row, counted over the whole input."""

    file: SourceFile
    file_start: int
    numbers: list[int]


class Piece(NamedTuple):
    start: int
    table: pa.Table


class Span(NamedTuple):
    """The rows that one task reads, from row `start` of the whole input. Small files share a span."""

    start: int
    parts: list[RowGroups]

    def find_row(self, row: int) -> tuple[str, int]:
        """The file of a row of the whole input, and its number there."""
        part = self.parts[bisect_right(self.parts, row, key=lambda part: part.file_start) - 1]
        return part.file.name, row - part.file_start

    def pieces(self, schema: pa.Schema) -> Iterator[Piece]:
        start, batches, rows, size = self.start, [], 0, 0
        for batch in (batch for part in self.parts for batch in _batches(part, schema)):
            batches.append(batch)
            rows, size = rows + len(batch), size + batch.nbytes
            if rows >= PIECE_ROWS or size >= _PIECE_BYTES:
                yield Piece(start, pa.concat_tables(batches))
                start, batches, rows, size = start + rows, [], 0, 0
        if rows:
            yield Piece(start, pa.concat_tables(batches))


class _Footer(NamedTuple):
    layout: int  # its position among the distinct layouts
    group_rows: list[int]
    row_bytes: float


class Input:
    """What the footers of all the files say. `row_bytes` is an estimate, in memory, for the file of the widest rows."""

    def __init__(self, files: Sequence[SourceFile]) -> None:
        self._layouts: list[Layout] = []
        footers = in_parallel(self._read_footer, [(file,) for file in files], _FOOTER_THREADS)
        # Writers give a file with no rows any columns, so it has no say unless all are empty.
        filled = [(file, footer) for file, footer in zip(files, footers, strict=True) if sum(footer.group_rows)]
        first_files: dict[int, str] = {}
        for file, footer in filled or [(files[0], footers[0])]:
            first_files.setdefault(footer.layout, file.name)
        self._examples = {name: self._layouts[position] for position, name in first_files.items()}
        self.files, self.layout = files, union(self._examples)
        self.rows = sum(sum(footer.group_rows) for footer in footers)
        self.row_bytes = max(footer.row_bytes for footer in footers)
        self.spans = _spans(filled)

    def find_row(self, row: int) -> tuple[str, int]:
        return self.spans[bisect_right(self.spans, row, key=lambda span: span.start) - 1].find_row(row)

    def require(self, columns: Sequence[str]) -> None:
        """Refuse a file that lacks one of these. A struct's member is named as in `location.lon`."""
        for name in self.layout.schema.names:
            if any(column == name or column.startswith(f"{name}.") for column in columns):
                for file, layout in self._examples.items():
                    if name not in layout.schema.names:
                        raise InvalidInputError(
                            f"{file!r} has no column {quoted(name)}, which holds the points of other files. "
                            f"Its columns are: {listed(layout.schema.names)}."
                        )

    def _read_footer(self, source: SourceFile) -> _Footer:
        with _opened(source) as file:
            metadata, stored = file.metadata, file.schema_arrow.with_metadata(file.metadata.metadata or {})
            schema = simplified(pa.Table.from_batches([], stored)).schema
            geometries = geometry_columns(stored, typed_geometries(file))
            groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
            if any(group.num_rows < 0 for group in groups):
                raise ValueError("A row group has a negative number of rows")
            row_bytes = sum(group.total_byte_size for group in groups) / max(1, metadata.num_rows)
            if head := next(file.iter_batches(_FIRST_BATCH_ROWS, use_threads=False), None):
                row_bytes = max(row_bytes, simplified(pa.Table.from_batches([head])).nbytes / len(head))
        layout = Layout(schema, geometries, (stored.metadata or {}).get(EXPORT_METADATA_KEY))
        if layout not in self._layouts:  # Thousands of files need not each keep their own.
            self._layouts.append(layout)
        return _Footer(self._layouts.index(layout), [group.num_rows for group in groups], row_bytes)


def _spans(files: Sequence[tuple[SourceFile, _Footer]]) -> list[Span]:
    spans: list[Span] = []
    row = 0
    for file, footer in files:
        file_start = row
        for number, rows in enumerate(footer.group_rows):
            if not rows:
                continue
            if not spans or row - spans[-1].start >= SPAN_ROWS:
                spans.append(Span(row, []))
            if not (parts := spans[-1].parts) or parts[-1].file is not file:
                parts.append(RowGroups(file, file_start, []))
            parts[-1].numbers.append(number)
            row += rows
    return spans


@contextmanager
def _opened(source: SourceFile, columns: int = 1 << 10) -> Iterator[pq.ParquetFile]:
    least, most = _COLUMN_BUFFER_BYTES
    buffer_size = min(most, max(least, _BUFFER_BYTES // max(1, columns)))
    try:
        try:
            with source.open() as stream, open_parquet(stream, buffer_size=buffer_size, pre_buffer=False) as file:
                yield file
        except (*DAMAGE_ERRORS, UnavailableError):
            source.check_unchanged()
            raise
        source.check_unchanged()
    except UnavailableError:
        raise unreachable(source.location) from None
    except MemoryError:
        raise
    except DAMAGE_ERRORS as error:
        if isinstance(error, OSError) and error.errno:
            raise InvalidInputError(f"{source.name!r} cannot be read: {os.strerror(error.errno)}.") from None
        raise InvalidInputError(
            f"{source.name!r} is not a Parquet file, or is damaged or cut short ({quoted(str(error))})."
        ) from None


def _batches(part: RowGroups, schema: pa.Schema) -> Iterator[pa.Table]:
    with _opened(part.file, len(schema)) as file:
        missing = sum(file.metadata.row_group(number).num_rows for number in part.numbers)
        for batch in file.iter_batches(_FIRST_BATCH_ROWS, part.numbers, use_threads=False):
            batch.validate(full=True)
            table = conformed(simplified(pa.Table.from_batches([batch])), schema, part.file.name)
            fitting = len(table) * _BATCH_BYTES // max(1, table.nbytes)
            file.reader.set_batch_size(max(1, min(fitting, 64 * len(table), _BATCH_ROWS, PIECE_ROWS)))
            missing -= len(table)
            yield table
        if missing:
            raise ValueError("A row group does not have the number of rows that the footer gives")
