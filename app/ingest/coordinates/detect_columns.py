"""Decides which columns hold the coordinates, from `columns`, the file's headings and its content."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, Column, is_number, is_text, sample
from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE, read_angle
from nearfar.app.ingest.coordinates.column_names import Rank, named_axes, names_a_point, names_degrees, says_decimal
from nearfar.app.ingest.coordinates.parse_numbers import BLANKS, looks_like_number
from nearfar.app.ingest.coordinates.point_cells import (
    CellForm,
    form_of_column,
    has_hemispheres,
    may_be_marked_as_points,
)
from nearfar.app.ingest.frame import Frame, plain_name
from nearfar.app.ingest.options import FileOptions
from nearfar.app.ingest.table.properties import cell_value
from nearfar.app.messages import listed, quoted

_SET_COLUMNS = "Set columns to the coordinate columns in point order (longitude first), by name or position from 0."


class Choice(NamedTuple):
    """One column for each axis, or, with a `form`, one column of whole points."""

    columns: tuple[int, ...]
    degrees: bool = False
    form: CellForm | None = None
    rank: Rank = Rank.CONTENT_ONLY


class _Content(NamedTuple):
    """What a sample of a column holds."""

    readable: bool = False
    decimal_degrees: bool = False
    lettered_axis: int | None = None


def choose(frame: Frame, options: FileOptions, reserved: int | None) -> Choice:
    """`reserved` is the column of ids, if one was asked for."""
    if options.columns:
        return _as_asked(frame, options.columns, options.metric)
    if frame.coordinate_columns:
        return Choice(tuple(frame.coordinate_columns))
    free = [column for column in range(len(frame.names)) if column != reserved]
    by_name = [Choice(axes, names_degrees(rank), rank=rank) for axes, rank in named_axes(frame.names)]
    by_name = [_without_empty_z(frame, choice) for choice in by_name]
    choices = [choice for choice in by_name if all(_content(frame.columns[i]).readable for i in choice.columns)]
    if not any(choice.rank < Rank.DEGREES_IN_ONE_CELL for choice in choices):
        choices += _whole_points(frame, free)
    # Columns that are named well but hold no numbers come last, so that the error can name their first row.
    choices = choices or _by_content(frame, free) or by_name[:1]
    if not choices:
        raise InvalidInputError(
            f"The coordinates cannot be told from the file's columns: {_described(frame)}. {_SET_COLUMNS}"
        )
    return _best(frame, choices, flat=options.metric not in (None, "haversine"))


def _described(frame: Frame) -> str:
    if frame.has_header or not frame.names:
        return listed(frame.labels())
    return f"it has no header, and its first row is {listed([cell_value(one, 0) for one in frame.columns])}"


def _as_asked(frame: Frame, names: Sequence[str], metric: str | None) -> Choice:
    columns = tuple(frame.find_column(name, "columns") for name in names)
    if len(set(columns)) < len(columns):
        raise InvalidInputError(f"columns names a column twice: {listed(names)}. Give each axis its own.")
    if len(columns) == 1:
        return Choice(columns, form=form_of_column(frame.columns[columns[0]]))
    order = _degrees_order(frame, columns[:2])
    if order == (LATITUDE, LONGITUDE) and len(columns) == 2 and metric in (None, "haversine"):
        first, second = frame.labels(columns)
        doubt = f"columns puts {quoted(first)} before {quoted(second)}, but a point is longitude, then latitude."
        if metric is None:
            raise InvalidInputError(
                f"{doubt} Swap the two. If it is the file's headings that are swapped, set metric=haversine."
            )
        frame.warnings.append(f"{doubt} {quoted(first)} was read as the longitude: are the axes swapped?")
    return Choice(columns, degrees=order == (LONGITUDE, LATITUDE))


def _degrees_order(frame: Frame, columns: Sequence[int]) -> tuple[int | None, ...] | None:
    for axes, rank in named_axes([frame.names[column] for column in columns]):
        if names_degrees(rank):
            return axes
    return tuple(_content(frame.columns[column]).lettered_axis for column in columns)


def _without_empty_z(frame: Frame, choice: Choice) -> Choice:
    if len(choice.columns) != 3 or choice.rank is Rank.NUMBERED:
        return choice
    has_z = _content(frame.columns[choice.columns[2]]).readable
    return choice if has_z else choice._replace(columns=choice.columns[:2])


def _whole_points(frame: Frame, free: list[int]) -> Iterator[Choice]:
    for column in free:
        values, named = frame.columns[column], names_a_point(frame.names[column])
        form = form_of_column(values) if named or len(free) == 1 or may_be_marked_as_points(values) else None
        if form is CellForm.SHAPE:
            yield Choice((column,), form=form, rank=Rank.SHAPES)
        elif form is CellForm.ARRAY and (named or len(free) == 1):
            yield Choice((column,), form=form, rank=Rank.NUMBERED)
        elif form in (CellForm.PAIR, CellForm.ADDRESS):
            # "3, 4" could be anything: it takes a heading, or else brackets and decimals, to make it a point.
            cells = sample(values).to_pylist()
            exact = any(cell.count(".") >= 2 for cell in cells) or has_hemispheres(values)
            marked = has_hemispheres(values) or any(cell.rstrip().endswith(")") for cell in cells)
            if named or (exact and marked):
                rank = Rank.DEGREES_IN_ONE_CELL if named and exact else Rank.CONTENT_ONLY
                yield Choice((column,), degrees=True, form=form, rank=rank)


def _by_content(frame: Frame, free: list[int]) -> list[Choice]:
    contents = {column: _content(frame.columns[column]) for column in free}
    lettered = [[i for i in free if contents[i].lettered_axis == axis] for axis in (LONGITUDE, LATITUDE)]
    if len(lettered[LONGITUDE]) == len(lettered[LATITUDE]) == 1:
        return [Choice((*lettered[LONGITUDE], *lettered[LATITUDE]), degrees=True)]
    numeric = tuple(column for column in free if contents[column].readable)
    if not frame.has_header:
        filled = tuple(column for column in free if frame.columns[column].null_count < frame.row_count)
        return [Choice(numeric)] if numeric and numeric == filled else []
    numeric = tuple(column for column in numeric if plain_name(frame.names[column]) != "id")
    is_line = [plain_name(frame.names[column]) for column in numeric] == ["x"] and not named_axes(frame.names)
    return [Choice(numeric)] if is_line else []


def _best(frame: Frame, choices: list[Choice], flat: bool) -> Choice:
    def merit(choice: Choice) -> tuple[bool, Rank, int, int]:
        axes = choice.columns if choice.degrees and not choice.form and len(choices) > 1 else ()
        return (
            flat and choice.degrees,
            choice.rank,
            -sum(_content(frame.columns[column]).decimal_degrees for column in axes),
            -sum(says_decimal(frame.names[column]) for column in axes),
        )

    merits = [merit(choice) for choice in choices]
    best, *tied = (choice for choice, own in zip(choices, merits, strict=True) if own == min(merits))
    if rivals := [choice for choice in tied if not _same_values(frame, best, choice)]:
        raise InvalidInputError(
            f"Several sets of columns hold coordinates: {_sets(frame, [best, *rivals])}. {_SET_COLUMNS}"
        )
    if others := [choice for choice in choices if not set(choice.columns) & set(best.columns)]:
        frame.warnings.append(
            f"The points were read from {_sets(frame, [best])}. To use {_sets(frame, others)} instead, set columns."
        )
    return best


def _sets(frame: Frame, choices: list[Choice]) -> str:
    return listed([",".join(frame.labels(choice.columns)) for choice in choices], most=8)


def _same_values(frame: Frame, one: Choice, other: Choice) -> bool:
    return len(one.columns) == len(other.columns) and all(
        frame.columns[a].equals(frame.columns[b]) for a, b in zip(one.columns, other.columns, strict=True)
    )


def _content(column: Column) -> _Content:
    if is_number(column):
        values = sample(column).cast(pa.float64(), safe=False).to_numpy()
        values = values[np.isfinite(values)]
        return _Content(len(values) > 0, bool((values % 1).any() and np.median(abs(values)) <= 360))
    if not is_text(column):
        return _Content()
    cells = [cell for cell in sample(column).cast(TEXT).to_pylist() if cell.strip().lower() not in BLANKS]
    are_numbers = list(map(looks_like_number, cells))
    numbers = list(compress(cells, are_numbers))
    angles = [
        angle for cell, plain in zip(cells, are_numbers, strict=True) if not plain and (angle := read_angle(cell))
    ]
    decimals = [cell for cell in numbers if 1 <= cell.strip(" +−-").replace(",", ".").find(".") <= 3]
    axes = {angle.axis for angle in angles}
    return _Content(
        readable=2 * (len(numbers) + len(angles)) >= len(cells) > 0,
        decimal_degrees=2 * len(decimals) > len(cells),
        lettered_axis=axes.pop() if len(axes) == 1 and 2 * len(angles) > len(cells) else None,
    )
