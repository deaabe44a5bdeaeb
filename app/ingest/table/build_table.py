"""From a frame to an upload: keeps the rows that have a point, and gives them ids and properties."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Mask, Rows, as_mask, is_text
from nearfar.app.ingest.arrow.column_groups import column_groups
from nearfar.app.ingest.coordinates.read_positions import Located, locate
from nearfar.app.ingest.coordinates.valid_ranges import finished, range_fault, rows_in_range
from nearfar.app.ingest.frame import Frame, plain_name
from nearfar.app.ingest.options import FileOptions, Upload, UploadLimits
from nearfar.app.ingest.table.copy_limits import Copies
from nearfar.app.ingest.table.ids import first_repeat, numbered, unless_row_numbers
from nearfar.app.ingest.table.properties import as_ids, as_property, cell_value, distinct_names, infer_types
from nearfar.app.messages import counted, listed, quoted
from nearfar.app.table import PointTable

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "average"}


def assemble(frame: Frame, options: FileOptions, limits: UploadLimits) -> Upload:
    if not frame.row_count:
        columns = f", only the columns {listed(frame.labels())}" if frame.names else ""
        raise InvalidInputError(f"The file has no rows of data{columns}. An upload needs at least one point.")
    # An export adds columns for the id and the coordinates, and must be accepted even if it is as wide as can be.
    declared = {frame.id_column, *frame.coordinate_columns} - {None}
    limits.check_grid(frame.row_count, len(frame.columns) - len(declared))
    asked_ids = None if options.id_column is None else frame.find_column(options.id_column, "id_column")
    located = locate(frame, options, asked_ids, limits)
    keep, skipped = _sort_out(frame, located, options.skip_invalid, limits)

    points, rows = located.positions
    suffixes = None
    if rows is not None:
        limits.check_points(len(rows))
        suffixes = _multipoint_suffixes(rows).filter(keep)
    if not keep.all():
        points, rows = points[keep], np.flatnonzero(keep) if rows is None else rows[keep]
    points = finished(points, located.metric)
    _warn_of_a_total(frame, frame.row_count - 1 if rows is None else int(rows[-1]))

    copies = Copies(rows, limits)
    ids, id_column = _ids(frame, asked_ids, copies, suffixes)
    properties = _properties(frame, located, id_column, copies)
    return Upload(PointTable(points, located.metric, ids, properties), skipped, frame.warnings, located.names)


def _sort_out(frame: Frame, located: Located, skip_invalid: bool, limits: UploadLimits) -> tuple[Mask, int]:
    """Which positions to keep, and how many were skipped."""
    points, rows = located.positions
    keep = rows_in_range(points, located.metric, limits.max_number)
    if keep.all() and not frame.shifted_rows:
        return keep, 0
    rows = np.arange(len(points)) if rows is None else rows
    shifted = np.isin(rows, frame.shifted_rows)
    keep &= ~shifted
    dropped = np.flatnonzero(~keep)
    blank = np.isnan(points[dropped]).any(axis=1) & ~np.isinf(points[dropped]).any(axis=1)
    blank &= ~shifted[dropped]
    missing, invalid = dropped[blank], dropped[~blank]

    first_fault = _fault(frame, located, invalid[0], rows[invalid[0]], limits) if len(invalid) else ""
    if first_fault and not skip_invalid:
        more = f" and {counted(len(invalid) - 1, 'more row')}" if len(invalid) > 1 else ""
        raise InvalidInputError(
            f"{first_fault} Correct it, set columns if other columns hold the point, "
            f"or set skip_invalid=true to skip it{more}."
        )
    if not keep.any():
        advice = (
            f"Set columns to the coordinate columns among: {listed(labels)}."
            if (labels := frame.labels())
            else "Only points are read: turn lines and areas into points first."
        )
        raise InvalidInputError(
            f"No row has a point in {listed(located.names)}. {first_fault} {advice}".replace("  ", " ")
        )
    if len(missing):
        frame.warnings.append(_skipped_warning(rows[missing], "no point"))
    if len(invalid):
        frame.warnings.append(f"{_skipped_warning(rows[invalid], 'invalid coordinates')} {first_fault}")
    return keep, len(dropped)


def _skipped_warning(rows: Rows, reason: str) -> str:
    some = ", ".join(map(str, rows[:5])) + (", …" if len(rows) > 5 else "")
    return f"Skipped {counted(len(rows), 'row')} with {reason} (counting data rows from 0: {some})."


def _fault(frame: Frame, located: Located, position: int, row: int, limits: UploadLimits) -> str:
    row, point = int(row), located.positions.points[position]
    if row in frame.shifted_rows:
        return (
            f"{frame.place(row)} has more cells or fewer than the table has columns, "
            "so they may have shifted. A cell that holds the delimiter needs quotes."
        )
    cells = [cell_value(frame.columns[column], row) for column in located.columns]
    if np.isinf(point).any():
        found = listed(cells) if cells else "a value"
        return f"{frame.place(row)} has {found} in {listed(located.names)}, which cannot be read as a point."
    fault = range_fault(point, located.metric, limits.max_number)
    return f"{frame.place(row)} has {listed(cells or point.tolist())} in {listed(located.names)}: {fault}."


def _warn_of_a_total(frame: Frame, last_row: int) -> None:
    labels = [column[last_row].as_py() or "" for column in frame.columns if frame.untyped and is_text(column)]
    if any(plain_name(label).rstrip(":") in _TOTALS for label in labels):
        frame.warnings.append("The last row looks like a total, and was read as a point. Delete it if it is none.")


def _multipoint_suffixes(rows: Rows) -> pa.Array:
    """ ".0", ".1" and so on where a row has several positions, and "" elsewhere."""
    counts = np.bincount(rows)
    members = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    numbers = pa.array(members, mask=counts[rows] == 1).cast(TEXT)
    return pc.binary_join_element_wise(pa.scalar("", TEXT), numbers, pa.scalar(".", TEXT)).fill_null("")


def _ids(
    frame: Frame, asked: int | None, copies: Copies, suffixes: pa.Array | None
) -> tuple[pa.Array | None, int | None]:
    """The ids, and the column that they came from."""
    rows = copies.rows
    column = asked if asked is not None else frame.id_column
    if column is None:
        column = next((i for i, name in enumerate(frame.names) if plain_name(name) == "id"), None)
    if column is not None:
        copies.count_as_text([frame.columns[column]])
        ids = _suffixed(copies.repeated([copies.kept(as_ids(frame.columns[column]))])[0], suffixes)
        if not ids.null_count and unless_row_numbers(ids) is None:
            return None, column
        if not (fault := _id_fault(frame, ids, rows)):
            return ids, column
        name = quoted(frame.label(column))
        if asked is not None:
            raise InvalidInputError(f"id_column {name} cannot give the ids. {fault} Each row needs its own.")
        frame.warnings.append(f"The ids are row numbers, and the column {name} stays as a property. {fault}")
    return None if rows is None else unless_row_numbers(_suffixed(numbered(rows), suffixes)), None


def _suffixed(ids: pa.Array, suffixes: pa.Array | None) -> pa.Array:
    if suffixes is None:
        return ids
    return pc.binary_join_element_wise(ids, suffixes, pa.scalar("", TEXT))


def _id_fault(frame: Frame, ids: pa.Array, rows: Rows | None) -> str | None:
    def place(position: int) -> str:
        return frame.place(position if rows is None else int(rows[position]))

    if ids.null_count:
        return f"{place(int(as_mask(ids.is_null()).argmax()))} has no id."
    if repeat := first_repeat(ids):
        return f"{place(repeat[1])} repeats the id {quoted(ids[repeat[1]].as_py())}."
    return None


def _properties(frame: Frame, located: Located, id_column: int | None, copies: Copies) -> dict[str, pa.Array]:
    def is_padding(column: int) -> bool:
        return not frame.names[column] and frame.columns[column].null_count == frame.row_count

    used = {id_column, *located.columns}
    columns = [i for i in range(len(frame.names)) if i not in used and not (frame.untyped and is_padding(i))]
    copies.count_as_text([frame.columns[i] for i in columns])
    typed = dict(_typed(frame, columns, copies, located.decimal_mark or frame.decimal_mark or "."))
    # A column of text that has no heading goes by its position. In JSON and Parquet, "" is a name.
    names = [frame.names[i] if frame.has_header and not frame.untyped else frame.label(i) for i in columns]
    return dict(zip(distinct_names(names), copies.repeated([typed[i] for i in columns]), strict=True))


def _typed(frame: Frame, columns: Sequence[int], copies: Copies, mark: str) -> Iterator[tuple[int, pa.Array]]:
    """Each column as a property, with one value for each row that is kept."""
    untyped = []
    for column in columns:
        if frame.untyped and is_text(frame.columns[column]):
            untyped.append(column)
        else:
            yield column, copies.kept(as_property(frame.columns[column]))
    for group in column_groups(untyped, frame.row_count):  # Skipped rows have no say in the type.
        yield from zip(group, infer_types([copies.kept(frame.columns[i]) for i in group], mark), strict=True)
