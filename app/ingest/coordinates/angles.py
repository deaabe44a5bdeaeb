"""Parses an angle written with a hemisphere letter, or in degrees, minutes and seconds (DMS)."""

import re
from typing import NamedTuple

LONGITUDE, LATITUDE = 0, 1
# The axis and sign of each letter. O is east in German and Dutch, and west in the Romance languages.
HEMISPHERES = {
    "n": (LATITUDE, 1),
    "s": (LATITUDE, -1),
    "z": (LATITUDE, -1),
    "e": (LONGITUDE, 1),
    "l": (LONGITUDE, 1),
    "ø": (LONGITUDE, 1),
    "ö": (LONGITUDE, 1),
    "w": (LONGITUDE, -1),
    "o": (LONGITUDE, 0),
}
_WORDS = {letter: letter for letter in HEMISPHERES} | {
    word: letter
    for letter, words in {
        "n": "north nord norte noord",
        "s": "south sud süd sur sul zuid",
        "e": "east est este leste ost oost",
        "w": "west ouest oeste ovest",
    }.items()
    for word in words.split()
}
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("º˚⁰", "°") | dict.fromkeys("′’‘´`", "'") | dict.fromkeys("″”“", '"') | {"−": "-", "–": "-"}
)
_HEMISPHERE = "|".join(sorted(_WORDS, key=len, reverse=True))
_PART = r"[0-9]++(?:[.,][0-9]++)?+"
_ANGLE = re.compile(
    rf"""(?P<before>{_HEMISPHERE})? \s* (?P<sign>[+-])? \s*
    (?P<degrees>{_PART}) \s* (?P<degree_mark>°|deg|d|:)?
    (?: [\s-]* (?P<minutes>{_PART}) \s* (?:'|:|min|(?P<lettered>m))?
        (?: [\s-]* (?P<seconds>{_PART}) \s* (?:"|''|sec|(?(lettered)s))? )?
    )? \s* (?P<after>{_HEMISPHERE})?""",
    re.VERBOSE,
)
_MAX_ANGLE_CHARS = 48


class Angle(NamedTuple):
    """`degrees` is signed, except with the letter O, which may mean east or west."""

    degrees: float
    letter: str | None

    @property
    def axis(self) -> int | None:
        return HEMISPHERES[self.letter][0] if self.letter else None


def hemisphere_letter(cell: str) -> str | None:
    return _WORDS.get(cell.strip().lower())


def parse_angle(cell: str) -> Angle | None:
    found = len(cell) <= _MAX_ANGLE_CHARS and _ANGLE.fullmatch(cell.strip().translate(_LOOK_ALIKES).lower())
    if not found or (found["before"] and found["after"]):
        return None
    letter = _WORDS.get(found["before"] or found["after"])
    if found["lettered"] and not letter and "m" in cell and cell.rstrip().endswith("S"):
        letter = "s"  # In 33d52m10S the marks are small letters, so the S is south, and not seconds.
    parts = [part.replace(",", ".") for part in found.group("degrees", "minutes", "seconds") if part]
    if not (letter or found["degree_mark"]) and (len(parts) == 2 or "-" in cell.strip()[1:]):
        return None  # "48 51" may have lost its decimal point, and "12-10-20" is a date.
    if letter and len(parts) == 1:
        parts = _split_packed_dms(parts[0])
    numbers = [float(part) for part in parts]
    if any("." in part for part in parts[:-1]) or any(number > 60 for number in numbers[1:]):
        return None
    sign = HEMISPHERES[letter][1] if letter else 1
    if found["sign"] == "-":
        if letter and sign > 0:
            return None
        sign, letter = -1, "w" if letter == "o" else letter
    return Angle((sign or 1) * sum(number / 60**index for index, number in enumerate(numbers)), letter)


def _split_packed_dms(digits: str) -> list[str]:
    """Navigators write 48°51'24"N as 485124N, and 2°21.1'E as 00221.1E."""
    packed = re.fullmatch(r"(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)|(\d{2,3})(\d\d(?:\.\d+)?)", digits)
    return [part for part in packed.groups() if part] if packed else [digits]
