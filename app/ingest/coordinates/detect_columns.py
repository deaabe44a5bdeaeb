"""Chooses a file's coordinate columns: from the `columns` option, or else by metadata, names or content."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.errors import ColumnsError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, is_number, is_text, sample
from nearfar.app.ingest.coordinates import column_names
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE, parse_angle
from nearfar.app.ingest.coordinates.column_names import Rank, find_named_axes, is_degrees_rank
from nearfar.app.ingest.coordinates.hemisphere_columns import axes_before_hemispheres
from nearfar.app.ingest.coordinates.minute_columns import are_degrees_with_minutes
from nearfar.app.ingest.coordinates.parse_numbers import (
    is_blank,
    looks_like_length,
    looks_like_number,
    parse_numbers,
    to_floats,
)
from nearfar.app.ingest.coordinates.point_cells import CellFormat, column_format, has_hemispheres, may_hold_points
from nearfar.app.ingest.frame import Frame, normalize_name
from nearfar.app.ingest.options import FileOptions
from nearfar.app.ingest.table.properties import cell_value
from nearfar.app.messages import listed, quoted

_SET_COLUMNS = "Set columns to the coordinate columns in point order (longitude first), by name or position from 0."


class Candidate(NamedTuple):
    """Possible coordinate columns: one per axis or, if `form` is set, one with a point in each cell."""

    columns: tuple[int, ...]
    degrees: bool = False
    form: CellFormat | None = None
    rank: Rank = Rank.CONTENT_ONLY


class _ColumnProfile(NamedTuple):
    """What a sample of a column holds."""

    readable: bool = False
    decimal_degrees: bool = False
    lettered_axis: int | None = None


def detect_columns(frame: Frame, options: FileOptions, id_column: int | None) -> Candidate:
    """`id_column` is the column that the request named for ids, if any."""
    if options.columns:
        return _from_option(frame, options.columns, options.metric)
    if frame.coordinate_columns:
        return Candidate(tuple(frame.coordinate_columns))
    available = [column for column in range(len(frame.names)) if column != id_column]
    by_name = [Candidate(axes, is_degrees_rank(rank), rank=rank) for axes, rank in find_named_axes(frame.names)]
    by_name = [_as_degrees_if_said(frame, _without_empty_z(frame, candidate)) for candidate in by_name]
    candidates = [one for one in by_name if all(_profile(frame.columns[i]).readable for i in one.columns)]
    if not any(candidate.rank < Rank.DEGREES_IN_ONE_CELL for candidate in candidates):
        candidates += _point_columns(frame, available)
    # Columns with coordinate names but no numbers are the last resort, so that the error can name a bad row.
    candidates = candidates or _by_content(frame, available) or by_name[:1]
    if not candidates:
        raise ColumnsError(
            f"The coordinates cannot be told from the file's columns: {_describe_columns(frame)}. {_SET_COLUMNS}"
        )
    return _best(frame, candidates, planar=options.metric not in (None, "haversine"))


def has_coordinate_columns(frame: Frame) -> bool:
    """Whether some columns are named as axes, or one with a name such as `position` does hold points."""
    named = [column for column, name in enumerate(frame.names) if column_names.is_point_name(name)]
    return bool(find_named_axes(frame.names)) or any(_point_columns(frame, named))


def _describe_columns(frame: Frame) -> str:
    if frame.has_header or not frame.names:
        return listed(frame.labels())
    return f"it has no header, and its first row is {listed([cell_value(one, 0) for one in frame.columns])}"


def requested_columns(frame: Frame, names: Sequence[str]) -> tuple[int, ...]:
    """Numbers are all names or all positions: under the header `,0,1` of pandas, `1,2` can only be positions."""
    positions = {str(column): column for column in range(len(frame.names))}
    if all(name in positions for name in names) and not set(names) <= set(frame.names):
        return tuple(positions[name] for name in names)
    return tuple(frame.find_column(name, "columns") for name in names)


def _from_option(frame: Frame, names: Sequence[str], metric: str | None) -> Candidate:
    columns = requested_columns(frame, names)
    if len(set(columns)) < len(columns):
        raise ColumnsError(f"columns names a column twice: {listed(names)}. Give each axis its own.")
    if len(columns) == 1:
        return Candidate(columns, form=column_format(frame.columns[columns[0]]))
    order = _degrees_order(frame, columns[:2])
    if order == (LATITUDE, LONGITUDE) and len(columns) == 2 and metric in (None, "haversine"):
        first, second = frame.labels(columns)
        problem = f"columns puts {quoted(first)} before {quoted(second)}, but a point is longitude, then latitude."
        if metric is None:
            raise ColumnsError(
                f"{problem} Swap the two. If it is the file's headings that are swapped, set metric=haversine."
            )
        frame.warnings.append(f"{problem} {quoted(first)} was read as the longitude: are the axes swapped?")
    return Candidate(columns, degrees=order == (LONGITUDE, LATITUDE))


def _degrees_order(frame: Frame, columns: Sequence[int]) -> tuple[int | None, ...] | None:
    for axes, rank in find_named_axes([frame.names[column] for column in columns]):
        if is_degrees_rank(rank) or _are_said_to_be_degrees(frame, [columns[axis] for axis in axes]):
            return axes
    return tuple(_profile(frame.columns[column]).lettered_axis for column in columns)


def _as_degrees_if_said(frame: Frame, candidate: Candidate) -> Candidate:
    if candidate.degrees or not _are_said_to_be_degrees(frame, candidate.columns[:2]):
        return candidate
    return candidate._replace(degrees=True, rank=Rank.DEGREES_AS_XY)


def _are_said_to_be_degrees(frame: Frame, columns: Sequence[int]) -> bool:
    """The values must agree, as UTM coordinates on the WGS84 datum are often headed `X_WGS84` too."""
    are_said = all(column_names.says_degrees(frame.heading(column)) for column in columns)
    if not (are_said or are_degrees_with_minutes(frame, columns)):
        return False
    for column, bound in zip(columns, (360, 90), strict=True):
        values = to_floats(parse_numbers([sample(frame.columns[column])], degrees=True).columns[0])
        if 2 * (abs(values) <= bound).sum() <= (~np.isnan(values)).sum():
            return False
    return True


def _without_empty_z(frame: Frame, candidate: Candidate) -> Candidate:
    if len(candidate.columns) != 3 or candidate.rank is Rank.NUMBERED:
        return candidate
    has_z = _profile(frame.columns[candidate.columns[2]]).readable
    return candidate if has_z else candidate._replace(columns=candidate.columns[:2])


def _point_columns(frame: Frame, available: list[int]) -> Iterator[Candidate]:
    for column in available:
        values, named = frame.columns[column], column_names.is_point_name(frame.names[column])
        form = column_format(values) if named or len(available) == 1 or may_hold_points(values) else None
        if form in (CellFormat.GEOMETRY, CellFormat.R_VECTOR):
            yield Candidate((column,), form=form, rank=Rank.GEOMETRY)
        elif form in (CellFormat.ARRAY, CellFormat.SPACED) and (named or len(available) == 1):
            yield Candidate((column,), form=form, rank=Rank.NUMBERED)
        elif form in (CellFormat.PAIR, CellFormat.ADDRESS):
            # "3, 4" could be anything. It is a point only under a name like `location`, or with brackets and decimals.
            cells, lettered = sample(values).to_pylist(), has_hemispheres(values)
            precise = any(cell.rpartition("(")[2].count(".") >= 2 for cell in cells) or lettered
            marked = lettered or any(cell.rstrip().endswith(")") for cell in cells)
            if named or (precise and marked):
                rank = Rank.DEGREES_IN_ONE_CELL if named and precise else Rank.CONTENT_ONLY
                yield Candidate((column,), degrees=True, form=form, rank=rank)


def _by_content(frame: Frame, available: list[int]) -> list[Candidate]:
    profiles = {column: _profile(frame.columns[column]) for column in available}
    lettered = [[i for i in available if profiles[i].lettered_axis == axis] for axis in (LONGITUDE, LATITUDE)]
    if len(lettered[LONGITUDE]) == len(lettered[LATITUDE]) == 1:
        return [Candidate((*lettered[LONGITUDE], *lettered[LATITUDE]), degrees=True)]
    numeric = tuple(column for column in available if profiles[column].readable)
    if before_letters := axes_before_hemispheres(frame, set(numeric)):
        return [Candidate(before_letters, degrees=True)]
    if not frame.has_header:
        filled = tuple(column for column in available if frame.columns[column].null_count < frame.row_count)
        return [Candidate(numeric)] if numeric and numeric == filled else []
    numeric = tuple(column for column in numeric if normalize_name(frame.names[column]) != "id")
    is_line = [normalize_name(frame.names[column]) for column in numeric] == ["x"] and not find_named_axes(frame.names)
    return [Candidate(numeric)] if is_line else []


def _best(frame: Frame, candidates: list[Candidate], planar: bool) -> Candidate:
    """The preferred candidate. A tie between columns with different values is an error."""

    def sort_key(candidate: Candidate) -> tuple[bool, Rank, int, int]:
        axes = candidate.columns if candidate.degrees and not candidate.form and len(candidates) > 1 else ()
        return (
            planar and candidate.degrees,
            candidate.rank,
            -sum(_profile(frame.columns[column]).decimal_degrees for column in axes),
            -sum(column_names.mentions_decimal(frame.names[column]) for column in axes),
        )

    keys = [sort_key(candidate) for candidate in candidates]
    best, *tied = (candidate for candidate, own in zip(candidates, keys, strict=True) if own == min(keys))
    if rivals := [candidate for candidate in tied if not _same_values(frame, best, candidate)]:
        raise ColumnsError(
            f"Several sets of columns hold coordinates: {_describe(frame, [best, *rivals])}. {_SET_COLUMNS}"
        )
    if best.rank is Rank.DEVIATIONS:
        frame.warnings.append(
            f"The points were read from {_describe(frame, [best])}, whose names suggest errors or offsets. "
            "If other columns hold the points, set columns."
        )
    taken = set(best.columns)
    if best.rank is Rank.DEGREES_AS_XY and are_degrees_with_minutes(frame, best.columns[:2]):
        taken |= {column + 1 for column in taken} | {column + 2 for column in taken}
    if others := [candidate for candidate in candidates if taken.isdisjoint(candidate.columns)]:
        used, unused = _describe(frame, [best]), _describe(frame, others)
        frame.warnings.append(f"The points were read from {used}. To use {unused} instead, set columns.")
    return best


def _describe(frame: Frame, candidates: list[Candidate]) -> str:
    """As `columns` would take them: a name that repeats is given by position."""

    def label(column: int) -> str:
        return frame.label(column) if frame.names.count(frame.names[column]) == 1 else str(column)

    return listed([",".join(map(label, candidate.columns)) for candidate in candidates], most=8)


def _same_values(frame: Frame, one: Candidate, other: Candidate) -> bool:
    return len(one.columns) == len(other.columns) and all(
        frame.columns[a].equals(frame.columns[b]) for a, b in zip(one.columns, other.columns, strict=True)
    )


def _profile(column: Column) -> _ColumnProfile:
    if is_number(column):
        values = sample(column).cast(pa.float64(), safe=False).to_numpy()
        values = values[np.isfinite(values)]
        return _ColumnProfile(len(values) > 0, bool((values % 1).any() and np.median(abs(values)) <= 360))
    if not is_text(column):
        return _ColumnProfile()
    cells = [cell for cell in sample(column).cast(TEXT).to_pylist() if not is_blank(cell)]
    are_numbers = list(map(looks_like_number, cells))
    numbers = list(compress(cells, are_numbers))
    angles = [
        angle for cell, plain in zip(cells, are_numbers, strict=True) if not plain and (angle := parse_angle(cell))
    ]
    lengths = sum(looks_like_length(cell) for cell, plain in zip(cells, are_numbers, strict=True) if not plain)
    decimals = [cell for cell in numbers if 1 <= cell.strip(" +−-").replace(",", ".").find(".") <= 3]
    axes = {angle.axis for angle in angles}
    return _ColumnProfile(
        readable=2 * (len(numbers) + len(angles) + lengths) >= len(cells) > 0,
        decimal_degrees=2 * len(decimals) > len(cells),
        lettered_axis=axes.pop() if len(axes) == 1 and 2 * len(angles) > len(cells) else None,
    )
