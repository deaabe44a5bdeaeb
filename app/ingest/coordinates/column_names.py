"""Recognises coordinate columns by name, in many languages, and matches them up as the axes of a point."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.limits import MAX_COLUMNS


class Rank(IntEnum):
    """Kinds of coordinate columns, in order of preference."""

    DEGREES = 0  # lon, lat
    QUALIFIED_DEGREES = 1  # stop_lon, stop_lat
    DEGREES_IN_ONE_CELL = 2  # location: "(48.85, 2.35)"
    PLANAR = 3  # x, y; easting, northing
    GEOMETRY = 4  # POINT (1 2)
    LENGTH_AND_WIDTH = 5  # Länge, Breite: either degrees or the size of a thing
    QUALIFIED_PLANAR = 6  # centroid_x, centroid_y
    NUMBERED = 7  # x1, x2, x3
    CONTENT_ONLY = 8


class AxisName(NamedTuple):
    family: str
    axis: int
    rest: tuple[str, ...]  # The name's other words.
    part: str | None  # "minutes" or "seconds", if an angle is split across columns.

    @property
    def qualifier(self) -> tuple[str, ...]:
        """The words that distinguish this set of columns from another, such as `pickup` in `pickup_lon`."""
        letters = ("x", "y") if self.family == "degrees" else ()
        return tuple(word for word in self.rest if word not in _IGNORED_WORDS and word not in letters)


class NamedAxes(NamedTuple):
    columns: tuple[int, ...]
    rank: Rank


# For each family, the words for its first, second and third axis: in lower case, and without accents.
_FAMILIES = {
    "degrees": (
        "longitude longitudes longitud longitudine longtitude lon long lng lons langengrad laengengrad "
        "lengtegraad lengdegrad længdegrad pituusaste boylam долгота довгота 経度 经度 經度",
        "latitude latitudes latitud latitudine lattitude lat lats breitengrad breedtegraad breddegrad "
        "leveysaste enlem широта 緯度 纬度",
    ),
    "length and width": (
        "lange laenge lengte długosc dlugosc delka hosszusag μηκοσ",
        "breite breedte szerokosc sirka szelesseg πλατοσ",
    ),
    "letters": ("x", "y", "z"),
    "grid": (
        "easting eastings east rechtswert rechts ostwert ost øst est este leste oost abscisse",
        "northing northings north hochwert hoch nordwert nord norte noord ordonnee",
    ),
    "initials": ("e", "n"),
}
_AXES = {
    word: (family, axis)
    for family, axes in _FAMILIES.items()
    for axis, words in enumerate(axes)
    for word in words.split()
}


def _vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


_POINT_WORDS = _vocabulary(
    "point points punkt punto ponto coord coords coordinate coordinates coordonnees coordenada coordenadas "
    "coordinaten koordinate koordinaten koord pos position posicion posizione location localisation loc "
    "ubicacion standort geo geolocation geopoint gps geom geometry geometrie shape wkt wkb vector"
)
_DECIMAL_WORDS = _vocabulary("decimal decimale decimales dezimal dec dd")
_GEOGRAPHIC_WORDS = _vocabulary(
    "geo geog geogr geographic geographische geografische geograficzna geografica zemepisna foldrajzi wgs "
    "γεωγραφικο gps deg degree degrees degres grad graden grados graus gradi"
)
_UNITS = _vocabulary("84 4326 epsg dms d in en m km mm ft metres meters utm n s e w o north south east west")
_IGNORED_WORDS = _POINT_WORDS | _DECIMAL_WORDS | _GEOGRAPHIC_WORDS | _UNITS
_DMS_PARTS = dict.fromkeys(["m", "min", "mins", "minute", "minutes", "minuten", "minutos"], "minutes")
_DMS_PARTS |= dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden", "segundos"], "seconds")
_DEGREE_WORDS = sorted((word for word, (family, _) in _AXES.items() if family == "degrees"), key=len, reverse=True)
_COMPOUND_DEGREES = re.compile(f"()({'|'.join(_DEGREE_WORDS)})(.+)|(.+?)({'|'.join(_DEGREE_WORDS)})()")
_COMPOUND_XYZ = re.compile("()([xyz])(co?ord|pos|utm)|(co?ord|pos|utm)([xyz])()")
_WEST_OR_SOUTH_UNIT = re.compile(r"(?i)([(\[°º]|deg[a-z]*[ _])\s*([ws]|west|south)\s*[)\]]?\s*$")
_MAX_CANDIDATES = 64


def split_words(name: str) -> list[str]:
    return list(_words(name[:200]))


@lru_cache(maxsize=4 * MAX_COLUMNS)  # Several steps of detection split the same names.
def _words(name: str) -> tuple[str, ...]:
    bare = "".join(c for c in unicodedata.normalize("NFKD", name.replace("º", " ")) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def parse_axis_name(name: str) -> AxisName | None:
    words = split_words(name)
    if {"rad", "radians"} & set(words):
        return None
    if not any(word in _AXES and _AXES[word][0] != "initials" for word in words):
        words = [piece for word in words for piece in _split_compound(word)]
    if _AXES.keys().isdisjoint(words) or axis_order(name) or is_xy_name(name):
        return None
    for family in _FAMILIES:
        for word in words:
            if word in _AXES and _AXES[word][0] == family:
                rest = tuple(other for other in words if other != word)
                is_part = family == "degrees" and rest and not is_west_or_south_positive(name)
                return AxisName(family, _AXES[word][1], rest, _DMS_PARTS.get(rest[-1]) if is_part else None)
    return None


def _split_compound(word: str) -> list[str]:
    """Splits a word such as `reclat` or `xcoord`. A false match such as `salon` is harmless without a latitude."""
    found = word not in _AXES and (_COMPOUND_DEGREES.fullmatch(word) or _COMPOUND_XYZ.fullmatch(word))
    return [piece for piece in found.groups() if piece] if found else [word]


def find_named_axes(names: Sequence[str]) -> list[NamedAxes]:
    """Every set of columns whose names are the axes of a point, each in axis order."""
    return list(islice(_matching_axes(names), _MAX_CANDIDATES)) or _numbered_axes(names)


def _matching_axes(names: Sequence[str]) -> Iterator[NamedAxes]:
    groups: dict[tuple[Rank, str, tuple[str, ...]], list[list[int]]] = defaultdict(lambda: [[], [], []])
    for column, name in enumerate(names):
        axis_name = parse_axis_name(name)
        if axis_name and not axis_name.part and (rank := _rank(axis_name)) is not None:
            groups[rank, axis_name.family, axis_name.qualifier][axis_name.axis].append(column)
    for (rank, _, _), (first, second, third) in sorted(groups.items()):
        axes = [first, second, third] if third else [first, second]
        yield from (NamedAxes(columns, rank) for columns in product(*axes))


def _rank(axis_name: AxisName) -> Rank | None:
    if axis_name.family == "length and width" and not _GEOGRAPHIC_WORDS.intersection(axis_name.rest):
        return None if axis_name.qualifier or {"m", "km", "mm"} & set(axis_name.rest) else Rank.LENGTH_AND_WIDTH
    if axis_name.family in ("degrees", "length and width"):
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
    return rank in (Rank.DEGREES, Rank.QUALIFIED_DEGREES, Rank.LENGTH_AND_WIDTH)


def is_point_name(name: str) -> bool:
    return bool(axis_order(name) or is_xy_name(name) or _POINT_WORDS.intersection(split_words(name)))


def mentions_decimal(name: str) -> bool:
    return bool(_DECIMAL_WORDS.intersection(split_words(name)))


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
