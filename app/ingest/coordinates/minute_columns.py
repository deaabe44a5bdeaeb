"""Finds the columns of minutes and seconds that belong to columns of whole degrees, and adds them."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import Column, Floats, as_mask, is_number, is_text, sample, sample_rows
from nearfar.app.ingest.coordinates.column_names import (
    AxisName,
    bare_part,
    parse_axis_name,
    parse_axis_names,
    split_words,
)
from nearfar.app.ingest.coordinates.hemisphere_columns import apply_hemispheres, hemisphere_axis
from nearfar.app.ingest.coordinates.parse_numbers import parse_numbers, to_floats
from nearfar.app.ingest.coordinates.vocabulary import DEGREE_UNITS
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import CountMessage, listed, quoted

_PARTS = ("minutes", "seconds")
_NO_NAME = re.compile(r"|Unnamed: \d+|\.\.\.\d+")  # Also as pandas and readr fill one in.
# What may follow the number: its mark, and a hemisphere letter. A lone " is a ditto mark, and stays unreadable.
_ENDING = r"""(?P<digit>\d) ?['′’"″”]* ?(?P<letter>[NSEW]?) *$"""


def add_minutes_and_seconds(frame: Frame, columns: Sequence[int], points: Floats) -> list[list[int]]:
    """Updates `points` in place. Returns each axis's column of minutes, and then that of seconds, where it has them."""
    names = parse_axis_names(frame.names)
    parts = [_named_parts(names, frame.names, column) for column in columns]
    whole = frame.decisions.once("whole degrees", lambda: [_is_mostly_whole(values) for values in points.T])
    following: list[list[int]] = [[] for _ in columns]  # The columns after each axis whose values could be parts.
    beside = following  # Those that their place shows to be parts, though their names do not name the axis.
    if whole == [True, True]:
        following = frame.decisions.once("following numbers", lambda: _following_numbers(frame, columns))
        beside = [
            max(_named_after(frame, column, axis), _unnamed_parts(frame, following[axis], axis), key=len)
            for axis, column in enumerate(columns)
        ]
    # A lone `min` after the coordinates is some other minimum, so both axes must have parts.
    if all(named or own for named, own in zip(parts, beside, strict=True)):
        parts = [own if own[: len(named)] == named else named for named, own in zip(parts, beside, strict=True)]
    used = [own if own and _add(frame, own, axis, points[:, axis]) else [] for axis, own in enumerate(parts)]
    if all(whole):
        suspects = {column for own in following for column in own}
        if not (suspects or all(used)):
            suspects = _named_as_minutes(frame, names)
        if unused := sorted(suspects.difference(columns, *used)):
            frame.warnings.append(
                f"The coordinates are whole degrees, and {listed(frame.labels(unused), most=8)} may hold their minutes "
                "or seconds. If so, name the columns lat, lat_min, lat_sec, lon, lon_min and lon_sec."
            )
    return used


def are_degrees_with_minutes(frame: Frame, columns: Sequence[int]) -> bool:
    """Whether flat axes are headed as in `X_deg,X_min,Y_deg,Y_min`."""
    return all(
        DEGREE_UNITS.intersection(split_words(frame.names[column])) and _named_after(frame, column, axis)
        for axis, column in enumerate(columns)
    )


def _is_mostly_whole(degrees: Floats) -> bool:
    degrees = sample_rows(degrees)
    degrees = degrees[np.isfinite(degrees)]
    return bool(2 * np.count_nonzero(degrees % 1) < len(degrees))


def _is_maximum(name: str) -> bool:
    return not {"max", "maximum"}.isdisjoint(split_words(name))


def _has_maximum(headings: Sequence[str]) -> bool:
    """Beside `lat_max`, `lat_min` is a minimum."""
    return any(_is_maximum(name) and parse_axis_name(name) for name in headings)


def _starts_range(frame: Frame, column: int) -> bool:
    """Whether `column` is the first of `min,max`."""
    return "min" in split_words(frame.names[column]) and any(map(_is_maximum, frame.names[column + 1 : column + 2]))


def _named_parts(names: list[AxisName | None], headings: Sequence[str], column: int) -> list[int]:
    """The columns such as `lat_min` and `lat_sec`. Of several with one name, the first after the degrees is taken."""
    own = names[column]
    parts: dict[str, int] = {}
    for other, name in enumerate(names):
        is_part = own and name and name.axis == own.axis and name.qualifier == own.qualifier and other != column
        if is_part and name and name.part and parts.get(name.part, -1) < column:
            parts[name.part] = other
    if "minutes" not in parts:
        return []
    if "seconds" not in parts and "min" in split_words(headings[parts["minutes"]]) and _has_maximum(headings):
        return []
    return [parts[part] for part in _PARTS if part in parts]


def _named_as_minutes(frame: Frame, names: list[AxisName | None]) -> set[int]:
    """Columns that could not be matched to the degrees. One bare `min` is too little to go by."""
    if _has_maximum(frame.names):
        return set()
    bare = {i for i, name in enumerate(frame.names) if bare_part(name) == "minutes" and not _starts_range(frame, i)}
    return {column for column, name in enumerate(names) if name and name.part} | (bare if len(bare) > 1 else set())


def _following_numbers(frame: Frame, columns: Sequence[int]) -> list[list[int]]:
    """The one or two columns after each axis, if both have some with the range of minutes and seconds."""

    def could_be_part(column: int) -> bool:
        if column in columns or column >= len(frame.columns):
            return False
        if _starts_range(frame, column) or _is_maximum(frame.names[column]):
            return False
        cells = frame.columns[column]
        values = _sixtieths(sample(cells)) if is_number(cells) or is_text(cells) else np.zeros(0)
        return bool(2 * (abs(values) <= 60).sum() >= (~np.isnan(values)).sum() > 0)

    found = [list(takewhile(could_be_part, (column + 1, column + 2))) for column in columns]
    # Other properties may follow the parts of the second axis, so the first axis tells how many there are.
    return [own[: min(map(len, found))] for own in found]


def _named_after(frame: Frame, column: int, axis: int) -> list[int]:
    """The columns named `min` and `sec`, or `north_min` and `north_sec`, after the degrees."""
    parts, shared = [], split_words(frame.names[column])
    for other, (name, part) in enumerate(zip(frame.names[column + 1 :], _PARTS, strict=False), column + 1):
        axis_name = parse_axis_name(name)
        own_words = " ".join(word for word in split_words(name) if word not in shared)
        if part != ((axis_name.part if axis_name and axis_name.axis == axis else None) or bare_part(own_words)):
            break
        parts.append(other)
    if len(parts) == 1 and "min" in split_words(frame.names[parts[0]]):
        return [] if _starts_range(frame, parts[0]) or _has_maximum(frame.names) else parts
    return parts


def _unnamed_parts(frame: Frame, following: list[int], axis: int) -> list[int]:
    """The columns that lead up to a hemisphere, or lie under a merged heading."""
    if following and hemisphere_axis(frame, following[-1] + 1) == axis:
        return following
    return list(takewhile(lambda column: frame.has_header and _NO_NAME.fullmatch(frame.names[column]), following))


def _sixtieths(column: Column) -> Floats:
    """Minutes or seconds, without what follows the number."""
    values = to_floats(parse_numbers([column], degrees=True).columns[0])
    if is_text(column) and (values == UNREADABLE).any():
        bare = pc.replace_substring_regex(column, _ENDING, r"\1")
        return to_floats(parse_numbers([bare], degrees=True).columns[0])
    return values


def _add(frame: Frame, parts: list[int], axis: int, degrees: Floats) -> bool:
    """False if most degrees have decimals of their own: then the parts repeat them, or are something else."""
    as_written = [_sixtieths(frame.columns[part]) for part in parts]
    sixtieths = [np.nan_to_num(values, posinf=np.inf, neginf=np.inf) for values in as_written]
    has_parts = np.isfinite(degrees) & np.any(sixtieths, axis=0)
    invalid = has_parts & (degrees != np.floor(degrees))
    have_decimals = (invalid.any() or not _is_mostly_whole(degrees)) and 2 * invalid.sum() >= has_parts.sum()
    if frame.decisions.once(("decimals", axis), lambda: have_decimals):
        return False
    lacks_minutes = np.isnan(as_written[0]) & np.isfinite(degrees) & (degrees == np.floor(degrees))
    if has_parts.any() and lacks_minutes.any():
        after = f", and was read as 0 minutes. {frame.describe_row(int(lacks_minutes.argmax()))} is the first."
        before = f"{quoted(frame.label(parts[0]))} is blank in"
        frame.warnings.append(CountMessage(before, int(lacks_minutes.sum()), "row", after))
    # Zero degrees cannot carry a sign in a spreadsheet, so it goes on the minutes: 0, -30.
    negative = np.any([values < 0 for values in sixtieths], axis=0)
    invalid |= negative & (degrees > 0)
    degrees[negative & (degrees == 0)] = -0.0
    for values, per_degree in zip(sixtieths, (60, 3600), strict=False):
        invalid |= abs(values) > 60
        degrees += np.copysign(np.minimum(abs(values), 60) / per_degree, degrees)
    degrees[invalid] = UNREADABLE
    for part in parts:
        _apply_final_letters(frame, part, axis, degrees)
    return True


def _apply_final_letters(frame: Frame, part: int, axis: int, degrees: Floats) -> None:
    """A ship's log has the hemisphere in the cell of the minutes: 33, 30.25 S."""
    cells = frame.columns[part]
    if is_text(cells) and (lettered := as_mask(pc.match_substring_regex(cells, r"\d[^\w]*[NSEW] *$"))).any():
        letters = pc.struct_field(pc.extract_regex(cells.filter(lettered), _ENDING), "letter")
        values = degrees[lettered]
        apply_hemispheres(frame, letters, part, axis, values)
        degrees[lettered] = values
