"""Reads longitude and latitude columns that are not plain, signed decimal degrees."""

import numpy as np

from nearfar.app.ingest.arrow.arrays import Floats, is_text, iter_strings
from nearfar.app.ingest.coordinates.angles import hemisphere_letter, parse_angle
from nearfar.app.ingest.coordinates.column_names import is_west_or_south_positive, split_words
from nearfar.app.ingest.coordinates.hemisphere_columns import (
    apply_hemispheres,
    find_hemisphere_columns,
    is_unsigned,
    sign_of_o,
    warn_of_unused_hemispheres,
)
from nearfar.app.ingest.coordinates.minute_columns import add_minutes_and_seconds
from nearfar.app.ingest.coordinates.scaled_degrees import unscale
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import quoted


def apply_dms_and_hemispheres(frame: Frame, columns: tuple[int, ...], points: Floats, metric: str) -> list[int]:
    """Updates `points`, so far parsed as plain numbers, in place. Returns the extra columns that it used."""
    if metric == "haversine":  # Under a flat metric, the numbers are wanted as they are.
        unscale(frame, columns, points)
    for axis, column in enumerate(columns):
        _parse_text_angles(frame, column, axis, points[:, axis])
    parts = add_minutes_and_seconds(frame, columns, points)
    spans = [[column, *own] for column, own in zip(columns, parts, strict=True)]
    used = [part for own in parts for part in own]
    hemispheres = find_hemisphere_columns(frame, spans, points)
    for axis, (column, letters) in enumerate(zip(columns, hemispheres, strict=True)):
        if letters is None:
            _apply_sign_of_heading(frame, column, axis, points[:, axis])
        else:
            apply_hemispheres(frame, frame.columns[letters], column, axis, points[:, axis])
            used.append(letters)
    if hemispheres == [None, None]:
        warn_of_unused_hemispheres(frame, spans, points)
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
        values[with_o] *= sign_of_o(frame, column, letters)


def _apply_sign_of_heading(frame: Frame, column: int, axis: int, values: Floats) -> None:
    heading, (opposite, direction) = frame.heading(column), (("east", "west"), ("north", "south"))[axis]
    letters = [hemisphere_letter(word) for word in split_words(heading)[-2:]]  # `Lat N/S` has both.
    if is_west_or_south_positive(heading) and is_unsigned(frame, axis, values):
        values *= -1
        frame.warnings.append(f"{quoted(heading)} counts degrees {direction}, so its values were negated.")
    elif letters[-1:] == [direction[0]] and opposite[0] not in letters and is_unsigned(frame, axis, values):
        frame.warnings.append(
            f"{quoted(heading)} was read as degrees {opposite}. "
            f"If it counts {direction}, negate it, or end its heading in (°{direction[0].upper()})."
        )
