"""Reads every row's position, determines the metric, and converts the positions to degrees where that is wanted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import ColumnsError, InvalidInputError
from nearfar.app.ingest.arrow.arrays import Column, Floats
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.coordinates.axis_columns import read_axis_columns
from nearfar.app.ingest.coordinates.check_points import Reading, looks_like_degrees
from nearfar.app.ingest.coordinates.column_names import Rank, axis_order, says_length
from nearfar.app.ingest.coordinates.crs import WGS84, Crs, declared_crs, requested_crs
from nearfar.app.ingest.coordinates.detect_columns import Candidate, detect_columns
from nearfar.app.ingest.coordinates.geometries import geometry_systems
from nearfar.app.ingest.coordinates.pair_columns import read_pair_column
from nearfar.app.ingest.coordinates.point_cells import CellFormat, read_arrays, read_geometries
from nearfar.app.ingest.coordinates.reproject import to_degrees
from nearfar.app.ingest.coordinates.shapes import place_shapes
from nearfar.app.ingest.frame import Frame, Positions, normalize_name
from nearfar.app.ingest.limits import MAX_DIMENSIONS, UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import counted, listed, quoted


class Coordinates(NamedTuple):
    positions: Positions
    reading: Reading
    # The columns that the positions were read from, and their names for the response.
    columns: Sequence[int]
    names: list[str]
    decimal_mark: str | None = None

    @property
    def metric(self) -> str:
        return self.reading.metric


class _Request(NamedTuple):
    """The options that say what the coordinates are."""

    metric: str | None
    crs: Crs | None

    @property
    def metric_as_written(self) -> str | None:
        """The metric of the numbers in the file, which are flat if they are yet to be converted from a projection."""
        return "l2" if self.crs and not self.crs.geographic and self.metric == "haversine" else self.metric

    def reading(self, declared: object = None, implied_metric: str | None = None) -> Reading:
        crs = self.crs or (declared_crs(declared) if declared else None)
        metric = self.metric or (crs and ("haversine" if crs.geographic else "l2")) or implied_metric
        return Reading(metric or "l2", assumed_flat=not metric, crs=crs)


def read_positions(frame: Frame, options: FileOptions, id_column: int | None, limits: UploadLimits) -> Coordinates:
    crs = None if options.crs is None else requested_crs(options.crs)
    request = _Request(options.metric or (crs and "haversine"), crs)
    if frame.positions and (not options.columns or _names_geometry(frame, options.columns)):
        coordinates = _from_declared(frame, frame.positions, request, options, limits)
    else:
        as_written = replace(options, metric=request.metric_as_written)
        candidate = frame.decisions.once("columns", lambda: detect_columns(frame, as_written, id_column))
        if candidate.form is CellFormat.GEOMETRY:
            coordinates = _from_geometry_cells(frame, candidate.columns[0], request, options, limits)
        elif candidate.form:
            coordinates = _from_cells(frame, candidate.columns[0], candidate.form, request, limits)
        else:
            coordinates = _from_axes(frame, candidate, request, options)
    _check_dimensions(coordinates.positions.points.shape[1], coordinates.reading, coordinates.names)
    if not _needs_conversion(frame, coordinates.positions.points, coordinates.reading, request):
        return coordinates
    (points, rows), reading = coordinates.positions, coordinates.reading
    assert reading.crs
    positions = Positions(to_degrees(points, reading.crs), rows)
    return coordinates._replace(positions=positions, reading=reading._replace(original=points))


def _names_geometry(frame: Frame, names: list[str]) -> bool:
    """Whether the `columns` option names the file's own geometry: exactly, or else in any letter case."""
    if len(names) != 1 or frame.positions_name is None:
        return False
    is_alike = normalize_name(names[0]) == normalize_name(frame.positions_name)
    return names[0] == frame.positions_name or (is_alike and names[0] not in frame.names)


def _needs_conversion(frame: Frame, points: Floats, reading: Reading, request: _Request) -> bool:
    """Unless `crs` is set, degrees stay as they are, whatever their datum and whatever the file calls them."""
    crs = reading.crs
    if reading.metric != "haversine" or crs is None or crs == WGS84:
        return False
    if request.crs:
        return True
    if crs.definition is None or crs.geographic:
        return crs.geographic and not crs.in_greenwich_degrees
    return not frame.decisions.once("degrees", lambda: looks_like_degrees(points[np.isfinite(points).all(axis=1)]))


def _globe_axes(reading: Reading) -> int | None:
    """How many coordinates give a place on the globe, or None if the points stay flat."""
    if reading.metric != "haversine":
        return None
    return 3 if reading.crs and reading.crs.geocentric else 2


def _check_dimensions(dimensions: int, reading: Reading, names: list[str]) -> None:
    if _globe_axes(reading) == 3 and dimensions != 3:
        rule = "a geocentric point has three. Set columns to x, y and z"
    elif _globe_axes(reading) == 2 and dimensions != 2:
        axes = "easting and the northing" if reading.is_projected else "longitude and the latitude"
        rule = f"a haversine point has two. Set columns to the {axes}"
    elif dimensions > MAX_DIMENSIONS:
        rule = f"a point has at most {MAX_DIMENSIONS}. Set columns to those that are coordinates"
    else:
        return
    raise ColumnsError(f"The columns {listed(names)} give {counted(dimensions, 'coordinate')}, and {rule}.")


def _from_declared(
    frame: Frame, positions: Positions, request: _Request, options: FileOptions, limits: UploadLimits
) -> Coordinates:
    reading = request.reading(frame.crs, frame.metric)
    if frame.positions_name is None:  # An NPY matrix.
        return Coordinates(positions, reading, (), [str(axis) for axis in range(positions.points.shape[1])])
    positions = _finish_geometries(frame, frame.geometries, positions, reading, options, limits)
    return Coordinates(positions, reading._replace(whole_points=True), (), [frame.positions_name])


def _from_geometry_cells(
    frame: Frame, column: int, request: _Request, options: FileOptions, limits: UploadLimits
) -> Coordinates:
    cells, name = frame.columns[column], frame.label(column)
    own = geometry_systems(cells)
    if systems := frame.decisions.once("systems", lambda: own):
        systems = systems + [crs for crs in own if crs not in systems]
    reading = request.reading(systems[0] if systems else None)
    if len(systems) > 1:
        problem = (
            f"The geometries in {quoted(name)} are in several systems ({listed([crs.name for crs in systems])}). "
            "Convert them to one, or set crs if one is right for all."
        )
        if reading.metric == "haversine" and not (request.crs or systems[0].in_greenwich_degrees):
            raise InvalidInputError(problem)
        frame.warnings.append(problem)
    positions = _finish_geometries(frame, cells, read_geometries(cells, limits), reading, options, limits)
    return Coordinates(positions, reading._replace(whole_points=True), [column], [name])


def _finish_geometries(
    frame: Frame,
    cells: Column | None,
    positions: Positions,
    reading: Reading,
    options: FileOptions,
    limits: UploadLimits,
) -> Positions:
    on_globe, in_degrees = _globe_axes(reading) == 2, bool(reading.crs and reading.crs.geographic)
    if cells is not None:
        place_shapes(frame, cells, positions, options, limits, degrees=on_globe and not reading.is_projected)
    return _keep_or_drop_z(frame, positions, on_globe or in_degrees)


def _keep_or_drop_z(frame: Frame, positions: Positions, geographic: bool) -> Positions:
    """Keeps z only if the coordinates are planar and every point has one."""
    points = positions.points
    if not geographic and points.shape[1] == 3:
        has_z = ~np.isnan(points[:, 2])[np.isfinite(points[:, 0])]
        if frame.decisions.always("z", has_z.all()) and not frame.decisions.always("no z", not has_z.any()):
            return positions
        if has_z.any():
            frame.warnings.append("Only some of the points have a z, so it was left out.")
    return positions._replace(points=points[:, :2])


def _from_axes(frame: Frame, candidate: Candidate, request: _Request, options: FileOptions) -> Coordinates:
    columns = candidate.columns
    declared = columns == tuple(frame.coordinate_columns) and bool(frame.metric or frame.crs)
    if declared:
        reading = request.reading(frame.crs, frame.metric)
    elif candidate.degrees:
        reading = request.reading(implied_metric="haversine")
    else:
        are_lengths = all(says_length(frame.heading(column)) for column in columns[:2])
        reading = request.reading(implied_metric="l2" if are_lengths else None)
    if _globe_axes(reading) == 2 and len(columns) == 3 and (candidate.degrees or candidate.rank is Rank.PLANAR):
        columns = columns[:2]  # The third is the altitude.
    _check_dimensions(len(columns), reading, frame.labels(columns))
    metric = "l2" if reading.is_projected else reading.metric
    degrees = not reading.is_projected and (candidate.degrees or metric == "haversine")
    points, used, decimal_mark = read_axis_columns(frame, columns, metric, degrees=degrees, declared=declared)
    reading = reading._replace(all_columns=not (frame.has_header or options.columns))
    return Coordinates(Positions(points), reading, used, frame.labels(used), decimal_mark)


def _from_cells(frame: Frame, column: int, form: CellFormat, request: _Request, limits: UploadLimits) -> Coordinates:
    name = frame.label(column)
    if form is CellFormat.ARRAY:
        order = axis_order(name)
        implied = "haversine" if order else None
        points = read_arrays(frame.columns[column], limits, frame.decisions)
        if (order or _globe_axes(request.reading()) == 2) and points.shape[1] == 3:
            points = points[:, :2]
        positions = Positions(points[:, ::-1] if order == (LATITUDE, LONGITUDE) else points)
    else:
        positions, implied = read_pair_column(frame, column, form, request.metric_as_written, limits)
    reading = request.reading(implied_metric=implied)._replace(whole_points=True)
    return Coordinates(positions, reading, [column], [name])
