"""Builds the table of points from a `Frame`: keeps the rows with a valid point, and adds ids and properties."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import ColumnsError, InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Floats, Mask, Rows, as_mask, is_text
from nearfar.app.ingest.arrow.column_groups import column_groups
from nearfar.app.ingest.coordinates.check_points import count_at_origin, point_warnings
from nearfar.app.ingest.coordinates.read_positions import Coordinates, read_positions
from nearfar.app.ingest.coordinates.valid_ranges import range_error, rows_in_range, to_engine_points
from nearfar.app.ingest.frame import Frame, normalize_name
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.ingest.table.copy_limits import RowCopier
from nearfar.app.ingest.table.ids import first_duplicate
from nearfar.app.ingest.table.preview import preview
from nearfar.app.ingest.table.properties import as_ids, as_property, cell_value, deduplicate_names, infer_types
from nearfar.app.ingest.table.text_warnings import text_warnings
from nearfar.app.messages import CountMessage, counted, listed, quoted
from nearfar.app.table import PointTable, drop_default_ids, row_number_ids

_TOTAL_LABELS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "average"}


@dataclass(frozen=True)
class Upload:
    table: PointTable
    skipped: int
    warnings: list[str]
    columns: list[str]


class KeptPoints(NamedTuple):
    points: Floats
    coordinates: Coordinates
    skipped: int
    copier: RowCopier
    suffixes: pa.Array | None  # for the ids of a MultiPoint's positions
    id_column: int | None  # Its values have not been checked.

    def ids_in(self, frame: Frame, column: int) -> pa.Array:
        self.copier.check_json_size([frame.columns[column]])
        ids = self.copier.select(as_ids(frame.columns[column], frame.decisions, column))
        return self.suffixed(self.copier.repeat_for_points([ids])[0])

    def suffixed(self, ids: pa.Array) -> pa.Array:
        return ids if self.suffixes is None else pc.binary_join_element_wise(ids, self.suffixes, pa.scalar("", TEXT))


def build_table(frame: Frame, options: FileOptions, limits: UploadLimits) -> Upload:
    try:
        return _build_table(frame, options, limits)
    except ColumnsError as error:
        error.table = preview(frame)
        raise


def _build_table(frame: Frame, options: FileOptions, limits: UploadLimits) -> Upload:
    if not frame.row_count:
        columns = f", only the columns {listed(frame.labels())}" if frame.names else ""
        raise InvalidInputError(f"The file has no rows of data{columns}. An upload needs at least one point.")
    kept = keep_points(frame, options, limits)
    points, rows, coordinates = kept.points, kept.copier.rows, kept.coordinates
    _warn_of_totals_row(frame, frame.row_count - 1 if rows is None else int(rows[-1]))
    ids, id_column = _ids(frame, kept, is_requested=options.id_column is not None)
    properties = read_properties(frame, coordinates, id_column, kept.copier)
    reading = coordinates.reading
    frame.warnings += point_warnings(points, properties, reading, count_at_origin(points, reading))
    frame.warnings += text_warnings(properties, frame.untyped)
    table = PointTable(points, coordinates.metric, ids, properties)
    return Upload(table, kept.skipped, frame.warnings, coordinates.names)


def keep_points(frame: Frame, options: FileOptions, limits: UploadLimits) -> KeptPoints:
    """The valid points. Only a piece of an import may have none."""
    # An export adds id and coordinate columns. They do not count, so a table at the limit can be uploaded again.
    declared = {frame.id_column, *frame.coordinate_columns} - {None}
    limits.check_table(frame.row_count, len(frame.columns) - len(declared))
    id_column = None if options.id_column is None else frame.find_column(options.id_column, "id_column")
    coordinates = read_positions(frame, options, id_column, limits)
    keep, skipped = _filter_rows(frame, coordinates, options.skip_invalid, limits)

    (points, rows), reading = coordinates.positions, coordinates.reading
    suffixes = None
    if rows is not None:
        limits.check_points(len(rows))
        suffixes = _multipoint_suffixes(rows).filter(keep)
    if not keep.all():
        points, rows = points[keep], np.flatnonzero(keep) if rows is None else rows[keep]
        reading = reading._replace(original=None if reading.original is None else reading.original[keep])
    if id_column is None:
        id_column = frame.id_column
    if id_column is None:
        id_column = next((i for i, name in enumerate(frame.names) if normalize_name(name) == "id"), None)
    points, coordinates = to_engine_points(points, coordinates.metric), coordinates._replace(reading=reading)
    return KeptPoints(points, coordinates, skipped, RowCopier(rows, limits), suffixes, id_column)


def _filter_rows(frame: Frame, coordinates: Coordinates, skip_invalid: bool, limits: UploadLimits) -> tuple[Mask, int]:
    """Which positions to keep, and how many were skipped."""
    points, rows = coordinates.positions
    keep = rows_in_range(points, coordinates.metric, limits.max_number)
    if keep.all() and not frame.misaligned_rows:
        return keep, 0
    rows = np.arange(len(points)) if rows is None else rows
    misaligned = np.isin(rows, frame.misaligned_rows)
    keep &= ~misaligned
    dropped = np.flatnonzero(~keep)
    blank = np.isnan(points[dropped]).any(axis=1) & ~np.isinf(points[dropped]).any(axis=1)
    blank &= ~misaligned[dropped]
    missing, invalid = dropped[blank], dropped[~blank]

    is_whole = not frame.decisions.shared
    first_error = _row_error(frame, coordinates, invalid[0], rows[invalid[0]], limits) if len(invalid) else ""
    if first_error and not skip_invalid:
        more = f" and {counted(len(invalid) - 1, 'more row')}" if len(invalid) > 1 and is_whole else ""
        raise ColumnsError(
            f"{first_error} Correct it, set columns if other columns hold the point, "
            f"or set skip_invalid=true to skip it{more}."
        )
    if is_whole and not keep.any():
        # Geometries that are all lines or areas have a note that says what to set.
        labels = [] if frame.has_skipped_shapes else frame.labels()
        advice = f"Set columns to the coordinate columns among: {listed(labels)}." if labels else ""
        raise ColumnsError(
            f"No row has a point in {listed(coordinates.names)}. {first_error} {advice}".replace("  ", " ").strip()
        )
    if len(missing):
        frame.warnings.append(_skipped_warning(frame, rows[missing], "no point"))
    if len(invalid):
        frame.warnings.append(_skipped_warning(frame, rows[invalid], "invalid coordinates", first_error))
    return keep, len(dropped)


def _skipped_warning(frame: Frame, rows: Rows, reason: str, first_error: str = "") -> str:
    if frame.find_row:
        examples = f". {first_error or f'{frame.describe_row(int(rows[0]))} is the first.'}"
    else:
        some = ", ".join(map(str, rows[:5])) + (", …" if len(rows) > 5 else "")
        examples = f" (counting data rows from 0: {some}). {first_error}".rstrip()
    return CountMessage("Skipped", len(rows), "row", f" with {reason}{examples}")


def _row_error(frame: Frame, coordinates: Coordinates, position: int, row: int, limits: UploadLimits) -> str:
    row, point = int(row), coordinates.positions.points[position]
    if row in frame.misaligned_rows:
        return (
            f"{frame.describe_row(row)} has more cells or fewer than the table has columns, "
            "so they may have shifted. A cell that holds the delimiter needs quotes."
        )
    cells = [cell_value(frame.columns[column], row) for column in coordinates.columns]
    if cells == coordinates.names:
        return f"{frame.describe_row(row)} repeats the header, as where files were joined."
    if np.isinf(point).any():
        found = listed(cells) if cells else "a value"
        return f"{frame.describe_row(row)} has {found} in {listed(coordinates.names)}, which cannot be read as a point."
    error = range_error(point, coordinates.metric, limits.max_number)
    return f"{frame.describe_row(row)} has {listed(cells or point.tolist())} in {listed(coordinates.names)}: {error}."


def _warn_of_totals_row(frame: Frame, last_row: int) -> None:
    labels = [column[last_row].as_py() or "" for column in frame.columns if frame.untyped and is_text(column)]
    if any(normalize_name(label).rstrip(":") in _TOTAL_LABELS for label in labels):
        frame.warnings.append("The last row looks like a total, and was read as a point. Delete it if it is none.")


def _multipoint_suffixes(rows: Rows) -> pa.Array:
    """ ".0", ".1" and so on where a row has several positions, and "" elsewhere."""
    counts = np.bincount(rows)
    members = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    numbers = pa.array(members, mask=counts[rows] == 1).cast(TEXT)
    return pc.binary_join_element_wise(pa.scalar("", TEXT), numbers, pa.scalar(".", TEXT)).fill_null("")


def _ids(frame: Frame, kept: KeptPoints, *, is_requested: bool) -> tuple[pa.Array | None, int | None]:
    """The ids, and the column that they came from."""
    rows, column = kept.copier.rows, kept.id_column
    if column is not None:
        ids = kept.ids_in(frame, column)
        if not ids.null_count and drop_default_ids(ids) is None:
            return None, column
        if not (error := _id_error(frame, ids, rows)):
            return ids, column
        name = quoted(frame.label(column))
        if is_requested:
            raise ColumnsError(f"id_column {name} cannot give the ids. {error} Each row needs its own.")
        frame.warnings.append(f"The ids are row numbers, and the column {name} stays as a property. {error}")
    return None if rows is None else drop_default_ids(kept.suffixed(row_number_ids(rows))), None


def _id_error(frame: Frame, ids: pa.Array, rows: Rows | None) -> str | None:
    def describe_row(position: int) -> str:
        return frame.describe_row(position if rows is None else int(rows[position]))

    if ids.null_count:
        return f"{describe_row(int(as_mask(ids.is_null()).argmax()))} has no id."
    if duplicate := first_duplicate(ids):
        return f"{describe_row(duplicate[1])} repeats the id {quoted(ids[duplicate[1]].as_py())}."
    return None


def read_properties(
    frame: Frame, coordinates: Coordinates, id_column: int | None, copier: RowCopier
) -> dict[str, pa.Array]:
    def is_padding(column: int) -> bool:
        return not frame.names[column] and frame.columns[column].null_count == frame.row_count

    used = {id_column, *coordinates.columns}
    columns = [i for i in range(len(frame.names)) if i not in used and not (frame.untyped and is_padding(i))]
    if read_as_text := frame.read_as_text:
        parsed = {i for i in columns if not is_text(frame.columns[i])}
        frame.columns = [read_as_text(i) if i in parsed else column for i, column in enumerate(frame.columns)]
    copier.check_json_size([frame.columns[i] for i in columns])
    typed = dict(_with_types(frame, columns, copier, coordinates.decimal_mark or frame.decimal_mark or "."))
    # An unnamed CSV column is named by its position. In JSON and Parquet, "" is a valid name.
    names = [frame.names[i] if frame.has_header and not frame.untyped else frame.label(i) for i in columns]
    return dict(zip(deduplicate_names(names), copier.repeat_for_points([typed[i] for i in columns]), strict=True))


def _with_types(frame: Frame, columns: Sequence[int], copier: RowCopier, mark: str) -> Iterator[tuple[int, pa.Array]]:
    """Each column as a property, with one value for each row that is kept."""
    untyped = []
    for column in columns:
        if frame.untyped and is_text(frame.columns[column]):
            untyped.append(column)
        else:
            yield column, copier.select(as_property(frame.columns[column], frame.decisions, column))
    for group in column_groups(untyped, frame.row_count):  # Skipped rows do not affect the type.
        yield from zip(group, infer_types([copier.select(frame.columns[i]) for i in group], mark), strict=True)
