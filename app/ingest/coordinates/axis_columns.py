"""Reads points from a table that has one column for each axis."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Column, Floats, all_match, chunks, is_text, sample
from nearfar.app.ingest.coordinates.degree_columns import apply_dms_and_hemispheres
from nearfar.app.ingest.coordinates.parse_numbers import (
    AMBIGUOUS_NUMBER,
    LENGTH_UNIT,
    AmbiguousNumberError,
    looks_like_length,
    parse_numbers,
    trimmed,
)
from nearfar.app.ingest.frame import Frame
from nearfar.app.messages import listed, quoted


def read_axis_columns(
    frame: Frame, columns: tuple[int, ...], metric: str, *, degrees: bool, declared: bool
) -> tuple[Floats, list[int], str | None]:
    """The points, all the columns that they were read from, and the decimal mark.

    `declared` says that the file's metadata names the columns, so that their headings mean nothing.
    """
    cells = [frame.columns[column] for column in columns]
    with_sample = frame.decisions.shared and not degrees and any(map(is_text, cells))
    if with_sample:  # Each piece of an import is parsed with one sample appended, to get the same unit and marks.
        sampled = frame.decisions.once("cells", cells.copy)
        cells = [pa.chunked_array(chunks(own) + chunks(other)) for own, other in zip(cells, sampled, strict=True)]
    if not degrees:
        cells = _without_units(frame, columns, cells)
    try:
        numbers = parse_numbers(cells, degrees=degrees, likely_mark=frame.decimal_mark)
    except AmbiguousNumberError as error:
        if error.row >= frame.row_count:
            raise _mixed_marks(frame, columns) from None
        column = columns[error.column]
        raise InvalidInputError(
            f"{frame.describe_row(error.row)} has {quoted(frame.columns[column][error.row].as_py())} in the column "
            f"{quoted(frame.label(column))}, where the mark could set off decimals or thousands. Save the "
            "numbers with decimal points and no thousands marks, or for degrees set metric=haversine."
        ) from None
    if not degrees and frame.decimal_mark == "," and numbers.decimal_mark == ".":
        _warn_of_thousands(frame, cells)
    points = _stack_columns(numbers.columns, len(cells[0]))
    if with_sample:
        points, of_sample = np.split(points, [frame.row_count])
        if not np.array_equal(of_sample, frame.decisions.once("numbers", of_sample.copy), equal_nan=True):
            raise _mixed_marks(frame, columns)
    extra = apply_dms_and_hemispheres(frame, columns[:2], points, metric) if degrees and not declared else []
    return points, [*columns, *extra], numbers.decimal_mark


def _mixed_marks(frame: Frame, columns: tuple[int, ...]) -> InvalidInputError:
    return InvalidInputError(
        f"The numbers in {listed(frame.labels(columns))} do not all have the same marks for decimals and thousands. "
        f"{frame.describe_row(0)} or a later one differs. Save them with decimal points and no thousands marks."
    )


def _without_units(frame: Frame, columns: tuple[int, ...], cells: list[Column]) -> list[Column]:
    """Removes the unit from lengths such as 12.5mm. All must have the same one."""
    units: set[str] = set()
    numbers = list(cells)
    for axis, column in enumerate(cells):
        if is_text(column) and any(map(looks_like_length, sample(column).to_pylist())):
            column = trimmed(column)
            found = pc.struct_field(pc.extract_regex(column, rf"\d ?(?P<unit>{LENGTH_UNIT})$"), "unit")
            units |= {
                unit.rstrip("ENs").replace("u", "µ").replace("μ", "µ")
                for unit in pc.unique(found).drop_null().to_pylist()
            }
            numbers[axis] = pc.replace_substring_regex(column, rf"(\d) ?{LENGTH_UNIT}$", r"\1")
    if len(units) > 1:
        raise InvalidInputError(
            f"The coordinates in {listed(frame.labels(columns))} mix the units {listed(sorted(units))}. "
            "Convert them to one unit."
        )
    return numbers


def _warn_of_thousands(frame: Frame, cells: list[Column]) -> None:
    if all(all_match(sample(column), rf"{AMBIGUOUS_NUMBER}|-?\d{{1,3}}") for column in cells):
        frame.warnings.append(
            "The dots in coordinates such as 1.234 were read as decimal points. "
            "If they set off thousands, save the file without them."
        )


def _stack_columns(columns: list[Column], rows: int) -> Floats:
    points = np.empty((rows, len(columns)))
    for axis, column in enumerate(columns):
        start = 0
        for chunk in chunks(column):
            points[start : start + len(chunk), axis] = chunk.to_numpy(zero_copy_only=False)
            start += len(chunk)
    return points
