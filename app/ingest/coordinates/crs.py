"""Identifies a coordinate reference system (CRS) with pyproj, which is imported only for one other than WGS 84."""

import json
import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted

if TYPE_CHECKING:
    import pyproj

_MAX_CHARS = 1 << 16
_WGS84_NAME = re.compile(r"(?i)(.*[:/])?CRS:?84h?|(.*EPSG\b.*[:/])?4326|WGS ?84")
_CODE = re.compile(r"(?is)(?:.{0,200}\b(epsg|esri|srid)\b.{0,40}?(?<![\d.]))?(\d{4,6})(?:/[a-z0-9]*/?)?")
# A definition can name files for PROJ to open. Only `+init=epsg:…` and the null grid are built in.
_FILE_REFERENCE = re.compile(
    r"""(?i)init\s*=(?!\s*(epsg|esri):\d+(\s|"|$))|grids?\s*=(?!@null(\s|"|$))|(file|model)\s*=|PARAMETERFILE|_GRIDS"""
)


class Crs(NamedTuple):
    name: str
    # Whether coordinates are angles. For a system that is not known, a guess from its description.
    geographic: bool
    known: bool = True
    # None for WGS 84, for a local grid, and for a system that is not known: none of them can be converted.
    definition: "pyproj.CRS | None" = None

    @property
    def in_greenwich_degrees(self) -> bool:
        if not (self.geographic and self.definition):
            return self.geographic
        meridian, unit = self.definition.prime_meridian, self.definition.axis_info[0].unit_conversion_factor
        return not (meridian and meridian.longitude) and math.isclose(unit, math.pi / 180, rel_tol=1e-6)

    @property
    def geocentric(self) -> bool:
        return bool(self.definition and self.definition.is_geocentric)


WGS84 = Crs("WGS 84", geographic=True)
# The file says that it does not know, in a format whose default is WGS 84.
UNSTATED = Crs("", geographic=True, known=False)


def declared_crs(description: Any) -> Crs:
    """Takes a `Crs`, PROJJSON, a GeoJSON `crs` object, WKT, a PROJ string, a name, or a code such as EPSG:25832."""
    if isinstance(description, Crs):
        return description
    for _ in range(4):  # GeoJSON and some writers of GeoParquet wrap a name or a code in objects.
        if isinstance(description, str) and description.lstrip().startswith("{"):
            with suppress(ValueError, RecursionError):
                description = json.loads(description)
        if not isinstance(description, dict) or str(description.get("type")).endswith("CRS"):
            break
        if "authority" in description and "code" in description:
            description = f"{description['authority']}:{description['code']}"
        else:
            keys = ("properties", "id", "code", "name", "href")
            description = next((description[key] for key in keys if key in description), None)
    if description is None:
        return UNSTATED
    text = description if isinstance(description, str) else json.dumps(description, default=lambda _: "…")
    text = text.strip()[:_MAX_CHARS]
    if len(text) < 100 and _WGS84_NAME.fullmatch(text):
        return WGS84
    if (definition := _look_up(text)) is None:
        return Crs(_name_in(text), _seems_geographic(text), known=False)
    if definition.is_engineering:
        return Crs(definition.name, geographic=False)
    return Crs(definition.name if definition.name != "unknown" else text, definition.is_geographic, True, definition)


def requested_crs(text: str) -> Crs:
    """The system of the `crs` option."""
    crs = declared_crs(text)
    if not crs.known:
        raise InvalidInputError(
            f"crs is {quoted(text)}, which is not a known system of horizontal coordinates. Give a code such as "
            "EPSG:27700, or WKT or a PROJ string that names no file."
        )
    return crs


def stay_offline() -> None:
    """PROJ would fetch grids if its environment told it to. Each thread has its own setting."""
    import pyproj.network

    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]


def _look_up(text: str) -> "pyproj.CRS | None":
    import pyproj

    stay_offline()
    if _FILE_REFERENCE.search(text) or re.search(r"[\0\ud800-\udfff]", text):
        return None
    code = _CODE.fullmatch(text) or re.fullmatch(r"(?i)\+init=(epsg|esri):(\d+)", text)
    for candidate in [f"EPSG:{code[2]}", f"ESRI:{code[2]}"] if code else [text]:
        with suppress(pyproj.exceptions.ProjError, ValueError, RecursionError):
            crs = pyproj.CRS(candidate)
            crs = crs.sub_crs_list[0] if crs.is_compound else crs
            # PROJ takes any part of a name, so "UTM zone 32N" would get the first datum that has that zone.
            is_name = not re.search(r"[:\[{=]", candidate)
            if (is_name and not _is_full_name(candidate, crs)) or _FILE_REFERENCE.search(crs.to_wkt()):
                return None
            return crs if crs.is_geographic or crs.is_projected or crs.is_geocentric or crs.is_engineering else None
    return None


def _is_full_name(name: str, crs: "pyproj.CRS") -> bool:
    names = [crs.name, _name_in(crs.to_wkt("WKT1_ESRI") or "")]
    return re.sub(r"[\W_]", "", name.lower()) in [re.sub(r"[\W_]", "", one.lower()) for one in names]


def _name_in(text: str) -> str:
    """The name that WKT starts with, or else all the text."""
    return found[1] if (found := re.match(r'\w+\["([^"]*)', text)) else text


def _seems_geographic(text: str) -> bool:
    if re.search(r"(?i)PROJ(CS|CRS)\[|ENGCRS\[|LOCAL_CS\[|UTM|(Projected|Engineering)CRS|proj=(?!l[oa])", text):
        return False
    if re.search(r"(?i)GEOG(CS|CRS)\[|Geo(graphic|detic)CRS|CRS:?(84|83|27)|LONGLAT", text):
        return True
    return not re.search(r"(?<![\d.])\d{4,6}(?![\d.])", text)  # Most codes are of projected systems.
