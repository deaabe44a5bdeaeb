"""What a column's name says: which axis it holds, and which other columns go with it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

from nearfar.app.ingest.coordinates.angles import LATITUDE, LONGITUDE
from nearfar.app.ingest.options import MAX_COLUMNS


class Rank(IntEnum):
    """The ways in which a file gives its points, the most trusted first."""

    DEGREES = 0  # lon, lat
    QUALIFIED_DEGREES = 1  # stop_lon, stop_lat
    DEGREES_IN_ONE_CELL = 2  # location: "(48.85, 2.35)"
    FLAT = 3  # x, y; easting, northing
    SHAPES = 4  # POINT (1 2)
    LENGTH_AND_WIDTH = 5  # Länge, Breite: either degrees or the size of a thing
    QUALIFIED_FLAT = 6  # centroid_x, centroid_y
    NUMBERED = 7  # x1, x2, x3
    CONTENT_ONLY = 8


class Heading(NamedTuple):
    family: str
    axis: int
    rest: tuple[str, ...]  # The name's other words.
    part: str | None  # "minutes" or "seconds", where an angle is spread over columns.

    @property
    def qualifier(self) -> tuple[str, ...]:
        """The words that tell this set of columns from another, such as `pickup`."""
        letters = ("x", "y") if self.family == "degrees" else ()
        return tuple(word for word in self.rest if word not in _FILLERS and word not in letters)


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
_FILLERS = _POINT_WORDS | _DECIMAL_WORDS | _GEOGRAPHIC_WORDS | _UNITS
_PARTS = dict.fromkeys(["m", "min", "mins", "minute", "minutes", "minuten", "minutos"], "minutes")
_PARTS |= dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden", "segundos"], "seconds")
_GLUED = sorted((word for word, (family, _) in _AXES.items() if family == "degrees"), key=len, reverse=True)
_GLUED_ANGLE = re.compile(f"()({'|'.join(_GLUED)})(.+)|(.+?)({'|'.join(_GLUED)})()")
_GLUED_LETTER = re.compile("()([xyz])(co?ord|pos|utm)|(co?ord|pos|utm)([xyz])()")
_COUNTS_BACKWARDS = re.compile(r"(?i)([(\[°º]|deg[a-z]*[ _])\s*([ws]|west|south)\s*[)\]]?\s*$")
_MOST_SETS = 64


def words_of(name: str) -> list[str]:
    return list(_words(name[:200]))


@lru_cache(maxsize=4 * MAX_COLUMNS)  # Every step that looks for coordinates reads all the names again.
def _words(name: str) -> tuple[str, ...]:
    bare = "".join(c for c in unicodedata.normalize("NFKD", name.replace("º", " ")) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def read_heading(name: str) -> Heading | None:
    words = words_of(name)
    if {"rad", "radians"} & set(words):
        return None
    if not any(word in _AXES and _AXES[word][0] != "initials" for word in words):
        words = [piece for word in words for piece in _unglued(word)]
    if _AXES.keys().isdisjoint(words) or cell_order(name) or names_flat_points(name):
        return None
    for family in _FAMILIES:
        for word in words:
            if word in _AXES and _AXES[word][0] == family:
                rest = tuple(other for other in words if other != word)
                is_part = family == "degrees" and rest and not counts_backwards(name)
                return Heading(family, _AXES[word][1], rest, _PARTS.get(rest[-1]) if is_part else None)
    return None


def _unglued(word: str) -> list[str]:
    """As in `reclat` or `xcoord`. A false match such as `salon` finds no partner, and does no harm."""
    found = word not in _AXES and (_GLUED_ANGLE.fullmatch(word) or _GLUED_LETTER.fullmatch(word))
    return [piece for piece in found.groups() if piece] if found else [word]


def named_axes(names: Sequence[str]) -> list[NamedAxes]:
    """Every set of columns whose names make up a point, each in point order."""
    return list(islice(_pairs(names), _MOST_SETS)) or _numbered(names)


def _pairs(names: Sequence[str]) -> Iterator[NamedAxes]:
    groups: dict[tuple[Rank, str, tuple[str, ...]], list[list[int]]] = defaultdict(lambda: [[], [], []])
    for column, name in enumerate(names):
        heading = read_heading(name)
        if heading and not heading.part and (rank := _rank(heading)) is not None:
            groups[rank, heading.family, heading.qualifier][heading.axis].append(column)
    for (rank, _, _), (first, second, third) in sorted(groups.items()):
        axes = [first, second, third] if third else [first, second]
        yield from (NamedAxes(columns, rank) for columns in product(*axes))


def _rank(heading: Heading) -> Rank | None:
    if heading.family == "length and width" and not _GEOGRAPHIC_WORDS.intersection(heading.rest):
        return None if heading.qualifier or {"m", "km", "mm"} & set(heading.rest) else Rank.LENGTH_AND_WIDTH
    if heading.family in ("degrees", "length and width"):
        return Rank.QUALIFIED_DEGREES if heading.qualifier else Rank.DEGREES
    if heading.family == "initials":
        return None if heading.qualifier else Rank.QUALIFIED_FLAT
    return Rank.QUALIFIED_FLAT if heading.qualifier else Rank.FLAT


def _numbered(names: Sequence[str]) -> list[NamedAxes]:
    series = defaultdict(list)
    for column, name in enumerate(names):
        if found := re.fullmatch(r"(x|dim|coord|axis|pc|umap|tsne)[_ ]?([0-9]{1,3})", name.strip().lower()):
            series[found[1]].append((int(found[2]), column))
    return [
        NamedAxes(tuple(column for _, column in sorted(axes)), Rank.NUMBERED)
        for axes in series.values()
        if len(axes) > 1
    ]


def names_degrees(rank: Rank) -> bool:
    return rank in (Rank.DEGREES, Rank.QUALIFIED_DEGREES, Rank.LENGTH_AND_WIDTH)


def names_a_point(name: str) -> bool:
    return bool(cell_order(name) or names_flat_points(name) or _POINT_WORDS.intersection(words_of(name)))


def says_decimal(name: str) -> bool:
    return bool(_DECIMAL_WORDS.intersection(words_of(name)))


def counts_backwards(name: str) -> bool:
    """As in "Longitude (°W)", where 3 stands for 3° west."""
    return bool(_COUNTS_BACKWARDS.search(name[-40:]))


def cell_order(name: str) -> tuple[int, int] | None:
    """For a column that holds whole points, the axes in the order that its name gives."""
    letters = "".join(words_of(name))
    if re.search(r"lat(itude?)?(and)?(lon|lng)", letters):
        return LATITUDE, LONGITUDE
    if re.search(r"(lon|lng|long|longitude?)(and)?lat", letters):
        return LONGITUDE, LATITUDE
    return None


def names_flat_points(name: str) -> bool:
    return "".join(words_of(name)) in ("xy", "xyz")


def sign_of_o(name: str) -> int:
    """What the language of a longitude's heading makes of the letter O: east, west, or 0 for unknown."""
    letters = "".join(words_of(name))
    if re.search("lange|laenge|lengte", letters):
        return 1
    return -1 if re.search("longitud(?!e)", letters) else 0
