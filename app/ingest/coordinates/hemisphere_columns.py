"""Finds the columns of N/S and E/W letters that give unsigned degrees their signs, and applies them."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Floats, is_text, iter_strings, sample
from nearfar.app.ingest.coordinates.angles import HEMISPHERES, LATITUDE, LONGITUDE, hemisphere_letter
from nearfar.app.ingest.coordinates.column_names import o_sign_by_language, parse_axis_name, split_words
from nearfar.app.ingest.coordinates.parse_numbers import is_blank, to_floats
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import listed, quoted

# `dir` and `direction` are not among these, as they may be those of the wind or of a bus.
_NAME = re.compile(
    r"\b(hemi?s?|hemisph\w*|ns|sn|ew|we)\b|^(n(orth)? ?(or )?s(outh)?|e(ast)? ?(or )?w(est)?|nors|eorw)$"
)
_HEAD_ROWS = 20


def find_hemisphere_columns(frame: Frame, spans: Sequence[Sequence[int]]) -> list[int | None]:
    """Each axis's column of letters: found by name, or because one follows both axes, or precedes both.

    `spans` has each axis's columns of degrees, minutes and seconds.
    """
    for beside in [max(span) + 1 for span in spans], [min(span) - 1 for span in spans]:
        if all(hemisphere_axis(frame, column) == axis for axis, column in enumerate(beside)):
            return list(beside)
    named: list[int | None] = [None, None]
    owners = [parse_axis_name(frame.names[span[0]]) for span in spans]
    for column, name in enumerate(frame.names):
        axis_name = parse_axis_name(name)
        by_axis = axis_name is not None and axis_name.is_angle
        if not (by_axis or _NAME.search(" ".join(split_words(name)))) or any(column in span for span in spans):
            continue
        if (axis := hemisphere_axis(frame, column)) is None or (axis_name and by_axis and axis_name.axis != axis):
            continue
        # Of `start_lat_ns` and `end_lat_ns`, the one with the words of the degrees' own name is taken.
        owner = owners[axis]
        if named[axis] is None or (owner and set(owner.qualifier) <= set(split_words(name))):
            named[axis] = column
    return named[: len(spans)]


def hemisphere_axis(frame: Frame, column: int) -> int | None:
    """The axis whose hemisphere letters fill most of a column, if any."""
    if not 0 <= column < len(frame.columns) or not is_text(frame.columns[column]):
        return None
    letters = [hemisphere_letter(cell) for cell in sample(frame.columns[column]).to_pylist()]
    axes = [HEMISPHERES[letter][0] for letter in letters if letter]
    return next((axis for axis in (LONGITUDE, LATITUDE) if 2 * axes.count(axis) > len(letters)), None)


def _columns_of_letters(frame: Frame) -> list[list[int]]:
    """For each axis, the columns that start with nothing but its hemisphere letters. A flag of Y and N is none."""
    found: list[list[int]] = [[], []]
    for column, values in enumerate(frame.columns):
        cells = (
            [cell for cell in values[:_HEAD_ROWS].to_pylist() if cell and not is_blank(cell)] if is_text(values) else []
        )
        if cells and all(map(hemisphere_letter, cells)) and (axis := hemisphere_axis(frame, column)) is not None:
            found[axis].append(column)
    return found


def axes_before_hemispheres(frame: Frame, numeric: set[int]) -> tuple[int, ...]:
    """The columns of degrees in rows such as `59.9,N,10.7,E` and `59,54,50,N,10,45,8,E`, whatever their names."""
    east, north = _columns_of_letters(frame)
    if len(east) != 1 or len(north) != 1:
        return ()
    parts = abs(east[0] - north[0]) - 1
    axes = (east[0] - parts, north[0] - parts)
    return axes if 1 <= parts <= 3 and all(axis + part in numeric for axis in axes for part in range(parts)) else ()


def warn_of_unused_hemispheres(frame: Frame, points: Floats) -> None:
    east, north = _columns_of_letters(frame)
    if not (east and north) or (points < 0).any():
        return
    cells = [cell for column in (*east, *north) for cell in sample(frame.columns[column]).to_pylist()]
    if any(HEMISPHERES[letter][1] < 1 for letter in map(hemisphere_letter, cells) if letter):
        frame.warnings.append(
            f"The columns {listed(frame.labels([*north, *east]), most=8)} hold compass letters, which were not applied "
            "to the coordinates. If they are hemispheres, name them NS and EW."
        )


def apply_hemispheres(frame: Frame, column: int, name: str, axis: int, values: Floats) -> None:
    cells = frame.columns[column].fill_null("")
    distinct = pc.unique(cells)
    letters = [hemisphere_letter(cell) for cell in iter_strings(distinct)]
    signs = [
        HEMISPHERES[letter][1] or sign_of_o(name, set(letters)) if letter and HEMISPHERES[letter][0] == axis else 0
        for letter in letters
    ]
    row_signs = to_floats(pa.array(signs).take(pc.index_in(cells, distinct)))
    inconsistent = ((row_signs == 0) & (values > 0)) | ((row_signs > 0) & (values < 0))
    values[(row_signs < 0) & (values > 0)] *= -1
    values[inconsistent] = UNREADABLE


def sign_of_o(name: str, letters: set[str | None]) -> int:
    """`letters` are the hemisphere letters of the column `name`."""
    sign = ("w" in letters) - bool({"e", "l"} & letters) or o_sign_by_language(name)
    if not sign:
        raise InvalidInputError(
            f"The longitudes in the column {quoted(name)} are marked O, which is east in some languages and "
            "west in others. Write E or W instead."
        )
    return sign
