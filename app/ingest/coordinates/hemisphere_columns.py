"""Finds the columns of N/S and E/W letters that give unsigned degrees their signs, and applies them."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Column, Floats, is_text, iter_strings, sample
from nearfar.app.ingest.coordinates.angles import HEMISPHERES, LATITUDE, LONGITUDE, hemisphere_letter
from nearfar.app.ingest.coordinates.column_names import o_sign_by_language, parse_axis_name, split_words
from nearfar.app.ingest.coordinates.parse_numbers import is_blank, to_floats
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import listed, quoted

_NAMES = {"ns", "sn", "ew", "we"}
# `dir` and `direction` are not among these, as they may be those of the wind or of a bus.
_LOOSE_NAME = re.compile(r"\b(hemi?s?|hemisph\w*|ns|ew)\b|^(n(orth)? ?(or ?)?s(outh)?|e(ast)? ?(or ?)?w(est)?)$")
_HEAD_ROWS = 20


def find_hemisphere_columns(frame: Frame, spans: Sequence[Sequence[int]], points: Floats) -> list[int | None]:
    """Each axis's column of letters: found by name, or because one follows both axes, or precedes both.

    `spans` has each axis's columns of degrees, minutes and seconds.
    """

    def changes_signs(column: int, axis: int) -> bool:
        """On weaker evidence, a column that only repeats the signs stays a property."""
        return _has_south_or_west(frame, column) and is_unsigned(frame, axis, points[:, axis])

    after, before = [max(span) + 1 for span in spans], [min(span) - 1 for span in spans]
    if all(hemisphere_axis(frame, column) == axis for axis, column in enumerate(after)):
        return list(after)
    found: list[int | None] = [None] * len(spans)
    if len(spans) == 2 and all(hemisphere_axis(frame, column) == axis for axis, column in enumerate(before)):
        found = [column if changes_signs(column, axis) else None for axis, column in enumerate(before)]
    owners = [parse_axis_name(frame.names[span[0]]) for span in spans]
    for column, name in enumerate(frame.names):
        words, axis_name = split_words(name), parse_axis_name(name)
        named_axis = axis_name.axis if axis_name and axis_name.is_angle else None
        is_named = named_axis is not None or "".join(words) in _NAMES
        if not (is_named or _LOOSE_NAME.search(" ".join(words))):
            continue
        axis = hemisphere_axis(frame, column)
        if axis is None or axis >= len(spans) or named_axis not in (None, axis):
            continue
        # Of `start_lat_ns` and `end_lat_ns`, the one with the words of the degrees' own name is taken.
        owner = owners[axis]
        is_preferred = found[axis] is None or (owner and set(owner.qualifier) <= set(words))
        if is_preferred and (is_named or changes_signs(column, axis)):
            found[axis] = column
    return found


def is_unsigned(frame: Frame, axis: int, values: Floats) -> bool:
    return frame.decisions.always(("unsigned", axis), not (values < 0).any())


def _has_south_or_west(frame: Frame, column: int) -> bool:
    letters = map(hemisphere_letter, iter_strings(pc.unique(frame.columns[column]).drop_null()))
    positive = all(HEMISPHERES[letter][1] == 1 for letter in letters if letter)
    return not frame.decisions.always(("north or east", column), positive)


def hemisphere_axis(frame: Frame, column: int) -> int | None:
    """The axis whose hemisphere letters fill most of a column, if any."""
    if not 0 <= column < len(frame.columns) or not is_text(frame.columns[column]):
        return None
    return frame.decisions.once(("hemispheres", column), lambda: _axis_of_letters(frame.columns[column]))


def _axis_of_letters(cells: Column) -> int | None:
    letters = [hemisphere_letter(cell) for cell in sample(cells).to_pylist()]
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


def warn_of_unused_hemispheres(frame: Frame, spans: Sequence[Sequence[int]], points: Floats) -> None:
    """Warns of a column of letters for each axis, or of one that follows its axis, if it would change a sign."""
    by_axis = frame.decisions.once("letters", lambda: _columns_of_letters(frame))
    suspects = [
        column
        for axis, span in enumerate(spans)
        for column in by_axis[axis]
        if (all(by_axis) or column == max(span) + 1) and _has_south_or_west(frame, column)
    ]
    if suspects and not (points < 0).any():
        frame.warnings.append(
            f"The compass letters in {listed(frame.labels(sorted(suspects)), most=8)} were not applied to the "
            "coordinates. If they are hemispheres, name their columns NS and EW."
        )


def apply_hemispheres(frame: Frame, cells: Column, column: int, axis: int, values: Floats) -> None:
    """Gives `values`, from `column`, the signs of the letters in `cells`."""
    cells = cells.fill_null("")
    distinct = pc.unique(cells)
    letters = [hemisphere_letter(cell) for cell in iter_strings(distinct)]
    signs = [
        HEMISPHERES[letter][1] or sign_of_o(frame, column, set(letters))
        if letter and HEMISPHERES[letter][0] == axis
        else 0
        for letter in letters
    ]
    row_signs = to_floats(pa.array(signs).take(pc.index_in(cells, distinct)))
    inconsistent = ((row_signs == 0) & (values > 0)) | ((row_signs > 0) & (values < 0))
    values[(row_signs < 0) & (values > 0)] *= -1
    values[inconsistent] = UNREADABLE


def sign_of_o(frame: Frame, column: int, letters: set[str | None]) -> int:
    """`letters` are the hemisphere letters that go with `column`."""
    name = frame.names[column]
    by_letters = frame.decisions.once(("letter O", column), lambda: ("w" in letters) - bool({"e", "l"} & letters))
    sign = by_letters or o_sign_by_language(name)
    if not sign:
        raise InvalidInputError(
            f"The longitudes in the column {quoted(name)} are marked O, which is east in some languages and "
            "west in others. Write E or W instead."
        )
    return sign
