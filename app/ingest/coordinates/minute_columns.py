"""Finds the columns of minutes and seconds that belong to columns of whole degrees, and adds them."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import Column, Floats, is_number, is_text, sample
from nearfar.app.ingest.coordinates.column_names import (
    AxisName,
    bare_part,
    parse_axis_name,
    parse_axis_names,
    split_words,
)
from nearfar.app.ingest.coordinates.hemisphere_columns import hemisphere_axis
from nearfar.app.ingest.coordinates.parse_numbers import parse_numbers, to_floats
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import listed

_PARTS = ("minutes", "seconds")
_NO_NAME = re.compile(r"|Unnamed: \d+|\.\.\.\d+")  # Also as pandas and readr fill one in.
_SAMPLE_ROWS = 1000


def add_minutes_and_seconds(frame: Frame, columns: Sequence[int], points: Floats) -> list[list[int]]:
    """Updates `points` in place. Returns each axis's column of minutes, and then that of seconds, where it has them."""
    names = parse_axis_names(frame.names)
    parts = [_named_parts(names, frame.names, column) for column in columns]
    whole = [_is_mostly_whole(values) for values in points.T]
    following: list[list[int]] = [[] for _ in columns]
    beside = following
    if whole == [True, True]:
        following = _following_numbers(frame, columns)
        beside = [
            max(_named_after(frame, column, axis), _unnamed_parts(frame, following[axis], axis), key=len)
            for axis, column in enumerate(columns)
        ]
    # A lone `min` after the coordinates is some other minimum, so both axes must have parts.
    if all(named or own for named, own in zip(parts, beside, strict=True)):
        parts = [own if own[: len(named)] == named else named for named, own in zip(parts, beside, strict=True)]
    used = [own if own and _add(frame, own, points[:, axis]) else [] for axis, own in enumerate(parts)]
    if all(whole) and not all(used):
        suspects = {column for own in following for column in own} or _named_as_minutes(frame, names)
        if unused := sorted(suspects.difference(columns, *used)):
            frame.warnings.append(
                f"The coordinates are whole degrees, and {listed(frame.labels(unused), most=8)} may hold their minutes "
                "or seconds. If so, name the columns lat, lat_min, lat_sec, lon, lon_min and lon_sec."
            )
    return used


def _is_mostly_whole(degrees: Floats) -> bool:
    degrees = degrees[:: 1 + len(degrees) // _SAMPLE_ROWS]
    degrees = degrees[np.isfinite(degrees)]
    return bool(2 * np.count_nonzero(degrees % 1) < len(degrees))


def _has_maximum(headings: Sequence[str]) -> bool:
    """Beside `lat_max`, `lat_min` is a minimum."""
    return any({"max", "maximum"} & set(split_words(name)) and parse_axis_name(name) for name in headings)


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
    bare = {column for column, name in enumerate(frame.names) if bare_part(name) == "minutes"}
    return {column for column, name in enumerate(names) if name and name.part} | (bare if len(bare) > 1 else set())


def _following_numbers(frame: Frame, columns: Sequence[int]) -> list[list[int]]:
    """The one or two columns after each axis, if both have some with the range of minutes and seconds."""

    def could_be_part(column: int) -> bool:
        if column in columns or column >= len(frame.columns):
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
    return parts


def _unnamed_parts(frame: Frame, following: list[int], axis: int) -> list[int]:
    """The columns that lead up to a hemisphere, or lie under a merged heading."""
    if following and hemisphere_axis(frame, following[-1] + 1) == axis:
        return following
    return list(takewhile(lambda column: frame.has_header and _NO_NAME.fullmatch(frame.names[column]), following))


def _sixtieths(column: Column) -> Floats:
    """Minutes or seconds, with or without their marks. A lone " is a ditto mark, and stays unreadable."""
    values = to_floats(parse_numbers([column], degrees=True).columns[0])
    if is_text(column) and (values == UNREADABLE).any():
        bare = pc.replace_substring_regex(column, r"""(\d) ?['′’"″”]+ *$""", r"\1")
        return to_floats(parse_numbers([bare], degrees=True).columns[0])
    return values


def _add(frame: Frame, parts: list[int], degrees: Floats) -> bool:
    """False if most degrees have decimals of their own: then the parts repeat them, or are something else."""
    sixtieths = [np.nan_to_num(_sixtieths(frame.columns[part]), posinf=np.inf, neginf=np.inf) for part in parts]
    has_parts = np.isfinite(degrees) & np.any(sixtieths, axis=0)
    invalid = has_parts & (degrees != np.floor(degrees))
    if (invalid.any() or not _is_mostly_whole(degrees)) and 2 * invalid.sum() >= has_parts.sum():
        return False
    # Zero degrees cannot carry a sign in a spreadsheet, so it goes on the minutes: 0, -30.
    negative = np.any([values < 0 for values in sixtieths], axis=0)
    invalid |= negative & (degrees > 0)
    degrees[negative & (degrees == 0)] = -0.0
    for values, per_degree in zip(sixtieths, (60, 3600), strict=False):
        invalid |= abs(values) > 60
        degrees += np.copysign(np.minimum(abs(values), 60) / per_degree, degrees)
    degrees[invalid] = UNREADABLE
    return True
