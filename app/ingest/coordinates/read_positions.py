"""Reads every row's position from the chosen coordinate columns, and determines the metric."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import ColumnsError
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.coordinates.axis_columns import read_axis_columns
from nearfar.app.ingest.coordinates.column_names import Rank, axis_order
from nearfar.app.ingest.coordinates.detect_columns import Candidate, detect_columns
from nearfar.app.ingest.coordinates.geometries import geometry_metric
from nearfar.app.ingest.coordinates.pair_columns import read_pair_column
from nearfar.app.ingest.coordinates.point_cells import (
    CellFormat,
    read_arrays,
    read_geometries,
)
from nearfar.app.ingest.coordinates.valid_ranges import could_be_degrees
from nearfar.app.ingest.frame import Frame, Positions
from nearfar.app.ingest.limits import MAX_DIMENSIONS, UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import counted, listed, quoted


class Coordinates(NamedTuple):
    positions: Positions
    metric: str
    # The columns that the positions were read from, and their names for the response.
    columns: Sequence[int]
    names: list[str]
    decimal_mark: str | None = None


def read_positions(frame: Frame, options: FileOptions, id_column: int | None, limits: UploadLimits) -> Coordinates:
    if frame.positions and not (options.columns and options.columns != [frame.positions_name]):
        coordinates = _from_declared(frame, frame.positions, options.metric)
    else:
        candidate = detect_columns(frame, options, id_column)
        if candidate.form:
            coordinates = _from_cells(frame, candidate.columns[0], candidate.form, options.metric, limits)
        else:
            coordinates = _from_axes(frame, candidate, options)
    _check_dimensions(coordinates.positions.points.shape[1], coordinates.metric, coordinates.names)
    return coordinates


def _check_dimensions(dimensions: int, metric: str, names: list[str]) -> None:
    if metric == "haversine" and dimensions != 2:
        rule = "a haversine point has two. Set columns to the longitude and the latitude"
    elif dimensions > MAX_DIMENSIONS:
        rule = f"a point has at most {MAX_DIMENSIONS}. Set columns to those that are coordinates"
    else:
        return
    raise ColumnsError(f"The columns {listed(names)} give {counted(dimensions, 'coordinate')}, and {rule}.")


def _from_declared(frame: Frame, positions: Positions, requested: str | None) -> Coordinates:
    metric = requested or frame.metric or "l2"
    if frame.positions_name is None:  # An NPY matrix.
        return Coordinates(positions, metric, (), [str(axis) for axis in range(positions.points.shape[1])])
    positions = _keep_or_drop_z(frame, positions, "haversine" in (metric, frame.metric))
    return Coordinates(positions, metric, (), [frame.positions_name])


def _keep_or_drop_z(frame: Frame, positions: Positions, geographic: bool) -> Positions:
    """Keeps z only if the coordinates are planar and every point has one."""
    points = positions.points
    if not geographic and points.shape[1] == 3:
        has_z = ~np.isnan(points[:, 2])[np.isfinite(points[:, 0])]
        if has_z.any() and has_z.all():
            return positions
        if has_z.any():
            frame.warnings.append("Only some of the points have a z, so it was left out.")
    return positions._replace(points=points[:, :2])


def _from_axes(frame: Frame, candidate: Candidate, options: FileOptions) -> Coordinates:
    columns = candidate.columns
    declared = frame.metric if columns == tuple(frame.coordinate_columns) else None
    metric = options.metric or declared or ("haversine" if candidate.degrees else "l2")
    degrees = candidate.degrees or metric == "haversine"
    if metric == "haversine" and len(columns) == 3 and (candidate.degrees or candidate.rank is Rank.PLANAR):
        columns = columns[:2]  # The third is the altitude.
    _check_dimensions(len(columns), metric, frame.labels(columns))
    points, used, decimal_mark = read_axis_columns(frame, columns, metric, degrees=degrees, declared=bool(declared))
    return Coordinates(Positions(points), metric, used, frame.labels(used), decimal_mark)


def _from_cells(
    frame: Frame, column: int, form: CellFormat, requested: str | None, limits: UploadLimits
) -> Coordinates:
    cells, name = frame.columns[column], frame.label(column)
    order = axis_order(name)
    if form is CellFormat.GEOMETRY:
        declared = geometry_metric(cells)
        positions = _keep_or_drop_z(frame, read_geometries(cells, limits), "haversine" in (requested, declared))
    elif form is CellFormat.ARRAY:
        declared = "haversine" if order else None
        points = read_arrays(cells, limits)
        if "haversine" in (requested, declared) and points.shape[1] == 3:
            points = points[:, :2]
        positions = Positions(points[:, ::-1] if order == (LATITUDE, LONGITUDE) else points)
    else:
        positions, declared = read_pair_column(frame, column, form, requested, limits)
    if not (requested or declared) and could_be_degrees(positions.points):
        frame.warnings.append(
            f"The file does not say what the points in {quoted(name)} are, so they were taken as flat. "
            "If they are longitude and latitude, set metric=haversine."
        )
    return Coordinates(positions, requested or declared or "l2", [column], [name])
