"""Converts numbers that stand for degrees: scaled integers, radians, and degrees packed with minutes as in NMEA.

The headings must say so, or for packed minutes there must be hemisphere columns. The values alone could as well be
projected coordinates.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from nearfar.app.ingest.arrow.arrays import Floats, sample_rows
from nearfar.app.ingest.coordinates.column_names import split_words
from nearfar.app.ingest.coordinates.hemisphere_columns import find_hemisphere_columns
from nearfar.app.ingest.frame import UNREADABLE, Frame
from nearfar.app.messages import listed

# Each pattern is looked for in the words of a heading. Its number is the units in a degree.
_SCALES = {
    **{rf"(\b|lat|lon|lng|long|itude)e {power}\b": 10.0**power for power in (5, 6, 7)},
    r"\bmicro ?deg": 1e6,
    r"\bsemicircles?\b": 2**31 / 180,
}
_RADIANS = r"\brad(ians)?\b"
_PACKED = r"\b(d{2,3}mm+(ss+)?|nmea)\b"
# A surveyor's 59.5450 is 59°54'50".
_PACKED_DECIMALS = r"(?i)(?<![a-z])d{2,3}\.mm(ss+)?(?![a-z])"


class _Notation(NamedTuple):
    name: str
    convert: Callable[[Floats], None]  # in place


def unscale(frame: Frame, columns: Sequence[int], points: Floats) -> None:
    """Updates longitudes and latitudes in place."""
    if len(columns) == 2 and (notation := frame.decisions.once("notation", lambda: _notation(frame, columns, points))):
        notation.convert(points)
        frame.warnings.append(f"The numbers in {listed(frame.labels(columns))} were read as {notation.name}.")


def _notation(frame: Frame, columns: Sequence[int], points: Floats) -> _Notation | None:
    headings = [frame.heading(column) for column in columns]
    words = [" ".join(split_words(heading)) for heading in headings]
    size = abs(sample_rows(points))
    size = size[np.isfinite(size).all(axis=1) & size.any(axis=1)]
    if not len(size):
        return None
    too_large = (size > (360, 90)).any(axis=1).mean() > 0.5

    def all_say(pattern: str, texts: list[str] = words) -> bool:
        return all(re.search(pattern, text) for text in texts)

    if too_large and (scale := next((units for pattern, units in _SCALES.items() if all_say(pattern)), None)):
        return _Notation(f"degrees multiplied by {scale:,.0f}", partial(_divide, scale=scale))
    if all_say(_RADIANS) and size.max() <= 2 * math.pi:
        return _Notation("radians", _from_radians)
    if all_say(_PACKED_DECIMALS, headings):
        has_seconds = all_say(r"(?i)\.mmss", headings)
        unpack = partial(_unpack, has_seconds=has_seconds, scale=1e4 if has_seconds else 1e2)
        return _Notation("degrees, with minutes after the point", unpack)
    if too_large and (all_say(_PACKED) or _has_hemispheres(frame, columns, points)):
        has_seconds = all_say("mmss") or (size > (18000, 9000)).any(axis=1).mean() > 0.5
        _unpack(size, has_seconds)
        if (size <= (180, 90)).all(axis=1).mean() >= 0.9:
            name = "degrees, minutes and seconds (ddmmss)" if has_seconds else "degrees and minutes (ddmm.mm)"
            return _Notation(name, partial(_unpack, has_seconds=has_seconds))
    return None


def _divide(points: Floats, scale: float) -> None:
    points /= scale


def _from_radians(points: Floats) -> None:
    np.degrees(points, out=points)


def _has_hemispheres(frame: Frame, columns: Sequence[int], points: Floats) -> bool:
    return None not in find_hemisphere_columns(frame, [[column] for column in columns], points)


def _unpack(points: Floats, has_seconds: bool, scale: float = 1) -> None:
    """From ddmm.mm or ddmmss.ss, once multiplied by `scale`."""
    readable = np.isfinite(points)
    # Rounding undoes the error of scaling, which could turn 59.5500 into 59°54'99.99".
    size = np.round(np.minimum(abs(points[readable]), 1e9) * scale, 8)
    size, seconds = np.divmod(size, 100) if has_seconds else (size, np.zeros(len(size)))
    degrees, minutes = np.divmod(size, 100)
    angles = np.copysign(degrees + minutes / 60 + seconds / 3600, points[readable])
    points[readable] = np.where((minutes > 60) | (seconds > 60), UNREADABLE, angles)
