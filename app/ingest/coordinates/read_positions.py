"""Reads the position of every row, and settles the metric."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Column, Floats, all_match, chunks, sample
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.coordinates.column_names import Rank, cell_order, names_flat_points
from nearfar.app.ingest.coordinates.degree_columns import complete_degrees
from nearfar.app.ingest.coordinates.detect_columns import Choice, choose
from nearfar.app.ingest.coordinates.parse_numbers import TWO_WAYS, AmbiguousNumberError, read_numbers
from nearfar.app.ingest.coordinates.point_cells import (
    CellForm,
    has_hemispheres,
    read_arrays,
    read_pairs,
    read_shapes,
    shapes_metric,
)
from nearfar.app.ingest.coordinates.valid_ranges import fit_degrees
from nearfar.app.ingest.frame import Frame, Positions
from nearfar.app.ingest.options import MAX_DIMENSIONS, FileOptions, UploadLimits
from nearfar.app.messages import counted, listed, quoted


class Located(NamedTuple):
    positions: Positions
    metric: str
    # The columns that went into the positions, and the names under which to report them.
    columns: Sequence[int]
    names: list[str]
    decimal_mark: str | None = None


def locate(frame: Frame, options: FileOptions, id_column: int | None, limits: UploadLimits) -> Located:
    if frame.positions and not (options.columns and options.columns != [frame.positions_name]):
        located = _declared(frame, frame.positions, options.metric)
    else:
        choice = choose(frame, options, id_column)
        if choice.form:
            located = _from_cells(frame, choice.columns[0], choice.form, options.metric, limits)
        else:
            located = _from_axes(frame, choice, options)
    _check_dimensions(located.positions.points.shape[1], located.metric, located.names)
    return located


def _check_dimensions(dimensions: int, metric: str, names: list[str]) -> None:
    if metric == "haversine" and dimensions != 2:
        rule = "a haversine point has two. Set columns to the longitude and the latitude"
    elif dimensions > MAX_DIMENSIONS:
        rule = f"a point has at most {MAX_DIMENSIONS}. Set columns to those that are coordinates"
    else:
        return
    raise InvalidInputError(f"The columns {listed(names)} give {counted(dimensions, 'coordinate')}, and {rule}.")


def _declared(frame: Frame, positions: Positions, asked: str | None) -> Located:
    metric = asked or frame.metric or "l2"
    if frame.positions_name is None:  # A bare matrix.
        return Located(positions, metric, (), [str(axis) for axis in range(positions.points.shape[1])])
    positions = _settle_z(frame, positions, "haversine" in (metric, frame.metric))
    return Located(positions, metric, (), [frame.positions_name])


def _settle_z(frame: Frame, positions: Positions, geographic: bool) -> Positions:
    """A geometry's z is a coordinate on a flat grid, if every point has one."""
    points = positions.points
    if not geographic and points.shape[1] == 3:
        has_z = ~np.isnan(points[:, 2])[np.isfinite(points[:, 0])]
        if has_z.any() and has_z.all():
            return positions
        if has_z.any():
            frame.warnings.append("Only some of the points have a z, so it was left out.")
    return positions._replace(points=points[:, :2])


def _from_axes(frame: Frame, choice: Choice, options: FileOptions) -> Located:
    columns = choice.columns
    declared = frame.metric if columns == tuple(frame.coordinate_columns) else None
    metric = options.metric or declared or ("haversine" if choice.degrees else "l2")
    degrees = choice.degrees or metric == "haversine"
    if metric == "haversine" and len(columns) == 3 and (choice.degrees or choice.rank is Rank.FLAT):
        columns = columns[:2]  # The third is the altitude.
    _check_dimensions(len(columns), metric, frame.labels(columns))
    try:
        cells = [frame.columns[column] for column in columns]
        numbers = read_numbers(cells, degrees=degrees, likely_mark=frame.decimal_mark)
    except AmbiguousNumberError as error:
        column = columns[error.column]
        raise InvalidInputError(
            f"{frame.place(error.row)} has {quoted(frame.columns[column][error.row].as_py())} in the column "
            f"{quoted(frame.label(column))}, where the mark could set off decimals or thousands. Save the "
            "numbers with decimal points and no thousands marks, or for degrees set metric=haversine."
        ) from None
    if not degrees and frame.decimal_mark == "," and numbers.decimal_mark == ".":
        _warn_of_thousands(frame, cells)
    points = _side_by_side(numbers.columns, frame.row_count)
    further = complete_degrees(frame, columns[:2], points) if degrees and not declared else []
    used = [*columns, *further]
    return Located(Positions(points), metric, used, frame.labels(used), numbers.decimal_mark)


def _warn_of_thousands(frame: Frame, cells: list[Column]) -> None:
    if all(all_match(sample(column), rf"{TWO_WAYS}|-?\d{{1,3}}") for column in cells):
        frame.warnings.append(
            "The dots in coordinates such as 1.234 were read as decimal points. "
            "If they set off thousands, save the file without them."
        )


def _side_by_side(columns: list[Column], rows: int) -> Floats:
    points = np.empty((rows, len(columns)))
    for axis, column in enumerate(columns):
        start = 0
        for chunk in chunks(column):
            points[start : start + len(chunk), axis] = chunk.to_numpy(zero_copy_only=False)
            start += len(chunk)
    return points


def _from_cells(frame: Frame, column: int, form: CellForm, asked: str | None, limits: UploadLimits) -> Located:
    cells, name = frame.columns[column], frame.label(column)
    order = cell_order(name)
    if form is CellForm.SHAPE:
        declared = shapes_metric(cells)
        positions = _settle_z(frame, read_shapes(cells, limits), "haversine" in (asked, declared))
    elif form is CellForm.ARRAY:
        declared = "haversine" if order else None
        points = read_arrays(cells, limits)
        if "haversine" in (asked, declared) and points.shape[1] == 3:
            points = points[:, :2]
        positions = Positions(points[:, ::-1] if order == (LATITUDE, LONGITUDE) else points)
    else:
        declared = "l2" if names_flat_points(name) else "haversine"
        if order is None and (asked or declared) == "haversine":
            positions = _latitude_first(frame, column, form, limits)
        else:
            positions = read_pairs(cells, form, order or (LONGITUDE, LATITUDE), limits)
    if not (asked or declared) and fit_degrees(positions.points):
        frame.warnings.append(
            f"The file does not say what the points in {quoted(name)} are, so they were taken as flat. "
            "If they are longitude and latitude, set metric=haversine."
        )
    return Located(positions, asked or declared or "l2", [column], [name])


def _often_beyond_90(latitudes: Floats) -> bool:
    """A rare one is a typo, and is left for the error about its row."""
    return bool(((abs(latitudes) > 90) & np.isfinite(latitudes)).mean() > 0.1)


def _latitude_first(frame: Frame, column: int, form: CellForm, limits: UploadLimits) -> Positions:
    """The custom for a pair in one cell, where neither its heading nor its letters give the order."""
    cells, name = frame.columns[column], quoted(frame.label(column))
    positions = read_pairs(cells, form, (LATITUDE, LONGITUDE), limits)
    if has_hemispheres(cells):
        return positions
    advice = "If the longitude comes first, name the column lon_lat; if they are not degrees, set metric=l2."
    if _often_beyond_90(positions.points[:, LATITUDE]) and fit_degrees(positions.points[:, ::-1]):
        raise InvalidInputError(
            f"Some cells of {name} start with a number beyond ±90, so it is no latitude: are the axes swapped? {advice}"
        )
    frame.warnings.append(f"The cells of {name} were read as latitude, then longitude. {advice}")
    return positions
