"""Reads CSV and other delimited text: with Arrow if the file is well formed, and otherwise row by row."""

import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from nearfar.app.errors import ColumnsError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, is_text, null_unless
from nearfar.app.ingest.arrow.column_groups import any_cell, column_groups, columns_matching, map_cells
from nearfar.app.ingest.coordinates.column_names import find_named_axes
from nearfar.app.ingest.coordinates.detect_columns import requested_columns
from nearfar.app.ingest.coordinates.parse_numbers import BLANKS
from nearfar.app.ingest.formats.csv.dialect import Dialect, detect_dialect, dialect_of_layout
from nearfar.app.ingest.formats.csv.header import is_value
from nearfar.app.ingest.formats.csv.layouts import known_layout
from nearfar.app.ingest.formats.csv.split_rows import Delimiter, has_quotes, is_regular, regex_escape, split_rows
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import counted, quoted

_BATCH_CELLS = 1 << 19
# Arrow makes an array of each column in each block, so a wide table gets larger blocks.
_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN = 1 << 20, 4096
# A comment line, or the start of a segment in GMT. `#12` and `#ff0000` are cells.
_COMMENT = r"[ \t]*(?:#+|//|%|>)(?:\s|$)"
_FOOTER_BYTES = 4096
_NULL_NUMBERS = sorted({spelling for blank in BLANKS for spelling in (blank, blank.upper(), blank.title())})


def read_csv(text: Text, options: FileOptions, limits: UploadLimits, dialect: Dialect | None = None) -> Frame:
    layout = None if dialect else known_layout(text)
    if layout:
        text, dialect = layout.body, dialect_of_layout(layout)
    dialect = dialect or detect_dialect(text, options)
    if dialect.delimiter in (None, " ") and dialect.sample:
        text = _without_final_comments(text)
        dialect = dialect._replace(sample=[row for row in dialect.sample if row.start < text.end])
    limits.check_table(0, dialect.width)
    names = [name.strip() for name in dialect.header or [""] * dialect.width]
    frame = Frame(names, [], 0, has_header=dialect.header is not None, untyped=True, units=dialect.units)
    frame.decimal_mark = "," if dialect.delimiter == ";" else None
    frame.locate_row = lambda row: f"line {text.line_at(row_start(text, dialect, row))}"
    frame.warnings += dialect.warnings
    if layout and layout.metric:
        frame.metric, frame.coordinate_columns = layout.metric, range(1, dialect.width)
    if not dialect.sample:
        return frame

    body = text._replace(start=dialect.sample[0].start)
    numeric = _float_columns(frame, dialect, options)
    if (table := _read_regular(body, dialect, numeric, limits)) is None:
        table = _read_irregular(body, dialect, frame, limits)
    padded = dialect.header is not None and any(name != name.strip(" ") for name in dialect.header)
    frame.read_as_text = lambda column: _clean_text([_text_column(body, dialect, column, limits)], padded)[0]
    frame.columns = columns = table.columns
    frame.row_count, has_quoted_cells = len(table), has_quotes(body)
    for group in column_groups([i for i, column in enumerate(columns) if is_text(column)], len(table)):
        for i, text_column in zip(group, _clean_text([columns[i] for i in group], padded), strict=True):
            columns[i] = text_column
        if has_quoted_cells:
            _warn_of_stray_quotes(frame, group, dialect.delimiter or " ")
    return frame


def row_start(text: Text, dialect: Dialect, row: int) -> int:
    if row < len(dialect.sample):
        return dialect.sample[row].start
    body = text._replace(start=dialect.sample[0].start)
    return next(islice(split_rows(body, dialect.delimiter), row, None), dialect.sample[-1]).start


def _without_final_comments(text: Text) -> Text:
    """Such as the `## End` of KiCad. Leaving them out keeps the table regular, and so quick to read."""
    end = text.end
    for line in reversed(text.content[max(text.start, end - _FOOTER_BYTES) : end].splitlines(keepends=True)[1:]):
        if line.strip() and not re.match(_COMMENT.encode(), line):
            break
        end -= len(line)
    return text._replace(end=end)


def _float_columns(frame: Frame, dialect: Dialect, options: FileOptions) -> Sequence[int]:
    """The columns that `detect_columns` is likely to choose. As a speed-up, Arrow parses them directly as floats."""
    # A file with semicolons may have decimal commas, which `parse_numbers` must see as text.
    if dialect.delimiter == ";" or (options.id_column or "").strip().isdecimal():
        return ()
    if options.columns:
        try:
            columns = list(requested_columns(frame, options.columns))
        except ColumnsError:  # It is raised again once there are rows to show with it.
            return ()
    elif dialect.header is None:
        columns = list(range(dialect.width))
    else:
        sets = find_named_axes(frame.names)
        columns = list(sets[0].columns) if len(sets) == 1 else []
        if options.metric == "haversine" or (options.crs and not options.metric):
            columns = columns[:2]  # A third is the altitude.
    reserved = ("id", (options.id_column or "").strip().casefold() or "id")
    return [i for i in columns if frame.names[i].casefold() not in reserved]


def _read_regular(body: Text, dialect: Dialect, numeric: Sequence[int], limits: UploadLimits) -> pa.Table | None:
    if any(len(row.cells) != dialect.width for row in dialect.sample) or not is_regular(body, dialect.delimiter):
        return None
    for floats in (set(numeric), ()) if numeric else ((),):
        types = {str(i): pa.float64() if i in floats else TEXT for i in range(dialect.width)}
        with suppress(pa.ArrowInvalid):
            return _read_with_arrow(body, dialect.delimiter or " ", types, limits)
    return None


def _text_column(body: Text, dialect: Dialect, column: int, limits: UploadLimits) -> Column:
    """One column of a table that `_read_regular` has read."""
    types = {str(i): TEXT for i in range(dialect.width)}
    return _read_with_arrow(body, dialect.delimiter or " ", types, limits)[column]


def _read_with_arrow(body: Text, delimiter: str, types: dict[str, pa.DataType], limits: UploadLimits) -> pa.Table:
    block_size = max(_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN * len(types))
    settings = {
        "read_options": csv.ReadOptions(column_names=list(types), block_size=block_size),
        "parse_options": csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes(body)),
        "convert_options": csv.ConvertOptions(column_types=types, null_values=_NULL_NUMBERS, check_utf8=False),
    }
    # A cell takes at least a byte, so a small file cannot exceed a limit, and is read in parallel, unchecked.
    if body.end - body.start <= min(limits.max_points * len(types), limits.max_cells):
        return csv.read_csv(pa.BufferReader(body.buffer()), **settings)
    batches, rows = [], 0
    with csv.open_csv(pa.BufferReader(body.buffer()), **settings) as reader:
        for batch in reader:
            batches.append(batch)
            rows += len(batch)
            limits.check_table(rows, len(types))
        return pa.Table.from_batches(batches, reader.schema)


def _read_irregular(body: Text, dialect: Dialect, frame: Frame, limits: UploadLimits) -> pa.Table:
    width = dialect.width
    batches, misaligned, short = [], array("q"), 0
    cells: list[str] = []
    given = 0
    for number, row in enumerate(split_rows(body, dialect.delimiter)):
        given += len(row.cells)
        if len(row.cells) == width:
            cells += row.cells
        else:
            cells += row.cells[:width] + [""] * (width - len(row.cells))
            is_misaligned = _is_misaligned(row.cells, width, dialect.delimiter)
            # A short row with a number in it, such as `# 5 Quay,3,4`, may be data.
            if re.match(_COMMENT, row.cells[0]) and (is_misaligned or not any(map(is_value, row.cells))):
                cells[-width:] = [""] * width
            elif is_misaligned:
                misaligned.append(number)
            elif len(row.cells) < width:
                short += 1
        if len(cells) >= _BATCH_CELLS:
            limits.check_table(number + 1, width, given)
            batches.append(_as_batch(cells, width))
            cells = []
    frame.misaligned_rows = misaligned
    if short:
        frame.warnings.append(
            f"Found {counted(short, 'row')} with fewer than {width} cells. The last cells were taken as empty."
        )
    return pa.Table.from_batches([*batches, _as_batch(cells, width)])


def _is_misaligned(cells: list[str], width: int, delimiter: Delimiter) -> bool:
    # With spaces as the delimiter an empty cell is invisible, so a short row could lack any of its cells.
    return bool("".join(cells[width:]).strip()) if len(cells) > width else delimiter in (None, " ")


def _as_batch(cells: list[str], width: int) -> pa.RecordBatch:
    rows = len(cells) // width
    by_column = pa.array(cells, TEXT).take(np.arange(len(cells)).reshape(rows, width).T.ravel())
    return pa.record_batch({str(i): by_column.slice(i * rows, rows) for i in range(width)})


def _warn_of_stray_quotes(frame: Frame, group: Sequence[int], delimiter: str) -> None:
    """Two stray quotes, such as ditto marks, turn all the rows between them into one valid cell."""
    mark = regex_escape(delimiter)
    two_numbers = rf"(^|[\n{mark}])-?[\d.]+(,\d+)?{mark}-?\d"
    has_line_breaks = any_cell(lambda cells: pc.match_substring(cells, "\n"), [frame.columns[i] for i in group])
    for index in compress(group, has_line_breaks):
        label, column = frame.label(index), frame.columns[index]
        cells = column.filter(pc.match_substring(column, "\n"))
        as_wide_as_a_row = pc.greater_equal(pc.count_substring(cells, delimiter), len(frame.columns) - 1)
        cells = cells.filter(pc.and_(as_wide_as_a_row, pc.match_substring_regex(cells, two_numbers)))
        if len(cells):
            frame.warnings.append(
                f"The cell {quoted(cells[0].as_py())} in the column {quoted(label)} seems to hold "
                "whole rows. If those should be points, look for a stray quote."
            )


def _clean_text(group: list[Column], header_is_padded: bool) -> list[Column]:
    """Turns empty cells into null. Trims spaces only if the file pads its cells, as in `name, x, y`."""
    padded = columns_matching(group, "(?s)( .*)?") | header_is_padded
    group = [pc.utf8_trim(text, " ") if trim else text for text, trim in zip(group, padded, strict=True)]
    return map_cells(_empty_as_null, group)


def _empty_as_null(text: Column) -> Column:
    filled = pc.not_equal(text, "")
    return text if pc.all(filled).as_py() else null_unless(filled, text)
