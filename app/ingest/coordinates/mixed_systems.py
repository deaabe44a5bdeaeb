"""Warns of a property which shows that flat points are in several coordinate systems, such as two UTM zones."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, is_number, is_text
from nearfar.app.ingest.coordinates.angles import hemisphere_letter
from nearfar.app.ingest.coordinates.column_names import split_words
from nearfar.app.messages import listed, quoted

_ZONE_WORDS = {"zone", "utmzone", "zona", "zon", "sone", "huso", "fuso", "fuseau", "utm"}
_SYSTEM_WORDS = {"epsg", "srid", "crs", "srs", "wkid"}
_UTM_ZONE = re.compile(r"(?i)(?:utm|zone|[ _])*0?([1-9]|[1-5]\d|60) ?([C-X]|north|south)?")
_HEMISPHERE_WORDS = {"hemisphere", "hemisferio", "hemi", "hem"}
_MAX_ZONES = 1200  # 60 zones of 20 latitude bands.


def mixed_system_warnings(sample: Floats, properties: dict[str, pa.Array]) -> Iterator[str]:
    """`sample` has the first two coordinates of some of the points, as the file has them."""
    if sample.shape[1] < 2:
        return
    for name, column in properties.items():
        words = set(split_words(name))
        if words & _SYSTEM_WORDS:
            kind, values = "coordinate systems", _distinct(column)
        elif words & _ZONE_WORDS and _could_be_utm(sample):
            kind, values = "UTM zones", _utm_zones(_distinct(column), named_utm="utm" in name.lower())
        elif words & _HEMISPHERE_WORDS and _could_be_utm(sample):
            letters = set(map(hemisphere_letter, _distinct(column)))
            kind, values = "hemispheres of UTM zones", [side for side in "NS" if side.lower() in letters]
        else:
            continue
        if len(values) > 1:
            yield (
                f"The column {quoted(name)} has several {kind} ({listed(values, most=5)}), and distances between them "
                "are wrong. Upload each alone and set crs, or convert the points to longitude and latitude."
            )


def _distinct(column: Column) -> list[str]:
    if not (is_text(column) or is_number(column)):
        return []
    return [value.strip() for value in pc.unique(column).drop_null()[:_MAX_ZONES].cast(TEXT).to_pylist()]


def _utm_zones(values: list[str], named_utm: bool) -> list[str]:
    """One value for each zone. Latitude bands on one side of the equator share a grid."""
    zones = [found for value in values if (found := _UTM_ZONE.fullmatch(value))]
    # Zones of fares or of planning count from 1, while UTM zone 1 is nearly all sea.
    if 2 * len(zones) < len(values) or ("1" in values and not named_utm):
        return []
    letters = [(zone[2] or "N")[0].upper() for zone in zones]
    s_is_south = set(letters) <= {"N", "S"}  # Otherwise S is a band in the north.
    sides = [letter < "N" or (letter == "S" and s_is_south) for letter in letters]
    return list({(zone[1], south): zone[0] for zone, south in zip(zones, sides, strict=True)}.values())


def _could_be_utm(sample: Floats) -> bool:
    """In metres, with the easting first or second."""
    smaller, larger = sorted(np.median(sample, axis=0))
    return bool(smaller >= 0 and larger <= 1e7 and any(1e5 <= value <= 9e5 for value in (smaller, larger)))
