"""Recognises coordinate columns by name, in many languages, and matches them up as the axes of a point."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.coordinates.vocabulary import (
    AXES,
    DECIMAL_WORDS,
    DEGREE_UNITS,
    DEVIATION_WORDS,
    DMS_PARTS,
    FAMILIES,
    GEOGRAPHIC_WORDS,
    HEMISPHERE_WORDS,
    IGNORED_WORDS,
    LENGTH_UNITS,
    POINT_WORDS,
    UNIT_WORDS,
    without_marks,
)
from nearfar.app.ingest.limits import MAX_COLUMNS


class Rank(IntEnum):
    """Kinds of coordinate columns, in order of preference."""

    DEGREES = 0  # lon, lat
    QUALIFIED_DEGREES = 1  # stop_lon, stop_lat
    DEGREES_IN_ONE_CELL = 2  # location: "(48.85, 2.35)"
    DEGREES_AS_XY = 3  # X_WGS84, Y_WGS84
    PLANAR = 4  # x, y; easting, northing
    GEOMETRY = 5  # POINT (1 2)
    LENGTH_AND_WIDTH = 6  # Länge, Breite: either degrees or the size of a thing
    QUALIFIED_PLANAR = 7  # centroid_x, centroid_y
    NUMBERED = 8  # x1, x2, x3
    DEVIATIONS = 9  # lon_error, lat_error
    CONTENT_ONLY = 10


class AxisName(NamedTuple):
    family: str
    axis: int
    rest: tuple[str, ...]  # The name's other words.
    part: str | None  # "minutes" or "seconds", if an angle is split across columns.

    @property
    def is_angle(self) -> bool:
        return self.family in _ANGLE_FAMILIES

    @property
    def qualifier(self) -> tuple[str, ...]:
        """The words that distinguish this set of columns from another, such as `pickup` in `pickup_lon`."""
        letters = ("x", "y") if self.family == "degrees" else ()
        words = (word for word in self.rest if not (self.part and word in DMS_PARTS) and word not in letters)
        return tuple(word for word in words if word not in IGNORED_WORDS and not _NOTATION.fullmatch(word))


class NamedAxes(NamedTuple):
    columns: tuple[int, ...]
    rank: Rank


_ANGLE_FAMILIES = ("degrees", "length and width")
# How an angle is written, as in `lat (ddmm.mmm)`.
_NOTATION = re.compile("d{2,3}(m{2,}(s{2,})?)?|m{3,}|s{3,}|nmea")
_DEGREE_WORDS = "|".join(sorted((word for word in AXES if AXES[word][0] == "degrees"), key=len, reverse=True))
# A known ending goes first, or `latsec` would be `lats` and `ec`.
_COMPOUND_DEGREES = re.compile(
    f"({_DEGREE_WORDS})({'|'.join(sorted({*DMS_PARTS, *DEGREE_UNITS}))})|({_DEGREE_WORDS})(.+)|(.+?)({_DEGREE_WORDS})"
)
_COMPOUND_XYZ = re.compile(without_marks("([xyz])(co?ord|pos|utm|wgs|座標|坐标|좌표)|(co?ord|pos|utm|wgs)([xyz])"))
_PART_MARKS = {
    "°": "deg",
    "º": "deg",
    "'": "min",
    "′": "min",
    "’": "min",
    '"': "sec",
    "″": "sec",
    "”": "sec",
    "''": "sec",
}
_FINAL_MARK = re.compile(rf"({'|'.join(_PART_MARKS)})[)\]]?\s*$")
_WEST_OR_SOUTH_UNIT = re.compile(r"(?i)([(\[°º]|deg[a-z]*[ _])\s*([ws]|west|south)\s*[)\]]?\s*$")
_MAX_CANDIDATES = 64


def split_words(name: str) -> list[str]:
    return list(_words(name[:200]))


@lru_cache(maxsize=4 * MAX_COLUMNS)  # Several steps of detection split the same names.
def _words(name: str) -> tuple[str, ...]:
    # The mark in `Lat (')` says what the column holds, while those in `Lat (° ')` show a notation.
    if (mark := _FINAL_MARK.search(name)) and name.count(mark[1]) == 1 and (mark[1] in "°º" or "°" not in name):
        name = f"{name[: mark.start()]} {_PART_MARKS[mark[1]]}"
    bare = without_marks(name.replace("º", " "))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def parse_axis_name(name: str) -> AxisName | None:
    words = split_words(name)
    if {"rad", "radians"} & set(words):
        return None
    if not any(word in AXES and AXES[word][0] != "initials" for word in words):
        words = [piece for word in words for piece in _split_compound(word)]
    if AXES.keys().isdisjoint(words) or axis_order(name) or is_xy_name(name):
        return None
    for family in FAMILIES:
        for word in words:
            if word in AXES and AXES[word][0] == family:
                rest = tuple(other for other in words if other != word)
                may_be_part = family in _ANGLE_FAMILIES and not is_west_or_south_positive(name)
                return AxisName(family, AXES[word][1], rest, _part(rest) if may_be_part else None)
    return None


def _part(rest: tuple[str, ...]) -> str | None:
    """Whether the other words of an axis's name make it "minutes" or "seconds".

    Those of `Lat (deg min sec)`, `Lat (dd mm)` and `Lat N/S` do not. A word as short as `m` counts only at the end.
    """
    parts = {DMS_PARTS[word] for word in rest if word in DMS_PARTS}
    if len(parts) != 1 or {"n", "s"} <= set(rest) or any(word.startswith("dd") for word in rest):
        return None
    return parts.pop() if any(word in DMS_PARTS and (len(word) > 2 or word == rest[-1]) for word in rest) else None


def parse_axis_names(names: Sequence[str]) -> list[AxisName | None]:
    """As `parse_axis_name`, but with the other names as context: `LATS` is seconds beside `LATM`, and else a plural."""
    parsed = list(map(parse_axis_name, names))
    with_minutes = {one.axis for one in parsed if one and one.part == "minutes"}
    with_degrees = {one.axis for one in parsed if one and one.is_angle and not one.part}
    for column, one in enumerate(parsed):
        if not one:
            continue
        if one.axis in with_minutes and split_words(names[column]) in (["lats"], ["lons"]):
            before = parsed[max(0, column - 2) : column]
            if any(other and other.axis == one.axis and not other.part for other in before):
                parsed[column] = one._replace(rest=("s",), part="seconds")
        elif one.part and one.axis not in with_degrees:
            # With no degrees to be a part of, `Lat (deg min)` is a whole angle, and `seg_lat` that of a segment.
            is_other_word = one.axis not in with_minutes and "s" not in one.rest
            if is_other_word or DEGREE_UNITS.intersection(one.rest):
                parsed[column] = one._replace(part=None)
    return parsed


def bare_part(name: str) -> str | None:
    """What a name such as `Min`, `sec.1` or `N/S` is of an angle: "degrees", "minutes", "seconds" or "hemisphere"."""
    words = [word for word in split_words(name) if not word.isdigit()]
    words = [word for word in words if word not in DECIMAL_WORDS] or words
    if _names_hemisphere(name) and len(words) <= 3:
        return "hemisphere"
    if len(words) != 1:
        return None
    return "degrees" if words[0] in DEGREE_UNITS or words[0] in ("d", "dd", "ddd", "g") else DMS_PARTS.get(words[0])


def _names_hemisphere(name: str) -> bool:
    words = split_words(name)
    both = re.fullmatch("n(orth)?(or)?s(outh)?|e(ast)?(or)?w(est)?|sn|we", "".join(words))
    return bool(both or HEMISPHERE_WORDS.intersection(words))


def is_unit(cell: str) -> bool:
    """Whether a cell under a heading gives its unit or type, such as `degrees_north`, `[m]` or `double`."""
    words, cell = split_words(cell), cell.strip()
    if not words or all(map(str.isdigit, words)):
        return cell in ("°", "-") or cell.startswith("[")
    return (cell[0], cell[-1]) == ("[", "]") or all(word in UNIT_WORDS or _NOTATION.fullmatch(word) for word in words)


def says_degrees(heading: str) -> bool:
    """Whether the heading of a flat axis says that it is geographic, as `X_WGS84` and `x (degrees_east)` do."""
    words = {piece for word in split_words(heading) for piece in _split_compound(word)}
    on_the_compass = words & DEGREE_UNITS and words & {"east", "north", "west", "south", "e", "n"}
    return "utm" not in words and bool(on_the_compass or words & {"wgs", "4326"})


def says_length(heading: str) -> bool:
    """Whether the heading of an axis ends in a unit of length, as `X (mm)` does."""
    return not LENGTH_UNITS.isdisjoint(split_words(heading)[-1:])


def _split_compound(word: str) -> list[str]:
    """Splits a word such as `reclat` or `xcoord`. A false match such as `salon` is harmless without a latitude."""
    found = word not in AXES and (_COMPOUND_DEGREES.fullmatch(word) or _COMPOUND_XYZ.fullmatch(word))
    return [piece for piece in found.groups() if piece] if found else [word]


def find_named_axes(names: Sequence[str]) -> list[NamedAxes]:
    """Every set of columns whose names are the axes of a point, each in axis order."""
    return list(islice(_matching_axes(names), _MAX_CANDIDATES)) or _numbered_axes(names)


def _matching_axes(names: Sequence[str]) -> Iterator[NamedAxes]:
    groups: dict[tuple[Rank, str, tuple[str, ...]], list[list[int]]] = defaultdict(lambda: [[], [], []])
    for column, axis_name in enumerate(parse_axis_names(names)):
        if axis_name and not axis_name.part and (rank := _rank(axis_name)) is not None:
            groups[rank, axis_name.family, axis_name.qualifier][axis_name.axis].append(column)
    for (rank, _, _), (first, second, third) in sorted(groups.items()):
        axes = [first, second, third] if third else [first, second]
        for columns in islice(product(*axes), 4 * _MAX_CANDIDATES):
            mixed = not is_degrees_rank(rank) and says_degrees(names[columns[0]]) != says_degrees(names[columns[1]])
            if not mixed or len(first) == len(second) == 1:
                yield NamedAxes(columns, rank)


def _rank(axis_name: AxisName) -> Rank | None:
    if axis_name.family == "length and width" and not GEOGRAPHIC_WORDS.intersection(axis_name.rest):
        return None if axis_name.qualifier or {"m", "km", "mm"} & set(axis_name.rest) else Rank.LENGTH_AND_WIDTH
    if axis_name.family == "degrees" and DEVIATION_WORDS.intersection(axis_name.qualifier):
        return Rank.DEVIATIONS
    if axis_name.is_angle:
        return Rank.QUALIFIED_DEGREES if axis_name.qualifier else Rank.DEGREES
    if axis_name.family == "initials":
        return None if axis_name.qualifier else Rank.QUALIFIED_PLANAR
    return Rank.QUALIFIED_PLANAR if axis_name.qualifier else Rank.PLANAR


def _numbered_axes(names: Sequence[str]) -> list[NamedAxes]:
    series = defaultdict(list)
    for column, name in enumerate(names):
        if found := re.fullmatch(r"(x|dim|coord|axis|pc|umap|tsne)[_ ]?([0-9]{1,3})", name.strip().lower()):
            series[found[1]].append((int(found[2]), column))
    return [
        NamedAxes(tuple(column for _, column in sorted(axes)), Rank.NUMBERED)
        for axes in series.values()
        if len(axes) > 1
    ]


def is_degrees_rank(rank: Rank) -> bool:
    return rank in (Rank.DEGREES, Rank.QUALIFIED_DEGREES, Rank.LENGTH_AND_WIDTH, Rank.DEVIATIONS)


def is_point_name(name: str) -> bool:
    return bool(axis_order(name) or is_xy_name(name) or POINT_WORDS.intersection(split_words(name)))


def mentions_decimal(name: str) -> bool:
    return bool(DECIMAL_WORDS.intersection(split_words(name)))


def is_west_or_south_positive(name: str) -> bool:
    """As in "Longitude (°W)", where 3 stands for 3° west."""
    return bool(_WEST_OR_SOUTH_UNIT.search(name[-40:]))


def axis_order(name: str) -> tuple[int, int] | None:
    """The axis order given by a name such as `lat_lon`, for a column with a point in each cell."""
    letters = "".join(split_words(name))
    if re.search(r"lat(itude?)?(and)?(lon|lng)", letters):
        return LATITUDE, LONGITUDE
    if re.search(r"(lon|lng|long|longitude?)(and)?lat", letters):
        return LONGITUDE, LATITUDE
    return None


def is_xy_name(name: str) -> bool:
    return "".join(split_words(name)) in ("xy", "xyz")


def o_sign_by_language(name: str) -> int:
    """The sign of the letter O in the language of a column's name: 1 for east, -1 for west, 0 if unknown."""
    letters = "".join(split_words(name))
    if re.search("lange|laenge|lengte", letters):
        return 1
    return -1 if re.search("longitud(?!e)", letters) else 0
