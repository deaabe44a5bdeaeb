"""Parses longitude and latitude columns in degrees, minutes and seconds (DMS), or with hemisphere letters."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Floats, is_text, iter_strings, sample
from nearfar.app.ingest.coordinates import column_names
from nearfar.app.ingest.coordinates.angles import HEMISPHERES, LATITUDE, LONGITUDE, hemisphere_letter, parse_angle
from nearfar.app.ingest.coordinates.column_names import parse_axis_name, split_words
from nearfar.app.ingest.coordinates.parse_numbers import parse_numbers, to_floats
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import quoted

_HEMISPHERE_NAMES = {"ew": LONGITUDE, "we": LONGITUDE, "ns": LATITUDE, "sn": LATITUDE}


def apply_dms_and_hemispheres(frame: Frame, columns: tuple[int, ...], points: Floats, metric: str) -> list[int]:
    """Updates `points`, so far parsed as plain numbers, in place. Returns the extra columns that it used."""
    used = []
    last_parts = list(columns)
    for axis, column in enumerate(columns):
        _parse_text_angles(frame, column, axis, points[:, axis])
        parts = _add_minutes_and_seconds(frame, column, axis, points[:, axis])
        last_parts[axis] = max([column, *parts])
        used += parts
    for axis, signs in enumerate(_hemisphere_columns(frame, last_parts)):
        values, name = points[:, axis], frame.heading(columns[axis])
        if signs is not None:
            _apply_hemispheres(frame, signs, name, axis, values)
            used.append(signs)
        elif column_names.is_west_or_south_positive(name) and not (values < 0).any():
            values *= -1
            direction = ("west", "south")[axis]
            frame.warnings.append(f"{quoted(name)} counts degrees {direction}, so its values were negated.")
        elif axis == LONGITUDE and split_words(name)[-1:] in (["w"], ["west"]) and not (values < 0).any():
            frame.warnings.append(f"{quoted(name)} was read as degrees east. If it counts west, negate it.")
    return used


def _parse_text_angles(frame: Frame, column: int, axis: int, values: Floats) -> None:
    if not is_text(frame.columns[column]) or not (unread := values == UNREADABLE).any():
        return
    letters, with_o = set(), []
    for row, cell in zip(np.flatnonzero(unread), iter_strings(frame.columns[column].filter(unread)), strict=True):
        angle = parse_angle(cell)
        if angle and angle.axis in (None, axis):
            values[row] = angle.degrees
            letters.add(angle.letter)
            if angle.letter == "o":
                with_o.append(row)
    if with_o:
        values[with_o] *= _sign_of_o(frame.names[column], letters)


def _sign_of_o(name: str, letters: set[str | None]) -> int:
    sign = ("w" in letters) - bool({"e", "l"} & letters) or column_names.o_sign_by_language(name)
    if not sign:
        raise InvalidInputError(
            f"The longitudes in the column {quoted(name)} are marked O, which is east in some languages and "
            "west in others. Write E or W instead."
        )
    return sign


def _add_minutes_and_seconds(frame: Frame, column: int, axis: int, values: Floats) -> list[int]:
    """`lat_min` means minutes if `lat` holds whole degrees, and otherwise the minimum latitude."""
    own = parse_axis_name(frame.names[column])
    parts = {
        axis_name.part: other
        for other, axis_name in enumerate(map(parse_axis_name, frame.names))
        if own and axis_name and axis_name.part and axis_name.axis == axis
        if axis_name._replace(rest=axis_name.rest[:-1]).qualifier == own.qualifier
    }
    has_max_column = any({"max", "maximum"} & set(split_words(name)) and parse_axis_name(name) for name in frame.names)
    if "minutes" not in parts or has_max_column or (values[np.isfinite(values)] % 1).any():
        return []
    for part, other in parts.items():
        sixtieths = to_floats(parse_numbers([frame.columns[other]], degrees=True).columns[0])
        sixtieths[np.isnan(sixtieths)] = 0
        unreadable = (sixtieths < 0) | (sixtieths > 60)
        sixtieths[unreadable] = 0
        values += np.copysign(sixtieths / (60 if part == "minutes" else 3600), values)
        values[unreadable] = UNREADABLE
    return list(parts.values())


def _hemisphere_columns(frame: Frame, last_parts: list[int]) -> list[int | None]:
    """Each axis's column of N/S or E/W letters: found by name, or because one follows both axes."""
    following = [last + 1 for last in last_parts]
    if all(_is_hemisphere_column(frame, column, axis) for axis, column in enumerate(following)):
        return list(following)
    named: list[int | None] = [None, None]
    for column, name in enumerate(frame.names):
        axis_name = parse_axis_name(name)
        by_name = _HEMISPHERE_NAMES.get("".join(split_words(name)))
        axis = axis_name.axis if axis_name and axis_name.family == "degrees" else by_name
        if axis is not None and column not in last_parts and _is_hemisphere_column(frame, column, axis):
            named[axis] = column
    return named


def _is_hemisphere_column(frame: Frame, column: int, axis: int) -> bool:
    if column >= len(frame.columns) or not is_text(frame.columns[column]):
        return False
    letters = [hemisphere_letter(cell) for cell in sample(frame.columns[column]).to_pylist()]
    return 2 * sum(HEMISPHERES[letter][0] == axis for letter in letters if letter) > len(letters)


def _apply_hemispheres(frame: Frame, column: int, name: str, axis: int, values: Floats) -> None:
    cells = frame.columns[column].fill_null("")
    distinct = pc.unique(cells)
    letters = [hemisphere_letter(cell) for cell in iter_strings(distinct)]
    signs = [
        HEMISPHERES[letter][1] or _sign_of_o(name, set(letters)) if letter and HEMISPHERES[letter][0] == axis else 0
        for letter in letters
    ]
    row_signs = to_floats(pa.array(signs).take(pc.index_in(cells, distinct)))
    inconsistent = ((row_signs == 0) & (values > 0)) | ((row_signs > 0) & (values < 0))
    values[(row_signs < 0) & (values > 0)] *= -1
    values[inconsistent] = UNREADABLE
