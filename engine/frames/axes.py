"""What a set's coordinates mean, and how points from frames and shapes are brought into the same terms."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, frozen
from nearfar.engine.errors import QueryError
from nearfar.engine.frames.columns import LON_LAT, axis_of, column_names, find_axes, floats, is_pandas, is_series, warn
from nearfar.engine.frames.geometries import WGS84, geo_series, holds_shapes, multipolygon, point_coordinates
from nearfar.engine.query import checks
from nearfar.engine.query.validate import Options
from nearfar.engine.regions.polygon import Polygon

_PLAIN_ITEMS = frozenset({list, tuple, np.ndarray, float, int, np.float64})
_XYZ = ("x", "y", "z")


def is_plain(values: Any) -> bool:
    """Whether these are bare numbers, with no names or shapes to read. Every query asks, so it must be quick."""
    if (kind := type(values)) is np.ndarray:
        return not values.dtype.hasobject
    return (kind is list or kind is tuple) and (not values or type(values[0]) in _PLAIN_ITEMS)


def _are_plain_circles(circles: Any) -> bool:
    if type(circles) is not list:
        return False
    # Creating a generator for `all` would take longer than checking one circle.
    for circle in circles:  # noqa: SIM110
        if not (isinstance(circle, tuple) and circle and is_plain(circle[0])):
            return False
    return True


class Axes(NamedTuple):
    """`columns` are the names that a set's coordinates came under, and `crs` their system, if those are known."""

    dimensions: int
    geographic: bool
    columns: tuple[str, ...] | None = None
    crs: str | None = None

    def points(self, values: Any, name: str) -> Any:
        """`values` as rows of this set's coordinates. What holds no frame or shape is left to the usual checks."""
        if (shapes := geo_series(values)) is not None:
            return point_coordinates(self._converted(shapes, name), name, with_z=self.dimensions == 3)
        if holds_shapes(values):
            return point_coordinates(values, name, with_z=self.dimensions == 3)
        if isinstance(values, list | tuple):
            return [self.point(value, name) for value in values] if values and is_pandas(values[0]) else values
        return values if is_series(values) else self._by_name(values, name)

    def point(self, value: Any, name: str) -> Any:
        """One point, which may be a row of a frame, or a frame of one row."""
        if is_series(value) and geo_series(value) is None and not holds_shapes(value):
            return self._by_name(value, name)
        rows = self.points(value, name)
        if rows is value and not hasattr(value, "columns"):
            return value
        if len(rows) != 1:
            raise QueryError(f"`{name}` must be one point, and has {len(rows):,} rows.")
        return np.asarray(rows)[0]

    def groups(self, values: Any) -> Any:
        """A batch. One frame, or one list of shapely points, is a group of one for each of its points."""
        is_list = isinstance(values, list | tuple | np.ndarray)
        if not is_list or (holds_shapes(values) and getattr(values[0], "geom_type", None) != "MultiPoint"):
            rows = checks.numbers(self.points(values, "groups"), "groups")
            return rows[:, None] if rows.ndim == 2 else rows
        if is_plain(values) and (isinstance(values, np.ndarray) or not values or is_plain(values[0])):
            return values
        return [self.points(group, f"groups[{position}]") for position, group in enumerate(values)]

    def read_regions(self, options: Options) -> None:
        """Replace the frames and shapes in `polygon` and `circles`."""
        polygon = options.get("polygon")
        if polygon is not None and type(polygon) is not Polygon and (shapes := geo_series(polygon)) is not None:
            options["polygon"] = multipolygon(self._converted(shapes, "polygon"))
        if (circles := options.get("circles")) is not None and not _are_plain_circles(circles):
            with suppress(TypeError, LookupError):  # The usual checks say what a list of circles is.
                options["circles"] = [self._circle(circle) for circle in circles]

    def check_match(self, other: "Axes", name: str) -> None:
        """Raise if another set's coordinates are known to mean something else."""
        if self.crs and other.crs and self.crs != other.crs:
            raise QueryError(
                f"`{name}` is in {other.crs:.80}, and this set in {self.crs:.80}. "
                "Convert one frame to the other's system with .to_crs(), or pass the frame itself."
            )
        own, others = self._meanings(), other._meanings()
        reordered = own != others and sorted(own) == sorted(others)
        one_in_degrees = own and others and (set(own) == set(LON_LAT)) != (set(others) == set(LON_LAT))
        if reordered or (one_in_degrees and (self.crs or other.crs)):
            raise QueryError(f"`{name}` has the axes {', '.join(others)}, and this set {', '.join(own)}.")

    def _circle(self, circle: Any) -> Any:
        return circle if len(circle) != 2 or is_plain(circle[0]) else (self.point(circle[0], "circles"), circle[1])

    def _meanings(self) -> tuple[str, ...]:
        return LON_LAT if self.geographic else tuple(map(axis_of, self.columns or ()))

    def _converted(self, shapes: Any, name: str) -> Any:
        if shapes.crs is None:
            return shapes
        if not (self.geographic or self.crs):
            raise QueryError(
                f"`{name}` is in {shapes.crs.to_string():.80}, and this set's coordinate system is not known. "
                "Make the set from a GeoDataFrame, or with metric='haversine'. If both are in one system, "
                f"pass `{name}` without it, as a list of its shapes."
            )
        try:
            return shapes.to_crs(self.crs or WGS84)
        except RuntimeError as error:  # pyproj's errors.
            raise QueryError(f"`{name}` cannot be converted to this set's coordinate system: {error}") from None

    def _by_name(self, frame: Any, name: str) -> Any:
        """The columns that match this set's axes. With no match, all of them in their order."""
        if not (names := column_names(frame)):
            return frame
        own = self._meanings()
        chosen = list(self.columns) if self.columns and set(self.columns) <= set(names) else None
        chosen = chosen or find_axes(names, own)
        if not chosen and self.crs and find_axes(names, LON_LAT):
            raise QueryError(
                f"`{name}` has longitudes and latitudes, and this set is in {self.crs:.80}. "
                "Pass a GeoDataFrame, which is converted."
            )
        if not chosen and (self.geographic or (not own and len(names) > self.dimensions)):
            usual = [axes for axes in (LON_LAT, _XYZ[:2], _XYZ) if len(axes) == self.dimensions]
            chosen = next(filter(None, (find_axes(names, axes) for axes in usual)), None)
            chosen = None if self.geographic and _is_y_then_x(names) else chosen
        if chosen:
            return _stacked(frame, chosen, name)
        if len(names) != self.dimensions and len(names) == np.shape(frame)[-1]:
            wanted = ", ".join(self.columns or own) or f"{self.dimensions} coordinates"
            raise QueryError(f"`{name}` has the columns {_listed(names)}. Select those for the set's {wanted}.")
        given = tuple(map(axis_of, names))
        if (
            given in (("lat", "lon"), ("y", "x"))
            or (own and given == LON_LAT)
            or (given, own) == (_XYZ[:2], LON_LAT[::-1])
        ):
            axes = f"the set's {', '.join(own)}" if own else "the set's axes, which have no names"
            warn(f"The columns {_listed(names)} of `{name}` are read in that order as {axes}.")
        return frame


def read_points(points: Any, metric: str | None, name: str = "points") -> tuple[Floats, str, Axes]:
    """A set's checked points, its metric, and its axes."""
    columns, crs = None, None
    if is_plain(points):
        pass
    elif (shapes := geo_series(points)) is not None:
        points, metric, columns, crs = _from_geo_series(shapes, metric, name)
    elif holds_shapes(points):
        points = frozen(point_coordinates(points, name, with_z=metric != "haversine"))
    elif not is_series(points) and (names := column_names(points)):
        points, columns = _from_table(points, names, metric, name)
    elif isinstance(points, list | tuple) and is_series(points[0]) and metric == "haversine":
        points = Axes(2, True).points(points, name)
    metric = "l2" if metric is None else metric
    array = checks.checked_points(points, metric, name)
    return array, metric, Axes(array.shape[1], metric == "haversine", columns, crs)


def checked_points(points: Any, metric: str, name: str = "points") -> Floats:
    """Return points as a read-only n × d array, with longitudes wrapped into ±180.

    An array that is already so, and C-ordered float64, is returned as it is. Anything else is copied.
    """
    return read_points(points, checks.checked_metric(metric, metric), name)[0]


def _from_geo_series(
    shapes: Any, metric: str | None, name: str
) -> tuple[Floats, str | None, tuple[str, ...] | None, str | None]:
    in_degrees = shapes.crs is not None and shapes.crs.is_geographic
    if metric == "haversine" or (metric is None and in_degrees):
        return frozen(Axes(2, True).points(shapes, name)), "haversine", None, None
    points = frozen(point_coordinates(shapes, name, with_z=not in_degrees))
    if shapes.crs is None:
        return points, metric, None, None
    return points, metric, LON_LAT if in_degrees else _XYZ[: points.shape[1]], shapes.crs.to_string()


def _from_table(frame: Any, names: list[str], metric: str | None, name: str) -> tuple[Floats, tuple[str, ...] | None]:
    """A flat set takes all of a table of numbers, in its order. Otherwise the names say which columns to take."""
    lon_lat, xy = find_axes(names, LON_LAT), find_axes(names, _XYZ[:2])
    width, points = np.shape(frame)[1], None
    if metric == "haversine":
        chosen = lon_lat or xy
        if _is_y_then_x(names):
            chosen = names
            warn(f"The columns {_listed(names)} of `{name}` are read in that order as longitude, latitude.")
    else:
        if width <= checks.MAX_DIMENSIONS:
            with suppress(QueryError):
                points = checks.numbers(frame, name)
        chosen = None if points is not None else lon_lat or find_axes(names, _XYZ) or xy
    if chosen:
        points, names = _stacked(frame, chosen, name), chosen
    elif points is None:
        if metric != "haversine" or width != 2:
            raise QueryError(
                f"`{name}` has the columns {_listed(names)}. "
                "Select the coordinates, or name them lon and lat, or x and y."
            )
        points = checks.numbers(frame, name)
    if metric is None and lon_lat:
        warn(
            f"The columns {_listed(names)} are read as flat coordinates, so distances are in degrees, which differ in "
            "length. Pass metric='haversine' for metres on the globe, or metric='l2' to keep them flat."
        )
    elif metric is None and xy and not {*map(axis_of, names)} <= {*_XYZ}:
        warn(f"All the columns {_listed(names)} are read as coordinates. Select fewer, or pass a metric to keep them.")
    return frozen(points), tuple(names) if len(names) == points.shape[1] else None


def _is_y_then_x(names: list[str]) -> bool:
    """Some tables call the latitude x, so on the globe these two columns alone keep the order that they were put in."""
    return [*map(axis_of, names)] == ["y", "x"]


def _stacked(frame: Any, columns: list[str], name: str) -> Floats:
    return np.stack([floats(frame[column], f"{name}[{column!r}]") for column in columns], axis=-1)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:20])) + ", …" * (len(names) > 20)
