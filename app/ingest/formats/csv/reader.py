"""CSV and other delimited text. Arrow reads a regular file, and any other is read row by row."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import compress, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from nearfar.app.ingest.arrow.arrays import TEXT, Column, is_text, kept_where
from nearfar.app.ingest.arrow.column_groups import any_cell, column_groups, each_matches, map_cells
from nearfar.app.ingest.coordinates.column_names import named_axes
from nearfar.app.ingest.coordinates.parse_numbers import BLANKS
from nearfar.app.ingest.formats.csv.dialect import Layout, find_layout
from nearfar.app.ingest.formats.csv.split_rows import Delimiter, has_quotes, is_regular, pattern_for, split_rows
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.options import FileOptions, UploadLimits
from nearfar.app.messages import counted, quoted

_BATCH_CELLS = 1 << 19
# Arrow makes an array of each column in each block, so a wide table gets larger blocks.
_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN = 1 << 20, 4096
_NULL_NUMBERS = sorted({spelling for blank in BLANKS for spelling in (blank, blank.upper(), blank.title())})


def read_delimited(text: Text, options: FileOptions, limits: UploadLimits, layout: Layout | None = None) -> Frame:
    layout = layout or find_layout(text, options)
    limits.check_grid(0, layout.width)
    body = text._replace(start=layout.sample[0].start if layout.sample else text.end)
    names = [name.strip() for name in layout.header or [""] * layout.width]
    frame = Frame(names, [], 0, has_header=layout.header is not None, untyped=True)
    frame.decimal_mark = "," if layout.delimiter == ";" else None
    frame.find_row = lambda row: f"line {text.line_at(row_start(body, layout, row))}"
    frame.warnings += _layout_warnings(layout)
    if not layout.sample:
        return frame

    numeric = _coordinate_columns(frame, layout, options)
    table = _read_regular(body, layout, numeric, limits)
    if table is None:
        table = _read_irregular(body, layout, frame, limits)
    padded = layout.header is not None and any(name != name.strip(" ") for name in layout.header)
    frame.columns = columns = table.columns
    frame.row_count, has_quoted_cells = len(table), has_quotes(body)
    for group in column_groups([i for i, column in enumerate(columns) if is_text(column)], len(table)):
        for i, text_column in zip(group, _tidied([columns[i] for i in group], padded), strict=True):
            columns[i] = text_column
        if has_quoted_cells:
            _warn_of_swallowed_rows(frame, group, layout.delimiter or " ")
    return frame


def row_start(body: Text, layout: Layout, row: int) -> int:
    if row < len(layout.sample):
        return layout.sample[row].start
    return next(islice(split_rows(body, layout.delimiter), row, None), layout.sample[-1]).start


def _layout_warnings(layout: Layout) -> Iterator[str]:
    if layout.titles:
        first = " ".join(layout.titles[0].cells).strip()
        yield f"Left out {counted(len(layout.titles), 'row')} above the table, from {quoted(first)}."
    if layout.header is None and layout.width > 1 and len(layout.sample) > 1:
        first_row, second_row = (row.cells for row in layout.sample[:2])
        if first_row == [str(i) for i in range(layout.width)] and all("." in cell for cell in second_row):
            yield "The first row counts 0, 1 and so on, and was read as a point. If it is a header, delete it."


def _coordinate_columns(frame: Frame, layout: Layout, options: FileOptions) -> Sequence[int]:
    """The columns that can only be coordinates. Arrow is quickest if it reads them as numbers at once."""
    # Beside semicolons, how the numbers are written says which mark is the decimal one.
    if layout.delimiter == ";" or (options.id_column or "").strip().isdecimal():
        return ()
    if options.columns:
        columns = [i for i, label in enumerate(frame.labels()) if label in options.columns]
    elif layout.header is None:
        columns = list(range(layout.width))
    else:
        sets = named_axes(frame.names)
        columns = list(sets[0].columns) if len(sets) == 1 else []
        columns = columns[:2] if options.metric == "haversine" else columns
    reserved = ("id", (options.id_column or "").strip().casefold() or "id")
    return [i for i in columns if frame.names[i].casefold() not in reserved]


def _read_regular(body: Text, layout: Layout, numeric: Sequence[int], limits: UploadLimits) -> pa.Table | None:
    if any(len(row.cells) != layout.width for row in layout.sample) or not is_regular(body, layout.delimiter):
        return None
    for floats in (set(numeric), ()) if numeric else ((),):
        types = {str(i): pa.float64() if i in floats else TEXT for i in range(layout.width)}
        try:
            return _read_with_arrow(body, layout.delimiter or " ", types, limits)
        except pa.ArrowInvalid:
            pass
    return None


def _read_with_arrow(body: Text, delimiter: str, types: dict[str, pa.DataType], limits: UploadLimits) -> pa.Table:
    block_size = max(_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN * len(types))
    settings = {
        "read_options": csv.ReadOptions(column_names=list(types), block_size=block_size),
        "parse_options": csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes(body)),
        "convert_options": csv.ConvertOptions(column_types=types, null_values=_NULL_NUMBERS, check_utf8=False),
    }
    # Every cell takes a byte. A file too small to pass a limit is read on all cores, and any other in order.
    if body.end - body.start <= min(limits.max_points * len(types), limits.max_cells):
        return csv.read_csv(pa.BufferReader(body.buffer()), **settings)
    batches, rows = [], 0
    with csv.open_csv(pa.BufferReader(body.buffer()), **settings) as reader:
        for batch in reader:
            batches.append(batch)
            rows += len(batch)
            limits.check_grid(rows, len(types))
        return pa.Table.from_batches(batches, reader.schema)


def _read_irregular(body: Text, layout: Layout, frame: Frame, limits: UploadLimits) -> pa.Table:
    width = layout.width
    batches, shifted, short = [], array("q"), 0
    cells: list[str] = []
    given = 0
    for number, row in enumerate(split_rows(body, layout.delimiter)):
        given += len(row.cells)
        if len(row.cells) == width:
            cells += row.cells
        else:
            cells += row.cells[:width] + [""] * (width - len(row.cells))
            if _may_have_shifted(row.cells, width, layout.delimiter):
                shifted.append(number)
            elif len(row.cells) < width:
                short += 1
        if len(cells) >= _BATCH_CELLS:
            limits.check_grid(number + 1, width, given)
            batches.append(_as_batch(cells, width))
            cells = []
    frame.shifted_rows = shifted
    if short:
        frame.warnings.append(
            f"Found {counted(short, 'row')} with fewer than {width} cells. The last cells were taken as empty."
        )
    return pa.Table.from_batches([*batches, _as_batch(cells, width)])


def _may_have_shifted(cells: list[str], width: int, delimiter: Delimiter) -> bool:
    # Between spaces an empty cell leaves no trace, so a short row could lack any of its cells.
    return bool("".join(cells[width:]).strip()) if len(cells) > width else delimiter in (None, " ")


def _as_batch(cells: list[str], width: int) -> pa.RecordBatch:
    rows = len(cells) // width
    by_column = pa.array(cells, TEXT).take(np.arange(len(cells)).reshape(rows, width).T.ravel())
    return pa.record_batch({str(i): by_column.slice(i * rows, rows) for i in range(width)})


def _warn_of_swallowed_rows(frame: Frame, group: Sequence[int], delimiter: str) -> None:
    """Two stray quotes, such as ditto marks, make a valid cell of all the rows between them."""
    mark = pattern_for(delimiter)
    two_numbers = rf"(^|[\n{mark}])-?[\d.]+(,\d+)?{mark}-?\d"
    has_line_breaks = any_cell(lambda cells: pc.match_substring(cells, "\n"), [frame.columns[i] for i in group])
    for place in compress(group, has_line_breaks):
        label, column = frame.label(place), frame.columns[place]
        cells = column.filter(pc.match_substring(column, "\n"))
        as_wide_as_a_row = pc.greater_equal(pc.count_substring(cells, delimiter), len(frame.columns) - 1)
        cells = cells.filter(pc.and_(as_wide_as_a_row, pc.match_substring_regex(cells, two_numbers)))
        if len(cells):
            frame.warnings.append(
                f"The cell {quoted(cells[0].as_py())} in the column {quoted(label)} seems to hold "
                "whole rows. If those should be points, look for a stray quote."
            )


def _tidied(group: list[Column], header_is_padded: bool) -> list[Column]:
    """An empty cell is null. Text stays as typed, unless spaces are the file's layout, as in `name, x, y`."""
    padded = each_matches(group, "(?s)( .*)?") | header_is_padded
    group = [pc.utf8_trim(text, " ") if trim else text for text, trim in zip(group, padded, strict=True)]
    return map_cells(_empty_as_null, group)


def _empty_as_null(text: Column) -> Column:
    filled = pc.not_equal(text, "")
    return text if pc.all(filled).as_py() else kept_where(filled, text)
