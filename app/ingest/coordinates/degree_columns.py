"""Reads longitude and latitude columns, with any minutes, seconds and hemispheres in columns of their own."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Floats, is_text, sample
from nearfar.app.ingest.coordinates.angles import HEMISPHERES, LATITUDE, LONGITUDE, hemisphere_letter, read_angle
from nearfar.app.ingest.coordinates.column_names import counts_backwards, read_heading, sign_of_o, words_of
from nearfar.app.ingest.coordinates.parse_numbers import as_array, read_numbers
from nearfar.app.ingest.coordinates.point_cells import strings
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import quoted

_HEMISPHERE_HEADINGS = {"ew": LONGITUDE, "we": LONGITUDE, "ns": LATITUDE, "sn": LATITUDE}


def complete_degrees(frame: Frame, columns: tuple[int, ...], points: Floats) -> list[int]:
    """Fills in what plain numbers left out of `points`. Returns the further columns that it used."""
    used = []
    last_parts = list(columns)
    for axis, column in enumerate(columns):
        _read_written_angles(frame, column, axis, points[:, axis])
        parts = _add_parts(frame, column, axis, points[:, axis])
        last_parts[axis] = max([column, *parts])
        used += parts
    for axis, signs in enumerate(_hemisphere_columns(frame, last_parts)):
        values, name = points[:, axis], frame.names[columns[axis]]
        if signs is not None:
            _apply_hemispheres(frame, signs, name, axis, values)
            used.append(signs)
        elif counts_backwards(name) and not (values < 0).any():
            values *= -1
            direction = ("west", "south")[axis]
            frame.warnings.append(f"{quoted(name)} counts degrees {direction}, so its values were negated.")
        elif axis == LONGITUDE and words_of(name)[-1:] in (["w"], ["west"]) and not (values < 0).any():
            frame.warnings.append(f"{quoted(name)} was read as degrees east. If it counts west, negate it.")
    return used


def _read_written_angles(frame: Frame, column: int, axis: int, values: Floats) -> None:
    if not is_text(frame.columns[column]) or not (unread := values == UNREADABLE).any():
        return
    letters, with_o = set(), []
    for row, cell in zip(np.flatnonzero(unread), strings(frame.columns[column].filter(unread)), strict=True):
        angle = read_angle(cell)
        if angle and angle.axis in (None, axis):
            values[row] = angle.degrees
            letters.add(angle.letter)
            if angle.letter == "o":
                with_o.append(row)
    if with_o:
        values[with_o] *= _sign_of_o(frame.names[column], letters)


def _sign_of_o(name: str, letters: set[str | None]) -> int:
    sign = ("w" in letters) - bool({"e", "l"} & letters) or sign_of_o(name)
    if not sign:
        raise InvalidInputError(
            f"The longitudes in the column {quoted(name)} are marked O, which is east in some languages and "
            "west in others. Write E or W instead."
        )
    return sign


def _add_parts(frame: Frame, column: int, axis: int, values: Floats) -> list[int]:
    """`lat_min` holds minutes if `lat` holds whole degrees. Otherwise it is the least latitude."""
    own = read_heading(frame.names[column])
    parts = {
        heading.part: other
        for other, heading in enumerate(map(read_heading, frame.names))
        if own and heading and heading.part and heading.axis == axis
        if heading._replace(rest=heading.rest[:-1]).qualifier == own.qualifier
    }
    has_greatest = any({"max", "maximum"} & set(words_of(name)) and read_heading(name) for name in frame.names)
    if "minutes" not in parts or has_greatest or (values[np.isfinite(values)] % 1).any():
        return []
    for part, other in parts.items():
        sixtieths = as_array(read_numbers([frame.columns[other]], degrees=True).columns[0])
        sixtieths[np.isnan(sixtieths)] = 0
        unreadable = (sixtieths < 0) | (sixtieths > 60)
        sixtieths[unreadable] = 0
        values += np.copysign(sixtieths / (60 if part == "minutes" else 3600), values)
        values[unreadable] = UNREADABLE
    return list(parts.values())


def _hemisphere_columns(frame: Frame, last_parts: list[int]) -> list[int | None]:
    """A column of letters counts if its heading names the axis, or if both axes are followed by one."""
    following = [last + 1 for last in last_parts]
    if all(_holds_letters(frame, column, axis) for axis, column in enumerate(following)):
        return list(following)
    named: list[int | None] = [None, None]
    for column, name in enumerate(frame.names):
        heading = read_heading(name)
        by_name = _HEMISPHERE_HEADINGS.get("".join(words_of(name)))
        axis = heading.axis if heading and heading.family == "degrees" else by_name
        if axis is not None and column not in last_parts and _holds_letters(frame, column, axis):
            named[axis] = column
    return named


def _holds_letters(frame: Frame, column: int, axis: int) -> bool:
    if column >= len(frame.columns) or not is_text(frame.columns[column]):
        return False
    letters = [hemisphere_letter(cell) for cell in sample(frame.columns[column]).to_pylist()]
    return 2 * sum(HEMISPHERES[letter][0] == axis for letter in letters if letter) > len(letters)


def _apply_hemispheres(frame: Frame, column: int, name: str, axis: int, values: Floats) -> None:
    cells = frame.columns[column].fill_null("")
    distinct = pc.unique(cells)
    letters = [hemisphere_letter(cell) for cell in strings(distinct)]
    signs = [
        HEMISPHERES[letter][1] or _sign_of_o(name, set(letters)) if letter and HEMISPHERES[letter][0] == axis else 0
        for letter in letters
    ]
    row_signs = as_array(pa.array(signs).take(pc.index_in(cells, distinct)))
    in_doubt = ((row_signs == 0) & (values > 0)) | ((row_signs > 0) & (values < 0))
    values[(row_signs < 0) & (values > 0)] *= -1
    values[in_doubt] = UNREADABLE
