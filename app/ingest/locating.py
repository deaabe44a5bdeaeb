"""Reads the position of every row, and settles the metric."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.errors import InvalidInputError
from app.ingest.angles import LATITUDE, LONGITUDE
from app.ingest.arrays import Column, Floats, chunks
from app.ingest.cells import CellForm, has_hemispheres, read_arrays, read_pairs, read_shapes, shapes_metric
from app.ingest.choosing import Choice, choose
from app.ingest.degrees import complete_degrees
from app.ingest.frame import Frame, Positions
from app.ingest.headings import Rank, cell_order
from app.ingest.numerals import AmbiguousNumberError, read_numbers
from app.ingest.options import MAX_DIMENSIONS, FileOptions, UploadLimits
from app.ingest.ranges import fit_degrees
from app.ingest.wording import counted, listed, quoted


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
            located = _from_cells(frame, choice, options.metric, limits)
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
    points = _side_by_side(numbers.columns, frame.row_count)
    further = complete_degrees(frame, columns[:2], points) if degrees and not declared else []
    used = [*columns, *further]
    return Located(Positions(points), metric, used, frame.labels(used), numbers.decimal_mark)


def _side_by_side(columns: list[Column], rows: int) -> Floats:
    points = np.empty((rows, len(columns)))
    for axis, column in enumerate(columns):
        start = 0
        for chunk in chunks(column):
            points[start : start + len(chunk), axis] = chunk.to_numpy(zero_copy_only=False)
            start += len(chunk)
    return points


def _from_cells(frame: Frame, choice: Choice, asked: str | None, limits: UploadLimits) -> Located:
    (column,) = choice.columns
    cells, name = frame.columns[column], frame.label(column)
    order = cell_order(name)
    if choice.form is CellForm.SHAPE:
        declared = shapes_metric(cells)
        metric = asked or declared or "l2"
        positions = _settle_z(frame, read_shapes(cells, limits), "haversine" in (metric, declared))
    elif choice.form is CellForm.ARRAY:
        declared = "haversine" if isinstance(order, tuple) else None
        metric = asked or declared or "l2"
        points = read_arrays(cells)
        points = points[:, :2] if metric == "haversine" and points.shape[1] == 3 else points
        positions = Positions(points[:, ::-1] if order == (LATITUDE, LONGITUDE) else points)
    else:
        metric = declared = asked or ("l2" if order == "flat" else "haversine")
        if order is None and metric == "haversine":
            order = LATITUDE, LONGITUDE
            if not has_hemispheres(cells):
                frame.warnings.append(
                    f"The cells of {quoted(name)} were read as latitude, then longitude. If they have the "
                    "other order, name the column lon_lat; if they are not degrees, set metric=l2."
                )
        axes = order if isinstance(order, tuple) else (LONGITUDE, LATITUDE)
        positions = read_pairs(cells, choice.form or CellForm.PAIR, axes, limits)
    if not (asked or declared) and fit_degrees(positions.points[np.isfinite(positions.points[:, 0])]):
        frame.warnings.append(
            f"The file does not say what the points in {quoted(name)} are, so they were taken as flat. "
            "If they are longitude and latitude, set metric=haversine."
        )
    return Located(positions, metric, [column], [name])
